"""Check the state's Pauli symmetries in every shot."""
