"""States that are no eigenstates."""

import numpy as np
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector

from qiskit_aequo.problems import ground_state

_ROTATIONS = 60  # at least; the generators are repeated to reach it
_START_SPREAD, _STEP, _MAX_STEPS = 0.1, 0.1, 2000


def half_converged(observable: SparsePauliOp) -> Statevector:
    """Return the state of a VQE that is stopped halfway from a bit string to the ground energy.

    The ansatz is qubit coupled cluster on the ground state's likeliest string: a rotation about
    X…XY for each set of qubits that a term flips. It conserves no particle number. Gradient
    descent starts from small random angles.
    """
    lowest, ground = ground_state(observable)
    matrix = observable.to_matrix(sparse=True).real
    start = np.zeros(ground.dim)
    start[ground.probabilities().round(9).argmax()] = 1
    goal = (start @ matrix @ start + lowest) / 2

    flips = [x for x in np.unique(observable.paulis.x, axis=0) if x.any()]
    paulis = [Pauli((np.arange(len(x)) == x.argmax(), x)) for x in flips]
    generators = [pauli.to_matrix(sparse=True).imag for pauli in paulis]  # -iP, which is real
    generators *= -(-_ROTATIONS // len(generators))
    angles = np.random.default_rng(0).normal(0, _START_SPREAD, len(generators))
    for _ in range(_MAX_STEPS):
        state = start
        for generator, angle in zip(generators, angles, strict=True):
            state = np.cos(angle / 2) * state + np.sin(angle / 2) * (generator @ state)
        if state @ matrix @ state <= goal:
            return Statevector(state)
        pair = np.column_stack([state, matrix @ state])
        for index in reversed(range(len(angles))):
            turned, angle = generators[index] @ pair, angles[index]
            angles[index] -= _STEP * pair[:, 1] @ turned[:, 0]
            pair = np.cos(angle / 2) * pair - np.sin(angle / 2) * turned
    raise RuntimeError("The VQE did not get halfway to the ground energy.")
