"""Find a basis in which every term of a clique is diagonal."""

from __future__ import annotations

from functools import cache

import numpy as np
from qiskit.quantum_info import StabilizerState
from qiskit.synthesis import synth_stabilizer_layers

from ..paulis.bits import row_reduce, set_bits, to_integers
from ..paulis.commutation import Pairs
from .basis import Basis, Gate


def diagonalize(
    x: np.ndarray, z: np.ndarray, *, pairs: Pairs | None = None, synthesis: str = "graph_state"
) -> Basis:
    """Return a basis that diagonalizes commuting Pauli strings.

    A qubit on which the strings use a single Pauli is only rotated, so a qubit-wise clique needs
    no two-qubit gate. The d other qubits take at most d(d-1)/2 CZs.

    Args:
        x: X parts, strings x qubits.
        z: Z parts.
        pairs: If given, the strings commute on each of these pairs, and only they get a CZ.
        synthesis: ``"graph_state"``, or ``"qiskit"`` for ``synth_stabilizer_layers``.
    """
    has_x, has_y, has_z = (x & ~z).any(axis=0), (x & z).any(axis=0), (z & ~x).any(axis=0)
    mixed = has_x.astype(int) + has_y + has_z > 1
    gates: list[Gate] = [("sdg", (q,)) for q in np.flatnonzero(has_y & ~mixed).tolist()]
    gates += [("h", (q,)) for q in np.flatnonzero((has_x | has_y) & ~mixed).tolist()]

    cells = [np.flatnonzero(mixed).tolist()] if pairs is None else [list(p) for p in pairs]
    for cell in cells:
        if cell and mixed[cell].all():
            part = _graph_state_gates(x[:, cell], z[:, cell])
            if synthesis == "qiskit":
                part = _qiskit_gates(Basis(len(cell), tuple(part)))
            gates += [(name, tuple(cell[q] for q in qubits)) for name, qubits in part]
    return Basis(x.shape[1], tuple(map(_shared, gates)))


@cache
def _shared(gate: Gate) -> Gate:
    """Return one object for equal gates, of which a large plan has millions."""
    return gate


def _graph_state_gates(x: np.ndarray, z: np.ndarray) -> list[Gate]:
    """Turn the strings into stabilizers of a graph state by one-qubit gates, then undo it.

    The strings are completed to a full stabilizer group by all the Z strings that commute with
    them, which is the completion that tells most about a state near a computational one.
    """
    width = x.shape[1]
    rows = row_reduce(to_integers(np.hstack([x, z])))
    generators = {
        pivot: (row & ((1 << width) - 1), row >> width)
        for pivot, row in rows.items()
        if pivot < width
    }
    gates: list[Gate] = [("h", (q,)) for q in range(width) if q not in generators]
    neighbours = [0] * width
    for pivot, (x_part, z_part) in generators.items():
        for q in set_bits(x_part ^ 1 << pivot):
            neighbours[pivot] |= 1 << q
            neighbours[q] |= 1 << pivot
        for other, (other_x, _) in generators.items():
            if (z_part & other_x).bit_count() & 1:
                if other == pivot:
                    gates.append(("s", (pivot,)))
                else:
                    neighbours[pivot] |= 1 << other
    gates += _thin_graph(neighbours)
    gates += [("cz", (a, b)) for a in range(width) for b in set_bits(neighbours[a]) if a < b]
    return gates + [("h", (q,)) for q in range(width)]


def _thin_graph(neighbours: list[int]) -> list[Gate]:
    """Remove edges in place by local complementations, and return the one-qubit gates for it."""
    gates: list[Gate] = []
    improved = True
    while improved:
        improved = False
        for vertex, around in enumerate(neighbours):
            members = set_bits(around)
            linked = sum((neighbours[q] & around).bit_count() for q in members)
            if 2 * linked > len(members) * (len(members) - 1):
                for q in members:
                    neighbours[q] ^= around ^ 1 << q
                gates += [("sx", (vertex,)), *(("s", (q,)) for q in members)]
                improved = True
    return gates


def _qiskit_gates(basis: Basis) -> list[Gate]:
    """Return the gates with which Qiskit undoes the stabilizer states of ``basis``."""
    layers = synth_stabilizer_layers(StabilizerState(basis.circuit().inverse()))
    circuit = layers.decompose().inverse()
    return [
        (step.name, tuple(circuit.find_bit(qubit).index for qubit in step.qubits))
        for step in circuit.data
    ]
