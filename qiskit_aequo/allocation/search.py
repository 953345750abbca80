"""New cliques, as the data asks for them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..graph.commutation import Clique
from ..statistics.model import CovarianceModel
from ..statistics.weights import WeightSystem
from .convex import Allocation, descend
from .thinning import can_be_thinned, thinned

# The search lowers cost · (distinct circuits + free ones)^exponent, so doubling the circuits must
# save 2.5%. The free ones keep a plan of few circuits from giving up much for one less.
_CIRCUIT_EXPONENT, _FREE_CIRCUITS = 0.035, 15
_USED_PRICE = 0.2  # of a new circuit's, for one that an earlier round has measured
_CIRCUIT_SHOTS = 0.33  # the least price, for the rounding to whole shots
_LEAST_OVERHEAD = 1e-4  # of the shots, for a circuit among too many to weigh one by one
_MAX_THINNINGS = 4  # in a row; high fees drop more cliques than one step can foresee
# A pass is kept if it saves the first factor, and another is worth its time after the second.
_LEAST_SAVING, _PROMISING_SAVING = 1.002, 1.01
# Candidates grown and kept in a pass; more find better cliques, and take longer.
_CANDIDATES, _KEPT = 110, 45
# With a fitted state, the breadth is 1 for each so many terms, up to a limit. It multiplies the
# kept ones. The grown ones rise twice as fast, as settling then takes far longer than growing.
_TERMS_PER_BREADTH, _MAX_BREADTH = 1000, 3
# The gain over the cost at which a candidate is worth a trial: a new one, and one measured before.
_LEAST_GAIN, _LEAST_USED_GAIN = 1.03, 0.9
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
        fee: What the device bills for each circuit, as a part of those shots.
        allowances: See :func:`descend`.
        rng: The source of candidates.
    """

    model: CovarianceModel
    growers: Sequence[Callable[[np.ndarray], Clique]]
    used: Collection[Clique]
    shots: float
    fee: float
    allowances: np.ndarray | None
    rng: np.random.Generator

    def improve(self, allocation: Allocation, *, passes: int) -> Allocation:
        """Add the cliques that pay for their circuits, and drop those that do not."""
        allocation = self._settle(allocation)
        for _ in range(passes):
            extra = self._candidates(allocation)
            if extra is None:
                break
            start = np.r_[
                allocation.fractions,
                np.full(len(extra.cliques), _TRIAL_FRACTION / len(extra.cliques)),
            ]
            trial = self._settle(allocation.moved(allocation.system.joined(extra), start))
            if not self.prefers(trial, allocation, by=_LEAST_SAVING):
                break
            allocation, earlier = trial, allocation
            if not self.prefers(trial, earlier, by=_PROMISING_SAVING):
                break
        steps = 1 if self.allowances is None else 10
        return descend(allocation, steps=steps, floor=0.5 / self.shots, allowances=self.allowances)

    def prefers(self, trial: Allocation, other: Allocation, *, by: float = 1.0) -> bool:
        """Return whether ``trial`` is better by more than a factor, with the circuits counted."""

        def objective(allocation: Allocation) -> float:
            cliques = allocation.system.cliques
            circuits = (len({*cliques, *self.used}) + _FREE_CIRCUITS) ** _CIRCUIT_EXPONENT
            return allocation.costs @ trial.emphasis * circuits * (1 + self.fee * len(cliques))

        return bool(by * objective(trial) < objective(other))

    def _prices(self, allocation: Allocation) -> np.ndarray:
        """Return what each circuit adds to the objective, if about half of the new ones stay."""
        new = np.array([clique not in self.used for clique in allocation.system.cliques])
        price = _CIRCUIT_EXPONENT / (_FREE_CIRCUITS + len(self.used) + new.sum() / 2)
        prices = np.maximum(np.where(new, price, _USED_PRICE * price), _CIRCUIT_SHOTS / self.shots)
        return prices + self.fee / (1 + self.fee * len(new) / 2)

    def _settle(self, allocation: Allocation) -> Allocation:
        """Return better fractions, for the cliques that pay for their circuits."""
        allowances = self.allowances
        if not can_be_thinned(allocation):
            return self._starve(allocation, self._prices(allocation))
        allocation = descend(
            allocation, steps=1 if allowances is None else 2, allowances=allowances
        )
        for _ in range(_MAX_THINNINGS if self.fee else 1):
            before = allocation
            allocation = thinned(before, self._prices(before), self.rng)
            allocation = descend(allocation, steps=1, allowances=allowances)
            if len(allocation.fractions) == len(before.fractions):
                break
        return allocation

    def _starve(self, allocation: Allocation, prices: np.ndarray) -> Allocation:
        """Charge the cliques their price during the descent, and drop those left with less."""
        overhead = max(float(prices.min()), _LEAST_OVERHEAD)
        allocation = descend(allocation, steps=5, overhead=overhead, allowances=self.allowances)
        system, fractions = allocation.system, allocation.fractions
        kept = system.members.complete_cover(fractions > overhead, fractions)
        if kept.all():
            return allocation
        return allocation.moved(system.subset(kept), np.maximum(fractions[kept], overhead / 2))

    @property
    def _breadth(self) -> int:
        wanted = self.model.layout.num_terms // _TERMS_PER_BREADTH if self.model.fitted else 1
        return min(max(wanted, 1), _MAX_BREADTH)

    def _candidates(self, allocation: Allocation) -> WeightSystem | None:
        """Grow random cliques around the terms in demand, and return those with the best gain.

        Most keep what they can of a clique in use, which finds good ones far sooner than growth
        from nothing. Cliques of earlier rounds compete too, since they add no circuit.
        """
        demand, present, rng = allocation.demand, allocation.system.cliques, self.rng
        pull = np.square(demand).sum(axis=1) + np.finfo(float).tiny
        count = min((2 * self._breadth - 1) * _CANDIDATES, 4 + len(pull) // 2)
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

        known = set(present)
        again = [clique for clique in self.used if clique not in known][-_CANDIDATES:]
        new = [clique for clique in found if clique not in known and clique not in self.used]
        again, new = self._affordable(again), self._affordable(new)
        cliques = again + new
        if not cliques:
            return None
        system = WeightSystem(self.model, cliques)
        gains = system.gains(demand)
        least = np.repeat([_LEAST_USED_GAIN, _LEAST_GAIN], [len(again), len(new)])
        good = gains > least * allocation.cost
        good[len(again) + np.argsort(-gains[len(again) :])[self._breadth * _KEPT :]] = False
        return system.subset(good) if good.any() else None

    def _affordable(self, cliques: list[Clique]) -> list[Clique]:
        """Return as many of the cliques as can be priced in a bounded time."""
        core = self.model.layout.sizes[0]
        entries = np.cumsum([np.searchsorted(clique.terms, core) ** 2 for clique in cliques])
        return cliques[: np.searchsorted(entries, self._breadth * _MAX_ENTRIES) + 1]
