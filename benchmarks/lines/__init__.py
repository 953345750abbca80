"""Lines of qubits cut from FakeFez, on which the noisy pages run."""
