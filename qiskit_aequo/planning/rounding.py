"""From fractions to whole shots."""

from __future__ import annotations

import numpy as np

from .allocation import Allocation
from .interim import InterimState
from .sizing import RoundSize

# Each round but the last gives ``InterimState.probes`` this fraction of all shots left. More
# improves the model faster, and leaves less for the estimate.
_PROBE_SHARE = 0.09
# A clique whose fraction comes to at least the first number of units is always in the cover. The
# others are chosen for it by their units plus the second number, which favours few large cliques.
_SURE_UNITS, _COVER_PREFERENCE = 0.75, 0.3


def round_with_minimum(fractions: np.ndarray, shots: int, required: np.ndarray) -> np.ndarray:
    """Round to ``shots`` in all by largest remainder, with one or more for each ``required``."""
    pinned = np.zeros(len(fractions), bool)
    exact = np.ones(len(fractions))
    while not pinned.all():
        exact = np.where(pinned, 1, fractions * (shots - pinned.sum()) / fractions[~pinned].sum())
        short = required & (exact < 1)
        if not short.any():
            break
        pinned |= short
    whole = np.floor(exact).astype(np.int64)
    whole[np.argsort(whole - exact, kind="stable")[: shots - whole.sum()]] += 1
    return whole


def whole_units(
    known: InterimState, allocation: Allocation, size: RoundSize
) -> tuple[Allocation, np.ndarray]:
    """Return the cliques of a round and their units, which cover every term if they have to."""
    probes = known.probes if size.later else []
    allocation = known.including(allocation, probes)
    required = np.zeros(len(allocation.fractions), bool)
    if size.covers:
        room = max(size.units - known.probe_units, len(known.cover)) if probes else size.units
        allocation, required = _covering(known, allocation, size.units, room)
    fractions = allocation.fractions.copy()
    if probes:
        index = [allocation.system.cliques.index(probe) for probe in probes]
        share = min(0.5, _PROBE_SHARE * (1 + size.later / (size.units * size.unit)))
        others = 1 - fractions[index[0]] if len(probes) == 1 else 1 / len(probes)
        fractions[index] = np.maximum(fractions[index], share / (1 - share) * others)
    return allocation, round_with_minimum(fractions, size.units, required)


def _covering(
    known: InterimState, allocation: Allocation, units: int, room: int
) -> tuple[Allocation, np.ndarray]:
    """Return the allocation, and a mask of at most ``room`` of its cliques that hold every term."""
    fractions, members = allocation.fractions, allocation.system.members
    due = fractions * units
    required = members.complete_cover(due >= _SURE_UNITS, np.minimum(due, 1) + _COVER_PREFERENCE)
    if required.sum() > room:
        largest_first = [k for k in np.argsort(-fractions) if required[k]]
        required = members.without_redundant(required, largest_first)
    if required.sum() > room:
        allocation, cover = known.including(allocation, known.cover), set(known.cover)
        required = np.array([clique in cover for clique in allocation.system.cliques])
    return allocation, required
