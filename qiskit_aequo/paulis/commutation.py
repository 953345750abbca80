"""Which terms can be measured in the same shot."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np
import rustworkx as rx

from .bits import extends, pack, to_integers, unpack
from .terms import Terms

Pairs = tuple[tuple[int, int], ...]

# Up to this many terms the adjacency matrix is stored; beyond, edges are computed when needed.
_MAX_STORED = 4096
_FEW = 200  # so few terms are quicker to settle one by one, with bit sets
_MANY = 16  # from one in so many terms on, it is quicker to test them all, 64 at a time


@dataclass(frozen=True)
class Clique:
    """Terms that one circuit measures together.

    Attributes:
        key: The sorted term indices, as ``int32`` bytes.
        pairs: The disjoint qubit pairs that the circuit may entangle; ``None`` allows any gate.
    """

    key: bytes
    pairs: Pairs | None = field(compare=False)

    @classmethod
    def of(cls, terms: np.ndarray | list[int], pairs: Pairs | None = None) -> Clique:
        """Return the clique of the given term indices."""
        return cls(np.sort(terms).astype(np.int32).tobytes(), pairs)

    @cached_property
    def terms(self) -> np.ndarray:
        """The sorted term indices."""
        return np.frombuffer(self.key, np.int32).astype(np.intp)


class CommutationGraph:
    """The graph with a vertex for each term, and an edge between terms that commute.

    ``pairs=None`` is general commutation. Otherwise terms must commute separately on each of
    the given disjoint qubit pairs and on every other qubit, so ``pairs=()`` is qubit-wise.
    """

    def __init__(self, terms: Terms, pairs: Pairs | None) -> None:
        self.pairs, self.terms = pairs, terms
        self.size = len(terms)
        x, z = terms.x, terms.z
        halves = [(x, z)]
        if pairs:
            # Move each pair's second qubit under its first: XOR then adds their commutators.
            first, second = np.array(pairs).T
            kept, moved = np.stack([x, z]), np.zeros((2, *x.shape), bool)
            moved[:, :, first] = kept[:, :, second]
            kept[:, :, second] = False
            halves = [(kept[0], kept[1]), (moved[0], moved[1])]
        # Axes: term, operand, qubit. The commutator is the XOR over operands of left & right.
        self._bits = np.stack([part for half in halves for part in half], axis=1)
        self._left = pack(self._bits).transpose(2, 1, 0).copy()
        self._partners = np.arange(2 * len(halves)) ^ 1
        self._right = self._left[:, self._partners]
        self._stored = self.adjacency() if self.size <= _MAX_STORED else None

    def commute(self, terms: np.ndarray | int, others: np.ndarray) -> np.ndarray:
        """Return whether ``terms`` commute with ``others``; the indices are broadcast."""
        total = None
        for left, right in zip(self._left, self._right, strict=True):
            clash = left[0][terms] & right[0].take(others)
            for operand in range(1, len(left)):
                clash ^= left[operand][terms] & right[operand].take(others)
            if total is None:
                total = clash
            elif self.pairs is None:
                total ^= clash
            else:
                total |= clash
        assert total is not None
        return (np.bitwise_count(total) & 1 if self.pairs is None else total) == 0

    def adjacency(self) -> np.ndarray:
        """Return the terms x terms adjacency matrix, with a true diagonal."""
        index = np.arange(self.size)
        rows = np.array_split(index, 1 + self.size // 256)
        return np.concatenate([self.commute(chunk[:, None], index) for chunk in rows])

    def common_neighbours(self, terms: list[int], others: np.ndarray) -> np.ndarray:
        """Return those of ``others`` that commute with all ``terms``, in their order."""
        if self._stored is not None:
            for term in terms:
                others = others.compress(self._stored[term].take(others))
            return others
        if len(others) * _MANY < self.size:
            return others.compress(self.commute(np.array(terms, int)[:, None], others).all(axis=0))
        clashes = np.zeros_like(self._columns[0, 0])
        for term in terms:
            clashes |= self._clashes(term)
        return others.compress(~unpack(clashes, self.size).take(others))

    def _clashes(self, term: int) -> np.ndarray:
        """Return a bit for each term, which is set if it does not commute with ``term``."""
        bits = self._bits[term]
        if self.pairs is None:
            return np.bitwise_xor.reduce(self._columns[bits])
        qubits = bits.any(axis=0)
        by_qubit = np.bitwise_xor.reduce(self._columns[:, qubits] * bits[:, qubits, None])
        return np.bitwise_or.reduce(by_qubit)

    @cached_property
    def _columns(self) -> np.ndarray:
        """The right operands with 64 terms in each word: operand x qubit x word."""
        return pack(np.ascontiguousarray(self._bits[:, self._partners].transpose(1, 2, 0)))

    def to_rustworkx(self, *, complement: bool = False) -> rx.PyGraph:
        """Return the graph, or its complement. Memory grows with the square of the terms."""
        edges = np.triu(self.adjacency() != complement, 1)
        return rx.PyGraph.from_adjacency_matrix(edges.astype(float))

    def grow(self, order: np.ndarray) -> Clique:
        """Return the clique that takes each term of ``order`` in turn, if it fits.

        The first few are settled among themselves, and the others are then sifted. A product of
        members commutes with whatever they do, so only independent members need to sift: at most
        one for each qubit, however large the clique.
        """
        members: list[int] = []
        echelon: dict[int, int] = {}
        while len(order):
            taken, order = self._fitting(order[:_FEW]), order[_FEW:]
            members += taken
            if len(order):
                new = [term for term in taken if extends(echelon, self._strings[term])]
                order = self.common_neighbours(new, order)
        return Clique.of(members, self.pairs)

    def generators(self, order: np.ndarray, count: int) -> list[int]:
        """Return up to ``count`` independent members of the clique that ``order`` begins."""
        echelon: dict[int, int] = {}
        members = self._fitting(order[:_FEW])
        return list(islice((t for t in members if extends(echelon, self._strings[t])), count))

    def _fitting(self, order: np.ndarray) -> list[int]:
        """Return each of a few terms that commutes with those returned before it."""
        terms = order.tolist()
        if self._stored is None:
            places, edges = range(len(terms)), to_integers(self.commute(order[:, None], order))
        else:
            places, edges = terms, self._stored_sets
        members, free = [], -1
        for place, term in zip(places, terms, strict=True):
            if free >> place & 1:
                members.append(term)
                free &= edges[place]
        return members

    @cached_property
    def _strings(self) -> list[int]:
        """The X and Z bits of each term."""
        return to_integers(np.hstack([self.terms.x, self.terms.z]))

    @cached_property
    def _stored_sets(self) -> list[int]:
        return to_integers(self.adjacency())
