"""The default covariance model: a fitted state where it fits, and pooled covariances elsewhere."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..graph.commutation import Clique
from ..graph.terms import Terms
from .layout import Layout
from .model import CovarianceModel, Scatter
from .pooled import pooled_covariances
from .reference import ReferenceModel, near_one_string
from .tallies import Tallies

# The fitted state gives better weights than pooled covariances even when the data is precise
# enough to show its errors, up to about this χ² for each measured quantity.
_MAX_MISFIT = 50
_LEAST_VARIANCE = 1e-3  # the fit may be this much surer of a term than its own shots allow


def learned_model(
    terms: Terms, layout: Layout, tallies: Tallies, scatters: Mapping[Clique, Scatter]
) -> CovarianceModel:
    """Return the model that follows from ``tallies`` and each measured clique's own shots."""
    fitted = np.zeros(0)
    if near_one_string(tallies.histogram):
        reference = ReferenceModel(terms, layout, tallies)
        if reference.misfit(tallies) < _MAX_MISFIT:
            fitted = reference.covariances()
    table = pooled_covariances(tallies, layout, start=len(fitted))
    pooled = table[layout.diagonal]
    table[: len(fitted)] = fitted
    table[layout.diagonal] = np.maximum(table[layout.diagonal], pooled * _LEAST_VARIANCE)
    heaviest = terms.coefficients[:, np.abs(terms.coefficients).sum(axis=0).argmax()]
    return CovarianceModel(
        layout,
        table,
        tallies.terms[0].copy(),
        scatters,
        fitted=bool(len(fitted)),
        direction=None if len(fitted) else heaviest / np.abs(heaviest).max(),
    )
