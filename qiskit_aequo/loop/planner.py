"""One round's plan: cliques, then their shots, then their weights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from ..allocation.bucket import fill_buckets
from ..allocation.convex import Allocation, descend
from ..allocation.neural import train_fractions
from ..allocation.rounding import round_by_relative_loss, round_with_minimum
from ..allocation.search import CliqueSearch
from ..graph.cliques import Membership
from ..graph.commutation import Clique
from ..options import AEQuOOptions
from ..statistics.estimate import completed_shares
from ..statistics.model import CovarianceModel
from ..statistics.weights import WeightSystem
from .compiled import CompiledTerms
from .sizing import RoundSize

_PROBE_SHOTS = 12  # enough to tell whether the state is near one bit string
_PROBE_SHARE = 0.09  # of all shots left, in each round before the last


@dataclass(frozen=True, eq=False)
class Planner:
    """Runs the stages that the options choose, on what is known before one round.

    Attributes:
        compiled: The terms.
        options: The stages.
        model: The covariances.
        coefficients: What is left to estimate, terms x observables.
        taken: The shots of each clique in earlier rounds.
        opened: The cliques of the first round, if that is over.
    """

    compiled: CompiledTerms
    options: AEQuOOptions
    model: CovarianceModel
    coefficients: np.ndarray
    taken: dict[Clique, int]
    opened: list[Clique]

    @property
    def _optimal(self) -> bool:
        return self.options.statistics.weighting == "optimal"

    @property
    def _by_fractions(self) -> bool:
        """Whether shots follow from an :class:`Allocation`, not from the paper's formula alone."""
        return self._optimal or self.options.allocator == "convex"

    @property
    def _cap(self) -> float:
        return self.options.cliques.max_circuits or math.inf

    @cached_property
    def cover(self) -> list[Clique]:
        """Few cliques that hold every term, and add no circuit if those are capped."""
        if self.opened and self._cap < math.inf:
            members = Membership(self.opened, len(self.coefficients))
            kept = members.without_redundant(
                np.ones(len(self.opened), bool), range(len(self.opened))
            )
            return list(compress(self.opened, kept))
        return self.compiled.start.smallest_cover

    @property
    def _probes(self) -> list[Clique]:
        """Cliques to measure for the model's sake, whatever the allocation makes of them.

        The diagonal terms are, at the start and while a fit needs them. So are rival covers, if
        they are small: a cover that is never measured cannot show that it is the better one.
        """
        start = self.compiled.start
        if not self.compiled.recipe.pooled:
            return []
        if self.model.fitted:
            return [start.probe] if start.probe else []
        early = not self.taken or self.model.term_shots.max() < _PROBE_SHOTS
        rivals = start.rivals if self._cap == math.inf and early else []
        first = [start.probe] if start.probe and not self.taken else []
        return list(dict.fromkeys([*rivals, *first]))

    @property
    def opening(self) -> int:
        """The fewest units for a first round that others follow."""
        return len(self.cover) + (_PROBE_SHOTS if self._probes else 0)

    def _system(self, cliques: list[Clique]) -> WeightSystem:
        return WeightSystem(self.compiled.layout, cliques, self.model.inverses(cliques))

    def start(
        self, pool: dict[Clique, float] | None, emphasis: np.ndarray, *, informed: bool
    ) -> Allocation | None:
        """Return the allocation of the previous ``pool``, or ``None`` if no stage needs one."""
        start = self.compiled.start
        if not (self._by_fractions or start.growers):
            return None
        if not start.growers or pool is None:
            pool = start.pool if informed else start.first
        if self._cap < math.inf and not self.taken:
            pool = start.first
        fractions = np.array(list(pool.values()))
        return Allocation.at(self._system(list(pool)), fractions, self.coefficients, emphasis)

    def optimise(
        self,
        allocation: Allocation,
        *,
        units: float,
        allowances: np.ndarray | None,
        passes: int,
        rounds_left: int,
        rng: np.random.Generator,
    ) -> Allocation:
        """Return the best cliques and fractions for about ``units`` units of shots."""
        growers = self.compiled.start.growers
        if not growers:
            convex = self.options.allocator == "convex"
            return descend(allocation, steps=20 * convex, allowances=allowances)
        if self._cap < math.inf and not self.taken:
            return descend(allocation, steps=10, allowances=allowances)
        units = max(units, len(self.cover))
        if self._cap == math.inf and self.compiled.start.rivals:
            allocation = self._including(allocation, self.compiled.start.rivals, share=0.1)
            allocation = descend(allocation, steps=8, allowances=allowances)
        search = CliqueSearch(self.model, growers, self.taken, units, allowances, rng)
        allocation = search.improve(allocation, passes=passes)
        # Later rounds know more, so this one may use only part of the circuits that are left.
        return self._within_cap(allocation, (self._cap - len(self.taken)) / rounds_left, allowances)

    def _within_cap(
        self, allocation: Allocation, new_circuits: float, allowances: np.ndarray | None
    ) -> Allocation:
        """Drop the smallest new cliques, a part at a time; the measured ones cover all terms."""
        new = np.array([clique not in self.taken for clique in allocation.system.cliques])
        if new.sum() <= new_circuits:
            return allocation
        allocation = self._including(allocation, list(self.taken))
        while True:
            system, fractions = allocation.system, allocation.fractions
            new = np.flatnonzero([clique not in self.taken for clique in system.cliques])
            excess = len(new) - int(new_circuits)
            if excess <= 0:
                return allocation
            kept = np.ones(len(fractions), bool)
            kept[new[np.argsort(fractions[new])[: max(min(excess, 3), excess // 2)]]] = False
            allocation = allocation.moved(system.subset(kept), fractions[kept] + 1e-4)
            allocation = descend(allocation, steps=4, allowances=allowances)

    def _including(
        self, allocation: Allocation, cliques: Sequence[Clique], *, share: float = 0
    ) -> Allocation:
        present = set(allocation.system.cliques)
        missing = [clique for clique in cliques if clique not in present]
        if not missing:
            return allocation
        fractions = np.r_[
            allocation.fractions, np.full(len(missing), share or allocation.fractions.min())
        ]
        return allocation.moved(allocation.system.joined(self._system(missing)), fractions)

    def orders(
        self, allocation: Allocation | None, emphasis: np.ndarray, size: RoundSize
    ) -> tuple[list[Clique], list[int], list[np.ndarray], np.ndarray]:
        """Return the round's cliques, their shots and shares, and the variance expected of them."""
        if allocation is not None and self._by_fractions:
            if self.options.allocator != "convex":
                system, total = allocation.system, size.units + int(size.later / size.unit)
                units = self._paper_units(
                    system.cliques, emphasis, total, np.zeros(len(system.cliques))
                )
                allocation = allocation.moved(system.subset(units > 0), units[units > 0] * 1.0)
            allocation, units = self._round(allocation, size)
            cliques = allocation.system.cliques
        else:
            cliques = list(self.compiled.start.pool if allocation is None else allocation.pool)
            cliques = list(dict.fromkeys([*cliques, *self.taken]))
            taken = np.array([self.taken.get(clique, 0) / size.unit for clique in cliques])
            units = self._paper_units(cliques, emphasis, size.units, taken)
            if units.sum() > size.units:
                cliques = self.cover
                units = self._paper_units(cliques, emphasis, size.units, np.zeros(len(cliques)))
        shots = units * size.unit
        cliques = list(compress(cliques, shots))
        predicted = np.zeros(len(emphasis))
        if allocation is None or not self._optimal:
            shares = [np.zeros((len(clique.terms), len(emphasis))) for clique in cliques]
        else:
            shares, predicted = self._shares(allocation, shots, size.later)
        return cliques, shots[shots > 0].tolist(), shares, predicted

    def _round(self, allocation: Allocation, size: RoundSize) -> tuple[Allocation, np.ndarray]:
        """Round the fractions to the round's units, covering every term if it has to."""
        units, probes = size.units, self._probes if size.later else []
        allocation = self._including(allocation, probes)
        room = max(units - self.opening + len(self.cover), len(self.cover)) if probes else units
        fractions, members = allocation.fractions, allocation.system.members
        required = np.zeros(len(fractions), bool)
        if size.covers:
            expected = fractions * units
            required = members.complete_cover(expected >= 0.75, np.minimum(expected, 1) + 0.3)
            if required.sum() > room:
                largest_first = [k for k in np.argsort(-fractions) if required[k]]
                required = members.without_redundant(required, largest_first)
            if required.sum() > room:
                allocation = self._including(allocation, self.cover)
                required = np.array(list(map(set(self.cover).__contains__, allocation.pool)))
        fractions = allocation.fractions.copy()
        if probes:
            share = min(0.5, _PROBE_SHARE * (1 + size.later / (units * size.unit)))
            index = [allocation.system.cliques.index(probe) for probe in probes]
            least = share / (1 - share) / len(probes)
            if len(probes) == 1:
                # In the first round, covering the terms takes its units from the others.
                least *= (1 - fractions[index[0]]) * (1 if self.taken else 3)
            fractions[index] = np.maximum(fractions[index], least)
        return allocation, round_with_minimum(fractions, units, required)

    def _shares(
        self, allocation: Allocation, shots: np.ndarray, later: float
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the shares of the cliques with shots, and the variance predicted for them.

        The weights are optimal for these shots plus ``later`` ones at the planned fractions.
        Later shots count for more, since they will be weighed with more knowledge: far more while
        no shot has tested the model. Without them the shares add up to the coefficients exactly.
        """
        if not self.taken:
            later *= 20 if later > 15 * shots.sum() else 8  # a large round is too dear to waste
        elif later:
            later *= (1 + later / shots.sum()) ** 0.06
        y = allocation.system.solve(shots + later * allocation.fractions, self.coefficients)
        system, shots = allocation.system.subset(shots > 0), shots[shots > 0]
        terms = [clique.terms for clique in system.cliques]
        shares = [m * w for m, w in zip(shots, system.weights(y), strict=True)]
        predicted = sum(
            (share * y[own]).sum(axis=0) for own, share in zip(terms, shares, strict=True)
        )
        predicted = predicted - self._noise_price(system.cliques, shots, shares)
        if not later:
            shares = completed_shares(terms, shots.tolist(), shares, self.coefficients)
        return shares, predicted

    def costs(self, allocation: Allocation) -> np.ndarray:
        """Return shots times variance for each observable, without the price of gate noise."""
        if self.model.surcharge is None:
            return allocation.costs
        system, fractions = allocation.system, allocation.fractions
        shares = [f * w for f, w in zip(fractions, system.weights(allocation.y), strict=True)]
        return np.maximum(
            allocation.costs - self._noise_price(system.cliques, fractions, shares), 0
        )

    def _noise_price(
        self, cliques: list[Clique], shots: np.ndarray, shares: list[np.ndarray]
    ) -> np.ndarray:
        """Return the part of the model's variance that stands for gate noise."""
        total = np.zeros(self.coefficients.shape[1])
        if self.model.surcharge is not None:
            for clique, count, share in zip(cliques, shots, shares, strict=True):
                total += self.model.surcharge(clique) @ share**2 / count
        return total

    @cached_property
    def _covariance(self) -> np.ndarray:
        return self.compiled.layout.to_matrix(self.model.table)

    def _paper_units(
        self, cliques: list[Clique], emphasis: np.ndarray, units: int, taken: np.ndarray
    ) -> np.ndarray:
        """Return how bucket filling or the network adds ``units`` to those already ``taken``.

        Terms without a shot get one first: the error formula sees no gain in a term's first
        shot, and would leave them unmeasured.
        """
        membership = Membership(cliques, len(self.coefficients))
        members = np.zeros((len(cliques), len(self.coefficients)), bool)
        members[np.repeat(np.arange(len(cliques)), membership.lengths), membership.terms] = True
        first = membership.complete_cover(taken > 0, np.ones(len(cliques))) & (taken == 0)
        units -= int(first.sum())
        if units <= 0:
            return first.astype(np.int64)
        scaled = self.coefficients * np.sqrt(emphasis)
        contributions = scaled @ scaled.T * self._covariance
        if self.options.allocator == "bucket":
            return first + fill_buckets(contributions, members, taken + first, shots=units)
        fractions = train_fractions(
            contributions, members, taken + first, shots=units, **vars(self.options.neural)
        )
        return first + round_by_relative_loss(fractions, units)
