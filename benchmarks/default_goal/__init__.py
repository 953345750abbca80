"""The page on calls with no settings."""
