"""One call to the estimator: its PUBs, their points in lockstep, warm starts and checkpoints."""
