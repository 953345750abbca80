"""The estimator's loop without the estimator, to measure it apart from any sampler."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_aequo import AEQuOOptions
from qiskit_aequo.devices.simulation.builtin import Simulation
from qiskit_aequo.paulis.families import Connectivity
from qiskit_aequo.paulis.terms import Terms
from qiskit_aequo.planning.goal import Goal
from qiskit_aequo.planning.loop import Loop
from qiskit_aequo.planning.method import method_of
from qiskit_aequo.threads import single_blas_thread


def bare_variance(
    circuit: QuantumCircuit,
    observable: SparsePauliOp,
    options: AEQuOOptions,
    *,
    packed: bool,
    seed: int,
) -> float:
    """Return the variance of a fixed budget on exact samples, in a common unit if ``packed``."""
    terms, goal = Terms.from_observables([observable]), Goal.of(options, None, packed=packed)
    state, rng = Simulation(circuit, terms.qubits.tolist()).state({}), np.random.default_rng(seed)
    stages = method_of(options)
    loop = Loop(stages.compile(terms, Connectivity("general")), stages, goal, rng)
    with single_blas_thread():
        while not loop.done:
            plan = loop.ask()
            loop.tell([p.taken(state.sample(p.basis, p.shots, rng)) for p in plan.plans])
    return float(loop.estimate().variances[0])
