"""The value and the variance of a linear estimator, from its shots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .samples import Samples

# Error bars count this many extra rare flips. With fewer, ±1.96σ misses a Poisson mean of 3 to 10
# more than 7% of the time.
EXTRA_FLIPS = 2.5


@dataclass(frozen=True, eq=False)
class Reading:
    """The shots of one clique in one round. A term's outcome is sign · (-1)^(mask·bits).

    Attributes:
        terms: The clique's terms.
        masks: Their packed masks.
        signs: Their signs.
        samples: The bits.
        wires: The calibrated qubit that each bit was read from; ``None`` if they are in order.
    """

    terms: np.ndarray
    masks: np.ndarray
    signs: np.ndarray
    samples: Samples
    wires: tuple[int, ...] | None = None

    @cached_property
    def sums(self) -> np.ndarray:
        """The sum of each term's outcomes."""
        return self.signs * self.samples.parity_sums(self.masks)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values, and their variance by its sources. The last axis is the observable.

    Attributes:
        means: What each reading adds to the values.
        by_reading: The variance from each reading's shots and twirls.
        twirls: The part of their sum that is from the twirls.
        unseen: The allowance for flips too rare to have shown up in their true number.
        hidden_flip: The squared effect of one flip of a kind that has not been seen.
        readout: The variance from the readout calibration.
        couplers: The variance from the calibration of the suffixes' CZs.
        systematic: The expected square of what the mitigation gets wrong, however many the shots.
    """

    means: np.ndarray
    by_reading: np.ndarray
    twirls: np.ndarray
    unseen: np.ndarray
    hidden_flip: np.ndarray
    readout: np.ndarray
    couplers: np.ndarray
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
        mitigation = self.readout + self.couplers + self.systematic
        return self.by_reading.sum(axis=0) + self.unseen + mitigation


def term_totals(readings: Sequence[Reading], num_terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the shots of each term, and the sum of its outcomes."""
    shots, sums = np.zeros((2, num_terms))
    for reading in readings:
        shots[reading.terms] += reading.samples.shots
        sums[reading.terms] += reading.sums
    return shots, sums


def evaluate(
    readings: Sequence[Reading],
    shares: Sequence[np.ndarray],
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
    leverage = np.zeros((num_terms, columns))
    quiet = np.abs(term_sums) == term_shots
    for index, (reading, share) in enumerate(zip(readings, shares, strict=True)):
        terms, samples = reading.terms, reading.samples
        shots = samples.shots
        mean = means[index] = reading.sums @ share / shots
        leverage[terms] += share**2 / shots
        if shots == 1:
            others = (term_sums[terms] - reading.sums) / term_shots[terms]
            by_reading[index] = (mean - others @ share) ** 2
        else:
            deviation = samples.weighted_parities(reading.masks, share * reading.signs[:, None])
            deviation -= mean
            squares = deviation**2
            by_reading[index] = samples.counts @ squares / (shots * (shots - 1.0))
            skew += samples.counts @ (squares * deviation) / float(shots) ** 3
            if samples.twirls is not None:
                by_twirl[index] = by_reading[index] * shots / (samples.twirls[-1] + 1)
                if (between := samples.variance_between_twirls(deviation)) is not None:
                    excess += between - by_reading[index]
                    chance += 2 * by_reading[index] ** 2 / samples.twirls[-1]
                    exposed += by_twirl[index]

    # Two kinds of rare flip: those of a term, or a whole sum, that has never varied, and those
    # seen a few times, whose size is the third cumulant over the second.
    seen = by_reading.sum(axis=0)
    jumps = 4 * leverage / np.maximum(term_shots, 1)[:, None]
    largest = jumps.max(axis=0)
    never = np.where(seen < largest, largest, jumps[quiet].max(axis=0, initial=0))
    # Flips that are small beside the noise that was seen hardly move the coverage.
    felt = never * np.divide(never, never + seen, out=np.zeros(columns), where=never > 0)
    seldom = np.divide(skew, seen, out=np.zeros(columns), where=seen > 0) ** 2
    # An excess between twirls counts only as far as its square is beyond that of chance.
    real = (excess > 0) & (excess**2 > chance)
    by_twirl *= np.divide(excess**2 - chance, excess * exposed, out=np.zeros(columns), where=real)
    unseen = EXTRA_FLIPS * np.maximum(felt, seldom)
    return Estimate(
        means, by_reading + by_twirl, by_twirl.sum(axis=0), unseen, never, *np.zeros((3, columns))
    )


def shot_variances(readings: Sequence[Reading], coefficients: np.ndarray) -> np.ndarray:
    """Return the sample variance of one shot of each observable, from readings of all terms."""
    counts = np.concatenate([reading.samples.counts for reading in readings])
    values = np.concatenate(
        [r.samples.weighted_parities(r.masks, coefficients * r.signs[:, None]) for r in readings]
    )
    shots = counts.sum()
    return counts @ (values - counts @ values / shots) ** 2 / max(shots - 1, 1)


def uniform_shares(
    terms: Sequence[np.ndarray], shots: Sequence[int | np.ndarray], coefficients: np.ndarray
) -> list[np.ndarray]:
    """Split each coefficient evenly over the shots of its term: the paper's weights c_j / m_j.

    Args:
        terms: The terms of each reading.
        shots: Its shots; as a terms x observables array, zero where a term was pruned.
        coefficients: Terms x observables.
    """
    totals = np.zeros(coefficients.shape)
    for own, count in zip(terms, shots, strict=True):
        totals[own] += count
    per_shot = coefficients / np.maximum(totals, 1)
    return [per_shot[own] * count for own, count in zip(terms, shots, strict=True)]


def sum_of_shares(
    terms: Sequence[np.ndarray], shares: Sequence[np.ndarray], shape: tuple[int, ...]
) -> np.ndarray:
    """Return the part of the coefficients that ``shares`` account for."""
    total = np.zeros(shape)
    for own, share in zip(terms, shares, strict=True):
        total[own] += share
    return total


def completed_shares(
    terms: Sequence[np.ndarray],
    shots: Sequence[int],
    shares: Sequence[np.ndarray],
    coefficients: np.ndarray,
) -> list[np.ndarray]:
    """Return ``shares`` plus uniform shares of whatever they leave of the coefficients."""
    rest = coefficients - sum_of_shares(terms, shares, coefficients.shape)
    extras = uniform_shares(terms, shots, rest)
    return [share + extra for share, extra in zip(shares, extras, strict=True)]


def stretched_shares(
    terms: Sequence[np.ndarray],
    shots: Sequence[int],
    shares: Sequence[np.ndarray],
    coefficients: np.ndarray,
) -> list[np.ndarray]:
    """Scale ``shares`` to match the coefficients as well as they can, and complete them."""
    accounted = sum_of_shares(terms, shares, coefficients.shape)
    norms = np.square(accounted).sum(axis=0)
    scale = (accounted * coefficients).sum(axis=0) / np.where(norms > 0, norms, 1)
    return completed_shares(terms, shots, [share * scale for share in shares], coefficients)


def model_variances(
    readings: Sequence[Reading], shares: Sequence[np.ndarray], covariance: np.ndarray
) -> np.ndarray:
    """Return each reading's sharesᵀ C shares / m: with uniform shares, the paper's Eq. (2)."""
    return np.array(
        [
            (covariance[np.ix_(reading.terms, reading.terms)] @ share * share).sum(axis=0)
            / reading.samples.shots
            for reading, share in zip(readings, shares, strict=True)
        ]
    )


def worst_case_variances(readings: Sequence[Reading], shares: Sequence[np.ndarray]) -> np.ndarray:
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
