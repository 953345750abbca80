"""The factor weights that extrapolate a term to zero noise, and the bias that they may leave.

A term's mean is m(λ) = g(λ) y(λ), for its fitted decay g. If that fit were exact, y would be the
noiseless mean μ at every noise factor λ. Otherwise y(λ) = μ + Σ_p b_p D_p(λ), with four *shapes*
D_p: a wrong rate, a wrong curvature, a third order, and the scatter between the templates of a
fractional factor. The estimate is Σ_λ γ_λ y(λ) with Σ γ_λ = 1, so its bias is Σ_p b_p (γ · D_p).
The factor weights γ have the least squared error for the shots' variances and the expected sizes of
the b_p. With few shots they rely on the fitted g. With many they cancel errors in its rate and
curvature.

Arrays are terms x factors, and may have further axes before those.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from .decays import Decays

RATE, CURVATURE = 0, 1  # the places of the first two shapes


@dataclass(frozen=True)
class Spread:
    """The standard error of the spread s of ``decays``: common to all terms, and each one's own."""

    common: float
    own: float


# On exact states of Trotter, chemistry and variational circuits, the spread was mostly within the
# first of these, which sets the factor weights, and seldom beyond the second, which error bars
# allow for. Single sites of models with a conserved charge are the exceptions, at 0.2 to 0.3.
# Larger values give more variance and less bias.
TYPICAL, LARGE = Spread(0.02, 0.065), Spread(0.035, 0.13)
_LEAST_BRANCHING = 0.15  # leakage and drift bend the decays of a Clifford circuit a little too
_CANCELLING_MEAN = 0.33  # a smaller mean may be the difference of parts as large as this
_RATE_DOUBT = 2.0  # standard errors of the rates, which may all be off the same way
_DRIFT, _GUARDED_RATE = (
    0.15,
    0.3,
)  # relative errors of a rate that error bars and weights allow for
# Folding cannot tell on which side of a gate its noise acts. On the circuits named above, that left
# up to 0.6% of a correction.
_UNAMPLIFIED = 0.008
# The prior of a squared curvature is a mixture of these multiples of its usual size. Its long tail
# lets a clearly measured curvature raise the estimate, while shot noise hardly does.
_TAIL_SCALES = 4.0 ** np.arange(6)
_TAIL_CHANCES = _TAIL_SCALES**-2
_TAIL_POWERS = np.array([[0], [1], [1.5], [0]])  # each b_p² grows as the multiple to this power


def shapes(decays: Decays, factors: np.ndarray, drift: float = 1) -> np.ndarray:
    """Return the D_p at some factors, along the first axis."""
    damping = 1 + drift * decays.spread * decays.rates[:, None] * factors
    # More blocks make the templates' noise more alike. With one block, each template runs at one of
    # the two odd factors around λ.
    folded, mixing = (factors - 1) / 2 % 1, (1 + 1 / decays.blocks) / decays.blocks
    return np.array(
        [
            factors / damping,
            factors**2 / 2 / damping ** (4 / 3),
            factors**3 / 3 / damping**2,
            folded * (1 - folded) * mixing * np.ones(damping.shape),
        ]
    )


