"""The model of the terms' covariances, from which rounds are planned."""
