"""Values and their covariances, as pure functions of a record, observables and weights."""
