"""Plan one round: cliques, then its size, then their shots, then their weights."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress

import numpy as np

from ..allocation.convex import Allocation
from ..graph.commutation import Clique
from .knowledge import Knowledge
from .ledger import Order, Round
from .sizing import RoundSizer
from .stages import Stages
from .stages.protocols import Effort


@dataclass(frozen=True, eq=False)
class Outlook:
    """What one plan leaves for the next.

    Attributes:
        pool: The cliques with their fractions, once they have been optimised.
        emphasis: The weight of each observable's variance in the objective.
        expected: The shots expected for cliques in later rounds.
        capped: Whether the cap on shots keeps the precision out of reach.
    """

    pool: dict[Clique, float] | None
    emphasis: np.ndarray
    expected: float = 1000.0
    capped: bool = False


def plan_round(
    stages: Stages, known: Knowledge, outlook: Outlook, passes: int | None, rng: np.random.Generator
) -> tuple[Round, Outlook]:
    """Return the next round, and the outlook after it.

    Args:
        stages: The method.
        known: What is known.
        outlook: From the previous plan.
        passes: How often to search for new cliques; ``None`` leaves the outlook's as they are.
        rng: The source of that search.
    """
    sizer = RoundSizer(known, sequential=stages.weighting.sequential)
    allocation = known.allocation(stages.cliques.pool(known, outlook.pool), outlook.emphasis)
    needs = sizer.needed(stages.weighting.costs(known, allocation))
    pool = outlook.pool
    if passes is not None:
        allocation, needs = _optimised(stages, known, sizer, allocation, needs, passes, rng)
        pool = allocation.pool
    emphasis = allocation.emphasis

    size = sizer.size(needs.max(), num_cliques=stages.allocator.num_cliques(known, allocation))
    allocation, units = stages.allocator.units(known, allocation, size)
    shots = units * size.unit
    shares, predicted = stages.weighting.shares(known, allocation, shots, size)

    cliques, counts = compress(allocation.system.cliques, shots), shots[shots > 0].tolist()
    orders = [
        Order(clique, known.compiled.basis(clique), count, share, known.round)
        for clique, count, share in zip(cliques, counts, shares, strict=True)
    ]
    planned = Round(orders, size.calibration, size.unit, predicted, last=not size.later)
    return planned, Outlook(pool, emphasis, size.later, size.capped)


def _optimised(
    stages: Stages,
    known: Knowledge,
    sizer: RoundSizer,
    allocation: Allocation,
    needs: np.ndarray,
    passes: int,
    rng: np.random.Generator,
) -> tuple[Allocation, np.ndarray]:
    """Return better cliques and fractions, and the shots that each observable then needs."""
    allowances = None
    if known.goal.balances(len(needs)):
        # In the balance between observables, each counts with all that adds to its need.
        allowances = allocation.costs / (needs + 1) + 1e-300
    units = min(needs.max(), sizer.available) / known.goal.granularity
    allocation = stages.cliques.improve(known, allocation, Effort(units, allowances, passes, rng))
    if allowances is None:
        return allocation, sizer.needed(stages.weighting.costs(known, allocation))
    return allocation, allocation.costs / allowances
