"""The default covariance model: a fitted state where it fits, and pooled covariances elsewhere."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..graph.commutation import Clique
from ..graph.terms import Terms
from .fit.prediction import Prediction, is_concentrated
from .layout import Layout
from .model import CovarianceModel, Scatter
from .pooled import pooled_covariances, term_moments
from .tallies import Tallies

# A fit is dropped if the shots show its error beyond doubt, by this mean χ², and that error is
# above this. With a smaller error it still gives better weights than pooled covariances.
_CLEAR_MISFIT, _LARGEST_ERROR = 5, 1e-3
_LEAST_VARIANCE = 1e-3  # the fit may be this much surer of a term than its own shots allow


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
            table, least = (
                prediction.covariances(layout),
                term_moments(tallies)[2] * _LEAST_VARIANCE,
            )
            table[layout.diagonal] = np.maximum(table[layout.diagonal], least)
            return CovarianceModel(layout, table, term_shots, scatters, fitted=True, error=error)
    table = pooled_covariances(tallies, layout)
    return CovarianceModel(layout, table, term_shots, scatters, direction=heaviest)
