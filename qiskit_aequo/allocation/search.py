"""New cliques, as the data asks for them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..graph.commutation import Clique
from ..statistics.model import CovarianceModel
from ..statistics.weights import WeightSystem
from .convex import Allocation, descend

# A circuit costs this fraction of all shots, or this many shots if that is more.
_CIRCUIT_FRACTION, _CIRCUIT_SHOTS = 1e-4, 0.33
# A search is kept only if it lowers cost · circuits^this: doubling the circuits must save 2.5%.
_CIRCUIT_EXPONENT = 0.035
_LEAST_SAVING = 1.002  # and by this factor in any case, or the search ends
# Candidates grown and kept in a pass; more find better cliques, and take longer.
_CANDIDATES, _KEPT = 110, 45
_LEAST_GAIN = 1.03  # over the cost, for a candidate to be worth a trial
_TRIAL_FRACTION = 0.1  # of the shots, with which the candidates of a pass start together
_MAX_ENTRIES = 4e6  # in the covariance matrices of all candidates, which bounds their time
_FROM_A_PARENT = 0.7  # the part of the candidates that mutate a clique in use; the rest explore
_NOISE_LEVELS = (0.7, 1.5, 3.0)  # of the log-normal noise on the order in which terms join


@dataclass(frozen=True, eq=False)
class CliqueSearch:
    """Column generation: a clique helps exactly when its gain exceeds the cost.

    Attributes:
        model: The covariances.
        growers: Ways to build a clique greedily from an order of the terms.
        used: Cliques measured in earlier rounds.
        shots: About how many shots are being planned.
        allowances: See :func:`descend`.
        rng: The source of candidates.
    """

    model: CovarianceModel
    growers: Sequence[Callable[[np.ndarray], Clique]]
    used: Collection[Clique]
    shots: float
    allowances: np.ndarray | None
    rng: np.random.Generator

    def improve(self, allocation: Allocation, *, passes: int) -> Allocation:
        """Add the cliques that pay for their circuits, and drop those that do not."""
        allocation = self._settle(allocation, steps=3)
        for _ in range(passes):
            extra = self._candidates(allocation)
            if extra is None:
                break
            start = np.r_[
                allocation.fractions,
                np.full(len(extra.cliques), _TRIAL_FRACTION / len(extra.cliques)),
            ]
            trial = self._settle(allocation.moved(allocation.system.joined(extra), start), steps=5)
            before, after = (len({*a.system.cliques, *self.used}) for a in (allocation, trial))
            least = max((after / before) ** _CIRCUIT_EXPONENT, _LEAST_SAVING)
            if allocation.costs @ trial.emphasis <= least * trial.cost:
                break
            allocation = trial
        steps = 2 if self.allowances is None else 10
        return descend(allocation, steps=steps, floor=0.5 / self.shots, allowances=self.allowances)

    def _settle(self, allocation: Allocation, *, steps: int) -> Allocation:
        overhead = max(_CIRCUIT_FRACTION, _CIRCUIT_SHOTS / self.shots)
        allocation = descend(allocation, steps=steps, overhead=overhead, allowances=self.allowances)
        system, fractions = allocation.system, allocation.fractions
        kept = system.members.complete_cover(fractions > overhead, fractions)
        if kept.all():
            return allocation
        return allocation.moved(system.subset(kept), np.maximum(fractions[kept], overhead / 2))

    def _candidates(self, allocation: Allocation) -> WeightSystem | None:
        """Grow random cliques around the terms in demand, and return those with the best gain.

        Most keep what they can of a clique in use, which finds good ones far sooner than growth
        from nothing.
        """
        demand, present, rng = allocation.demand, allocation.system.cliques, self.rng
        pull = np.square(demand).sum(axis=1) + np.finfo(float).tiny
        count = min(_CANDIDATES, 4 + len(pull) // 2)
        seeds, parents = (
            rng.choice(len(chance), size=count, p=chance / chance.sum())
            for chance in (np.sqrt(pull), np.sqrt(allocation.fractions))
        )
        found: dict[Clique, None] = {}
        merit = np.log(pull)
        for index, (seed, parent) in enumerate(zip(seeds, parents, strict=True)):
            noise = _NOISE_LEVELS[rng.integers(len(_NOISE_LEVELS))]
            priority = merit + noise * rng.standard_normal(len(pull))
            if rng.random() < _FROM_A_PARENT:
                priority[present[parent].terms] += 1e4
            priority[seed] = np.inf
            found[self.growers[index % len(self.growers)](np.argsort(-priority))] = None

        known, earlier = set(present), {clique: clique for clique in self.used}
        cliques = [earlier.get(clique, clique) for clique in found if clique not in known]
        core = self.model.layout.sizes[0]
        entries = np.cumsum([np.searchsorted(clique.terms, core) ** 2 for clique in cliques])
        cliques = cliques[: np.searchsorted(entries, _MAX_ENTRIES) + 1]
        if not cliques:
            return None
        system = WeightSystem(self.model, cliques)
        gains = system.gains(demand)
        good = gains > _LEAST_GAIN * allocation.cost
        good[np.argsort(-gains)[_KEPT:]] = False
        return system.subset(good) if good.any() else None
