"""Zero-noise extrapolation, which removes the noise of the gates in the user's circuit."""
