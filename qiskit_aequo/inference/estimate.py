"""The value and the variance of a linear estimator, from its shots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from .rare_outcomes import largest_jumps, seldom_allowance, unseen_allowance
from .samples import Samples
from .shares import Matrix, Shares, from_entries

# Of each term, in covariances. Values that have never varied are thus correlated by their terms.
_SLIGHT_FLIPS = 1e-6


@dataclass(frozen=True, eq=False)
class Reading:
    """The shots of one clique in one round. A term's outcome is sign · (-1)^(mask·bits).

    Attributes:
        terms: The clique's terms.
        masks: Their packed masks.
        signs: Their signs.
        samples: The bits.
    """

    terms: np.ndarray
    masks: np.ndarray
    signs: np.ndarray
    samples: Samples

    @cached_property
    def sums(self) -> np.ndarray:
        """The sum of each term's outcomes."""
        return self.signs * self.samples.parity_sums(self.masks)

    @property
    def reach(self) -> np.ndarray | float:
        """The size of each term's outcomes."""
        return 1.0

    def values(self, weights: np.ndarray) -> np.ndarray:
        """Return Σ weights · (the terms' outcomes), for each outcome and weight column."""
        return self.samples.weighted_parities(self.masks, weights * self.signs[:, None])


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values, and their variance by its sources. The last axis is the observable.

    Attributes:
        means: What each reading adds to the values.
        by_reading: The variance from each reading's shots and twirls.
        twirls: The part of their sum that is from the twirls.
        seldom: The allowance for outcomes that were seen only a few times.
        unseen: What outcomes that were never seen add to that allowance.
        jump: How far one shot with such an outcome could move the value.
        readout: The variance from the readout calibration.
        couplers: The variance from the calibration of the suffixes' CZs.
        start: The variance from what is not known about the initial state.
        systematic: The expected square of what the mitigation gets wrong, however many the shots.
    """

    means: np.ndarray
    by_reading: np.ndarray
    twirls: np.ndarray
    seldom: np.ndarray
    unseen: np.ndarray
    jump: np.ndarray
    readout: np.ndarray
    couplers: np.ndarray
    start: np.ndarray
    systematic: np.ndarray

    @property
    def values(self) -> np.ndarray:
        """The estimates."""
        return sum(self.means, np.zeros(self.means.shape[1]))

    def columns(self, which: slice) -> Estimate:
        """Return the estimate of some of the columns."""
        return Estimate(*(part[..., which] for part in vars(self).values()))

    @property
    def variances(self) -> np.ndarray:
        """The squared standard errors."""
        mitigation = self.readout + self.couplers + self.start + self.systematic
        return self.by_reading.sum(axis=0) + self.seldom + self.unseen + mitigation


def term_totals(readings: Sequence[Reading], num_terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the shots of each term, and the sum of its outcomes."""
    shots, sums = np.zeros((2, num_terms))
    for reading in readings:
        shots[reading.terms] += reading.samples.shots
        sums[reading.terms] += reading.sums
    return shots, sums


