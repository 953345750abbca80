"""The page on symmetry checks."""
