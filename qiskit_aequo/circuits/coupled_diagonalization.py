"""Diagonalize commuting Pauli strings with CZs on coupled pairs only, and without swaps.

A qubit is *mixed* while the strings use two different Paulis on it. Some further string S commutes
with them all. Gates that shrink S to one qubit leave a single Pauli there, and take one CZ for each
other qubit of S. So each step finds the S on the fewest neighbouring qubits, and shrinks it.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import rustworkx as rx

from ..paulis.bits import from_integers, row_reduce, to_integers
from ..paulis.commutation import Pairs
from .basis import Basis, Gate

_I, _X, _Z, _Y = range(4)  # a Pauli's X bit and Z bit
_TO_Z = {_X: "h", _Y: "sx"}
# For each Pauli, one that anticommutes. Z with X is a CX, which keeps diagonal strings diagonal.
_PARTNER = {_X: _Z, _Y: _X, _Z: _X}

Support = dict[int, int]  # the Pauli of a string on each of its qubits


def diagonalize_on(x: np.ndarray, z: np.ndarray, edges: Pairs) -> Basis:
    """Return a basis for the strings with these X and Z parts. ``edges`` connect all qubits."""
    tableau, paths = _Tableau(x, z), _shortest_paths(x.shape[1], edges)
    while mixed := tableau.mixed():
        trees = (_tree(tableau.commuting_string(mixed, q, paths), mixed, paths) for q in mixed)
        _, string, branches = min(trees, key=lambda tree: tree[0])
        tableau.shrink(string, branches)
    for qubit in range(x.shape[1]):
        tableau.rotate(qubit, tableau.only_pauli(qubit) or _Z)
    return Basis(x.shape[1], tuple(tableau.gates))


@lru_cache(maxsize=16)
def _shortest_paths(width: int, edges: Pairs) -> list[list[list[int]]]:
    """Return a shortest path between any two qubits, the same in every process."""
    graph: rx.PyGraph = rx.PyGraph()
    graph.add_nodes_from(range(width))
    graph.add_edges_from_no_data(list(edges))
    distance = rx.distance_matrix(graph)

    def path(start: int, end: int) -> list[int]:
        steps = [start]
        while steps[-1] != end:
            steps.append(min(graph.neighbors(steps[-1]), key=lambda q: (distance[q, end], q)))
        return steps

    return [[path(start, end) for end in range(width)] for start in range(width)]


def _tree(
    string: Support, mixed: list[int], paths: list[list[list[int]]]
) -> tuple[tuple[int, int], Support, list[tuple[int, int]]]:
    """Return the price of shrinking ``string``, it, and ``(child, parent)`` pairs, leaves first.

    The root stops being mixed, so it is the outermost qubit: a gap costs later steps gates.
    """
    remoteness = {q: sum(len(paths[q][other]) for other in mixed) for q in string}
    root = max(string, key=remoteness.__getitem__)
    joined = [root]
    branches: list[tuple[int, int]] = []
    for qubit in sorted(string, key=lambda q: len(paths[root][q])):
        path = min((paths[near][qubit] for near in joined), key=len)
        branches += zip(path[1:], path, strict=False)
        joined += path[1:]
    gates = 2 * len(joined) - len(string) - 1
    return (gates, -remoteness[root]), string, branches[::-1]


class _Tableau:
    """Generators of the strings: for each qubit, their X bits and their Z bits as one integer.

    One more bit holds the string that is being shrunk, and another a Pauli that is being moved.
    """

    def __init__(self, x: np.ndarray, z: np.ndarray) -> None:
        width = x.shape[1]
        rows = list(row_reduce(to_integers(np.hstack([x, z]))).values())
        columns = to_integers(from_integers(rows, 2 * width).T)
        self._x, self._z = columns[:width], columns[width:]
        self._shrunk, self._moved = len(rows), len(rows) + 1
        self._generators = (1 << len(rows)) - 1
        self.gates: list[Gate] = []

    def only_pauli(self, qubit: int) -> int | None:
        """Return the one Pauli that the strings use on a qubit, or ``None`` if it is mixed."""
        x, z = self._x[qubit] & self._generators, self._z[qubit] & self._generators
        return None if x and z and x != z else bool(x) + 2 * bool(z)

    def mixed(self) -> list[int]:
        """Return the mixed qubits."""
        return [qubit for qubit in range(len(self._x)) if self.only_pauli(qubit) is None]

    def commuting_string(
        self, mixed: list[int], centre: int, paths: list[list[list[int]]]
    ) -> Support:
        """Return a string that commutes with all, on the ``mixed`` qubits nearest to ``centre``."""
        qubits = sorted(mixed, key=lambda qubit: len(paths[centre][qubit]))
        echelon: dict[int, tuple[int, int]] = {}
        for place, qubit in enumerate(qubits):
            for pauli, column in ((_Z, self._x[qubit]), (_X, self._z[qubit])):
                clashes, paulis = column & self._generators, pauli << 2 * place
                while clashes.bit_length() in echelon:
                    other_clashes, other_paulis = echelon[clashes.bit_length()]
                    clashes, paulis = clashes ^ other_clashes, paulis ^ other_paulis
                if not clashes:
                    string = {q: paulis >> 2 * index & 3 for index, q in enumerate(qubits)}
                    return {q: pauli for q, pauli in string.items() if pauli}
                echelon[clashes.bit_length()] = clashes, paulis
        raise ValueError("The Pauli strings of a clique do not commute.")

    def shrink(self, string: Support, branches: list[tuple[int, int]]) -> None:
        """Add the gates that take ``string`` to the root of its tree, and mix no further qubit."""
        self._write(self._shrunk, string)
        for child, parent in branches:
            own, single = self._read(self._shrunk, child), self.only_pauli(parent)
            if own and single is not None and not self._read(self._shrunk, parent):
                self._exchange(child, parent, single or _Z)
            elif own:
                if not self._read(self._shrunk, parent):
                    self._entangle(child, _PARTNER[own], parent, _Z)
                self._cancel(self._shrunk, child, parent)

    def _exchange(self, child: int, parent: int, single: int) -> None:
        """Make ``parent`` the mixed one of the two, with two CZs where a swap takes three."""
        self._write(self._moved, {parent: single})
        self._entangle(parent, _PARTNER[single], child, _Z)
        self._cancel(self._moved, parent, child)
        # What is left of the string on the child is the child's one Pauli, which commutes alone.
        self._x[child] &= ~(1 << self._shrunk)
        self._z[child] &= ~(1 << self._shrunk)

    def _cancel(self, row: int, qubit: int, by: int) -> None:
        """Remove the Pauli of ``row`` on ``qubit``, given that it has one on ``by``."""
        self._entangle(qubit, self._read(row, qubit), by, _PARTNER[self._read(row, by)])

    def _entangle(self, first: int, first_pauli: int, second: int, second_pauli: int) -> None:
        """Add a CZ in the eigenbases of two Paulis."""
        self.rotate(first, first_pauli)
        self.rotate(second, second_pauli)
        self._z[first] ^= self._x[second]
        self._z[second] ^= self._x[first]
        self.gates.append(("cz", (min(first, second), max(first, second))))

    def rotate(self, qubit: int, pauli: int) -> None:
        """Add the gate that turns ``pauli`` into Z."""
        if pauli == _X:
            self._x[qubit], self._z[qubit] = self._z[qubit], self._x[qubit]
        elif pauli == _Y:
            self._x[qubit] ^= self._z[qubit]
        if pauli != _Z:
            self.gates.append((_TO_Z[pauli], (qubit,)))

    def _read(self, row: int, qubit: int) -> int:
        return (self._x[qubit] >> row & 1) + 2 * (self._z[qubit] >> row & 1)

    def _write(self, row: int, string: Support) -> None:
        for qubit in range(len(self._x)):
            change = self._read(row, qubit) ^ string.get(qubit, _I)
            self._x[qubit] ^= (change & 1) << row
            self._z[qubit] ^= (change >> 1) << row
