"""The default covariances: of a fitted state where that fits, and else pooled from all shots."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...paulis.commutation import Clique
from ...paulis.terms import Terms
from .fit.prediction import Prediction, is_concentrated
from .layout import Layout
from .model import CovarianceModel, Scatter
from .tallies import Tallies

# A fit is dropped if the shots show its error beyond doubt, by this mean χ², and that error is
# above this. With a smaller error it still gives better weights than pooled covariances.
_CLEAR_MISFIT, _LARGEST_ERROR = 5, 1e-3

# The k of the shrinkage: for a covariance, and for a term's mean.
# More lets fewer chance values through, and finds true ones later.
_SIGNIFICANCE, _MEAN_SIGNIFICANCE = 20, 2
_TOO_FEW_SHOTS = 3  # for a pair to be worth its time
_LEAST_SPREAD = 0.5  # added to a sum of squares, so that one joint flip is no perfect correlation


def learned_model(
    terms: Terms, layout: Layout, tallies: Tallies, scatters: Mapping[Clique, Scatter]
) -> CovarianceModel:
    """Return the model that follows from ``tallies`` and each measured clique's own shots."""
    heaviest = terms.coefficients[:, np.abs(terms.coefficients).sum(axis=0).argmax()]
    heaviest = heaviest / np.abs(heaviest).max()
    term_shots = tallies.terms[0].copy()
    if is_concentrated(tallies.histogram, terms):
        prediction = Prediction.of(terms, layout, tallies, heaviest)
        misfit, error = prediction.misfit(tallies)
        if misfit < _CLEAR_MISFIT or error < _LARGEST_ERROR:
            table = prediction.covariances(layout)
            return CovarianceModel(layout, table, term_shots, scatters, fitted=True)
    table = pooled_covariances(tallies, layout)
    return CovarianceModel(layout, table, term_shots, scatters, direction=heaviest)


def term_moments(tallies: Tallies) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each term's mean, shrunk where it is noisy, that mean's variance, and the term's."""
    shots, sums = tallies.terms
    means = sums / (shots + 2)
    noise = (1 - means**2) / (shots + 2)
    means = means**3 / (means**2 + _MEAN_SIGNIFICANCE * noise)
    return means, noise, 1 - means**2


def pooled_covariances(tallies: Tallies, layout: Layout) -> np.ndarray:
    """Return the table of cov(P_i, P_j) = <P_i P_j> - <P_i><P_j>, shrunk where it is noisy.

    Shots that measured both terms give their correlation. Shots that measured only the product
    give a second estimate. The two are combined by their precisions, and the result C is scaled
    by C² / (C² + k·noise): without that, chance correlations make generic states worse than no
    adaptation at all.
    """
    means, mean_noise, variances = term_moments(tallies)
    where = np.flatnonzero(tallies.joint[0] + tallies.products[0] > _TOO_FEW_SHOTS)
    i, j = layout.pairs[0][where], layout.pairs[1][where]
    joint, product, sum_i, sum_j = (row[where] for row in tallies.joint)
    alone, alone_sum = (row[where] for row in tallies.products)
    scale = np.sqrt(variances[i] * variances[j])

    count = joint + 1e-9
    spread_i = np.maximum(joint - sum_i**2 / count, 0)
    spread_j = np.maximum(joint - sum_j**2 / count, 0)
    spread = np.sqrt((spread_i + _LEAST_SPREAD) * (spread_j + _LEAST_SPREAD))
    correlation = (product - sum_i * sum_j / count) / spread
    correlation = np.clip(correlation, -1, 1)
    # Terms that seldom flip tell only as much about their correlation as they have flipped.
    events = np.clip(joint - 1, 0, 2 * np.sqrt(spread_i * spread_j))
    joint_precision = events / (scale**2 * (1 - correlation**2 + 1 / (events + 1)))

    moment = alone_sum / (alone + 1)
    noise = (1 - moment**2 + 1 / (alone + 1)) / (alone + 1e-9)
    noise += means[i] ** 2 * mean_noise[j] + means[j] ** 2 * mean_noise[i]
    second = np.clip(moment - means[i] * means[j], -scale, scale)

    precision = joint_precision + 1 / noise
    covariance = (joint_precision * correlation * scale + second / noise) / precision
    signal = covariance**2 * precision
    table = np.zeros(layout.table_size)
    kept = signal / (signal + _SIGNIFICANCE)
    # Terms that differ on just two qubits, such as XX and YY, are correlated in most states.
    table[where] = covariance * np.where(layout.twins[where], 1, kept)
    table[layout.diagonal] = variances
    return table