def evaluate(
    readings: Sequence[Reading],
    shares: Shares,
    *,
    num_terms: int,
) -> Estimate:
    """Return Σ_readings shares·(mean outcomes), with its variance.

    A reading adds the sample variance of the one number shares·outcomes. A single shot has none,
    so it is compared with what all other shots predict, which errs on the large side. Random
    twirls add what the readings vary between twirls beyond that; those with a single twirl are
    taken to be like the others.

    Args:
        readings: The shots.
        shares: For each reading, the part of each coefficient that it estimates (m_k w_k).
        num_terms: The number of terms.
    """
    columns = shares[0].shape[1]
    term_shots, term_sums = term_totals(readings, num_terms)
    skew, excess, chance, exposed = np.zeros((4, columns))
    means, by_reading, by_twirl = np.zeros((3, len(readings), columns))
    for index, (reading, (share, used)) in enumerate(zip(readings, shares.used(), strict=True)):
        terms, samples = reading.terms, reading.samples
        shots = samples.shots
        mean = means[index, used] = reading.sums @ share / shots
        if shots == 1:
            others = (term_sums[terms] - reading.sums) / term_shots[terms]
            by_reading[index, used] = (mean - others @ share) ** 2
        else:
            deviation = reading.values(share)
            deviation -= mean
            squares = deviation**2
            variance = by_reading[index, used] = samples.counts @ squares / (shots * (shots - 1.0))
            cubes = np.multiply(squares, deviation, out=squares)
            skew[used] += samples.counts @ cubes / float(shots) ** 3
            if samples.twirls is not None:
                by_twirl[index, used] = variance * shots / (samples.twirls[-1] + 1)
                if (between := samples.variance_between_twirls(deviation)) is not None:
                    excess[used] += between - variance
                    chance[used] += 2 * variance**2 / samples.twirls[-1]
                    exposed += by_twirl[index]

    seen, jump = by_reading.sum(axis=0), _largest_jump(readings, shares, term_shots, term_sums)
    seldom = seldom_allowance(seen, skew)
    unseen = np.maximum(unseen_allowance(seen, jump) - seldom, 0)
    # An excess between twirls counts only as far as its square is beyond that of chance.
    real = (excess > 0) & (excess**2 > chance)
    by_twirl *= np.divide(excess**2 - chance, excess * exposed, out=np.zeros(columns), where=real)
    twirls, mitigation = by_twirl.sum(axis=0), np.zeros((4, columns))
    return Estimate(means, by_reading + by_twirl, twirls, seldom, unseen, jump, *mitigation)


def _largest_jump(
    readings: Sequence[Reading], shares: Shares, term_shots: np.ndarray, term_sums: np.ndarray
) -> np.ndarray:
    """Return how far one shot can move each value.

    A rare outcome shows in any basis that has its terms, so a term's weight is the root mean square
    over all its shots.
    """
    members = np.concatenate([reading.terms for reading in readings])
    stacked, term_shots = shares.stacked(), np.maximum(term_shots, 1)
    squares = [np.full((len(r.terms), 1), r.reach**2 / r.samples.shots) for r in readings]
    by_term = _by_term(members, len(term_shots))
    sizes = (by_term @ (stacked**2 * np.concatenate(squares)) * (1 / term_shots[:, None])) ** 0.5
    weights = sizes - 2 * sizes * (by_term @ stacked < 0)
    lengths = [len(reading.terms) for reading in readings]
    return largest_jumps(weights, term_sums / term_shots, members, lengths).max(axis=0)


def _by_term(members: np.ndarray, num_terms: int) -> Matrix:
    """Return the matrix that sums stacked shares by term, given the term of each of their rows."""
    count = len(members)
    return from_entries(np.ones(count), members, np.arange(count), (num_terms, count))


