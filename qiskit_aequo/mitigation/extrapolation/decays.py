"""How fast each term's mean decays with the noise factor: m(λ) ≈ μ e^(-aλ)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

# A decay is its term's exposure times e^u, for a u on this grid.
_GRID = np.arange(-7, 4.5, 0.04)
# The u of all terms scatter around a centre, by one of these widths. Some lie further out.
_CENTRES, _WIDTHS = _GRID[::3], (0.15, 0.3, 0.6, 1.2)
_OUTLIERS, _OUTLIER_WIDTH = 0.05, 1.5
# How far the centre may be from the exposures, if they rest on stated errors and if on a guess.
_STATED_DOUBT, _GUESSED_DOUBT = 0.6, 1.5
_DRIFTS, _DRIFT_DOUBT = np.exp(np.arange(-1, 1.01, 0.02)), 0.25  # of all decays, between rounds
_BLUR = 0.05  # of the loss of a mean of 1; more shrinks the rates of larger means to the common one
_FITTED_TERMS = 2048  # the lighter ones take the common decay, which bounds the time
_LARGEST_MEAN = 1.1  # a mean is at most 1, give or take its calibration
STRONG_DECAY = 0.7  # with this rate, the factor 3 keeps an eighth of the signal
_SEEN_SIGNAL = 4  # standard errors of a mean at a factor above 1 that show its decay
MAX_EXPONENT = 12.0  # no outcome is scaled up by more than e^this


@dataclass(frozen=True, eq=False)
class FactorMeans:
    """The calibrated means of the terms in one round.

    Attributes:
        factors: The noise factors.
        means: Factors x terms.
        precisions: Their inverse variances; 0 for a term without shots.
    """

    factors: np.ndarray
    means: np.ndarray
    precisions: np.ndarray

    def blurred(self, rates: np.ndarray) -> FactorMeans:
        """Return these means, trusted no further than one decay of about ``rates`` can fit them.

        Otherwise a small mean whose parts cancel would show any rate, given enough shots.
        """
        exponents = self.factors[:, None] * rates
        blur = _BLUR * exponents * np.exp(-exponents)
        return replace(self, precisions=self.precisions / (1 + self.precisions * blur**2))

    def misfit(self, decays: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Return χ², less a constant, of the best μ for each of some decays, ``terms`` x any."""
        curves = np.exp(-self.factors[:, None, None] * decays)
        precisions = self.precisions[:, terms, None]
        overlap = (precisions * self.means[:, terms, None] * curves).sum(axis=0)
        norm = (precisions * curves**2).sum(axis=0)
        best = np.clip(overlap / (norm + 1e-300), -_LARGEST_MEAN, _LARGEST_MEAN)
        return best * (best * norm - 2 * overlap)


@dataclass(frozen=True, eq=False)
class Decays:
    """The posterior of the decays.

    Attributes:
        rates: Each term's a.
        variances: Those of the rates.
        typical: The rate of other terms with the same exposure.
        drifts: By which factor all rates are off in each round.
        means: Each term's μ.
        hidden: How much of each μ may have decayed unseen.
    """

    rates: np.ndarray
    variances: np.ndarray
    typical: np.ndarray
    drifts: np.ndarray
    means: np.ndarray
    hidden: np.ndarray

    def scales(self, index: int, factor: int, terms: np.ndarray) -> np.ndarray:
        """Return e^(aλ) for some terms in the round ``index``."""
        return np.exp(np.minimum(self.rates[terms] * self.drifts[index] * factor, MAX_EXPONENT))


