"""The paper's Bayesian means, variances and covariances (its Appendix B)."""

from __future__ import annotations

import numpy as np

from ...inference.estimate import posterior_mean
from ..covariances.layout import Layout
from ..covariances.tallies import Tallies


def posterior_variance(shots: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Return 4 (s⁺ + 1)(s⁻ + 1) / ((m + 2)(m + 3)), the paper's Q_jj."""
    return ((shots + 2) ** 2 - sums**2) / ((shots + 2) * (shots + 3))


def dirichlet_covariance(alpha: np.ndarray) -> np.ndarray:
    """Return the mean of 4 (θ₊₊θ₋₋ - θ₊₋θ₋₊) for θ ~ Dirichlet(α₊₊, α₊₋, α₋₊, α₋₋)."""
    total = alpha.sum(axis=0)
    return 4 * (alpha[0] * alpha[3] - alpha[1] * alpha[2]) / (total * (total + 1))


def dirichlet_second_moment(alpha: np.ndarray) -> np.ndarray:
    """Return the mean of the square of that covariance."""
    rising = alpha * (alpha + 1)
    total = alpha.sum(axis=0)
    numerator = rising[0] * rising[3] + rising[1] * rising[2] - 2 * alpha.prod(axis=0)
    return 16 * numerator / (total * (total + 1) * (total + 2) * (total + 3))


def bayesian_covariances(
    tallies: Tallies,
    layout: Layout,
    coefficients: np.ndarray,
    *,
    risk: tuple[float, float, float] = (0.0, 10.0, 0.75),
    doubt: float = 0.0,
) -> np.ndarray:
    """Return the table of Q_ji + R_ji δQ_ji.

    The prior of a pair has weight 4, split between the four outcomes as the shots that measured
    only one of the two terms suggest. The risk factor
    R = sign(c_j c_i) β₁ (1 - 1/(1 + exp(-β₂ (r - β₃)))), with r the ratio of joint to unpaired
    shots, moves a doubtful covariance by a part of its error δQ towards a larger variance.

    Args:
        tallies: The data.
        layout: Where the table holds each pair.
        coefficients: Terms x observables; they give the sign of the risk.
        risk: β₁, β₂ and β₃.
        doubt: Scale each covariance by Q² / (Q² + doubt·δQ²), which keeps only the likely ones.
    """
    where = np.flatnonzero(tallies.joint[0]) if risk[0] == 0 else np.arange(layout.table_size)
    i, j = layout.pairs[0][where], layout.pairs[1][where]
    joint, product, sum_i, sum_j = tallies.joint[:, where]
    shots, sums = tallies.terms
    alone_i, alone_j = np.maximum(shots[i] - joint, 0), np.maximum(shots[j] - joint, 0)
    mean_i = posterior_mean(alone_i, np.clip(sums[i] - sum_i, -alone_i, alone_i))
    mean_j = posterior_mean(alone_j, np.clip(sums[j] - sum_j, -alone_j, alone_j))
    alpha = np.array(
        [
            np.maximum(joint + a * sum_i + b * sum_j + a * b * product, 0) / 4
            + (1 + a * mean_i) * (1 + b * mean_j)
            for a in (1, -1)
            for b in (1, -1)
        ]
    )
    covariance = dirichlet_covariance(alpha)
    error = np.sqrt(np.maximum(dirichlet_second_moment(alpha) - covariance**2, 0))
    if doubt:
        covariance *= covariance**2 / (covariance**2 + doubt * error**2 + 1e-300)
    if risk[0]:
        ratio = joint / np.maximum(alone_i + alone_j, 1e-9)
        factor = risk[0] * (1 - np.tanh(risk[1] * (ratio - risk[2]) / 2)) / 2
        covariance += np.sign((coefficients @ coefficients.T)[i, j]) * factor * error
    table = np.zeros(layout.table_size)
    table[where] = covariance
    table[layout.diagonal] = posterior_variance(shots, sums)
    return table
