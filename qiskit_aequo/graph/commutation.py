"""Which terms can be measured in the same shot."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import rustworkx as rx

from .bits import pack, to_integers
from .terms import Terms

Pairs = tuple[tuple[int, int], ...]

# Up to this many terms the adjacency matrix is stored; beyond, edges are computed when needed.
_MAX_STORED = 4096
_FEW = 200  # so few terms are quicker to settle one by one, with bit sets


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
        self.pairs = pairs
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
        # Axes: word, operand, term. The commutator is the XOR over operands of left & right.
        self._left = np.stack([pack(p) for half in halves for p in half]).transpose(2, 0, 1).copy()
        self._right = self._left[:, np.arange(2 * len(halves)) ^ 1]
        self._stored = self.adjacency() if self.size <= _MAX_STORED else None

    def _commute(self, terms: np.ndarray | int, others: np.ndarray) -> np.ndarray:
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
        return np.concatenate([self._commute(chunk[:, None], index) for chunk in rows])

    def neighbours_among(self, term: int, others: np.ndarray) -> np.ndarray:
        """Return those of ``others`` that commute with ``term``, in their order."""
        if self._stored is not None:
            return others.compress(self._stored[term].take(others))  # twice as quick as indexing
        return others.compress(self._commute(term, others))

    def to_rustworkx(self, *, complement: bool = False) -> rx.PyGraph:
        """Return the graph, or its complement. Memory grows with the square of the terms."""
        edges = np.triu(self.adjacency() != complement, 1)
        return rx.PyGraph.from_adjacency_matrix(edges.astype(float))

    def grow(self, order: np.ndarray) -> Clique:
        """Return the clique that takes each term of ``order`` in turn, if it fits."""
        members = []
        while len(order) > _FEW:
            members.append(int(order[0]))
            order = self.neighbours_among(members[-1], order[1:])
        terms = order.tolist()
        if self._stored is None:
            places, edges = range(len(terms)), to_integers(self._commute(order[:, None], order))
        else:
            places, edges = terms, self._stored_sets
        free = -1
        for place, term in zip(places, terms, strict=True):
            if free >> place & 1:
                members.append(term)
                free &= edges[place]
        return Clique.of(members, self.pairs)

    @cached_property
    def _stored_sets(self) -> list[int]:
        return to_integers(self.adjacency())
