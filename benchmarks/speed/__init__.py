"""The pages on the client's time."""
