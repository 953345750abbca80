"""The default cliques: each round searches for new ones that lower the variance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...allocation.candidates import ByCosets, ByTerms
from ...allocation.convex import Allocation, descend
from ...allocation.search import CliqueSearch
from ...graph.commutation import Clique
from ...graph.families import Families
from ...graph.start import Start, adaptive_start
from ..knowledge import Knowledge
from .protocols import Effort

_RIVAL_FRACTION = 0.1  # the starting fraction of an alternative cover's cliques in each search
_SURVIVOR_FRACTION = 1e-4  # lets a clique with almost no shots grow when others are dropped
_FITTED_EFFORT = 1.5  # times the passes, since a fitted state predicts unmeasured cliques well


@dataclass(frozen=True)
class AdaptiveCliques:
    """Starts from a cover, and adds the cliques that save enough variance to justify a circuit."""

    max_circuits: int | None

    def start(self, families: Families) -> Start:
        """Return the cliques of the first round, and the ways to grow others."""
        return adaptive_start(families, max_circuits=self.max_circuits)

    def pool(self, known: Knowledge, earlier: dict[Clique, float] | None) -> dict[Clique, float]:
        """Return the cliques of the previous plan, or else those of the start."""
        start = known.compiled.start
        if self._keeps_first_cover(known):
            return start.first
        pilot = not known.informed and known.goal.rounds > 1
        return earlier or (start.first if pilot else start.pool)

    def _keeps_first_cover(self, known: Knowledge) -> bool:
        """Return whether this round has to leave a cover that later rounds can reuse."""
        return self.max_circuits is not None and not known.taken

    def improve(self, known: Knowledge, allocation: Allocation, effort: Effort) -> Allocation:
        """Return the best cliques and fractions that a search finds."""
        start, allowances = known.compiled.start, effort.allowances
        if self._keeps_first_cover(known):
            return descend(allocation, steps=10, allowances=allowances)
        if self.max_circuits is None and start.rivals:
            allocation = known.including(allocation, start.rivals, fraction=_RIVAL_FRACTION)
            allocation = descend(allocation, steps=8, allowances=allowances)
        units = max(effort.units, len(known.cover))
        goal = known.goal
        rounds_left = goal.rounds - known.round  # each bills its circuits again
        fee = goal.circuit_price * rounds_left / (units * goal.granularity)
        search = CliqueSearch(
            known.model, _candidates(known), known.taken, units, fee, allowances, effort.rng
        )
        passes = int(effort.passes * (_FITTED_EFFORT if known.model.fitted else 1))
        allocation = search.improve(allocation, passes=passes)
        if fee:  # dropping cliques one by one does not find the shortest cover
            fewest = known.allocation(dict.fromkeys(known.cover, 1.0), allocation.emphasis)
            fewest = descend(fewest, steps=10, allowances=allowances)
            allocation = fewest if search.prefers(fewest, allocation) else allocation
        if self.max_circuits is None:
            return allocation
        # Later rounds know more, so this one may use only part of the circuits that are left.
        room = (self.max_circuits - len(known.taken)) // rounds_left
        return _with_few_new(known, allocation, room, allowances)


def _candidates(known: Knowledge) -> ByTerms | ByCosets:
    compiled = known.compiled
    if compiled.layout.whole:
        return ByTerms(compiled.families, compiled.start.graphs)
    return ByCosets(known.model, compiled.start.graphs)


def _with_few_new(
    known: Knowledge, allocation: Allocation, room: int, allowances: np.ndarray | None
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