def fit_decays(
    rounds: list[FactorMeans],
    exposures: np.ndarray,
    sizes: np.ndarray,
    *,
    stated: bool,
    least_scale: float,
) -> Decays:
    """Return each term's own decay, shrunk towards the common one by its noise.

    Args:
        rounds: The data, which may be none.
        exposures: The decay that each term can expect from the stated errors.
        sizes: The terms' coefficients.
        stated: Whether errors are stated, or guessed.
        least_scale: The true errors are at least this many times those. Without it, a signal
            that has decayed altogether would pass for a mean of zero.
    """
    terms = np.argsort(-sizes, kind="stable")[:_FITTED_TERMS]
    grid = exposures[terms, None] * np.exp(_GRID)
    centre = np.log(max(least_scale, 1))
    log_prior = -0.5 * ((_CENTRES - centre) / (_STATED_DOUBT if stated else _GUESSED_DOUBT)) ** 2
    rates, drifts = np.empty(len(exposures)), np.ones(len(rounds))
    fitted = [each.blurred(exposures * np.exp(centre)) for each in rounds]
    for _ in range(2 if len(rounds) > 1 else 1):
        misfit = sum(
            (each.misfit(grid * drift, terms) for each, drift in zip(fitted, drifts, strict=True)),
            start=np.zeros(grid.shape),
        )
        likelihood = np.exp((misfit.min(axis=1, keepdims=True) - misfit) / 2)
        population = _population(likelihood, log_prior)
        posterior = likelihood * population
        posterior /= posterior.sum(axis=1, keepdims=True)
        typical = exposures * np.exp(population @ _GRID)
        rates[:], rates[terms] = typical, np.exp(posterior @ _GRID) * exposures[terms]
        if len(rounds) > 1:
            drifts = np.array([_drift(each, rates[terms], terms) for each in rounds])

    variances = typical**2 * (population @ (_GRID - population @ _GRID) ** 2)
    variances[terms] = rates[terms] ** 2 * (posterior @ _GRID**2 - (posterior @ _GRID) ** 2)
    rates, hidden = _with_lost_signals(rounds, rates, least_scale * exposures)
    overlap, norm = np.zeros((2, len(rates)))
    for each, drift in zip(rounds, drifts, strict=True):
        curves = np.exp(-np.minimum(each.factors[:, None] * rates * drift, MAX_EXPONENT))
        overlap += (each.precisions * each.means * curves).sum(axis=0)
        norm += (each.precisions * curves**2).sum(axis=0)
    means = np.clip(overlap / (norm + 1), -1, 1)
    return Decays(rates, np.maximum(variances, 0), typical, drifts, means, hidden)


def _with_lost_signals(
    rounds: list[FactorMeans], rates: np.ndarray, least: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rates and ``Decays.hidden``, allowing for strong decays that no shot has shown.

    Such a rate has no upper bound. Its excess over a strong one may be three times as large.
    """
    sums, precisions = np.zeros((2, 2, len(rates)))
    for each in rounds:
        groups = np.array([each.factors == 1, each.factors > 1])
        sums += groups @ (each.precisions * each.means)
        precisions += groups @ each.precisions
    unseen = sums[1] ** 2 <= _SEEN_SIGNAL**2 * precisions[1]
    lost = unseen & (np.maximum(rates, least) > STRONG_DECAY)
    rates = np.where(lost, np.maximum(rates, least), rates)
    left = np.abs(sums[0]) / (precisions[0] + 1) + 1 / np.sqrt(precisions[0] + 1)
    rate = np.clip(rates, STRONG_DECAY, MAX_EXPONENT)
    hidden = left * np.exp(rate) * np.expm1(2 * (rate - STRONG_DECAY))
    return rates, lost * np.minimum(hidden, 1)


@cache
def _populations() -> np.ndarray:
    """Return the distribution of u for each centre and width, centres x widths x grid."""

    def normal(width: float) -> np.ndarray:
        density = np.exp(-0.5 * ((_GRID - _CENTRES[:, None]) / width) ** 2)
        return density / density.sum(axis=1, keepdims=True)

    outliers = _OUTLIERS * normal(_OUTLIER_WIDTH) + 1e-12
    return np.stack([(1 - _OUTLIERS) * normal(width) + outliers for width in _WIDTHS], axis=1)


def _population(likelihood: np.ndarray, log_prior: np.ndarray) -> np.ndarray:
    """Return the distribution of u over the terms, as all their likelihoods tell it."""
    candidates = _populations().reshape(-1, len(_GRID))
    evidence = np.log(likelihood @ candidates.T).sum(axis=0) + log_prior.repeat(len(_WIDTHS))
    weights = np.exp(evidence - evidence.max())
    population = weights @ candidates
    return population / population.sum()


def _drift(data: FactorMeans, rates: np.ndarray, terms: np.ndarray) -> float:
    misfit = data.misfit(rates[:, None] * _DRIFTS, terms).sum(axis=0)
    misfit += (np.log(_DRIFTS) / _DRIFT_DOUBT) ** 2
    weights = np.exp((misfit.min() - misfit) / 2)
    return float(weights @ _DRIFTS / weights.sum())
