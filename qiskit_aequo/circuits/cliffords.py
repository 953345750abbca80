"""Twirled bases as Clifford gates, for a device that cannot rotate by a free angle."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford

from .basis import GATES, Basis
from .twirling import QUARTER_TURN, Skeleton

_CLIFFORDS = 24  # on one qubit


def clifford_circuit(
    skeleton: Skeleton, angles: np.ndarray, places: Sequence[int], width: int, gates: frozenset[str]
) -> QuantumCircuit:
    """Return ``skeleton.circuit`` at angles that are quarter turns, with the fewest ``gates``.

    A barrier follows each CZ, so that no compiler cancels repeated ones.
    """
    circuit, words = QuantumCircuit(width), _shortest_words(gates)
    turns: Iterator[list[int]] = iter(np.rint(angles / QUARTER_TURN).reshape(-1, 3).tolist())
    for op in skeleton.ops:
        qubits = [places[qubit] for qubit in op.qubits]
        if op.name == "slot":
            for name in words[_slot(*(int(turn) % 4 for turn in next(turns)))]:
                circuit.append(GATES[name], qubits)
        else:
            if op.name == "cz":
                circuit.cz(*qubits)
            circuit.barrier(qubits)
    return circuit


@cache
def _slot(first: int, middle: int, last: int) -> bytes:
    """Return the tableau of rz sx rz sx rz, for angles in quarter turns."""
    names = ["s"] * first + ["sx"] + ["s"] * middle + ["sx"] + ["s"] * last
    return Clifford(Basis(1, tuple((name, (0,)) for name in names)).circuit()).tableau.tobytes()


@cache
def _shortest_words(gates: frozenset[str]) -> dict[bytes, tuple[str, ...]]:
    """Return a shortest sequence of ``gates`` for each one-qubit Clifford, by its tableau."""
    usable = {name: Clifford(GATES[name]) for name in sorted(gates & GATES.keys() - {"cz"})}
    queue: list[tuple[Clifford, tuple[str, ...]]] = [(Clifford(QuantumCircuit(1)), ())]
    words: dict[bytes, tuple[str, ...]] = {}
    for clifford, word in queue:
        if clifford.tableau.tobytes() not in words:
            words[clifford.tableau.tobytes()] = word
            queue += [(clifford & gate, (*word, name)) for name, gate in usable.items()]
    # If ``gates`` do not generate all 24, add H and S. The later translation may be able to build
    # those from the device's gates, such as S from two Ts.
    return words if len(words) == _CLIFFORDS else _shortest_words(gates | {"h", "s"})