@dataclass(frozen=True, eq=False)
class Sizes:
    """The expected sizes of the b_p, shapes x terms.

    Attributes:
        aligned: The part that is common to all terms, with the sign of each term's mean.
        scattered: The part that is independent between terms.
    """

    aligned: np.ndarray
    scattered: np.ndarray

    @classmethod
    def of(cls, decays: Decays, spread: Spread, sharper: float = 1) -> Sizes:
        """Return the sizes for the fitted decays.

        An error of a rate bends y too, in second order. ``sharper`` multiplies its variance there.
        """
        branching, rates = max(decays.branching, _LEAST_BRANCHING), decays.rates
        rate = np.hypot(_RATE_DOUBT * np.sqrt(decays.variances), _DRIFT * rates)

        def bent(part: float, of_paths: np.ndarray) -> np.ndarray:
            variances = branching * part * of_paths**2 + sharper * decays.variances
            return np.array([variances, variances**1.5])

        # Paths that cancel can leave a mean that seems to decay far more slowly than they do, and
        # bend it by as much as their own rate allows. A mean of ±1 has no such paths.
        cancelling = _CANCELLING_MEAN * branching
        curved = np.hypot(
            decays.magnitudes * bent(spread.own, rates),
            cancelling * np.sqrt(1 - decays.means**2) * bent(spread.own, decays.path_rates),
        )
        reach = np.hypot(decays.magnitudes, cancelling)
        aligned = np.array([rate, *bent(spread.common, rates), rates**2]) * decays.means
        return cls(aligned, np.array([rate * reach, *curved, 0 * rates]))

    def squared_biases(self, moments: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Return shapes x observables, given each term's γ · D_p and its coefficients."""
        extra = (None,) * (moments.ndim - 2)
        aligned, scattered = (each[:, *extra] * moments for each in (self.aligned, self.scattered))
        return (aligned @ coefficients) ** 2 + scattered**2 @ coefficients**2


def guarded_squares(decays: Decays, coefficients: np.ndarray) -> np.ndarray:
    """Return the b_p² for which the factor weights are optimized, shapes x terms.

    The aligned biases of an observable's terms add linearly. So each term's aligned part is
    multiplied by their total, and not only by itself.
    """
    sizes, weights = Sizes.of(decays, TYPICAL), np.abs(coefficients)
    rate = _GUARDED_RATE * decays.rates * np.hypot(decays.magnitudes, _CANCELLING_MEAN)
    totals = np.abs(sizes.aligned @ coefficients)
    totals[RATE] = rate @ weights
    aligned, squares = np.abs(sizes.aligned), sizes.scattered**2
    aligned[RATE] = rate
    return squares + _with_totals(aligned, totals, weights)


def _with_totals(biases: np.ndarray, totals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each term's part of its observables' squared ``totals``, for a coefficient of 1."""
    return biases * (totals @ weights.T) / (np.square(weights).sum(axis=1) + 1e-300)


def squared_errors(
    decays: Decays, coefficients: np.ndarray, factors: np.ndarray, shots: np.ndarray
) -> np.ndarray:
    """Return each term's squared error with the best weights, for shots as terms x factors."""
    own, squares = shapes(decays, factors), guarded_squares(decays, coefficients)
    variances, weights = decays.shot_variances(factors) / shots, np.abs(coefficients)
    gammas = best_gammas(variances, own, squares)
    biases = (squares * (own * gammas).sum(axis=-1) ** 2).sum(axis=0)
    hidden = _with_totals(decays.hidden, decays.hidden @ weights, weights)
    return (gammas**2 * variances).sum(axis=1) + biases + hidden


def best_gammas(variances: np.ndarray, own: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Return γ for the variances of y, the D_p, and the expected b_p²."""
    scale, count = 1 / np.sqrt(variances), variances.shape[-1]
    extra = (None,) * (variances.ndim - 2)
    parts = np.moveaxis(own * scale * np.sqrt(squares)[:, *extra, :, None], 0, -1)
    matrices = np.eye(count) + parts @ np.swapaxes(parts, -1, -2)
    gammas = scale * np.linalg.solve(matrices, scale[..., None])[..., 0]
    return gammas / gammas.sum(axis=-1, keepdims=True)


def curvature_contrasts(variances: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights on y that best estimate the curvature's b, and their inverse variance."""
    if variances.shape[-1] < 3:
        return np.zeros(variances.shape), np.zeros(len(variances))

    def without(values: np.ndarray, other: np.ndarray) -> np.ndarray:
        overlap, norm = ((each * other / variances).sum(axis=1) for each in (values, other))
        return values - other * (overlap / (norm + 1e-300))[:, None]

    constant = np.ones(variances.shape)
    rest = without(without(own[CURVATURE], constant), without(own[RATE], constant))
    precisions = (rest**2 / variances).sum(axis=1) + 1e-300
    return rest / variances / precisions[:, None], precisions


def tail_scale(seen: np.ndarray, noise: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return the posterior factor on each b_p², given a measured curvature ``seen``.

    ``noise`` is the variance of that measurement, and ``expected`` the usual squared curvature.
    """
    totals = _TAIL_SCALES[:, None] * expected + noise + 1e-300
    evidence = np.log(_TAIL_CHANCES)[:, None] - (np.log(totals) + seen**2 / totals) / 2
    return _TAIL_SCALES**_TAIL_POWERS @ scipy.special.softmax(evidence, axis=0)


def lasting_bias(decays: Decays, coefficients: np.ndarray) -> np.ndarray:
    """Return the square of what no weights remove: unamplified noise, and lost signals."""
    left = _UNAMPLIFIED * decays.means * -np.expm1(-decays.rates)
    unamplified = np.maximum((left @ coefficients) ** 2, left**2 @ coefficients**2)
    return unamplified + (decays.hidden @ np.abs(coefficients)) ** 2
