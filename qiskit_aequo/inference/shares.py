"""Shares, held without their zeros.

A basis's *share* is the part of each coefficient that its shots estimate: its terms x observables.
With thousands of observables of few terms each, nearly all of it is zero.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy

MAX_DENSE = 4096  # up to so many entries, a sparse matrix takes longer to build than it saves
_PLACES_PER_ENTRY = 4  # a larger matrix is dense too, if it has no more places than this


class SparseShare(NamedTuple):
    """A matrix of this shape, with ``values`` at the flat ``places`` and zeros elsewhere."""

    shape: tuple[int, ...]
    places: np.ndarray
    values: np.ndarray


Share = np.ndarray | SparseShare
Matrix = Any  # a NumPy array or a sparse one of SciPy


def compact(share: Share) -> Share:
    """Return the form of a share that takes less memory."""
    if isinstance(share, SparseShare):
        return share
    if share.size > MAX_DENSE and 2 * len((sparse := _sparse(share)).places) < share.size:
        return sparse
    # Sums round differently by memory layout, and a saved share loads in row-major layout.
    return np.ascontiguousarray(share)


def _sparse(share: Share) -> SparseShare:
    if isinstance(share, SparseShare):
        return share
    places = np.flatnonzero(share != 0)
    return SparseShare(share.shape, places, share.take(places))


def dense(share: Share) -> np.ndarray:
    """Return a share as a matrix."""
    if not isinstance(share, SparseShare):
        return share
    matrix = np.zeros(share.shape)
    matrix.put(share.places, share.values)
    return matrix


class Shares:
    """The share of each of some bases, as matrices that exist one at a time.

    Attributes:
        stored: Their compact forms.
    """

    def __init__(self, shares: Iterable[Share] = ()) -> None:
        self.stored: tuple[Share, ...] = (
            shares.stored if isinstance(shares, Shares) else tuple(map(compact, shares))
        )

    def stacked(self) -> Matrix:
        """Return the shares below one another, as a sparse matrix if few of its places are held."""
        held = sum(s.values.size if isinstance(s, SparseShare) else s.size for s in self.stored)
        if sum(s.shape[0] * s.shape[1] for s in self.stored) <= _PLACES_PER_ENTRY * held:
            return np.concatenate(list(self))
        parts = [_sparse(share) for share in self.stored]
        starts, columns = np.cumsum([0, *(part.shape[0] for part in parts)]), parts[0].shape[1]
        places = [part.places + start * columns for part, start in zip(parts, starts, strict=False)]
        entries = np.concatenate([part.values for part in parts])
        indices = np.divmod(np.concatenate(places), columns)
        return scipy.sparse.csr_array((entries, indices), shape=(starts[-1], columns))

    def shaped(self, stacked: Matrix) -> Shares:
        """Return a matrix with the rows of :meth:`stacked`, cut into the shares of these bases."""
        bounds = np.cumsum([0, *(share.shape[0] for share in self.stored)]).tolist()
        if isinstance(stacked, np.ndarray):
            return Shares(stacked[start:end] for start, end in pairwise(bounds))
        matrix, columns = stacked.tocsr().sorted_indices().tocoo(), stacked.shape[1]
        places = matrix.row.astype(np.int64) * columns + matrix.col
        cuts = pairwise(np.searchsorted(matrix.row, bounds))
        return Shares(
            SparseShare((end - start, columns), places[i:j] - start * columns, matrix.data[i:j])
            for (start, end), (i, j) in zip(pairwise(bounds), cuts, strict=True)
        )

    def times(self, factors: np.ndarray | float) -> Shares:
        """Return them multiplied by one factor, or by one for each observable."""
        return self.shaped(self.stacked() * factors) if self.stored else self

    def beside(self, other: Shares) -> Shares:
        """Return them with the columns of ``other`` added on the right."""
        both = [self.stacked(), other.stacked()]
        if not any(map(scipy.sparse.issparse, both)):
            return self.shaped(np.hstack(both))
        return self.shaped(scipy.sparse.hstack([scipy.sparse.csr_array(each) for each in both]))

    def used(self) -> Iterator[tuple[np.ndarray, np.ndarray | slice]]:
        """Yield each share without its empty columns, and an index for the columns that it has."""
        for share in self.stored:
            if isinstance(share, SparseShare):
                rows, columns = np.divmod(share.places, share.shape[1])
                used, columns = np.unique(columns, return_inverse=True)
                matrix = np.zeros((share.shape[0], len(used)))
                matrix[rows, columns] = share.values
                yield matrix, used
            else:
                yield share, slice(None)

    def __len__(self) -> int:
        return len(self.stored)

    def __getitem__(self, index: int) -> np.ndarray:
        return dense(self.stored[index])

    def __iter__(self) -> Iterator[np.ndarray]:
        return map(dense, self.stored)


def from_entries(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
) -> np.ndarray | scipy.sparse.coo_array:
    """Return the matrix with these entries. Values at the same place add up."""
    size = shape[0] * shape[1]
    if size <= max(MAX_DENSE, _PLACES_PER_ENTRY * len(values)):
        return np.bincount(rows * shape[1] + columns, values, size).reshape(shape)
    return scipy.sparse.coo_array((values, (rows, columns)), shape=shape)
