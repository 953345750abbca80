"""How fast each term's mean decays with the noise factor: m(λ) ≈ μ g(λ).

In a Clifford circuit g(λ) = e^(-aλ). Otherwise a term is a sum of Pauli paths, each with its own
rate. If those follow a gamma distribution with the mean a and the variance s·a², the *spread* s
bends the decay into g(λ) = (1 + s·a·λ)^(-1/s).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy

from ...paulis.terms import Terms
from ..profile import NoiseProfile
from .reference import Reference

# A term's *exposure* is the rate that the target's stated errors predict for it. Its true rate is
# the exposure times e^u, for a u on this grid.
_GRID = np.arange(-7, 10, 0.04)
_LEAST_EXPOSURE = 3e-4  # so that the grid reaches any decay, also one from waits alone
# The prior: the u of all terms are normal with this width, around one of these centres.
_CENTRES, _WIDTH = _GRID[::3], 0.4
# The scale of the centre's own prior, if the errors are stated and if they are guessed.
_STATED_DOUBT, _GUESSED_DOUBT = 0.6, 1.5
_DEGREES = 3  # of that prior's t-distribution, whose tails let a few shots overrule it
_DRIFTS, _DRIFT_DOUBT = np.exp(np.arange(-1, 1.01, 0.02)), 0.25  # of all decays, between rounds
# The spread s that the fit assumes far from a Clifford circuit. Exact spreads scatter widely
# (docs/results/decays.md), so factor weights and error bars allow for others. A larger one favours
# kicked Ising chains and QAOA, and a smaller one circuits of exchange gates.
_SPREAD = 0.02
_FULL_BRANCHINGS = 8  # from so many on, a circuit counts as far from a Clifford one
_UNKNOWN_MEAN, _USUAL_SIGNAL = 0.7, 0.9  # priors: a mean's size, and the measurement's damping
# The slope that cancelling paths add to a mean of 0, relative to what a mean of 1 loses. A larger
# one draws the rates more towards the common one.
_CANCELLED_SLOPE = 0.07
_FITTED_TERMS = 2048  # the lighter ones take the common decay, which bounds the time
_LARGEST_MEAN = 1.1  # a mean is at most 1, give or take its calibration
STRONG_DECAY = 0.7  # with this rate, the factor 3 keeps an eighth of the signal
_SEEN_SIGNAL = 4  # standard errors from zero at which a mean counts as observed
_UNSEEN_EXCESS = 0.5  # an unobserved rate may be too low by this times (rate - STRONG_DECAY)
_MAX_EXPONENT = 12.0  # no outcome is scaled up by more than e^this


def _curves(exponents: np.ndarray, spread: float) -> np.ndarray:
    """Return g for each a·λ."""
    spread = max(spread, 1e-100)  # which gives the limit e^(-aλ)
    return np.exp(-np.minimum(np.log1p(spread * exponents) / spread, _MAX_EXPONENT))


@dataclass(frozen=True, eq=False)
class FactorMeans:
    """The calibrated means of the terms in one round.

    Attributes:
        factors: The noise factors.
        means: Factors x terms.
        precisions: Their inverse variances; 0 for a term without shots.
        shots: Their shots.
        power: Those shots, each times the squared factor by which its measurement damps the mean.
    """

    factors: np.ndarray
    means: np.ndarray
    precisions: np.ndarray
    shots: np.ndarray
    power: np.ndarray


def _misfit(
    rounds: list[FactorMeans],
    drifts: list[float],
    rates: np.ndarray,
    terms: np.ndarray,
    spread: float,
) -> np.ndarray:
    """Return -2 log likelihood up to a constant, for ``rates`` as ``terms`` x candidates.

    A mean that is not ±1 may be a difference of Pauli paths that decay unequally. To first order it
    is then g(λ) (μ + κ a λ), and its slope tells little about the rate a of its paths. So each
    round gets its best μ, and κ is integrated out, as one normal variable for all rounds.
    """
    misfit, signal, weight, slope_overlap, slope_norm = np.zeros((5, *rates.shape))
    for data, drift in zip(rounds, drifts, strict=True):
        exponents = drift * data.factors[:, None, None] * rates
        curves = _curves(exponents, spread)
        weighted, means = data.precisions[:, terms, None] * curves, data.means[:, terms, None]
        squares = weighted * curves
        overlap, norm = (weighted * means).sum(axis=0), squares.sum(axis=0) + 1e-300
        best = np.clip(overlap / norm, -_LARGEST_MEAN, _LARGEST_MEAN)
        misfit += best * (best * norm - 2 * overlap)
        signal += overlap
        weight += norm
        # Only the part of κ's shape counts that no change of μ can mimic.
        exponents -= (squares * exponents).sum(axis=0) / norm
        slope_overlap += (weighted * exponents * means).sum(axis=0)
        slope_norm += (squares * exponents**2).sum(axis=0)
    prior = _CANCELLED_SLOPE**2 * (1 - np.clip(signal / (weight + 1e-300), -1, 1) ** 2)
    explained = prior * slope_overlap**2 / (1 + prior * slope_norm)
    return misfit - explained + np.log1p(prior * slope_norm)


@dataclass(frozen=True, eq=False)
class Decays:
    """The posterior of the decays.

    Attributes:
        rates: Each term's a.
        variances: Those of the rates.
        path_rates: About the rate of each term's Pauli paths. It exceeds a where they cancel.
        spread: The s of all terms.
        means: Each term's μ.
        magnitudes: Its root mean square, given the error of the fit.
        signals: The squared factor by which the measurement damps each term.
        hidden: How far each μ may be off, because noise may have erased its signal.
        drifts: For each round, a common factor on all rates.
        branching: How far the circuit is from a Clifford one, from 0 to 1.
        blocks: The number of blocks that the circuit is folded in.
    """

    rates: np.ndarray
    variances: np.ndarray
    path_rates: np.ndarray
    spread: float
    means: np.ndarray
    magnitudes: np.ndarray
    signals: np.ndarray
    hidden: np.ndarray
    drifts: tuple[float, ...]
    branching: float
    blocks: int

    def take(self, terms: np.ndarray) -> Self:
        """Return the decays of some terms."""
        arrays: Any = {k: v[terms] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)

    def stronger(self, factor: float) -> Self:
        """Return the decays under a multiple of the noise."""
        return replace(self, rates=factor * self.rates)

    def curves(self, factors: np.ndarray, drift: float = 1) -> np.ndarray:
        """Return g(λ), terms x factors."""
        return _curves(drift * self.rates[:, None] * factors, self.spread)

    def damping(self, factors: np.ndarray, drift: float = 1) -> np.ndarray:
        """Return the factor by which the circuit and the measurement together damp each mean."""
        return np.sqrt(self.signals)[:, None] * self.curves(factors, drift)

    def shot_variances(self, factors: np.ndarray, drift: float = 1) -> np.ndarray:
        """Return the variance of m(λ) / g(λ) from one shot, terms x factors."""
        scales = 1 / self.damping(factors, drift) ** 2
        return np.maximum(scales - self.means[:, None] ** 2, scales / 100)


def fit_decays(
    rounds: list[FactorMeans], terms: Terms, profile: NoiseProfile, reference: Reference, plain: int
) -> Decays:
    """Return each term's own decay, shrunk towards the common one the noisier its fit is.

    The terms after the first ``plain`` are products with symmetries. Their rates stand in another
    ratio to their exposures, so they have a common decay of their own.
    """
    if reference.excesses is not None:
        profile = replace(profile, exposures=profile.exposures_with(terms, reference.excesses))
    profile = replace(profile, exposures=np.maximum(profile.exposures, _LEAST_EXPOSURE))
    exposures, heavy = profile.exposures, np.argsort(-terms.sizes, kind="stable")[:_FITTED_TERMS]
    branching = min(profile.branchings / _FULL_BRANCHINGS, 1)
    spread = _SPREAD * branching
    grid = exposures[heavy, None] * np.exp(_GRID)
    centre = min(np.log(max(reference.typical_scale, 1)), _GRID[-1])
    doubt = _STATED_DOUBT if profile.stated else _GUESSED_DOUBT
    log_prior = -(_DEGREES + 1) / 2 * np.log1p(((_CENTRES - centre) / doubt) ** 2 / _DEGREES)
    rates, drifts = np.empty(len(exposures)), [1.0] * len(rounds)
    kinds = (np.arange(len(exposures)) >= plain).astype(int)
    of_kind = [kinds[heavy] == kind for kind in range(kinds.max() + 1)]
    for _ in range(2 if len(rounds) > 1 else 1):
        misfit = _misfit(rounds, drifts, grid, heavy, spread)
        likelihood = np.exp((misfit.min(axis=1, keepdims=True) - misfit) / 2)
        populations = np.array([_population(likelihood[own], log_prior) for own in of_kind])
        posterior = likelihood * populations[kinds[heavy]]
        posterior /= posterior.sum(axis=1, keepdims=True)
        typical = exposures * np.exp(populations @ _GRID)[kinds]
        rates[:], rates[heavy] = typical, np.exp(posterior @ _GRID) * exposures[heavy]
        if len(rounds) > 1:
            drifts = [_drift(each, rates[heavy], heavy, spread) for each in rounds]

    variances = typical**2 * (populations @ _GRID**2 - (populations @ _GRID) ** 2)[kinds]
    variances[heavy] = rates[heavy] ** 2 * (posterior @ _GRID**2 - (posterior @ _GRID) ** 2)
    rates, hidden = _with_lost_signals(rounds, rates, terms, profile, reference)
    overlap, norm, shots, power = np.zeros((4, len(rates)))
    for each, drift in zip(rounds, drifts, strict=True):
        curves = _curves(each.factors[:, None] * rates * drift, spread)
        overlap += (each.precisions * each.means * curves).sum(axis=0)
        norm += (each.precisions * curves**2).sum(axis=0)
        shots, power = shots + each.shots.sum(axis=0), power + each.power.sum(axis=0)
    norm += _UNKNOWN_MEAN**-2
    means = np.clip(overlap / norm, -1, 1)
    # No mean exceeds 1, and one whose sign is clear lies between its fit and that.
    hidden = np.minimum(
        hidden, (1 - np.abs(means)) / np.where(means**2 * norm > _SEEN_SIGNAL**2, 2, 1)
    )
    least_scale = np.exp(centre) if profile.stated else reference.typical_scale
    return Decays(
        rates,
        np.maximum(variances, 0),
        np.max([rates, typical, least_scale * exposures], axis=0),
        spread,
        means,
        np.minimum(np.sqrt(means**2 + 1 / norm), 1),
        (power + _USUAL_SIGNAL**2) / (shots + 1),
        hidden,
        tuple(drifts),
        branching**0.5,
        max(profile.blocks, 1),
    )


def _with_lost_signals(
    rounds: list[FactorMeans],
    rates: np.ndarray,
    terms: Terms,
    profile: NoiseProfile,
    reference: Reference,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rates and ``Decays.hidden``, allowing for strong decays that no shot has shown.

    A term without signal above the factor 1 does not show its rate, so the reference circuits bound
    it. Where they have no signal left either, the term's mean may have any value.
    """
    sums, precisions = np.zeros((2, 2, len(rates)))
    for each in rounds:
        # Weight each noise factor by its expected signal, relative to that at the factor 1.
        groups = np.array([each.factors == 1, each.factors > 1])
        expected = _curves((each.factors[:, None] - 1) * np.maximum(rates, STRONG_DECAY), 0)
        sums += groups @ (each.precisions * expected * each.means)
        precisions += groups @ (each.precisions * expected**2)
    unseen = (sums[1] ** 2 <= _SEEN_SIGNAL**2 * precisions[1]) & bool(rounds)
    larger = np.maximum(rates, reference.largest_scale * profile.exposures)
    strong = unseen & (larger > STRONG_DECAY)
    left = np.abs(sums[0]) / (precisions[0] + 1) + 1 / np.sqrt(precisions[0] + 1)
    rate = np.clip(larger, STRONG_DECAY, _MAX_EXPONENT)
    hidden = strong * np.minimum(
        left * np.exp(rate) * np.expm1(_UNSEEN_EXCESS * (rate - STRONG_DECAY)), 1
    )
    if reference.lost is None:
        hidden[strong] = 1
    elif len(reference.lost):
        hidden[unseen & profile.light_cones(terms)[:, reference.lost].any(axis=1)] = 1
    typical = np.maximum(rates, reference.typical_scale * profile.exposures)
    return np.where(strong, typical, rates), hidden


def _population(likelihood: np.ndarray, log_prior: np.ndarray) -> np.ndarray:
    """Return the distribution of u over the terms, as all their likelihoods tell it."""
    candidates = scipy.special.softmax(-0.5 * ((_GRID - _CENTRES[:, None]) / _WIDTH) ** 2, axis=1)
    candidates += 1e-12  # so that clear shots can put one term anywhere
    evidence = np.log(likelihood @ candidates.T).sum(axis=0) + log_prior
    population = scipy.special.softmax(evidence) @ candidates
    return population / population.sum()


def _drift(data: FactorMeans, rates: np.ndarray, terms: np.ndarray, spread: float) -> float:
    misfit = _misfit([data], [1], rates[:, None] * _DRIFTS, terms, spread).sum(axis=0)
    misfit += (np.log(_DRIFTS) / _DRIFT_DOUBT) ** 2
    weights = np.exp((misfit.min() - misfit) / 2)
    return float(weights @ _DRIFTS / weights.sum())
