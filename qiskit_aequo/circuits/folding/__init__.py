"""The user's circuit as layers whose noise can be amplified, for zero-noise extrapolation."""
