"""The record of the shots so far, with the cliques that they were taken for and their weights."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..analysis.analysis import Analysis
from ..graph.cliques import Membership
from ..graph.commutation import Clique
from ..record.readings import CircuitReading, Readings, read
from ..record.shots import BasisShots, Record
from ..statistics.estimate import (
    Estimate,
    model_variances,
    stretched_shares,
    sum_of_shares,
    uniform_shares,
)
from ..statistics.pruning import prune
from ..statistics.shares import Share, Shares
from .compiled import CompiledTerms


class Ledger:
    """A record, decoded into outcomes of the loop's terms. Each round makes a new ledger.

    Args:
        compiled: The terms.
        record: The shots.
        cliques: The clique of each of its bases.
        shares: The shares of each, as they were fixed before its shots.
        earlier: A ledger of the first of those bases, which need not be read again.
    """

    def __init__(
        self,
        compiled: CompiledTerms,
        record: Record,
        cliques: Sequence[Clique] = (),
        shares: Iterable[Share] = (),
        earlier: Ledger | None = None,
    ) -> None:
        self.terms, self.record = compiled.terms, record
        self.cliques, self.shares = list(cliques), Shares(shares)
        known = () if earlier is None else earlier.data.by_basis
        new = zip(record.bases[len(known) :], self.cliques[len(known) :], strict=True)
        by_basis = *known, *(_read(compiled, *each) for each in new)
        self.data: Readings = Readings(record, self.terms, by_basis)
        self.readings = self.data.unamplified

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "analysis"}

    @cached_property
    def analysis(self) -> Analysis:
        """The mitigation, fitted to these shots."""
        return Analysis(self.data)

    @cached_property
    def basis_shots(self) -> list[int]:
        """The shots of each basis of the record."""
        return [each.shots for each in self.record.bases]

    @property
    def in_latest_round(self) -> np.ndarray:
        """Which of those bases are of the latest round."""
        return np.array([each.round == self.record.bases[-1].round for each in self.record.bases])

    @property
    def _reading_terms(self) -> list[np.ndarray]:
        return [reading.terms for reading in self.readings]

    def clique_shots(self) -> dict[Clique, int]:
        """Return the shots of each clique measured so far."""
        totals: dict[Clique, int] = {}
        for clique, shots in zip(self.cliques, self.basis_shots, strict=True):
            totals[clique] = totals.get(clique, 0) + shots
        return totals

    def opening_cliques(self) -> list[Clique]:
        """Return the cliques of the first round, which hold every term if circuits are capped."""
        return self.cliques[: sum(each.round == 0 for each in self.record.bases)]

    def accounted(self) -> np.ndarray:
        """Return the part of the coefficients that the fixed shares estimate."""
        return sum_of_shares(self._reading_terms, self.shares, self.terms.coefficients.shape)

    def stretched_shares(self) -> Shares:
        """Return shares for an estimate before the last round, which is not exactly unbiased."""
        terms, coefficients = self._reading_terms, self.terms.coefficients
        return stretched_shares(terms, self.basis_shots, self.shares, coefficients)

    def pruned_shares(self, covariance: np.ndarray) -> Shares:
        """Return the paper's uniform shares after its post-processing, for each observable."""
        coefficients, totals = self.terms.coefficients, self.clique_shots()
        rows = {clique: row for row, clique in enumerate(totals)}
        members = Membership(list(totals), len(self.terms)).matrix()
        shots = np.array(list(totals.values()), float)
        kept = np.zeros((*members.shape, coefficients.shape[1]), bool)
        for column, c in enumerate(coefficients.T):
            own = np.flatnonzero(c)
            contributions = np.outer(c[own], c[own]) * covariance[np.ix_(own, own)]
            kept[:, own, column] = prune(contributions, members[:, own], shots)
        counted = [
            count * kept[rows[clique], clique.terms]
            for clique, count in zip(self.cliques, self.basis_shots, strict=True)
        ]
        return uniform_shares(self._reading_terms, counted, coefficients)

    def estimate_with(
        self, shares: Shares, covariance: np.ndarray, *, bayesian_means: bool = False
    ) -> Estimate:
        """Return the estimate with the variance that ``covariance`` implies.

        With ``bayesian_means``, a mean over m shots is shrunk by m / (m + 2).
        """
        by_reading = model_variances(self.readings, shares, covariance)
        # Estimated covariances can be unphysical. A clique's variance still cannot be negative.
        by_reading = np.maximum(by_reading, 0)
        if bayesian_means:
            counted = Shares(n * (s != 0) for n, s in zip(self.basis_shots, shares, strict=True))
            shots = sum_of_shares(self._reading_terms, counted, self.terms.coefficients.shape)
            factor = shots / (shots + 2)
            pairs = zip(shares, self._reading_terms, strict=True)
            shares = Shares(share * factor[own] for share, own in pairs)
        estimate = self.analysis.estimate(shares)
        none = np.zeros(len(estimate.values))
        return replace(estimate, by_reading=by_reading, twirls=none, seldom=none, unseen=none)

    def unmeasured_bound(self) -> np.ndarray:
        """Return how far the terms without any shot can move each observable."""
        unmeasured = np.ones(len(self.terms), bool)
        for terms in self._reading_terms:
            unmeasured[terms] = False
        return np.abs(self.terms.coefficients[unmeasured]).sum(axis=0)


def _read(compiled: CompiledTerms, shots: BasisShots, clique: Clique) -> tuple[CircuitReading, ...]:
    return read(shots, clique.terms, *compiled.decoder(clique, shots.basis))
