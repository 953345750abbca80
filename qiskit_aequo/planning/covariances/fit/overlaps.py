"""The amplitude <b|U|s> of each measured outcome b, for each bit string s."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from ....circuits.basis import Basis
from ....inference.samples import Samples
from ....paulis.bits import (
    PhasedPaulis,
    from_integers,
    pack,
    parities,
    row_reduce,
    to_integers,
    unpack,
)
from ..tallies import Histogram, faded
from .strings import POWERS_OF_I, keys

# These bound the time of a fit. A basis with more entries than its part gives only some shots.
_MAX_ENTRIES, _LARGEST_PART = 600_000, 4
_CACHED_BASES, _CACHED_WIDTH = 256, 32  # a wider basis takes too much memory to keep


@dataclass(frozen=True, eq=False)
class Overlaps:
    """One row for each outcome of each basis.

    A Clifford U sends 2^r strings to each outcome, with amplitudes of magnitude 2^(-r/2). Rows
    leave out that factor and a common phase.

    Attributes:
        matrix: Outcomes x strings, with powers of i as entries.
        counts: The shots of each outcome.
        shares: The part of all 2^n strings that reach each outcome.
    """

    matrix: scipy.sparse.csr_array
    counts: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, histograms: Sequence[Histogram], strings: np.ndarray) -> Overlaps:
        """Return the overlaps of packed ``strings`` with histograms that come largest first."""
        width = histograms[0][0].width
        bits = unpack(strings, width).astype(np.float32)
        rotation_of = _cached_rotation if width <= _CACHED_WIDTH else _Rotation
        parts, room = [], _MAX_ENTRIES
        for done, (basis, samples) in enumerate(histograms):
            rotation = rotation_of(basis)
            limit = room * min(_LARGEST_PART / (len(histograms) - done), 1 / 2)
            counts, lengths, columns, powers = rotation.rows(samples, strings, bits, limit)
            parts.append((counts, lengths, columns, powers, np.full(len(counts), rotation.share)))
            room -= len(columns)
        counts, lengths, columns, powers, shares = map(np.concatenate, zip(*parts, strict=True))
        values = POWERS_OF_I[powers] if (powers & 1).any() else 1.0 - powers
        bounds = np.r_[0, np.cumsum(lengths)].astype(np.int32)
        matrix = scipy.sparse.csr_array((values, columns, bounds), (len(lengths), len(strings)))
        return cls(matrix, counts.astype(float), shares)


class _Rotation:
    """What a basis U does to bit strings.

    U|s> = (U X^s Z^m U†) U|0> for any m. With m chosen so that all strings that reach an outcome
    get the same X part, they differ only by the phase and the Z part of that Pauli.
    """

    def __init__(self, basis: Basis) -> None:
        width = basis.width
        unit = np.eye(2 * width, dtype=bool)  # X_0 … X_n-1, then Z_0 … Z_n-1
        images = basis.conjugate(
            PhasedPaulis(unit[:, :width], unit[:, width:], np.zeros(2 * width, int))
        )
        echelon = row_reduce(to_integers(np.hstack([images.x[width:], unit[:width, :width]])))
        pivots = np.array(list(echelon))
        masks = from_integers(list(echelon.values()), 2 * width)[:, width:]
        mixing = pivots < width
        cancelling = images.x[:width, pivots[mixing]].astype(int) @ masks[mixing] & 1
        # X^s Z^m, with m linear in s, is the product of these Paulis for the ones in s, but for a
        # sign from moving each Z past the later Xs.
        self._flips = images.multiply(np.hstack([unit[:width, :width], cancelling]))
        self._crossings = np.triu(cancelling, 1).astype(np.float32)

        # The other products of Zs stay diagonal, so an outcome gives their values on the string.
        kept = images.multiply(np.hstack([np.zeros_like(masks), masks])[~mixing])
        self._before, self._after = pack(masks[~mixing]), pack(kept.z)
        self._negative = kept.phase > 0
        self.share = 0.5 ** len(self._before)

    def rows(
        self, samples: Samples, strings: np.ndarray, bits: np.ndarray, limit: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return each outcome's count and number of strings, those strings, and their powers of i.

        Shots are left out until there are at most ``limit`` entries.
        """
        of_strings = keys(pack(parities(strings, self._before)))
        order = np.argsort(of_strings, kind="stable")
        of_strings = of_strings[order]
        while True:
            outcomes = samples.outcomes
            wanted = keys(pack(parities(outcomes, self._after) ^ self._negative))
            low = np.searchsorted(of_strings, wanted)
            lengths = np.searchsorted(of_strings, wanted, side="right") - low
            if lengths.sum() <= limit:
                break
            samples = faded(samples, 1 / 2)
        starts = np.repeat(np.cumsum(lengths) - lengths, lengths)
        columns = order[np.repeat(low, lengths) + np.arange(len(starts)) - starts]

        used = np.bincount(columns, minlength=len(strings)) > 0
        chosen, place = bits[used], (np.cumsum(used) - 1)[columns]
        paulis = self._flips.multiply(chosen)
        phases = paulis.phase + 2 * np.einsum("ij,ij->i", chosen @ self._crossings, chosen)
        odd = np.bitwise_count(pack(paulis.z)[place] & np.repeat(outcomes, lengths, axis=0))
        powers = (phases % 4).astype(np.uint8)[place] + 2 * odd.sum(axis=1, dtype=np.uint8)
        return samples.counts, lengths, columns.astype(np.int32), (powers - powers[starts]) & 3


_cached_rotation = lru_cache(_CACHED_BASES)(_Rotation)
