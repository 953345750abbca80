"""Observables side by side, where they do not meet."""

from __future__ import annotations

import numpy as np

from ..statistics.layout import Layout


class Columns:
    """Coefficients in as few columns as the layout allows.

    Ψ is block diagonal, so observables without a common block can share a column. Thousands of
    single Paulis then take as many columns as the largest class has terms.

    Args:
        layout: The blocks.
        coefficients: Terms x observables.

    Attributes:
        packed: The coefficients, terms x columns.
    """

    def __init__(self, layout: Layout, coefficients: np.ndarray) -> None:
        self.packed, self._count = coefficients, coefficients.shape[1]
        self._owners: np.ndarray | None = None
        if not layout.whole:
            absent = ~np.logical_or.reduceat(coefficients != 0, layout.starts)
            width = max(self._count - absent.sum(axis=1).min(), 1)
            if width < self._count:
                self._owners = np.argsort(absent, axis=1, kind="stable")[layout.block, :width]
                self.packed = np.take_along_axis(coefficients, self._owners, axis=1)

    def unpacked(self, packed: np.ndarray) -> np.ndarray:
        """Return a matrix of these columns as terms x observables."""
        if self._owners is None:
            return packed
        matrix = np.zeros((len(packed), self._count))
        np.put_along_axis(matrix, self._owners, packed, axis=1)
        return matrix

    def spread(self, by_observable: np.ndarray) -> np.ndarray:
        """Return a number for each observable, as factors on a matrix of these columns."""
        return by_observable if self._owners is None else by_observable[self._owners]

    def dots(self, packed: np.ndarray) -> np.ndarray:
        """Return each observable's coefficients times its part of a matrix of these columns."""
        if self._owners is None:
            return np.einsum("jo,jo->o", self.packed, packed)
        return np.bincount(self._owners.ravel(), (self.packed * packed).ravel(), self._count)
