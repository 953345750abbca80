"""The pages on the resilience levels."""
