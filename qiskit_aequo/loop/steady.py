"""Plain groupings whose sums have never varied, as when the state is an eigenstate of each group.

No weights can beat such a grouping, and fitted ones only come near it, because the covariance
model never fully trusts a cancellation. So it is measured as it is for as long as it stays steady.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..allocation.rounding import round_with_minimum
from ..graph.commutation import Clique
from .ledger import Ledger
from .sizing import RoundSize

_MIN_REPEATS = 4  # shots that repeat the value of an earlier one, in all groups together
_SMALL_ROUND = 1 / 15  # of the later shots

# The coefficients that each clique of a cover estimates, as its terms x observables.
Grouping = dict[Clique, np.ndarray]


def is_small(size: RoundSize) -> bool:
    """Return whether a round can go without weight, which keeps every grouping possible."""
    return size.units * size.unit < _SMALL_ROUND * size.later


def steady_groupings(
    covers: Sequence[Sequence[Clique]], coefficients: np.ndarray, ledger: Ledger
) -> list[Grouping]:
    """Give each term to its first clique in each cover, and return the groupings without noise."""
    found = []
    for cover in covers:
        rest, grouping = coefficients.copy(), {}
        for clique in cover:
            grouping[clique] = rest[clique.terms]
            rest[clique.terms] = 0
        if _is_steady(grouping, ledger):
            found.append(grouping)
    return found


def _is_steady(grouping: Grouping, ledger: Ledger) -> bool:
    repeats = 0
    for clique, weights in grouping.items():
        own = [r for o, r in zip(ledger.orders, ledger.readings, strict=True) if o.clique == clique]
        sums = [r.samples.weighted_parities(r.masks, weights * r.signs[:, None]) for r in own]
        if not own or (np.ptp(np.vstack(sums), axis=0) > 1e-12 * np.abs(weights).sum(axis=0)).any():
            return False
        repeats += sum(reading.samples.shots for reading in own) - 1
    return repeats >= _MIN_REPEATS


def steady_orders(
    groupings: list[Grouping], size: RoundSize
) -> tuple[list[Clique], list[int], list[np.ndarray]] | None:
    """Return a round's cliques, shots and shares, or ``None`` if no grouping fits into it.

    Shots follow the norms of the groups, but are even in a small round, which is mostly a test.
    While steady groupings differ in their cliques, such a round measures all and has no weight.
    """
    testing = is_small(size) and len(set(map(frozenset, groupings))) > 1
    groups: Grouping = {}
    for grouping in groupings if testing else groupings[:1]:
        groups = {**grouping, **groups}
    if not 0 < len(groups) <= size.units:
        return None
    norms = np.array([np.linalg.norm(weights) for weights in groups.values()]) + 1e-300
    fractions = np.ones(len(groups)) if is_small(size) else norms
    shots = size.unit * round_with_minimum(fractions, size.units, np.ones(len(groups), bool))
    part = 0 if testing else shots.sum() / (shots.sum() + size.later)
    return list(groups), shots.tolist(), [part * weights for weights in groups.values()]
