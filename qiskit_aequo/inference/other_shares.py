"""Shares for observables that the shots were not planned for.

An estimate is unbiased if no share depends on the shots that it weighs. The plain mean of all of a
term's outcomes breaks that rule, because the early shots have decided how many later ones there
are. So each round takes the part that the run gave it beforehand, split over its shots of the term.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .record import CircuitReading
from .shares import Shares

# A term that the late rounds have hardly measured would rest on a few shots. Where that multiplies
# its variance by more than this, the plain mean is taken, with its small bias.
_LARGEST_LOSS = 3.0
_ROUNDING = 1e-10


def combinations(own: np.ndarray, asked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return which ``asked`` observables are sums of the run's ``own``, and with which factors.

    Both are terms x observables. The factors are own x asked, and zero for the others.
    """
    norms = np.linalg.norm(own, axis=0) + 1e-300
    factors = np.linalg.lstsq(own / norms, asked)[0] / norms[:, None]
    same = {column.tobytes(): index for index, column in enumerate(own.T)}
    for index, column in enumerate(asked.T):
        if (found := same.get(column.tobytes())) is not None:
            factors[:, index] = np.arange(len(norms)) == found
    errors = np.abs(own @ factors - asked).max(axis=0)
    spanned = errors <= _ROUNDING * np.abs(asked).max(axis=0)
    return spanned, factors * spanned


def round_parts(
    rounds: Sequence[int],
    cliques: Sequence[np.ndarray],
    shares: Shares,
    coefficients: np.ndarray,
) -> np.ndarray:
    """Return the part of the run's own observables that each round has estimated, on average."""
    sizes = np.abs(coefficients).max(axis=0) + 1e-300
    directions = coefficients / sizes
    directions = directions / (np.square(directions).sum(axis=0) * sizes + 1e-300)
    overlaps = [(share * directions[own]).sum() for own, share in zip(cliques, shares, strict=True)]
    parts = np.maximum(np.bincount(rounds, overlaps), 0)
    return parts / (parts.sum() + 1e-300)


def shares_by_round(
    readings: Sequence[CircuitReading], parts: np.ndarray, coefficients: np.ndarray
) -> Shares:
    """Return a share for each basis's reading, given the part that each round is to estimate."""
    pairs = zip(readings, term_shares(readings, parts, len(coefficients)), strict=True)
    return Shares(own[:, None] * coefficients[reading.terms] for reading, own in pairs)


def term_shares(
    readings: Sequence[CircuitReading], parts: np.ndarray, num_terms: int
) -> list[np.ndarray]:
    """Return the part of each of its terms that each reading estimates."""
    shots = np.zeros((len(parts), num_terms))
    for reading in readings:
        shots[reading.source.round, reading.terms] += reading.source.shots
    taken, left = np.zeros(shots.shape), np.ones(num_terms)
    for index, part in enumerate(parts):  # a round without a term leaves its part to later ones
        taken[index] = left * (shots[index] > 0) * part / (parts[index:].sum() + 1e-300)
        left = left - taken[index]
    totals = shots.sum(axis=0) + 1e-300
    loss = totals * (taken**2 / np.maximum(shots, 1)).sum(axis=0)
    taken = np.where((left > _ROUNDING) | (loss > _LARGEST_LOSS), shots / totals, taken)
    per_shot = taken / np.maximum(shots, 1)
    return [r.source.shots * per_shot[r.source.round, r.terms] for r in readings]
