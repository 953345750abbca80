"""A state on few bit strings, fitted to the shots, from which all covariances follow."""
