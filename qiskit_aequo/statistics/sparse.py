"""Matrices that are given by their nonzero entries, for products with dense ones."""

from __future__ import annotations

import numpy as np
import scipy

MAX_DENSE = 4096  # up to so many entries, a sparse matrix takes longer to build than it saves
_PLACES_PER_ENTRY = 4  # a larger matrix is dense too, if it has no more places than this


def from_entries(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
) -> np.ndarray | scipy.sparse.coo_array:
    """Return the matrix with these entries. Values at the same place add up."""
    size = shape[0] * shape[1]
    if size <= max(MAX_DENSE, _PLACES_PER_ENTRY * len(values)):
        return np.bincount(rows * shape[1] + columns, values, size).reshape(shape)
    return scipy.sparse.coo_array((values, (rows, columns)), shape=shape)
