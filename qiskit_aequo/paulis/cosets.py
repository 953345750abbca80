"""Grow a clique by the terms that bring the most others with them.

A clique can hold every term that is a product of its members. So the terms that may still join fall
into *cosets*, whose members differ by such products and all join together, and a clique on n qubits
has room for n of them. Taking the coset with the largest total score each time finds far better
cliques of a large molecule than taking the best single term does.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from .commutation import Clique, CommutationGraph

_COMPARED = 2000  # the terms with the highest scores, which are sorted into cosets; more are slower


@dataclass(frozen=True, eq=False)
class Scores:
    """What each term adds to a clique.

    Attributes:
        classes: An ascending label for each term. Terms with the same label tell much the same.
        first: Its score as the first of its class in the clique.
        later: Its score once its class is present.
    """

    classes: np.ndarray
    first: np.ndarray
    later: np.ndarray


def grow_by_cosets(graph: CommutationGraph, members: list[int], scores: Scores) -> Clique:
    """Return a maximal clique that holds some independent, commuting ``members``."""
    rest = compared = graph.common_neighbours(members, np.arange(graph.size))
    if len(rest) > _COMPARED:
        compared = rest[np.argpartition(-scores.first[rest], _COMPARED)[:_COMPARED]]
    chosen = _best_cosets(graph, np.r_[members, compared], len(members), scores)
    rest = graph.common_neighbours(chosen, rest)
    return graph.grow(rest[np.argsort(-scores.first[rest])])


def _best_cosets(
    graph: CommutationGraph, terms: np.ndarray, given: int, scores: Scores
) -> list[int]:
    """Take the first ``given`` terms, then the best coset in turn. Return a term of each coset."""
    words = graph.terms.words.take(terms, axis=1)
    present = np.zeros(scores.classes[-1] + 1, bool)
    taken: list[int] = []
    while len(terms):
        classes, index = scores.classes[terms], 0
        if len(taken) >= given:
            own = np.where(present[classes], scores.later[terms], scores.first[terms])
            cosets = _hashes(words)
            index = int(np.argmax(np.bincount(cosets, own)[cosets] + own))
        taken.append(int(terms[index]))
        # Gaussian elimination leaves the terms of a coset equal, and the clique's own as zero.
        new = words[:, index, None].copy()
        row = int(new.argmax())
        words ^= new * (words[row] & (new[row] & -new[row]) != 0)
        outside = words.any(axis=0)
        present[classes[~outside]] = True
        left = np.flatnonzero(outside & graph.commute(taken[-1], terms))
        terms, words = terms[left], words.take(left, axis=1)
    return taken[given:]


def _hashes(words: np.ndarray) -> np.ndarray:
    """Return a small number for each column. Two cosets that share one only spoil a choice."""
    shift = np.uint64(62 - words.shape[1].bit_length())
    return ((words * _multipliers(len(words))).sum(axis=0) >> shift).astype(np.intp)


@cache
def _multipliers(count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(2**64, size=(count, 1), dtype=np.uint64) | np.uint64(1)
