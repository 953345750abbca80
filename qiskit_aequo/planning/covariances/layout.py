"""Which pairs of terms have a covariance in the model, and where it is stored."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...paulis.bits import pack
from ...paulis.terms import Terms

# The most terms of the first block, and of a later one. Larger ones keep more covariances, for
# memory that grows with their square and time with their cube.
LARGEST_BLOCK, _BLOCK_TERMS = 2048, 128
# In one block, the time for the weights grows as terms² x observables. Beyond this it is not worth
# the few percent of the shots that covariances between classes save.
_MOST_WORK = 1e8


class Layout:
    """A partition of the terms into consecutive blocks, with no covariance between blocks.

    Each *class* of terms with the same X part is a block, since near a few bit strings only such
    terms are much correlated. Memory is thus linear in the terms. Leaving a covariance out costs
    variance, never bias.

    Args:
        terms: The terms.
        whole: Whether they are all one block. By default they are if they fit into one,
            and the observables are not too many.

    Attributes:
        block: The block of each term.
        table_size: The length of a table, which holds each block's lower triangle by rows.
        square_size: The length of an array that holds each block as a full square.
    """

    def __init__(self, terms: Terms, *, whole: bool | None = None) -> None:
        self.num_terms = len(terms)
        small = len(terms) <= LARGEST_BLOCK and len(terms) * terms.coefficients.size <= _MOST_WORK
        self.whole = small if whole is None else whole
        index = np.arange(len(terms))
        self._x, self._z = x, _ = pack(terms.x), pack(terms.z)
        opens = index == 0
        if not self.whole:
            opens |= (x != np.roll(x, 1, axis=0)).any(axis=1)
            first_of_class = np.maximum.accumulate(index * opens)
            in_first_block = (first_of_class == 0) & (index < LARGEST_BLOCK)
            opens |= ((index - first_of_class) % _BLOCK_TERMS == 0) & ~in_first_block

        self.starts = np.flatnonzero(opens)
        self.sizes = np.diff(np.r_[self.starts, len(terms)])
        self.block = np.cumsum(opens) - 1
        start, size = self.starts[self.block], self.sizes[self.block]
        self._lengths = index - start + 1
        self._table_row = np.cumsum(self._lengths) - self._lengths - start
        self._square_row = np.cumsum(size) - size - start
        self.table_size = int(self._lengths.sum())
        self.square_size = int(size.sum())
        self.diagonal = self.position(index, index)
        self.square_diagonal = self.square_position(index, index)

    def position(self, later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        """Return where a table holds pairs of one block, given with ``later >= earlier``."""
        return self._table_row[later] + earlier

    def square_position(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Return where an array of squares holds pairs of one block."""
        return self._square_row[row] + column

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The later and the earlier term at each position of a table."""
        later = np.repeat(np.arange(self.num_terms), self._lengths)
        return later, np.arange(self.table_size) - self._table_row[later]

    @cached_property
    def twins(self) -> np.ndarray:
        """For each pair, whether its terms act on the same qubits and differ on just two."""
        (i, j), x, z = self.pairs, self._x, self._z
        differing = np.bitwise_count((x[i] ^ x[j]) | (z[i] ^ z[j])).sum(axis=1)
        return (differing == 2) & ((x | z)[i] == (x | z)[j]).all(axis=1)

    def rearranged(self, tables: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Return the rows of ``tables``, whose blocks have other ``starts``, in this layout.

        Pairs that they lack are zero.

        Raises:
            ValueError: If they have the wrong length for those blocks.
        """
        index, (later, earlier) = np.arange(self.num_terms), self.pairs
        first = starts[np.searchsorted(starts, index, side="right") - 1]
        diagonal = np.cumsum(index - first + 1) - 1
        if tables.shape[1] != diagonal[-1] + 1:
            raise ValueError("its prior does not fit its terms")
        held = earlier >= first[later]
        return np.where(held, tables[:, (diagonal[later] - (later - earlier)) * held], 0)

    def to_matrix(self, table: np.ndarray) -> np.ndarray:
        """Return a table as a symmetric terms x terms matrix."""
        matrix = np.zeros((self.num_terms, self.num_terms))
        matrix[self.pairs] = matrix[self.pairs[::-1]] = table
        return matrix

    @cached_property
    def small_blocks(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each size of the blocks after the first: their terms and their square positions."""
        groups = []
        for size in np.unique(self.sizes[1:]):
            terms = self.starts[1:][self.sizes[1:] == size, None] + np.arange(size)
            groups.append((terms, self.square_position(terms[:, :, None], terms[:, None, :])))
        return groups
