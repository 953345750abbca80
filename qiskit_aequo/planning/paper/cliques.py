"""The paper's cliques, which are fixed before any shot."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np
import rustworkx as rx

from ...paulis.bits import set_bits
from ...paulis.cliques import Membership
from ...paulis.commutation import Clique, CommutationGraph
from ...paulis.families import Families
from ..compiled import CliqueRules
from ..start import Start, blind_fractions, check_cap, with_fractions


@dataclass(frozen=True, kw_only=True)
class FixedCliques(CliqueRules):
    """One of the paper's strategies. ``CliqueOptions`` describes the attributes."""

    strategy: str
    per_term: int
    limit: int

    def start(self, families: Families) -> Start:
        """Return the cliques."""
        sizes = families.terms.sizes
        graph = families.main
        if self.strategy == "ldf":
            cliques = largest_degree_first_cover(graph)
        elif self.strategy == "all":
            cliques = all_maximal_cliques(graph, limit=self.limit)
        else:
            rng = np.random.default_rng(0)
            cliques = weighted_maximal_cliques(graph, sizes, per_term=self.per_term, rng=rng)
        members = Membership(cliques, len(sizes))
        kept = members.complete_cover(np.zeros(len(cliques), bool), np.ones(len(cliques)))
        smallest = list(compress(cliques, kept))
        check_cap(smallest, self.max_circuits)
        if self.max_circuits is not None:
            ranks = np.lexsort((-blind_fractions(cliques, sizes)[0], ~kept))
            cliques = [cliques[index] for index in ranks[: self.max_circuits]]
        pool = with_fractions(cliques, sizes)
        return Start(pool, pool, smallest, [])


def largest_degree_first_cover(graph: CommutationGraph) -> list[Clique]:
    """Return disjoint cliques: the colour classes of the complement, largest degree first."""
    colours = rx.graph_greedy_color(graph.to_rustworkx(complement=True))
    labels = np.array([colours[term] for term in range(graph.size)])
    return [Clique.of(np.flatnonzero(labels == c), graph.pairs) for c in range(labels.max() + 1)]


def all_maximal_cliques(graph: CommutationGraph, *, limit: int) -> list[Clique]:
    """Return every maximal clique, by Bron–Kerbosch with pivoting.

    Raises:
        ValueError: If there are more than ``limit``.
    """
    vertices = graph.to_rustworkx()
    neighbours = [sum(1 << j for j in vertices.neighbors(i)) for i in range(graph.size)]

    def branches(members: int, free: int, tried: int) -> Iterator[tuple[int, int, int]]:
        pivot = max(set_bits(free | tried), key=lambda j: (free & neighbours[j]).bit_count())
        for j in set_bits(free & ~neighbours[pivot]):
            yield members | 1 << j, free & neighbours[j], tried & neighbours[j]
            free ^= 1 << j
            tried |= 1 << j

    cliques = []
    stack = [branches(0, (1 << graph.size) - 1, 0)]
    while stack:
        branch = next(stack[-1], None)
        if branch is None:
            stack.pop()
        elif branch[1]:
            stack.append(branches(*branch))
        elif not branch[2]:
            cliques.append(Clique.of(set_bits(branch[0]), graph.pairs))
            if len(cliques) > limit:
                raise ValueError(
                    f"The commutation graph has more than {limit:,} maximal cliques. Raise "
                    "cliques.limit, or use cliques.strategy='weighted'."
                )
    return cliques


def weighted_maximal_cliques(
    graph: CommutationGraph, sizes: np.ndarray, *, per_term: int, rng: np.random.Generator
) -> list[Clique]:
    """Return ``per_term`` maximal cliques through each vertex, without repeats.

    Vertices join in a random order that favours a large coefficient (``sizes``) and many edges.
    The favour is mild: the allocator gains more from varied cliques than from heavy ones.
    """
    weight = np.log(sizes * graph.adjacency().sum(axis=1) + np.finfo(float).tiny)
    cliques = []
    for term in range(graph.size):
        for _ in range(per_term):
            priority = weight + 4 * rng.gumbel(size=graph.size)
            priority[term] = np.inf
            cliques.append(graph.grow(np.argsort(-priority)))
    return list(dict.fromkeys(cliques))
