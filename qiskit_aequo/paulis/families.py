"""The kinds of clique that a device can measure."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import rustworkx as rx

from .cliques import extend
from .commutation import Clique, CommutationGraph, Pairs
from .terms import Terms

_MATCHINGS = 6  # layers of coupled pairs to grow cliques on; more find better ones, more slowly
# On more qubits a general clique takes so many CZs that it never pays for the time to price it.
_MAX_ROUTED_WIDTH = 20


@dataclass(frozen=True)
class Connectivity:
    """What a device allows on the terms' qubits.

    Attributes:
        commutation: ``"general"``, ``"qubitwise"``, ``"hardware"``, or ``"auto"`` for all three,
            each at the price of its gate errors.
        edges: The coupled pairs, if not all are.
    """

    commutation: str
    edges: Pairs = ()


class Families:
    """The commutation graphs of some terms on a device, and greedy growth in each."""

    def __init__(self, terms: Terms, connectivity: Connectivity) -> None:
        self.terms = terms
        self.connectivity = connectivity

    @cached_property
    def local(self) -> CommutationGraph:
        """The qubit-wise graph."""
        return CommutationGraph(self.terms, ())

    @cached_property
    def connected(self) -> bool:
        """Whether there are coupled pairs, and they join all the terms' qubits."""
        graph: rx.PyGraph = rx.PyGraph()
        graph.add_nodes_from(range(self.terms.width))
        graph.add_edges_from_no_data(list(self.connectivity.edges))
        return bool(self.connectivity.edges) and rx.is_connected(graph)

    @cached_property
    def entangled(self) -> list[CommutationGraph]:
        """The graphs whose cliques may need two-qubit gates."""
        commutation = self.connectivity.commutation
        routable = self.priced and self.connected and self.terms.width <= _MAX_ROUTED_WIDTH
        rules: list[Pairs | None] = [None] if commutation == "general" or routable else []
        if commutation in ("hardware", "auto"):
            rules += self._matchings()
        return [CommutationGraph(self.terms, pairs) for pairs in rules]

    @property
    def priced(self) -> bool:
        """Whether two-qubit gates have a price, so that cliques without them stay as they are."""
        return self.connectivity.commutation == "auto"

    @property
    def main(self) -> CommutationGraph:
        """The one graph on which the paper's clique strategies work."""
        return self.local if self.priced or not self.entangled else self.entangled[0]

    def complete(self, members: np.ndarray, order: np.ndarray) -> Clique:
        """Grow qubit-wise commuting ``members`` qubit-wise first, then in the main graph."""
        clique = extend(self.local, members, order)
        return clique if self.main is self.local else extend(self.main, clique.terms, order)

    def grow(self, graph: CommutationGraph, order: np.ndarray) -> Clique:
        """Grow a clique in one of the graphs. A qubit-wise one goes on in the main graph."""
        return self.complete(order[:1], order) if graph is self.local else graph.grow(order)

    def _matchings(self) -> list[Pairs]:
        """Return sets of disjoint coupled pairs: the most useful, then others that differ."""
        terms, edges = self.terms, self.connectivity.edges
        if not edges:
            return []
        first, second = np.array(edges).T
        # A pair's Bell-like bases help the terms that flip both of its qubits.
        use = terms.sizes @ (terms.x[:, first] & terms.x[:, second])
        weights = 1 + 1000 * use / max(use.max(), np.finfo(float).tiny)
        graph: rx.PyGraph = rx.PyGraph()
        graph.add_nodes_from(range(terms.width))
        graph.add_edges_from([(a, b, index) for index, (a, b) in enumerate(edges)])
        matchings = []
        for _ in range(_MATCHINGS):
            # Random low digits make the best matching unique, and so the same in every process.
            scores = (weights * 1e6).astype(int) + np.random.default_rng(0).integers(
                1000, size=len(edges)
            )
            chosen = rx.max_weight_matching(graph, weight_fn=scores.tolist().__getitem__)
            matchings.append(tuple(sorted((min(pair), max(pair)) for pair in chosen)))
            weights[[graph.get_edge_data(*pair) for pair in chosen]] /= 3
        return list(dict.fromkeys(matchings))
