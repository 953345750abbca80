"""Molecules too wide for a state vector: their states, a sampler, and a rival method."""
