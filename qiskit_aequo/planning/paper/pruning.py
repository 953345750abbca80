"""The paper's error formula, and its post-processing that drops terms from cliques."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ...inference.estimate import Estimate, Reading, sum_of_shares
from ...inference.shares import Shares
from ...paulis.cliques import Membership
from ..ledger import Ledger

_MAX_EXHAUSTIVE_CHOICES = 10
_MAX_SWEEPS = 20


def error_formula(contributions: np.ndarray, members: np.ndarray, shots: np.ndarray) -> float:
    """Return (ΔÕ)² = Σ_ji c_j c_i Q_ji m_ji / (m_j m_i); an unmeasured term adds c_j² Q_jj.

    Args:
        contributions: The matrix c_j c_i Q_ji.
        members: Cliques x terms, true where the clique's shots count for the term.
        shots: The shots of each clique.
    """
    term_shots = shots @ members
    scaled = members / np.where(term_shots > 0, term_shots, 1)
    measured = shots @ (scaled @ contributions * scaled).sum(axis=1)
    return float(measured + contributions.diagonal()[term_shots == 0].sum())


def prune(contributions: np.ndarray, members: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Return the part of ``members`` with the lowest :func:`error_formula`.

    Every term stays in one clique at least. With few choices all are tried. Otherwise each term
    in turn takes the cliques that are best given the other terms, until nothing changes.
    """
    shared = np.flatnonzero(members.sum(axis=0) > 1)
    if members[:, shared].sum() <= _MAX_EXHAUSTIVE_CHOICES and members.shape[1] <= 64:
        return _prune_exhaustively(contributions, members, shots, shared)

    kept = members.copy()
    scaled = kept / np.maximum(shots @ kept, 1)
    for _ in range(_MAX_SWEEPS):
        before = kept.copy()
        for term in shared[np.argsort(-contributions.diagonal()[shared])]:
            cliques = np.flatnonzero(members[:, term])
            scaled[cliques, term] = 0
            coupling = scaled[cliques] @ contributions[term]
            # The term adds (c²Q + 2 Σ_k ξ_k coupling_k) / Σ_k ξ_k over its cliques, so the best
            # subset consists of those with the lowest coupling.
            order = np.argsort(coupling, kind="stable")
            totals = np.cumsum(shots[cliques[order]])
            added = contributions[term, term] + 2 * np.cumsum((shots[cliques] * coupling)[order])
            count = len(order) - int(np.argmin((added / totals)[::-1]))
            kept[cliques, term] = False
            kept[cliques[order[:count]], term] = True
            scaled[cliques[order[:count]], term] = 1 / totals[count - 1]
        if (kept == before).all():
            break
    return kept


def _prune_exhaustively(
    contributions: np.ndarray, members: np.ndarray, shots: np.ndarray, shared: np.ndarray
) -> np.ndarray:
    cliques, columns = np.nonzero(members[:, shared])
    candidates = []
    for choice in product((True, False), repeat=len(cliques)):
        kept = members.copy()
        kept[cliques, shared[columns]] = choice
        if kept[:, shared].any(axis=0).all():
            candidates.append(kept)
    return min(candidates, key=lambda kept: error_formula(contributions, kept, shots))


def _uniform_shares(
    terms: Sequence[np.ndarray], shots: Sequence[int | np.ndarray], coefficients: np.ndarray
) -> Shares:
    """Split each coefficient evenly over the shots of its term: the paper's weights c_j / m_j.

    Args:
        terms: The terms of each reading.
        shots: Its shots; as a terms x observables array, zero where a term was pruned.
        coefficients: Terms x observables.
    """
    totals = np.zeros((len(coefficients), np.shape(shots[0])[-1] if np.ndim(shots[0]) else 1))
    for own, count in zip(terms, shots, strict=True):
        totals[own] += count
    per_shot = coefficients / np.maximum(totals, 1)
    return Shares(per_shot[own] * count for own, count in zip(terms, shots, strict=True))


def pruned_shares(ledger: Ledger, covariance: np.ndarray) -> Shares:
    """Return the paper's uniform shares after its post-processing, for each observable."""
    coefficients, totals = ledger.terms.coefficients, ledger.clique_shots()
    rows = {clique: row for row, clique in enumerate(totals)}
    members = Membership(list(totals), len(ledger.terms)).matrix()
    shots = np.array(list(totals.values()), float)
    kept = np.zeros((*members.shape, coefficients.shape[1]), bool)
    for column, c in enumerate(coefficients.T):
        own = np.flatnonzero(c)
        contributions = np.outer(c[own], c[own]) * covariance[np.ix_(own, own)]
        kept[:, own, column] = prune(contributions, members[:, own], shots)
    counted = [
        count * kept[rows[clique], clique.terms]
        for clique, count in zip(ledger.cliques, ledger.basis_shots, strict=True)
    ]
    return _uniform_shares(ledger.reading_terms, counted, coefficients)


def estimate_with(
    ledger: Ledger, shares: Shares, covariance: np.ndarray, *, bayesian_means: bool = False
) -> Estimate:
    """Return the estimate with the variance that ``covariance`` implies.

    With ``bayesian_means``, a mean over m shots is shrunk by m / (m + 2).
    """
    by_reading = model_variances(ledger.readings, shares, covariance)
    # Estimated covariances can be unphysical. A clique's variance still cannot be negative.
    by_reading = np.maximum(by_reading, 0)
    if bayesian_means:
        counted = Shares(n * (s != 0) for n, s in zip(ledger.basis_shots, shares, strict=True))
        shots = sum_of_shares(ledger.reading_terms, counted, ledger.terms.coefficients.shape)
        factor = shots / (shots + 2)
        pairs = zip(shares, ledger.reading_terms, strict=True)
        shares = Shares(share * factor[own] for share, own in pairs)
    estimate = ledger.analysis.estimate(shares)
    none = np.zeros(len(estimate.values))
    return replace(estimate, by_reading=by_reading, twirls=none, seldom=none, unseen=none)


def model_variances(
    readings: Sequence[Reading], shares: Shares, covariance: np.ndarray
) -> np.ndarray:
    """Return each reading's sharesᵀ C shares / m: with uniform shares, the paper's Eq. (2)."""
    return np.array(
        [
            (covariance[np.ix_(reading.terms, reading.terms)] @ share * share).sum(axis=0)
            / reading.samples.shots
            for reading, share in zip(readings, shares, strict=True)
        ]
    )
