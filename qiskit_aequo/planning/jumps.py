"""Shots for cliques that seem free of noise, which an error bar cannot take on trust.

The least variance gives such a clique hardly any shots. Each of them then has a large weight, and
the allowance for an outcome that none of them has shown makes up the whole error bar.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..inference.rare_outcomes import largest_jumps
from .allocation import Allocation
from .interim import InterimState
from .round_shares import expected_costs
from .sizing import RoundSizer

# Each step gives shots to the worst clique of each observable. More steps find more such cliques,
# where otherwise all cliques would get more shots.
_STEPS = 12
_CLOSE_ENOUGH = 1.02
# A clique without variance needs shots only to rule out rare outcomes. It gets at most this
# fraction of a budget: if shots have shown no flip, and if only a prior says so. More narrows the
# error bar of such a state, and adds to its true error.
_QUIET_SHARE, _UNTESTED_QUIET_SHARE = 0.1, 0.5
# Optimal weights seldom make a jump more than this many times that of equal weights. The exact
# jumps are slow to compute, so that is done only if this multiple would be too large.
_UNEQUAL_WEIGHTS = 3
_HARMLESS_JUMP = 0.8  # the largest jump aimed for, in standard errors; below 1 as a margin


def with_unseen_outcomes(
    known: InterimState, sizer: RoundSizer, allocation: Allocation, needs: np.ndarray
) -> tuple[Allocation, np.ndarray]:
    """Return the allocation and the needs, with shots that rule out outcomes not seen so far."""
    means, shots = known.means, min(needs.max(), sizer.available)
    if known.goal.precision is None or known.goal.matches_peer:
        if known.informed:
            allocation = _with_quiet_cliques_shown(known, allocation, shots)
        return allocation, needs
    costs = expected_costs(known, allocation)
    bounds = sizer.jump_bounds(costs, shots)
    if (_UNEQUAL_WEIGHTS * planned_jumps(allocation, means, allocation.fractions) <= bounds).all():
        return allocation, needs
    bounded = with_bounded_jumps(allocation, means, bounds, weighted_jumps)
    if bounded is not allocation:
        costs = expected_costs(known, bounded)
        needs = sizer.needed(costs)
    jumps = weighted_jumps(bounded, means, bounded.fractions).max(axis=0)
    return bounded, np.maximum(needs, sizer.needed_for_unseen(jumps, costs))


def _with_quiet_cliques_shown(
    known: InterimState, allocation: Allocation, shots: float
) -> Allocation:
    """Return a budget's allocation with some shots for the terms that have never flipped.

    A budget should give the least true error, so terms that do flip get no extra shots.
    """
    means, coefficients, share = known.means, allocation.coefficients, _UNTESTED_QUIET_SHARE
    if known.round:
        coefficients, share = coefficients * (np.abs(means) == 1)[:, None], _QUIET_SHARE
    quiet = replace(allocation, coefficients=coefficients)
    harmless = _HARMLESS_JUMP * np.sqrt(allocation.costs * shots) / known.jump_margin
    bounds = np.maximum(harmless, ranges(quiet, means).max(axis=0) / share)
    bounded = with_bounded_jumps(quiet, means, bounds, planned_jumps)
    return allocation if bounded is quiet else allocation.moved(bounded.system, bounded.fractions)


def ranges(allocation: Allocation, means: np.ndarray) -> np.ndarray:
    """Return how far one outcome can be from the mean of its terms, cliques x observables."""
    members = allocation.system.members
    return largest_jumps(allocation.coefficients, means, members.terms, members.lengths)


def planned_jumps(allocation: Allocation, means: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Return the largest jumps, cliques x observables, if all shots of a term weigh alike."""
    members = allocation.system.members
    weights = allocation.coefficients / members.sum_by_term(shots)[:, None]
    return largest_jumps(weights, means, members.terms, members.lengths)


def weighted_jumps(allocation: Allocation, means: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Return the largest jumps, cliques x observables, with the optimal weights.

    Those count a term's shots more in some cliques than in others, which makes its jump larger.
    """
    system, members = allocation.system, allocation.system.members
    squares = np.zeros(allocation.coefficients.shape)
    weights = system.weights(allocation.moved(system, shots).y / shots.sum())
    for clique, count, own in zip(members.cliques, shots, weights, strict=True):
        squares[clique.terms] += count * own**2
    typical = np.sqrt(squares / members.sum_by_term(shots)[:, None])
    typical = np.copysign(typical, allocation.coefficients)
    return largest_jumps(typical, means, members.terms, members.lengths)


def with_bounded_jumps(
    allocation: Allocation,
    means: np.ndarray,
    bounds: np.ndarray,
    jumps_of: Callable[[Allocation, np.ndarray, np.ndarray], np.ndarray],
) -> Allocation:
    """Return the allocation with shots added to the cliques whose jumps are too large.

    Args:
        allocation: The cliques, with the fractions that give the least variance.
        means: The terms' means.
        bounds: The largest jump allowed to each observable, times the shots before any is added.
        jumps_of: :func:`planned_jumps` or :func:`weighted_jumps`.
    """
    shots, columns, widths = allocation.fractions.copy(), np.arange(len(bounds)), None
    for _ in range(_STEPS):
        jumps = jumps_of(allocation, means, shots)
        worst = jumps.argmax(axis=0)
        over = jumps[worst, columns] > _CLOSE_ENOUGH * bounds
        if not over.any():
            break
        widths = ranges(allocation, means) if widths is None else widths
        # A range over its jump is about the shots that the clique's terms have now.
        at = worst[over], columns[over]
        added = np.zeros(len(shots))
        np.maximum.at(added, worst[over], widths[at] * (1 / bounds[over] - 1 / jumps[at]))
        shots += added
    return allocation if widths is None else allocation.moved(allocation.system, shots)
