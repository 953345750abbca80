"""The page on large molecules."""
