"""New cliques, as the data asks for them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ..paulis.commutation import Clique
from ..paulis.ticks import tick
from .allocation import Allocation, descend
from .candidates import ByCosets, ByTerms
from .covariances.model import CovarianceModel
from .interim import InterimState
from .thinning import can_be_thinned, thinned
from .weights import WeightSystem

# The search lowers cost · (distinct circuits + free ones)^exponent, so doubling the circuits must
# save 2.5%. The free ones keep a plan of few circuits from giving up much for one less.
_CIRCUIT_EXPONENT, _FREE_CIRCUITS = 0.035, 15
_USED_PRICE = 0.2  # of a new circuit's, for one that an earlier round has measured
_CIRCUIT_SHOTS = 0.33  # the least price, for the rounding to whole shots
_STEPS = 10  # of a descent; more settle the fractions better, and take longer
_MAX_THINNINGS = 4  # in a row; high fees drop more cliques than one step can foresee
_RETRIED = 110  # the cliques of earlier rounds that compete in a pass; more take longer
# The gain over the cost at which a candidate is worth a trial: a new one, and one measured before.
_LEAST_GAIN, _LEAST_USED_GAIN = 1.03, 0.9
_TRIAL_FRACTION = 0.1  # of the shots, with which the candidates of a pass start together
_MAX_ENTRIES = 4e6  # in the covariance matrices of all candidates, which bounds their time

_SURVIVOR_FRACTION = 1e-4  # lets a clique with almost no shots grow when others are dropped
_FITTED_EFFORT = 1.5  # times the passes, since a fitted state predicts unmeasured cliques well


@dataclass(frozen=True, eq=False)
class CliqueSearch:
    """Column generation: a clique helps exactly when its gain exceeds the cost.

    Attributes:
        model: The covariances.
        candidates: Grows the cliques to try.
        used: Cliques measured in earlier rounds.
        shots: About how many shots are being planned.
        fee: What the device bills for each circuit, as a part of those shots.
        allowances: See :func:`descend`.
        rng: The source of candidates.
    """

    model: CovarianceModel
    candidates: ByTerms | ByCosets
    used: Collection[Clique]
    shots: float
    fee: float
    allowances: np.ndarray | None
    rng: np.random.Generator

    def improve(self, allocation: Allocation, *, passes: int) -> Allocation:
        """Add the cliques that pay for their circuits, and drop those that do not."""
        best = allocation = self._settle(allocation)
        passes *= self.candidates.passes
        for done in range(passes):
            tick("searching for cliques", done / passes)
            extra = self._promising(allocation)
            if extra is None:
                break
            added = np.full(len(extra.cliques), _TRIAL_FRACTION / len(extra.cliques))
            start = np.r_[allocation.fractions, added]
            allocation = self._settle(allocation.moved(allocation.system.joined(extra), start))
            go_on = self.prefers(allocation, best, by=self.candidates.progress)
            if self.prefers(allocation, best):
                best = allocation
            if not go_on:
                break
        steps = 1 if self.allowances is None and self.model.layout.whole else _STEPS
        return descend(best, steps=steps, floor=0.5 / self.shots, allowances=self.allowances)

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
        allocation = descend(allocation, steps=_STEPS, overhead=prices, allowances=self.allowances)
        system, fractions = allocation.system, allocation.fractions
        kept = system.members.complete_cover(fractions > prices, fractions)
        if kept.all():
            return allocation
        return allocation.moved(system.subset(kept), np.maximum(fractions, prices / 2)[kept])

    def _promising(self, allocation: Allocation) -> WeightSystem | None:
        """Return the candidates with the best gain, and those of earlier rounds with a fair one."""
        found = dict.fromkeys(self.candidates(allocation, self.rng))
        known = set(allocation.system.cliques)
        again = [clique for clique in self.used if clique not in known][-_RETRIED:]
        new = [clique for clique in found if clique not in known and clique not in self.used]
        again, new = self._affordable(again), self._affordable(new)
        cliques = again + new
        if not cliques:
            return None
        system = WeightSystem(self.model, cliques)
        gains = system.gains(allocation.demand)
        least = np.repeat([_LEAST_USED_GAIN, _LEAST_GAIN], [len(again), len(new)])
        good = gains > least * allocation.cost
        good[len(again) + np.argsort(-gains[len(again) :])[self.candidates.kept :]] = False
        return system.subset(good) if good.any() else None

    def _affordable(self, cliques: list[Clique]) -> list[Clique]:
        """Return as many of the cliques as can be priced in a bounded time."""
        if not self.model.layout.whole:
            return cliques
        entries = np.cumsum([len(clique.terms) ** 2 for clique in cliques])
        return cliques[: np.searchsorted(entries, _MAX_ENTRIES) + 1]


def improved(
    known: InterimState,
    allocation: Allocation,
    *,
    units: float,
    allowances: np.ndarray | None,
    passes: int,
    rng: np.random.Generator,
) -> Allocation:
    """Return the best cliques and fractions that ``passes`` searches find for about ``units``."""
    if known.keeps_first_cover:
        return descend(allocation, steps=_STEPS, allowances=allowances)
    if rivals := known.compiled.start.rivals:
        allocation = known.including(allocation, rivals, fraction=_TRIAL_FRACTION)
        allocation = descend(allocation, steps=_STEPS, allowances=allowances)
    goal, units = known.goal, max(units, len(known.cover))
    rounds_left = goal.rounds - known.round  # each bills its circuits again
    fee = goal.circuit_price * rounds_left / (units * goal.granularity)
    search = CliqueSearch(known.model, _candidates(known), known.taken, units, fee, allowances, rng)
    passes = int(passes * (_FITTED_EFFORT if known.model.fitted else 1))
    allocation = search.improve(allocation, passes=passes)
    if fee:  # dropping cliques one by one does not find the shortest cover
        fewest = known.allocation(dict.fromkeys(known.cover, 1.0), allocation.emphasis)
        fewest = descend(fewest, steps=_STEPS, allowances=allowances)
        allocation = fewest if search.prefers(fewest, allocation) else allocation
    if known.max_circuits is None:
        return allocation
    # Later rounds know more, so this one may use only part of the circuits that are left.
    room = (known.max_circuits - len(known.taken)) // rounds_left
    return _with_few_new(known, allocation, room, allowances)


def _candidates(known: InterimState) -> ByTerms | ByCosets:
    compiled = known.compiled
    if compiled.layout.whole:
        return ByTerms(compiled.families, compiled.start.graphs)
    return ByCosets(known.model, compiled.start.graphs)


def _with_few_new(
    known: InterimState, allocation: Allocation, room: int, allowances: np.ndarray | None
) -> Allocation:
    """Drop the smallest new cliques, a part at a time; the measured ones cover all terms."""

    def new_cliques() -> np.ndarray:
        return np.flatnonzero([clique not in known.taken for clique in allocation.system.cliques])

    if len(new_cliques()) > room:
        allocation = known.including(allocation, list(known.taken))
    while (excess := len(new := new_cliques()) - room) > 0:
        fractions = allocation.fractions
        kept = np.ones(len(fractions), bool)
        kept[new[np.argsort(fractions[new])[: max(min(excess, 3), excess // 2)]]] = False
        system = allocation.system.subset(kept)
        allocation = allocation.moved(system, fractions[kept] + _SURVIVOR_FRACTION)
        allocation = descend(allocation, steps=4, allowances=allowances)
    return allocation
