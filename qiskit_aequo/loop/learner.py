"""The *tallies* of one estimation: the sums of outcomes from which the model is learned."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..graph.bits import parities
from ..graph.commutation import Clique
from ..mitigation.symmetries.strings import passing
from ..statistics.estimate import Reading
from ..statistics.model import Scatter
from ..statistics.priors import Prior
from ..statistics.tallies import Tallies
from .compiled import CompiledTerms
from .ledger import Ledger

# The model learns from at most this many distinct outcomes of a reading, which bounds its time.
# With so many, no single rare outcome matters to it. The estimate itself uses every shot.
MAX_OUTCOMES = 4096
_MIN_SCATTER_SHOTS = 4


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
