"""The page on level 2 with deep circuits."""
