"""The pages on cost and accuracy without noise."""
