"""Qiskit Runtime and IBM's service."""
