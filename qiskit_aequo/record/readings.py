"""A record's bits, read as the outcomes of some Pauli terms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..graph.terms import Terms
from ..statistics.estimate import Reading
from ..statistics.shares import Shares
from .shots import BasisShots, Record


@dataclass(frozen=True, eq=False, kw_only=True)
class CircuitReading(Reading):
    """A reading that knows its circuit: the ``source`` in the record, at one noise ``factor``."""

    source: BasisShots
    factor: float


def read(
    source: BasisShots, terms: np.ndarray, masks: np.ndarray, signs: np.ndarray
) -> tuple[CircuitReading, ...]:
    """Return a reading for each noise factor, given how the basis shows some terms."""
    return tuple(
        CircuitReading(terms, masks, signs, samples, source=source, factor=factor or 1)
        for factor, samples in zip(source.factors, source.samples, strict=True)
    )


@dataclass(frozen=True, eq=False)
class Readings:
    """What a record shows of some terms.

    Attributes:
        record: The record.
        terms: The terms, on its qubits.
        by_basis: For some of its bases, in order, the reading at each noise factor.
    """

    record: Record
    terms: Terms
    by_basis: tuple[tuple[CircuitReading, ...], ...] = ()

    @property
    def unamplified(self) -> list[CircuitReading]:
        """Each basis's reading at the noise factor 1."""
        return [levels[0] for levels in self.by_basis]

    def by_circuit(self, shares: Shares) -> tuple[list[CircuitReading], Shares]:
        """Return the readings at all factors, and for each the share of its basis."""
        pairs = list(zip(self.by_basis, shares.stored, strict=True))
        readings = [reading for levels, _ in pairs for reading in levels]
        return readings, Shares(share for levels, share in pairs for _ in levels)
