"""The noise of the CZs that a measurement basis adds."""
