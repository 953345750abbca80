"""The value and the variance of a linear estimator, from its shots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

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
        values: The estimates.
        by_reading: The variance from each reading's shots.
        unseen: The allowance for flips too rare to have shown up in their true number.
        calibration: The variance from the readout calibration.
        hidden_flip: The squared effect of one flip of a kind that has not been seen.
    """

    values: np.ndarray
    by_reading: np.ndarray
    unseen: np.ndarray
    calibration: np.ndarray
    hidden_flip: np.ndarray

    def columns(self, which: slice) -> Estimate:
        """Return the estimate of some of the columns."""
        return Estimate(*(part[..., which] for part in vars(self).values()))

    @property
    def variances(self) -> np.ndarray:
        """The squared standard errors."""
        return self.by_reading.sum(axis=0) + self.unseen + self.calibration


class Calibration(Protocol):
    """Knows by which factor noise has damped each outcome."""

    def masks(self, masks: np.ndarray, wires: tuple[int, ...] | None) -> np.ndarray:
        """Return masks over measured bits as masks over the calibrated qubits."""

    def attenuation(self, masks: np.ndarray) -> np.ndarray:
        """Return the factor for each mask."""

    def variance(self, sensitivities: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """Return the variance that the factors add."""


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
    calibration: Calibration | None = None,
) -> Estimate:
    """Return Σ_readings shares·(mean outcomes), with its variance.

    A reading adds the sample variance of the one number shares·outcomes. A single shot has none,
    so it is compared with what all other shots predict, which errs on the large side.

    Args:
        readings: The shots.
        shares: For each reading, the part of each coefficient that it estimates (m_k w_k).
        num_terms: The number of terms.
        calibration: If given, outcomes are divided by their readout attenuation.
    """
    columns = shares[0].shape[1]
    term_shots, term_sums = term_totals(readings, num_terms)
    values, skew = np.zeros((2, columns))
    by_reading = np.zeros((len(readings), columns))
    leverage = np.zeros((num_terms, columns))
    quiet = np.abs(term_sums) == term_shots
    sensitivities = []
    for index, (reading, share) in enumerate(zip(readings, shares, strict=True)):
        terms, samples = reading.terms, reading.samples
        shots = samples.shots
        if calibration is not None:
            masks = calibration.masks(reading.masks, reading.wires)
            attenuation = calibration.attenuation(masks)[:, None]
            share = share / attenuation
            sensitivities.append((masks, share * reading.sums[:, None] / shots / attenuation))
        mean = reading.sums @ share / shots
        values += mean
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

    # Two kinds of rare flip: those of a term, or a whole sum, that has never varied, and those
    # seen a few times, whose size is the third cumulant over the second.
    seen = by_reading.sum(axis=0)
    jumps = 4 * leverage / np.maximum(term_shots, 1)[:, None]
    largest = jumps.max(axis=0)
    never = np.where(seen < largest, largest, jumps[quiet].max(axis=0, initial=0))
    # Flips that are small beside the noise that was seen hardly move the coverage.
    felt = never * np.divide(never, never + seen, out=np.zeros(columns), where=never > 0)
    seldom = np.divide(skew, seen, out=np.zeros(columns), where=seen > 0) ** 2
    from_calibration = np.zeros(columns)
    if calibration is not None:
        from_calibration = calibration.variance(sensitivities)
    return Estimate(
        values, by_reading, EXTRA_FLIPS * np.maximum(felt, seldom), from_calibration, never
    )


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
