"""The page on the fit of exact decays."""