def evaluate_terms(
    readings: Sequence[Reading], shares: Sequence[np.ndarray], num_terms: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and variances of :func:`evaluate` for each term as an observable.

    Outcomes of ±1 have all their moments in their mean, so this takes one pass over the readings.
    The readings have no twirls, and each of ``shares`` has one number for each term of its reading.
    """
    term_shots, term_sums = term_totals(readings, num_terms)
    values, seen, skew, leverage = np.zeros((4, num_terms))
    for reading, share in zip(readings, shares, strict=True):
        terms, shots = reading.terms, float(reading.samples.shots)
        means = reading.sums / shots
        values[terms] += share * means
        leverage[terms] += share**2 / shots
        if shots == 1:
            others = (term_sums[terms] - means) / term_shots[terms]
            seen[terms] += (share * (means - others)) ** 2
        else:
            seen[terms] += share**2 * (1 - means**2) / (shots - 1)
            skew[terms] -= 2 * share**3 * means * (1 - means**2) / shots**2
    term_shots = np.maximum(term_shots, 1)
    jumps = np.sqrt(leverage / term_shots) * (1 + np.abs(term_sums) / term_shots)
    return values, seen + np.maximum(unseen_allowance(seen, jumps), seldom_allowance(seen, skew))


def shot_covariance(readings: Sequence[Reading], shares: Shares, num_terms: int) -> np.ndarray:
    """Return the sample covariances whose diagonal :func:`evaluate` sums over the readings."""
    term_shots, term_sums = term_totals(readings, num_terms)
    total = np.zeros((shares[0].shape[1],) * 2)
    for reading, share in zip(readings, shares, strict=True):
        samples, terms = reading.samples, reading.terms
        means, pairs = reading.sums / samples.shots, samples.shots * (samples.shots - 1.0)
        if samples.shots == 1:
            means, pairs = (term_sums[terms] - reading.sums) / term_shots[terms], 1
        deviations = reading.values(share) - means @ share
        total += deviations.T * samples.counts @ deviations / pairs
        total += _SLIGHT_FLIPS * share.T @ share / float(samples.shots) ** 2
    return total


def shot_variances(readings: Sequence[Reading], coefficients: np.ndarray) -> np.ndarray:
    """Return the sample variance of one shot of each observable, from readings of all terms."""
    counts = np.concatenate([reading.samples.counts for reading in readings])
    values = np.concatenate([reading.values(coefficients) for reading in readings])
    shots = counts.sum()
    return counts @ (values - counts @ values / shots) ** 2 / max(shots - 1, 1)


def sum_of_shares(
    terms: Sequence[np.ndarray], shares: Shares, shape: tuple[int, ...]
) -> np.ndarray:
    """Return the part of the coefficients that ``shares`` account for."""
    if not shares:
        return np.zeros(shape)
    total = _by_term(np.concatenate(terms), shape[0]) @ shares.stacked()
    return total.toarray() if scipy.sparse.issparse(total) else total


def completed_shares(
    terms: Sequence[np.ndarray],
    shots: Sequence[int],
    shares: Shares,
    coefficients: np.ndarray,
) -> Shares:
    """Return ``shares`` plus uniform shares of whatever they leave of the coefficients."""
    members, stacked = np.concatenate(terms), shares.stacked()
    rest = coefficients - _by_term(members, len(coefficients)) @ stacked
    rest = scipy.sparse.csr_array(rest) if scipy.sparse.issparse(stacked) else rest
    counts = np.repeat(shots, [len(own) for own in terms])
    parts = counts / np.bincount(members, counts)[members]
    return shares.shaped(stacked + rest[members] * parts[:, None])


def stretched_shares(
    terms: Sequence[np.ndarray],
    shots: Sequence[int],
    shares: Shares,
    coefficients: np.ndarray,
) -> Shares:
    """Scale ``shares`` to match the coefficients as well as they can, and complete them."""
    accounted = sum_of_shares(terms, shares, coefficients.shape)
    norms = np.square(accounted).sum(axis=0)
    scale = (accounted * coefficients).sum(axis=0) / np.where(norms > 0, norms, 1)
    return completed_shares(terms, shots, shares.times(scale), coefficients)


def worst_case_variances(readings: Sequence[Reading], shares: Shares) -> np.ndarray:
    """Return Σ (Σ_j |share_j|)² / m, which no state's variance exceeds with these shares.

    With uniform shares this is the paper's a-priori bound Σ |c_j c_i| m_ji / (m_j m_i).
    """
    return np.sum(
        [
            np.abs(share).sum(axis=0) ** 2 / reading.samples.shots
            for reading, share in zip(readings, shares, strict=True)
        ],
        axis=0,
    )


def posterior_mean(shots: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Return (s⁺ - s⁻) / (s⁺ + s⁻ + 2), the mean of a term under a uniform prior."""
    return sums / (shots + 2)
