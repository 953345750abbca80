"""Extrapolate to zero noise, linearly around the learned decays.

With y(λ) = e^(aλ) m(λ) for each term, the estimate is Σ_λ γ_λ y(λ), where Σ γ_λ = 1. If a term
decayed exactly as e^(-aλ), y would be constant. Otherwise y = μ + b₁λ + b₂λ² + b₃λ³ + …, and the
bias is Σ_p b_p κ_p with κ_p = Σ γ_λ λ^p. Gains with κ₁ = 0 forgive a wrong a to first order, and
wider factors or a larger |κ₂| lower the variance. A design trades the two.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy

from ..step import Design
from .decays import MAX_EXPONENT, Decays

NOISE_LEVELS = 3  # the most factors of a design
ORDERS = np.arange(1, 4)

# A term of a circuit that is not Clifford is a sum of decays. Their variance, as a part of the
# squared rate, sets the curvature b₂. On exact states of chemistry, Trotter, QAOA and random
# circuits it was mostly below the first number, which chooses the factors, and seldom above the
# second, which error bars allow for. Larger values give narrower factors and wider error bars.
TYPICAL_SPREAD, LARGE_SPREAD = 0.02, 0.06
_CANCELLING_MEAN = 0.25  # a smaller mean may be the difference of parts as large as this
_SLOPE_DOUBT = 2.0  # standard errors of the rates, which may all be off the same way
# Folding cannot tell on which side of a CZ its noise acts. On those circuits that left up to 0.6%
# of a correction.
_UNAMPLIFIED = 0.008
# The prior of b₂² has a long tail, so that shots can overrule it, but chance alone cannot: it is
# these multiples of the expected one, with these chances.
_CURVATURE_SCALES, _CURVATURE_CHANCES = np.array([0.7, 16, 400]), np.array([0.988, 0.0117, 0.0003])
_LEAST_CURVATURE = 0.5  # of the expected square; three factors do not show the shape near zero
_HIGHEST_FACTORS = (5, 7, 9, 13, 17)
# Two-qubit gates at the highest factor, in one circuit and in all, unless the factor 5 has more.
# They bound a job's size, and the time that Runtime's client takes to encode it.
_MAX_FOLDED_GATES, _MAX_ROUND_GATES = 1000, 30_000
_LEAST_FRACTION = 0.04  # of the shots for each factor; the middle one tests the shape with them
_LARGEST_USED_EXPONENT = 4.5  # beyond this aλ, a factor would add far more noise than it removes
_BLENDS = (0, 0.25, 0.5, 0.75, 1)


def shape_variances(decays: Decays, coefficients: np.ndarray, spread: float) -> np.ndarray:
    """Return the expected squares of what folding leaves, and of b₁, b₂ and b₃, by observable."""
    means = decays.means

    def sizes(variances: np.ndarray) -> np.ndarray:
        return np.array([variances / 2, variances**1.5 / 4])

    within = spread * decays.rates * np.maximum(decays.rates, decays.typical)
    # Convexity pushes all terms the way of their means; their other errors are independent.
    whole = sizes(within + decays.variances) * means
    aligned = whole @ coefficients
    scattered = (whole**2 + (sizes(within) * _CANCELLING_MEAN) ** 2) @ coefficients**2
    reach = np.hypot(means, _CANCELLING_MEAN) * np.sqrt(decays.variances)
    slope = _SLOPE_DOUBT * reach @ np.abs(coefficients)
    left = _UNAMPLIFIED * means * -np.expm1(-decays.rates)
    unamplified = np.maximum((left @ coefficients) ** 2, left**2 @ coefficients**2)
    lost = decays.hidden @ np.abs(coefficients)
    return np.vstack([unamplified + lost**2, slope**2, aligned**2 + scattered])


def squared_bias(shapes: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Return the squared bias for :func:`shape_variances` and κ₁, κ₂ and κ₃."""
    return shapes[0] + (shapes[1:] * moments**2).sum(axis=0)


