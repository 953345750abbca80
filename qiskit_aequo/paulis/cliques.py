"""Covers of the terms by cliques, and sums over the cliques that hold each term."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .commutation import Clique, CommutationGraph
from .ticks import tick


def preferring(order: np.ndarray, preferred: np.ndarray) -> np.ndarray:
    """Return ``order`` with the terms that the mask ``preferred`` marks moved to the front."""
    front = preferred[order]
    return np.concatenate([order[front], order[~front]])


def extend(graph: CommutationGraph, members: np.ndarray, order: np.ndarray) -> Clique:
    """Grow commuting ``members`` to a maximal clique, adding terms in ``order``."""
    preferred = np.zeros(graph.size, bool)
    preferred[members] = True
    return graph.grow(preferring(order, preferred))


def sorted_insertion_cover(
    grow: Callable[[np.ndarray], Clique],
    order: np.ndarray,
    *,
    start: Sequence[Clique] = (),
    limit: float = np.inf,
) -> list[Clique]:
    """Cover the terms with sorted-insertion groups, each grown to a maximal clique.

    Args:
        grow: Builds a clique greedily from an order of the terms.
        order: All terms, the most important first.
        start: Cliques that the cover begins with.
        limit: Give up, and return no clique, when more cliques than this are needed.
    """
    missing = np.ones(len(order), bool)
    cover = list(start)
    for clique in cover:
        missing[clique.terms] = False
    while missing.any():
        if len(cover) >= limit:
            return []
        tick("covering the terms", 1 - np.count_nonzero(missing) / len(missing))
        cover.append(grow(preferring(order, missing)))
        missing[cover[-1].terms] = False
    return cover


class Membership:
    """Which terms belong to which of some cliques (the paper's matrix E)."""

    def __init__(self, cliques: Sequence[Clique], num_terms: int) -> None:
        self.cliques = cliques
        self.num_terms = num_terms
        self.lengths = np.array([len(clique.terms) for clique in cliques])
        self.starts = np.cumsum(self.lengths) - self.lengths
        self.terms = np.concatenate([clique.terms for clique in cliques])

    def matrix(self) -> np.ndarray:
        """Return the cliques x terms matrix, true where a clique holds a term."""
        members = np.zeros((len(self.cliques), self.num_terms), bool)
        members[np.repeat(np.arange(len(self.cliques)), self.lengths), self.terms] = True
        return members

    def sum_by_term(self, by_clique: np.ndarray) -> np.ndarray:
        """Return, for each term, the sum of a quantity over the cliques that hold it."""
        return np.bincount(self.terms, np.repeat(by_clique, self.lengths), self.num_terms)

    def sum_by_clique(self, by_term: np.ndarray) -> np.ndarray:
        """Return, for each clique, the sum of a quantity over its terms."""
        return np.add.reduceat(by_term[self.terms], self.starts, axis=0)

    def complete_cover(self, chosen: np.ndarray, preference: np.ndarray) -> np.ndarray:
        """Add cliques to the mask ``chosen`` until every term is in one.

        Each step takes the clique with the most uncovered terms times ``preference``. Cliques
        that later steps made redundant are dropped again.
        """
        chosen = chosen.copy()
        counts = self.sum_by_term(chosen)
        added = []
        while not counts.all():
            best = int(np.argmax(self.sum_by_clique((counts == 0) * 1.0) * preference))
            counts[self.cliques[best].terms] += 1
            added.append(best)
        chosen[added] = True
        return self.without_redundant(chosen, added) if added else chosen

    def without_redundant(self, chosen: np.ndarray, optional: Sequence[int]) -> np.ndarray:
        """Drop from ``chosen`` the ``optional`` cliques, last first, that others cover."""
        chosen = chosen.copy()
        counts = self.sum_by_term(chosen)
        for index in reversed(optional):
            terms = self.cliques[index].terms
            if counts[terms].min() > 1:
                counts[terms] -= 1
                chosen[index] = False
        return chosen
