"""The published algorithm (Shlosberg et al., Quantum 7, 906, 2023)."""
