"""The pages on QPU seconds."""
