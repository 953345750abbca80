"""The observables and states of all pages."""
