"""Readout, suffix and gate noise: the circuits and the statistics that remove each."""
