"""The covariance model of one estimation, kept up to date with its ledger."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..graph.bits import parities
from ..graph.commutation import Clique
from ..options import StatisticsOptions
from ..statistics.bayesian import bayesian_covariances, posterior_mean
from ..statistics.estimate import Reading
from ..statistics.model import CovarianceModel, Scatter
from ..statistics.pooled import pooled_covariances
from ..statistics.priors import Prior
from ..statistics.reference import ReferenceModel, near_one_string
from ..statistics.tallies import Tallies
from .compiled import CompiledTerms
from .ledger import Ledger

# The model learns from at most this many distinct outcomes of a reading, which bounds its time.
# So many outcomes mean that no flip is rare. The estimate itself uses every shot.
MAX_OUTCOMES = 4096
_MIN_SCATTER_SHOTS = 4
# The fitted state gives better weights than pooled covariances even when the data is precise
# enough to show its errors, up to about this χ² for each measured quantity.
_MAX_MISFIT = 50


class Learner:
    """Tallies the ledger's readings when a model is asked for. All it holds can be rebuilt.

    Attributes:
        prior_factor: How many times more shots the latest model rests on than were taken.
    """

    def __init__(
        self,
        compiled: CompiledTerms,
        ledger: Ledger,
        options: StatisticsOptions,
        prior: Prior | None,
    ) -> None:
        self.compiled, self.ledger, self.options, self.prior = compiled, ledger, options, prior
        self.prior_factor = 1.0
        self.release()

    def release(self) -> None:
        """Free the tallies."""
        self._tallies: Tallies | None = None
        self._scatters: dict[Clique, Scatter] = {}
        self._counted = 0

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_tallies": None, "_scatters": {}, "_counted": 0}

    def tallies(self) -> Tallies:
        """Return the tallies of all shots so far, plus what remains of the prior."""
        layout, ledger = self.compiled.layout, self.ledger
        if self._tallies is None:
            self._tallies = Tallies.empty(layout)
        for index in range(self._counted, len(ledger.orders)):
            order, reading = ledger.orders[index], ledger.readings[index]
            samples = reading.samples.thinned(MAX_OUTCOMES, seed=index)
            self._tallies.add(self.compiled.decoder(order.clique, order.basis).view, samples)
            if not order.basis.gates:
                self._tallies.add_histogram(samples)
            if samples.shots >= _MIN_SCATTER_SHOTS:
                self._add_scatter(order.clique, replace(reading, samples=samples))
        self._counted = len(ledger.orders)
        return self._tallies if self.prior is None else self.prior.added_to(self._tallies, layout)

    def _add_scatter(self, clique: Clique, reading: Reading) -> None:
        blocks = self.compiled.layout.block[reading.terms]
        first = slice(np.searchsorted(blocks, blocks[0], side="right"))
        samples = reading.samples
        outcomes = reading.signs[first] * (
            1 - 2.0 * parities(samples.outcomes, reading.masks[first])
        )
        weighted = outcomes.T * samples.counts
        scatter = Scatter(samples.shots, weighted.sum(axis=1), weighted @ outcomes)
        self._scatters[clique] = (
            self._scatters[clique] + scatter if clique in self._scatters else scatter
        )

    def covariance_matrix(self, *, likely_only: bool = False) -> np.ndarray:
        """Return the covariances of all terms, for the paper's final stages.

        Pruning seeks out chance covariances and can triple the error with them, so it is shown
        only the ``likely`` ones. The pooled model is shrunk in that way already.
        """
        layout, coefficients = self.compiled.layout, self.compiled.terms.coefficients
        if self.options.covariance == "pooled":
            return layout.to_matrix(self.model(self.ledger.shots).table)
        doubt = 4.0 * likely_only
        return layout.to_matrix(
            bayesian_covariances(
                self.tallies(), layout, coefficients, risk=self.options.risk, doubt=doubt
            )
        )

    def model(self, shots: float) -> CovarianceModel:
        """Return the model for planning about ``shots`` shots."""
        compiled, tallies = self.compiled, self.tallies()
        layout, term_shots = compiled.layout, tallies.terms[0].copy()
        assert self._tallies is not None
        self.prior_factor = (term_shots.sum() + 1) / (self._tallies.terms[0].sum() + 1)
        sizes = np.sqrt(np.minimum(posterior_mean(*tallies.terms) ** 2 + 1 / (term_shots + 2), 1))
        surcharge = compiled.surcharge(sizes, shots)
        if self.options.covariance == "bayesian":
            coefficients, risk = compiled.terms.coefficients, self.options.risk
            table = bayesian_covariances(tallies, layout, coefficients, risk=risk)
            return CovarianceModel(layout, table, term_shots, surcharge=surcharge)

        fitted = np.zeros(0)
        if near_one_string(tallies.histogram):
            reference = ReferenceModel(compiled.terms, layout, tallies)
            if reference.misfit(tallies) < _MAX_MISFIT:
                fitted = reference.covariances()
        table = pooled_covariances(tallies, layout, start=len(fitted))
        pooled = table[layout.diagonal]
        table[: len(fitted)] = fitted
        # The fit may be surer of a term than its own shots allow, but not without limit.
        table[layout.diagonal] = np.maximum(table[layout.diagonal], pooled * 1e-3)
        coefficients = compiled.terms.coefficients
        heaviest = coefficients[:, np.abs(coefficients).sum(axis=0).argmax()]
        direction = None if len(fitted) else heaviest / np.abs(heaviest).max()
        return CovarianceModel(
            layout, table, term_shots, self._scatters, surcharge, bool(len(fitted)), direction
        )
