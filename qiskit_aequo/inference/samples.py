"""Measured bit strings, as a histogram."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..paulis.bits import label_rows, pack, parities


@dataclass(frozen=True, eq=False)
class Samples:
    """A histogram of bit strings.

    Attributes:
        outcomes: The packed strings.
        counts: How often each was seen.
        twirls: If gates were twirled, the twirl under which each was seen, ascending from 0. A
            string then stands once for each of its twirls.
        excited: If one qubit started in |1> in each twirl, its number for each string.
    """

    outcomes: np.ndarray
    counts: np.ndarray
    twirls: np.ndarray | None = None
    excited: np.ndarray | None = None

    @classmethod
    def from_bits(cls, bits: np.ndarray) -> Samples:
        """Count the rows of a shots x qubits matrix."""
        return cls.merge([cls(pack(bits), np.ones(len(bits), np.int64))])

    @classmethod
    def merge(cls, parts: Sequence[Samples]) -> Samples:
        """Return one histogram of all the shots in ``parts``, whose twirls stay apart."""
        outcomes = np.concatenate([part.outcomes for part in parts])
        labelled = [part.twirls for part in parts if part.twirls is not None]
        if len(labelled) == len(parts):
            starts = np.cumsum([0, *(twirls[-1] + 1 for twirls in labelled)])
            twirls = np.concatenate(
                [own + start for own, start in zip(labelled, starts, strict=False)]
            )
            counts = np.concatenate([part.counts for part in parts])
            excited = [part.excited for part in parts if part.excited is not None]
            return cls(outcomes, counts, twirls, np.concatenate(excited) if excited else None)
        first, labels = label_rows(outcomes)
        counts = np.bincount(labels, np.concatenate([part.counts for part in parts]))
        return cls(outcomes[first], counts.astype(np.result_type(*(p.counts for p in parts))))

    @cached_property
    def shots(self) -> int:
        """The number of shots."""
        return int(self.counts.sum())

    @cached_property
    def pooled(self) -> Samples:
        """The histogram of all twirls together."""
        return self if self.twirls is None else Samples.merge([Samples(self.outcomes, self.counts)])

    @classmethod
    def of_twirled_pairs(cls, rows: Sequence[Samples]) -> Samples:
        """Return the shots of some rows, of which each two in turn have had one twirl."""
        pairs = (cls.merge(rows[start : start + 2]) for start in range(0, len(rows), 2))
        return cls.merge(
            [cls(p.outcomes, p.counts, np.zeros(len(p.counts), np.int32)) for p in pairs]
        )

    def variance_between_twirls(self, deviations: np.ndarray) -> np.ndarray | None:
        """Return the variance of a mean from its spread between twirls, if there are several.

        Args:
            deviations: How far each outcome's values are from their means, outcomes x columns.
        """
        if self.twirls is None or not self.twirls[-1]:
            return None
        starts = np.flatnonzero(np.diff(self.twirls, prepend=-1))
        totals = np.add.reduceat(self.counts[:, None] * deviations, starts)
        return np.square(totals / self.shots).sum(axis=0) * len(starts) / (len(starts) - 1)

    def parity_sums(self, masks: np.ndarray) -> np.ndarray:
        """Return Σ_shots (-1)^(outcome·mask) for each mask."""
        odd = np.zeros(len(masks))
        for rows in self._chunks(len(masks)):
            odd += self.counts[rows].astype(float) @ parities(self.outcomes[rows], masks)
        return self.shots - 2 * odd

    def weighted_parities(self, masks: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return Σ_j weights[j] (-1)^(outcome·masks[j]) for each outcome and weight column."""
        values, steps = np.empty((len(self.counts), *weights.shape[1:])), -2.0 * weights
        for rows in self._chunks(len(masks)):
            np.matmul(parities(self.outcomes[rows], masks).astype(float), steps, out=values[rows])
        values += weights.sum(axis=0)
        return values

    def _chunks(self, columns: int) -> list[slice]:
        step = 1 + (1 << 18) // max(columns, 1)
        return [slice(start, start + step) for start in range(0, len(self.counts), step)]

    def thinned(self, limit: int, *, seed: int) -> Samples:
        """Return these samples or, with more than ``limit`` distinct outcomes, a random part."""
        if len(self.counts) <= limit:
            return self
        counts = np.random.default_rng(seed).binomial(self.counts, limit / len(self.counts) / 2)
        return Samples(self.outcomes[counts > 0], counts[counts > 0])
