"""States in which one rare outcome moves many terms at once."""

from collections.abc import Callable

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp

Problem = tuple[QuantumCircuit, SparsePauliOp]


def _rarely_one(width: int, chance: float) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    circuit.ry(2 * np.arcsin(chance**0.5), 0)
    return circuit


def _cat(width: int, chance: float) -> QuantumCircuit:
    circuit = _rarely_one(width, chance)
    circuit.cx(range(width - 1), range(1, width))
    return circuit


def _field(width: int, pauli: str) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_list([(pauli, [q], 1) for q in range(width)], width)


def _projector(width: int) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_observable(SparseObservable("0" * width))


def high_fidelity(chance: float) -> Problem:
    """The projector on |00000>, whose value is 1 - chance."""
    return _rarely_one(5, chance), _projector(5)


def low_fidelity(chance: float) -> Problem:
    """That projector with the value ``chance``. Most of its terms flip often, and cancel."""
    circuit = _rarely_one(5, 1 - 16 * chance)
    circuit.h(range(1, 5))
    return circuit, _projector(5)


def hub(chance: float) -> Problem:
    """ZZ between one qubit that seldom flips and nine others."""
    terms = [("ZZ", [0, qubit], 1) for qubit in range(1, 10)]
    return _rarely_one(10, chance), SparsePauliOp.from_sparse_list(terms, 10)


def cat(chance: float) -> Problem:
    """ΣZ on a lopsided cat state."""
    return _cat(12, chance), _field(12, "Z")


def cat_with_flips(chance: float) -> Problem:
    """The same with small rotations, so that each term is also seen to flip alone."""
    circuit, observable = cat(chance)
    circuit.ry(0.08, range(12))
    return circuit, observable


def cat_beside_noise(chance: float) -> Problem:
    """A cat state along X, with a weak field whose noise draws the shots to another basis."""
    circuit = _cat(8, chance)
    circuit.h(range(8))
    return circuit, _field(8, "X") + 0.1 * _field(8, "Z")


FAMILIES: dict[str, Callable[[float], Problem]] = {
    family.__name__.replace("_", " "): family
    for family in (high_fidelity, low_fidelity, hub, cat, cat_with_flips, cat_beside_noise)
}
