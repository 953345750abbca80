"""Where shots come from: the built-in simulation, any sampler, or Qiskit Runtime."""
