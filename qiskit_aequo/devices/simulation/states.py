"""Pure states that are simulated once and then sampled in any basis."""

from __future__ import annotations

from functools import lru_cache, reduce
from itertools import groupby

import numpy as np
from qiskit.quantum_info import Clifford

from ...circuits.basis import GATES, Basis, Gate
from ...inference.samples import Samples
from ...paulis.bits import PhasedPaulis, from_integers, pack, row_reduce, to_integers

_GROUP = 4  # one-qubit gates are applied to this many qubits at once


class DenseState:
    """A statevector whose lowest qubits are the measured ones."""

    def __init__(self, amplitudes: np.ndarray) -> None:
        self.amplitudes = amplitudes

    def probabilities(self, basis: Basis) -> np.ndarray:
        """Return the probability of each outcome of ``basis``."""
        state = self.amplitudes.reshape(-1, 1 << basis.width)
        for entangling, gates in groupby(basis.gates, key=lambda gate: gate[0] == "cz"):
            if entangling:
                state = state * _cz_signs(list(gates), basis.width)
            else:
                state = _rotate(state, list(gates), basis.width)
        probabilities = (state.real**2 + state.imag**2).sum(axis=0)
        return probabilities / probabilities.sum()

    def sample(self, basis: Basis, shots: int, rng: np.random.Generator) -> Samples:
        """Draw ``shots`` outcomes, in a time that does not grow with many shots."""
        probabilities = self.probabilities(basis)
        if shots < len(probabilities) // 2:
            cumulative = np.cumsum(probabilities)
            draws = np.searchsorted(cumulative, rng.random(shots) * cumulative[-1], side="right")
            outcomes, counts = np.unique(draws, return_counts=True)
        else:
            counts = rng.multinomial(shots, probabilities)
            outcomes = np.flatnonzero(counts)
            counts = counts[outcomes]
        return Samples(outcomes.astype(np.uint64)[:, None], counts.astype(np.int64))


@lru_cache(maxsize=1024)
def _one_qubit_matrix(names: tuple[str, ...]) -> np.ndarray:
    return reduce(lambda total, name: GATES[name].to_matrix() @ total, names, np.eye(2) + 0j)


@lru_cache(maxsize=2048)
def _group_matrix(group: tuple[tuple[str, ...], ...]) -> np.ndarray:
    matrix = np.ones((1, 1))
    for names in group:
        factor = _one_qubit_matrix(names)
        matrix = (factor[:, None, :, None] * matrix[None, :, None, :]).reshape(2 * len(matrix), -1)
    return matrix


def _rotate(state: np.ndarray, gates: list[Gate], width: int) -> np.ndarray:
    names: list[tuple[str, ...]] = [()] * width
    for name, (qubit,) in gates:
        names[qubit] += (name,)
    rest = len(state)
    # Each product moves the lowest qubits to the top; after the last only the rest is misplaced.
    for start in range(0, width, _GROUP):
        matrix = _group_matrix(tuple(names[start : start + _GROUP]))
        state = matrix @ state.reshape(-1, len(matrix)).T
    return state.reshape(-1, rest).T


def _cz_signs(gates: list[Gate], width: int) -> np.ndarray:
    partners = [0] * width
    for _, qubits in gates:
        partners[max(qubits)] ^= 1 << min(qubits)
    index = np.arange(1 << width - 1, dtype=np.uint32)
    odd = np.zeros(1 << width, np.uint8)
    for qubit, mask in enumerate(partners):
        size = 1 << qubit
        odd[size : 2 * size] = (
            odd[:size] ^ np.bitwise_count(index[:size] & mask) if mask else odd[:size]
        )
    return 1.0 - 2.0 * (odd & 1)


class StabilizerState:
    """The state of a Clifford circuit whose lowest qubits are the measured ones."""

    def __init__(self, clifford: Clifford) -> None:
        self.stabilizers = PhasedPaulis.hermitian(
            clifford.stab_x, clifford.stab_z, clifford.stab_phase
        )

    def sample(self, basis: Basis, shots: int, rng: np.random.Generator) -> Samples:
        """Draw ``shots`` outcomes, which are uniform over an affine space of bit strings."""
        width = len(self.stabilizers.x)
        wide = basis if basis.width == width else Basis(width, basis.gates)
        rotated = wide.conjugate(self.stabilizers)
        rows = row_reduce(to_integers(np.hstack([rotated.x, np.eye(width, dtype=bool)])))
        # Products without an X part fix parities of the outcome; the X parts span the rest.
        fixed = rotated.multiply(
            from_integers([row >> width for pivot, row in rows.items() if pivot >= width], width)
        )
        origin = np.zeros(width, bool)
        equations = row_reduce(to_integers(np.column_stack([fixed.z, fixed.phase == 2])))
        for pivot, row in equations.items():
            origin[pivot] = row >> width
        measured = (1 << basis.width) - 1
        span = list(row_reduce([row & measured for row in rows.values()]).values())
        directions = pack(from_integers(span, basis.width))

        outcomes, counts = pack(origin[None, : basis.width]), np.array([shots], np.int64)
        if len(span) < shots.bit_length():
            for direction in directions:
                outcomes = np.concatenate([outcomes, outcomes ^ direction])
            counts = rng.multinomial(shots, np.full(len(outcomes), 1 / len(outcomes)))
            return Samples(outcomes[counts > 0], counts[counts > 0])
        outcomes = np.repeat(outcomes, shots, axis=0)
        for direction in directions:
            outcomes ^= direction * rng.integers(2, size=(shots, 1), dtype=np.uint64)
        return Samples.merge([Samples(outcomes, np.ones(shots, np.int64))])
