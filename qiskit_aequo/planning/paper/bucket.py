"""The paper's bucket filling: each shot goes where it lowers the error most."""

from __future__ import annotations

import numpy as np
import scipy

# Shots are placed one by one up to about this many; then in batches of 1/1000 of those placed.
_SINGLE_SHOTS = 1000


def fill_buckets(
    contributions: np.ndarray, members: np.ndarray, taken: np.ndarray, *, shots: int
) -> np.ndarray:
    """Return the new shots of each clique.

    With A = ``contributions``, u = 1/m_j, u' = 1/(m_j + 1) and δ = u' - u, one more shot of a
    clique changes the error formula by the sum over its terms of 2 δ_j Σ_i A_ji m_ji u_i, plus
    the sum over its pairs of T = A ∘ (m_ji δδᵀ + u'u'ᵀ). A shot changes only its own terms' rows
    and columns of T, so the pair sums of all cliques are updated from those.

    Args:
        contributions: The matrix c_j c_i Q_ji.
        members: Cliques x terms.
        taken: The shots that each clique has already; they must cover every term.
        shots: How many to add.
    """
    dense = members.astype(float)
    sparse = scipy.sparse.csr_array(dense)
    joint = dense.T * taken @ dense
    term_shots = joint.diagonal().copy()
    weighted = contributions * joint
    variances = contributions.diagonal()
    correlated = np.count_nonzero(contributions) > np.count_nonzero(variances)

    def pair_changes(rows: np.ndarray | slice) -> np.ndarray:
        after = 1 / (term_shots + 1)
        step = after - 1 / term_shots
        changes = weighted[rows] * np.outer(step[rows], step)
        return changes + contributions[rows] * np.outer(after[rows], after)

    changes = pair_changes(slice(None))
    pair_sums = (sparse @ changes * dense).sum(axis=1)
    pull = weighted @ (1 / term_shots)
    added = np.zeros(len(members), np.int64)
    placed = 0
    while placed < shots:
        step = 1 / (term_shots + 1) - 1 / term_shots
        if correlated:
            best = int(np.argmin(sparse @ (2 * step * pull) + pair_sums))
        else:
            best = int(np.argmin(sparse @ (step * variances)))
        count = min(max(1, placed // _SINGLE_SHOTS), shots - placed)
        added[best] += count
        placed += count
        own = np.flatnonzero(members[best])
        before = term_shots[own]
        term_shots[own] += count
        if correlated:
            block = np.ix_(own, own)
            pull += (1 / term_shots[own] - 1 / before) @ weighted[own]
            weighted[block] += count * contributions[block]
            pull[own] += count * contributions[block] @ (1 / term_shots[own])
            rows = pair_changes(own)
            difference = 2 * (rows - changes[own])
            difference[:, own] /= 2
            pair_sums += np.einsum("ks,ks->k", sparse @ difference.T, dense[:, own])
            changes[own], changes[:, own] = rows, rows.T
    return added
