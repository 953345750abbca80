"""How a round divides its shots between noise factors and calibrations."""
