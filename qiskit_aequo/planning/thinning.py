"""Drop the cliques that save less than their circuits cost."""

from __future__ import annotations

import numpy as np

from .allocation import Allocation

# The curvature that holds each fraction near its present value, where 2 is that of a clique which
# no other can replace. With less, steps go further than their quadratic model holds.
_DAMPING = 0.03
_LEAST_PART = 0.3  # of its fraction, that a clique keeps in one step unless it is dropped
_MAX_DIRECTIONS = 3  # more observables are mixed at random into so many, which bounds the time
_MAX_CLIQUES = 800  # the time grows with their cube


def can_be_thinned(allocation: Allocation) -> bool:
    """Return whether some clique holds no term alone, and cliques and terms are few enough."""
    members, count = allocation.system.members, len(allocation.fractions)
    if count > _MAX_CLIQUES or not allocation.system.layout.whole:
        return False
    alone = members.sum_by_term(np.ones(count)) == 1
    return not members.sum_by_clique(alone * 1).all() and allocation.cost > 0


def thinned(allocation: Allocation, prices: np.ndarray, rng: np.random.Generator) -> Allocation:
    """Take a Newton step in the fractions, without the cliques whose loss is below their price.

    The loss is what the cost rises by once the others have taken over. Each drop updates the
    inverse Hessian, so of two cliques that can replace each other one stays.

    Args:
        allocation: The start, whose cliques still hold every term afterwards.
        prices: What each clique's circuit costs, as a part of the cost.
        rng: Mixes many observables.
    """
    system, fractions = allocation.system, allocation.fractions
    gains = system.gains(allocation.demand) / allocation.cost
    # All is in relative changes of the fractions, for the objective cost/cost₀ + Σ fractions.
    inverse = np.linalg.inv(_hessian(allocation, gains, rng) + np.diag(_DAMPING * fractions))
    step = inverse @ (fractions * (gains - 1))
    kept, free = np.ones((2, len(fractions)), bool)
    holders = system.members.sum_by_term(kept)
    while free.any():
        open_ = np.flatnonzero(free)
        losses = _losses(fractions[open_], step[open_], 1 / inverse[open_, open_])
        ratios = losses / prices[open_]
        if ratios.min() >= 1:
            break
        index = open_[ratios.argmin()]
        free[index], terms = False, system.cliques[index].terms
        if holders[terms].min() > 1:
            holders[terms] -= 1
            kept[index], pull = False, inverse[index] / inverse[index, index]
            step -= pull * (1 + step[index])
            inverse -= np.outer(pull, inverse[index])
    moved = fractions * np.maximum(1 + step, _LEAST_PART)
    return allocation.moved(system if kept.all() else system.subset(kept), moved[kept])


def _hessian(allocation: Allocation, gains: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return 2 u_k·Ψ⁻¹u_l / cost, where u_k = m_k E_kᵀ w_k is what clique k estimates."""
    system, fractions, demand = allocation.system, allocation.fractions, allocation.demand
    scales = fractions / np.sqrt(allocation.cost)
    if demand.shape[1] > _MAX_DIRECTIONS:
        demand = demand @ rng.standard_normal((demand.shape[1], _MAX_DIRECTIONS))
        # Each clique's row is scaled to its true gain, which a mixture has only on average.
        scales = fractions * np.sqrt(gains / (system.gains(demand) + 1e-300))
    count, members = len(fractions), system.members
    owners = np.repeat(np.arange(count), members.lengths)
    shares = np.zeros((len(demand), demand.shape[1], count))
    shares[members.terms, :, owners] = np.vstack([*system.weights(demand)])
    solved = allocation.solve(shares.reshape(len(demand), -1))
    hessian = shares.reshape(-1, count).T @ solved.reshape(-1, count)
    return 2 * hessian * np.outer(scales, scales)


def _losses(fractions: np.ndarray, steps: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    """Return the rise of the objective from a clique's best fraction to none.

    A parabola would make it finite even for a clique that no other can replace, so the cost is
    taken as a/(m + b), with the given slope and curvature. It is negative if the best is none.
    """
    gains = np.maximum(1 + steps * curvatures / fractions, 1e-6)
    replaceable = np.clip(1 - curvatures / (2 * fractions * gains), 1e-6, 1 - 1e-6)
    margin = np.sqrt(gains) - replaceable
    return fractions * margin * np.abs(margin) / (replaceable * (1 - replaceable))
