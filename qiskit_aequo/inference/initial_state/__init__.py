"""The chance that a qubit starts in |1>, which a readout calibration takes for a misreading."""
