"""Shots for cliques that seem free of noise, which an error bar cannot take on trust.

The least variance gives such a clique hardly any shots. Each of them then has a large weight, and
the allowance for an outcome that none of them has shown makes up the whole error bar.
"""

from __future__ import annotations

import numpy as np

from ..statistics.rare_outcomes import largest_jumps
from .convex import Allocation

# Each step gives shots to the worst clique of each observable. More steps find more such cliques,
# where otherwise all cliques would get more shots.
_STEPS = 12
_CLOSE_ENOUGH = 1.02


def ranges(allocation: Allocation, means: np.ndarray) -> np.ndarray:
    """Return how far one outcome can be from the mean of its terms, cliques x observables."""
    members = allocation.system.members
    return largest_jumps(allocation.coefficients, means, members.terms, members.lengths)


def planned_jumps(allocation: Allocation, means: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Return the largest jumps, cliques x observables, if all shots of a term weigh alike."""
    members = allocation.system.members
    weights = allocation.coefficients / members.sum_by_term(shots)[:, None]
    return largest_jumps(weights, means, members.terms, members.lengths)


def weighted_jumps(allocation: Allocation, means: np.ndarray) -> np.ndarray:
    """Return shots times the largest jump of each observable, with the optimal weights.

    Those count a term's shots more in some cliques than in others, which makes its jump larger.
    """
    members, fractions = allocation.system.members, allocation.fractions
    squares = np.zeros(allocation.coefficients.shape)
    weights = allocation.system.weights(allocation.y)
    for clique, fraction, own in zip(members.cliques, fractions, weights, strict=True):
        squares[clique.terms] += fraction * own**2
    typical = np.sqrt(squares / members.sum_by_term(fractions)[:, None])
    typical = np.copysign(typical, allocation.coefficients)
    return largest_jumps(typical, means, members.terms, members.lengths).max(axis=0)


def with_bounded_jumps(allocation: Allocation, means: np.ndarray, bounds: np.ndarray) -> Allocation:
    """Return the allocation with shots added to the cliques whose jumps are too large.

    Args:
        allocation: The cliques, with the fractions that give the least variance.
        means: The terms' means.
        bounds: The largest jump allowed to each observable, times the shots before any is added.
    """
    shots, columns, widths = allocation.fractions.copy(), np.arange(len(bounds)), None
    for _ in range(_STEPS):
        jumps = planned_jumps(allocation, means, shots)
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
