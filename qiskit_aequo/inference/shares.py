"""Shares, held without their zeros.

A basis's *share* is the part of each coefficient that its shots estimate: its terms x observables.
With thousands of observables of few terms each, nearly all of it is zero.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy

_SMALL = 4096  # up to so many entries, finding the zeros takes longer than they are worth

MAX_DENSE = 4096  # up to so many entries, a sparse matrix takes longer to build than it saves
_PLACES_PER_ENTRY = 4  # a larger matrix is dense too, if it has no more places than this


class SparseShare(NamedTuple):
    """A matrix of this shape, with ``values`` at the flat ``places`` and zeros elsewhere."""

    shape: tuple[int, ...]
    places: np.ndarray
    values: np.ndarray


Share = np.ndarray | SparseShare


def compact(share: Share) -> Share:
    """Return the form of a share that takes less memory."""
    if isinstance(share, SparseShare):
        return share
    if share.size > _SMALL and 2 * len(places := np.flatnonzero(share != 0)) < share.size:
        return SparseShare(share.shape, places, share.take(places))
    # Sums round differently by memory layout, and a saved share loads in row-major layout.
    return np.ascontiguousarray(share)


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

    def times(self, factors: np.ndarray | float) -> Shares:
        """Return them multiplied by one factor, or by one for each observable."""
        return Shares(share * factors for share in self)

    def used(self, terms: Iterable[np.ndarray]) -> Iterator[tuple[np.ndarray, Any, Any]]:
        """Yield each share without its empty columns, and where it stands in terms x observables.

        That is an index for those columns, and one for its entries, given each basis's ``terms``.
        """
        for share, own in zip(self.stored, terms, strict=True):
            if isinstance(share, SparseShare):
                rows, columns = np.divmod(share.places, share.shape[1])
                used, columns = np.unique(columns, return_inverse=True)
                matrix = np.zeros((len(own), len(used)))
                matrix[rows, columns] = share.values
                yield matrix, used, np.ix_(own, used)
            else:
                yield share, slice(None), own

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
