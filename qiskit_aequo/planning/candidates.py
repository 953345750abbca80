"""Cliques that may lower the variance: random changes to those in use, around terms in demand."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..paulis.commutation import Clique, CommutationGraph
from ..paulis.cosets import Scores, grow_by_cosets
from ..paulis.families import Families
from .allocation import Allocation
from .covariances.model import CovarianceModel
from .start import trimmed
from .weights import WeightSystem

_CANDIDATES = 110  # in a pass; more find better cliques, and take longer
_FROM_A_PARENT = 0.7  # the part of the candidates that change a clique in use; the rest explore
_NOISE = 1.5  # of the log-normal noise on the order in which terms join
# A large observable gets a candidate for so many cliques in use, up to a limit on their number.
_CLIQUES_PER_CANDIDATE, _MOST_CANDIDATES = 1.5, 1000
_MOST_PER_CLIQUE = 3  # a lattice has few cliques, and on its many qubits each candidate is slow
_INHERITED = (0.1, 0.45)  # the range of a parent's generators that are kept, per qubit
_INHERITANCE_NOISE = 2.0  # of the log-normal noise on the order in which they are chosen
_LEAST_LEFT = 0.01  # of a term's own gain, so that later terms keep an order
_REPEAT = 0.9  # on a term's score for each candidate that holds it, so that the next ones differ


class ByTerms:
    """Adds one term at a time, in a noisy order of the demand y². It is quick on few terms.

    Args:
        families: The terms.
        graphs: Those in which to grow cliques, in turn.
    """

    passes = 1  # the factor on a round's passes
    kept = 45  # the most candidates of a pass that get a trial
    progress = 1.01  # the factor that a pass must save for another to follow

    def __init__(self, families: Families, graphs: Sequence[CommutationGraph]) -> None:
        self._families, self._graphs = families, graphs

    def __call__(self, allocation: Allocation, rng: np.random.Generator) -> list[Clique]:
        """Return the candidates of a pass."""
        pull, found = _pull(allocation), []
        merit, count = np.log(pull), min(_CANDIDATES, 4 + len(pull) // 2)
        for graph, seed, parent in _draws(allocation, pull, self._graphs, count, rng):
            priority = merit + _NOISE * rng.standard_normal(len(pull))
            if rng.random() < _FROM_A_PARENT:
                priority[parent] += 1e4
            priority[seed] = np.inf
            found.append(self._families.grow(graph, np.argsort(-priority)))
        return found


class ByCosets:
    """Keeps a few generators of a clique in use, and adds the best cosets of terms to them.

    A term's score is the gain y_j² if it is the first of its class. Any one term of a class already
    shows the class's main fluctuation, so the later ones share half of what is left of its gain.

    Args:
        model: The covariances, by classes.
        graphs: Those in which to grow cliques, in turn.
    """

    # A pass changes so many cliques that it pays only after later ones have dropped the poor.
    passes, kept, progress = 2, _MOST_CANDIDATES, 0.0

    def __init__(self, model: CovarianceModel, graphs: Sequence[CommutationGraph]) -> None:
        everything = Clique.of(np.arange(model.layout.num_terms))
        self._classes = WeightSystem(replace(model, with_noise=None, scatters={}), [everything])
        self._graphs = graphs

    def __call__(self, allocation: Allocation, rng: np.random.Generator) -> list[Clique]:
        """Return the candidates of a pass."""
        scores, in_use, found = self._scores(allocation), len(allocation.fractions), []
        fewest = min(_CANDIDATES, _MOST_PER_CLIQUE * in_use)
        count = int(np.clip(in_use // _CLIQUES_PER_CANDIDATE, fewest, _MOST_CANDIDATES))
        for graph, seed, parent in _draws(allocation, scores.first, self._graphs, count, rng):
            priority = np.log(scores.first[parent]) + rng.normal(0, _INHERITANCE_NOISE, len(parent))
            inherited = int(graph.terms.width * rng.uniform(*_INHERITED))
            members = graph.generators(np.r_[seed, parent[np.argsort(-priority)]], 1 + inherited)
            found.append(grow_by_cosets(graph, members, scores))
            scores.first[found[-1].terms] *= _REPEAT
            scores.later[found[-1].terms] *= _REPEAT
        return trimmed(found, self._graphs[0].terms, part=count / in_use)

    def _scores(self, allocation: Allocation) -> Scores:
        layout, demand, pull = self._classes.layout, allocation.demand, _pull(allocation)
        (weights,) = self._classes.weights(demand)
        gains = np.bincount(layout.block, (demand * weights).sum(axis=1))
        left = np.maximum(gains[layout.block] - pull, _LEAST_LEFT * pull)
        return Scores(layout.block, pull, left / (2 * layout.sizes[layout.block]))


def _pull(allocation: Allocation) -> np.ndarray:
    return np.square(allocation.demand).sum(axis=1) + np.finfo(float).tiny


def _draws(
    allocation: Allocation,
    pull: np.ndarray,
    graphs: Sequence[CommutationGraph],
    count: int,
    rng: np.random.Generator,
) -> Iterator[tuple[CommutationGraph, int, np.ndarray]]:
    """Yield a graph, a term in demand and the terms of a clique in use, for each candidate."""
    seeds, parents = (
        rng.choice(len(chance), size=count, p=chance / chance.sum()).tolist()
        for chance in (np.sqrt(pull), np.sqrt(allocation.fractions))
    )
    for index, (seed, parent) in enumerate(zip(seeds, parents, strict=True)):
        yield graphs[index % len(graphs)], seed, allocation.system.cliques[parent].terms
