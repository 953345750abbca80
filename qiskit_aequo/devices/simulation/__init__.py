"""The simulators in this process. Each takes jobs as a sampler does, or gives a state to sample."""