def designs(
    decays: Decays,
    weights: np.ndarray,
    bias: Callable[[np.ndarray], np.ndarray],
    *,
    growth: float,
    gates: int,
    circuits: int,
) -> Iterator[Design]:
    """Yield the designs worth comparing.

    Args:
        decays: The decays.
        weights: Each term's part in the variance.
        bias: Returns the squared bias of the final estimate, given a design's κ₁, κ₂ and κ₃.
        growth: The variance of a shot, before scaling, grows by this part for each factor.
        gates: The two-qubit gates of the user's circuit.
        circuits: How many distinct circuits will hold it at each factor.
    """
    room = min(_MAX_FOLDED_GATES, _MAX_ROUND_GATES / circuits)
    limit = max(room / max(gates, 1), _HIGHEST_FACTORS[0])
    highest = [factor for factor in _HIGHEST_FACTORS if factor <= limit]
    every = np.arange(highest[-1] + 1)
    scaling = np.exp(2 * np.minimum(every[:, None] * decays.rates, MAX_EXPONENT)) @ weights
    deviations = np.sqrt(scaling / weights.sum() * (1 + growth * np.maximum(every - 1, 0)))

    def design(factors: np.ndarray, gains: np.ndarray) -> Design:
        needs = np.abs(gains) * deviations[factors]
        fractions = np.maximum(needs / needs.sum(), _LEAST_FRACTION)
        fractions /= fractions.sum()
        return Design(
            tuple(factors.tolist()),
            tuple(gains.tolist()),
            tuple(fractions.tolist()),
            float((needs**2 / fractions).sum()),
            bias(factors ** ORDERS[:, None] @ gains),
        )

    yield design(np.array([1]), np.array([1.0]))
    for high in highest:
        for middle in range(3, high // 2 + 3, 2):
            factors = np.array([1, middle, high])
            wide = np.array([high, 0, -1]) / (high - 1)
            narrow = np.array([middle, -1, 0]) / (middle - 1)
            quadratic = np.linalg.solve(factors ** np.arange(3)[:, None], [1, 0, 0])
            for blend in _BLENDS:
                yield design(factors, wide + blend * (narrow - wide))
                yield design(factors, narrow + blend * (quadratic - narrow))


def with_curvature(shapes: np.ndarray, measured: np.ndarray | None) -> np.ndarray:
    """Return :func:`shape_variances` updated by a measured b₂ and its variance, 2 x observables."""
    if measured is None:
        return shapes
    value, noise = measured
    priors = _CURVATURE_SCALES[:, None] * shapes[2]
    totals = priors + noise
    evidence = np.log(_CURVATURE_CHANCES)[:, None] - (np.log(totals) + value**2 / totals) / 2
    squares = (value * priors / totals) ** 2 + priors / totals * noise
    expected = (scipy.special.softmax(evidence, axis=0) * squares).sum(axis=0)
    return np.vstack([shapes[:2], np.maximum(expected, _LEAST_CURVATURE * shapes[2]), shapes[3:]])


def gains_by_term(factors: np.ndarray, gains: Sequence[float], rates: np.ndarray) -> np.ndarray:
    """Return factors x terms: a design's gains, without the factors that leave a term no signal.

    A design is chosen before its shots, which can show that the noise is far stronger.
    """
    usable = np.maximum((factors[:, None] * rates <= _LARGEST_USED_EXPONENT).sum(axis=0), 1)
    choices = np.zeros((len(factors), len(factors)))
    choices[0, 0] = 1
    if len(factors) > 2:
        choices[:2, 1] = np.array([factors[1], -1]) / (factors[1] - 1)
    choices[:, -1] = gains
    return choices[:, usable - 1]


def curvature(
    factors: np.ndarray, values: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return b₂ and its variance from y at three factors, each factors x observables."""
    weights = np.linalg.solve(factors ** np.arange(3)[:, None], [0, 0, 1])
    return weights @ values, weights**2 @ variances
