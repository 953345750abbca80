"""Which pairs of terms have a covariance in the model, and where it is stored."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..graph.bits import pack
from ..graph.terms import Terms

# The most terms of the first block, of a later one, and in all blocks. Larger ones keep more
# covariances, for memory that grows with their square and time with their cube.
CORE_TERMS = 2048
_BLOCK_TERMS = 128
_MODELLED_TERMS = 8192
_LARGEST_WEIGHT = 12  # pairs with heavier products are too rare to be kinds of their own

TWINS = 3 * 2 + 2  # the kind of a pair with equal supports and a product of weight 2


class Layout:
    """A partition of the terms into consecutive blocks, with no covariance between blocks.

    The heaviest ``core`` terms form one block. After them each class of equal X part is a block,
    since near a computational state only such terms are correlated, and the lightest terms of a
    very large observable stand alone. Memory is thus linear in the terms. Leaving a covariance
    out costs variance, never bias.

    Attributes:
        block: The block of each term.
        modelled: The terms from this index on stand alone.
        table_size: The length of a table, which holds each block's lower triangle by rows.
        square_size: The length of an array that holds each block as a full square.
    """

    def __init__(self, terms: Terms, *, core: int = CORE_TERMS) -> None:
        self._terms, self.num_terms = terms, len(terms)
        self.modelled = min(len(terms), max(core, _MODELLED_TERMS))
        index = np.arange(len(terms))
        self._x, self._z = x, _ = pack(terms.x), pack(terms.z)
        opens_class = (index == 0) | (x != np.roll(x, 1, axis=0)).any(axis=1)
        place_in_class = index - np.maximum.accumulate(index * opens_class)
        opens = (place_in_class % _BLOCK_TERMS == 0) | (index >= self.modelled)
        opens[1 : core - place_in_class[core] % _BLOCK_TERMS if core < len(terms) else None] = False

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
    def kinds(self) -> np.ndarray:
        """A label for each pair: the weight of its product, and how the two supports meet."""
        (i, j), x, z = self.pairs, self._x, self._z
        support = x | z
        weight = np.bitwise_count((x[i] ^ x[j]) | (z[i] ^ z[j])).sum(axis=1)
        meeting = (support[i] & support[j]).any(axis=1) * 1 + (support[i] == support[j]).all(axis=1)
        return (3 * np.minimum(weight, _LARGEST_WEIGHT).astype(int) + meeting).astype(np.uint8)

    @cached_property
    def by_class(self) -> Layout:
        """The layout without a core, whose blocks each lie within one of this."""
        return Layout(self._terms, core=0)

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
