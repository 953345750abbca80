"""The shots so far, with their cliques and weights, and their tallies for the model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..inference.analysis import Analysis
from ..inference.estimate import Reading, stretched_shares, sum_of_shares
from ..inference.record import BasisShots, CircuitReading, Readings, Record, read
from ..inference.shares import Share, Shares
from ..inference.symmetries.strings import passing
from ..paulis.bits import parities
from ..paulis.commutation import Clique
from .compiled import CompiledTerms
from .covariances.model import Scatter
from .covariances.priors import Prior
from .covariances.tallies import Tallies

# The model learns from at most this many distinct outcomes of a reading, which bounds its time.
# With so many, no single rare outcome matters to it. The estimate itself uses every shot.
MAX_OUTCOMES = 4096
_MIN_SCATTER_SHOTS = 4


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
    def reading_terms(self) -> list[np.ndarray]:
        """The terms of each basis."""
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
        return sum_of_shares(self.reading_terms, self.shares, self.terms.coefficients.shape)

    def stretched_shares(self) -> Shares:
        """Return shares for an estimate before the last round, which is not exactly unbiased."""
        terms, coefficients = self.reading_terms, self.terms.coefficients
        return stretched_shares(terms, self.basis_shots, self.shares, coefficients)

    def unmeasured_bound(self) -> np.ndarray:
        """Return how far the terms without any shot can move each observable."""
        unmeasured = np.ones(len(self.terms), bool)
        for terms in self.reading_terms:
            unmeasured[terms] = False
        return np.abs(self.terms.coefficients[unmeasured]).sum(axis=0)


def _read(compiled: CompiledTerms, shots: BasisShots, clique: Clique) -> tuple[CircuitReading, ...]:
    return read(shots, clique.terms, *compiled.decoder(clique, shots.basis))


class Learner:
    """Tallies the ledger's readings when a model is asked for. All it holds can be rebuilt.

    Attributes:
        ledger: The latest ledger. Its bases begin with those of all earlier ones.
        scatters: Each measured clique's sums of outcomes and of their products, as of the latest
            :meth:`tallies`.
    """

    def __init__(self, compiled: CompiledTerms, ledger: Ledger, prior: Prior | None) -> None:
        self.compiled, self.ledger, self.prior = compiled, ledger, prior
        self.release()

    def release(self) -> None:
        """Free the tallies."""
        self._tallies: Tallies | None = None
        self.scatters: dict[Clique, Scatter] = {}
        self._total: Tallies | None = None
        self._counted = 0

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_tallies": None, "_total": None, "scatters": {}, "_counted": 0}

    def tallies(self) -> Tallies:
        """Return the tallies of the shots, with the prior's added.

        Shots that fail a symmetry check are left out, since they add no variance. Those of a folded
        circuit do add some, because an extrapolation checks only partly, so they all count.
        """
        layout, ledger = self.compiled.layout, self.ledger
        if self._total is not None and self._counted == len(ledger.cliques):
            return self._total
        if self._tallies is None:
            self._tallies = Tallies.empty(layout)
        for index in range(self._counted, len(ledger.cliques)):
            clique, reading = ledger.cliques[index], ledger.readings[index]
            basis, samples = reading.source.basis, reading.samples.pooled
            if reading.source.factors == (None,):
                samples = passing(ledger.terms, basis, samples)
            if not len(samples.counts):
                continue
            samples = samples.thinned(MAX_OUTCOMES, seed=index)
            self._tallies.add(self.compiled.view(clique, basis), samples)
            self._tallies.keep(basis, samples)
            if samples.shots >= _MIN_SCATTER_SHOTS:
                self._add_scatter(clique, replace(reading, samples=samples))
        self._counted = len(ledger.cliques)
        prior = self.prior
        self._total = self._tallies if prior is None else prior.added_to(self._tallies, layout)
        return self._total

    def _add_scatter(self, clique: Clique, reading: Reading) -> None:
        blocks = self.compiled.layout.block[reading.terms]
        first = slice(np.searchsorted(blocks, blocks[0], side="right"))
        samples = reading.samples
        outcomes = reading.signs[first] * (
            1 - 2.0 * parities(samples.outcomes, reading.masks[first])
        )
        weighted = outcomes.T * samples.counts
        scatter = Scatter(samples.shots, weighted.sum(axis=1), weighted @ outcomes)
        self.scatters[clique] = (
            self.scatters[clique] + scatter if clique in self.scatters else scatter
        )

    def prior_factor(self) -> float:
        """Return how many times more shots the tallies rest on than were taken."""
        if self.prior is None:
            return 1.0
        total = self.tallies().terms[0].sum()
        assert self._tallies is not None
        return (total + 1) / (self._tallies.terms[0].sum() + 1)
