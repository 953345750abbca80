"""Pauli terms: their commutation graph, its cliques, and symmetries."""
