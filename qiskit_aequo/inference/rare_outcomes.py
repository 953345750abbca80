"""What an error bar adds for outcomes that are too rare to show up in their true number.

An outcome with the chance p is missing from N shots with the chance e^(-pN), and the sample
variance then knows nothing of it. The value is off by pN *jumps*, where a jump is how far one shot
with that outcome would move it. One outcome can flip all terms of a clique at once, as the other
half of a cat state does, so no sample can tell that the largest jump does not occur.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from .shares import MAX_DENSE, Matrix, from_entries

# An outcome that was seen a few times counts as if it had been seen this many times more. With
# fewer, ±1.96σ misses a Poisson mean of 3 to 10 more than 7% of the time.
EXTRA_FLIPS = 2.5
# Without other noise, the variance is at least this many squares of the largest jump. ±1.96σ then
# holds any Poisson mean up to 2.77, above which fewer than 6.3% of all runs see no such outcome.
UNSEEN_FLIPS = 2.0
_SPARSE = 20  # weights are multiplied as a sparse matrix if at most one in so many is not zero


def largest_jumps(
    weights: Matrix, means: np.ndarray, terms: np.ndarray, lengths: Sequence[int] | np.ndarray
) -> np.ndarray:
    """Return Σ|w_j| + |Σ w_j m_j|, which bounds |Σ w_j (outcome_j - m_j)|, cliques x observables.

    Args:
        weights: Terms x observables: the w_j with which one shot of a term counts.
        means: The terms' means m_j.
        terms: The terms of all cliques, one clique after another.
        lengths: How many of those are each clique's.
    """
    owners = np.arange(len(lengths)).repeat(lengths)
    members = from_entries(np.ones(len(terms)), owners, terms, (len(lengths), len(means)))
    large = isinstance(weights, np.ndarray) and weights.size > MAX_DENSE
    if large and _SPARSE * np.count_nonzero(weights != 0) < weights.size:
        rows, columns = np.nonzero(weights != 0)  # as for thousands of single terms
        weights = scipy.sparse.csr_array((weights[rows, columns], (rows, columns)), weights.shape)
    jumps = members @ abs(weights) + abs(members @ (weights * means[:, None]))
    jumps = jumps.toarray() if scipy.sparse.issparse(jumps) else jumps
    return jumps.reshape(len(lengths), -1)


def seldom_allowance(variances: np.ndarray, third_cumulants: np.ndarray) -> np.ndarray:
    """Return the variance to add for outcomes seen a few times, whose jump is κ₃ / κ₂."""
    jumps = np.divide(third_cumulants, variances, out=np.zeros(len(variances)), where=variances > 0)
    return EXTRA_FLIPS * jumps**2


def unseen_allowance(variances: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """Return the variance to add for outcomes never seen, given the largest jumps.

    A jump below the standard deviation needs none: the other noise hides it, and ±1.96σ still
    holds the truth in 92% of all runs at the least favourable chance.
    """
    return UNSEEN_FLIPS * np.maximum(jumps**2 - variances, 0)


def shots_for_unseen(jumps: np.ndarray, costs: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the N from which :func:`unseen_allowance` does not lift a variance above ``target``.

    Args:
        jumps: N times the largest jump.
        costs: N times the variance.
        target: The squared precision.
    """
    hidden, square = (UNSEEN_FLIPS - 1) * costs, UNSEEN_FLIPS * jumps**2
    # The positive root of target·N² + hidden·N - square, in the form that does not cancel.
    return 2 * square / (hidden + np.hypot(hidden, 2 * np.sqrt(target * square)) + 1e-300)
