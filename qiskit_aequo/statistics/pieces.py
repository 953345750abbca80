"""Where the entries of some cliques' covariance matrices stand, whatever their values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np

from ..graph.cliques import Membership
from ..graph.commutation import Clique
from .layout import Layout

_MAX_CACHED_TERMS = 64  # with more, indexing is a small part of the time and takes much memory
_MAX_CACHED_PIECES, _MAX_CACHED_TRIANGLE = 16, 128  # more of either saves time for memory


@dataclass(frozen=True, eq=False)
class Batch:
    """The pieces of one size, which are inverted together. The first axis is the piece.

    Attributes:
        owners: Its clique.
        offsets: Where it starts in that clique.
        terms: Its terms.
        in_table: Where the layout's table holds its lower triangle.
        slots: Where that triangle stands among the entries of all pieces.
    """

    owners: np.ndarray
    offsets: np.ndarray
    terms: np.ndarray
    in_table: np.ndarray
    slots: np.ndarray


class Pieces:
    """The parts of some cliques in each block of a layout. Get them from :func:`pieces_of`.

    Attributes:
        batches: The pieces by size.
        rows: The row of each entry of their lower triangles, counted within its clique.
        columns: Its column.
        positions: Its place, transposed, in the layout's array of squares.
        by_clique: Which of the entries are each clique's.
    """

    def __init__(self, layout: Layout, cliques: Sequence[Clique]) -> None:
        members = Membership(cliques, layout.num_terms)
        terms = members.terms
        owner = np.repeat(np.arange(len(cliques)), members.lengths)
        opens = np.r_[True, (np.diff(owner) != 0) | (np.diff(layout.block[terms]) != 0)]
        starts = np.flatnonzero(opens)
        sizes = np.diff(np.r_[starts, len(terms)])
        ends = np.cumsum(sizes * (sizes + 1) // 2)
        self.rows, self.columns, self.positions = np.empty((3, ends[-1]), np.int32)
        self.batches = []
        for size in np.unique(sizes).tolist():
            pieces = np.flatnonzero(sizes == size)
            own, owners = terms[starts[pieces, None] + np.arange(size)], owner[starts[pieces]]
            offsets = starts[pieces] - members.starts[owners]
            lower, upper = triangle(size)
            later, earlier = own[:, lower], own[:, upper]
            slots = (ends[pieces] - len(lower))[:, None] + np.arange(len(lower))
            self.rows[slots] = offsets[:, None] + lower
            self.columns[slots] = offsets[:, None] + upper
            self.positions[slots] = layout.square_position(earlier, later)
            self.batches.append(Batch(owners, offsets, own, layout.position(later, earlier), slots))
        bounds = np.r_[0, ends][np.searchsorted(starts, np.r_[members.starts, len(terms)])]
        self.by_clique = [slice(*pair) for pair in pairwise(bounds)]


_recent_pieces = lru_cache(maxsize=_MAX_CACHED_PIECES)(Pieces)


def pieces_of(layout: Layout, cliques: Sequence[Clique]) -> Pieces:
    """Return the pieces of ``cliques``. The points of a sweep ask for the same ones in turn."""
    if layout.num_terms <= _MAX_CACHED_TERMS:
        return _recent_pieces(layout, tuple(cliques))
    return Pieces(layout, cliques)


def triangle(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and columns of a lower triangle."""
    return _small_triangle(size) if size <= _MAX_CACHED_TRIANGLE else np.tril_indices(size)


@cache
def _small_triangle(size: int) -> tuple[np.ndarray, np.ndarray]:
    return np.tril_indices(size)
