"""The inverse covariance matrix of each clique."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise

import numpy as np
import scipy

from ...inference.shares import from_entries
from ...paulis.cliques import Membership
from ...paulis.commutation import Clique
from .layout import LARGEST_BLOCK, Layout

# The ridge is a/(N_j + 2) + r·C_jj/√(m_k + m₀), and the model counts as n of a clique's own shots.
# Less ridge and a larger n exploit more cancellations, real or not.
_POOLED = (0.3, 0.15, 400.0)  # a, r, n
_FITTED = (0.05, 0.008, 30_000.0)
_RIDGE_SHOTS = 4  # m₀: more trusts an unmeasured clique more
_DIRECTION_SHOTS = 25  # what the model counts as in the variance of one sum of terms
_HARMLESS = 0.3  # of the ridge: a negative eigenvalue below it is not worth the time to mend
_CLIQUES_AT_ONCE = 256  # more take more memory while they are inverted
_BATCHED_SIZE = 20  # below it, one call for all matrices beats a cheaper method for each


NoiseHook = Callable[[Clique, slice, np.ndarray], tuple[np.ndarray, np.ndarray] | None]

_MAX_CACHED_TRIANGLE = 128  # more saves time for memory


@dataclass(frozen=True, eq=False)
class Scatter:
    """A clique's own shots: their number, and the sums and Gram matrix of its first block."""

    shots: int
    sums: np.ndarray
    gram: np.ndarray

    def __add__(self, other: Scatter) -> Scatter:
        return Scatter(self.shots + other.shots, self.sums + other.sums, self.gram + other.gram)

    def divided(self, factors: np.ndarray) -> Scatter:
        """Return the scatter of the outcomes over ``factors``."""
        return Scatter(self.shots, self.sums / factors, self.gram / np.outer(factors, factors))


@dataclass(frozen=True, eq=False)
class InverseCovariance:
    """The lower triangle of one clique's C_k⁻¹, as a list of entries.

    Attributes:
        values: The entries.
        rows: Their rows, counted within the clique.
        columns: Their columns.
        positions: Their places, transposed, in the layout's array of squares.
    """

    values: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    positions: np.ndarray

    def times(self, columns: np.ndarray) -> np.ndarray:
        """Return C_k⁻¹ times a matrix that has a row for each of the clique's terms."""
        values = self.values / (1 + (self.rows == self.columns))
        lower = from_entries(values, self.rows, self.columns, (len(columns),) * 2)
        return (lower + lower.T) @ columns


@dataclass(frozen=True, eq=False)
class CovarianceModel:
    """What is believed about the covariances, before a round.

    Attributes:
        layout: Where ``table`` holds each pair.
        table: The covariances.
        term_shots: How many shots each term's variance rests on.
        scatters: The own shots of the cliques measured so far.
        with_noise: Given a part of a clique and its covariances, returns those of its outcomes
            once they are corrected for the noise of its basis, and the factors of that
            correction; or ``None`` if there is no such noise.
        fitted: Whether the table comes from a fitted state, and so is consistent as a whole.
        direction: Coefficients whose variance in each clique is taken mostly from its own shots.
    """

    layout: Layout
    table: np.ndarray
    term_shots: np.ndarray
    scatters: Mapping[Clique, Scatter] = field(default_factory=dict)
    with_noise: NoiseHook | None = None
    fitted: bool = False
    direction: np.ndarray | None = None

    @property
    def variances(self) -> np.ndarray:
        """The variance of each term."""
        return self.table[self.layout.diagonal]

    def inverses(self, cliques: Sequence[Clique]) -> list[InverseCovariance]:
        """Return the inverse of each clique's covariance matrix, made safe to invert.

        The pooled entries come from different shots, so together they need not be positive:
        negative eigenvalues change sign. The result is blended with the clique's own sample
        covariance, and a ridge that fades with the data keeps the weights from trusting a
        cancellation more than the shots justify.
        """
        if len(cliques) > _CLIQUES_AT_ONCE:
            half = len(cliques) // 2
            return self.inverses(cliques[:half]) + self.inverses(cliques[half:])
        pieces = Pieces(self.layout, cliques)
        own_shots = np.array([self.scatters[c].shots if c in self.scatters else 0 for c in cliques])
        absolute, relative, worth = _FITTED if self.fitted else _POOLED
        if self.fitted:  # the ridge of all terms together must not outgrow their true variance
            relative *= min(LARGEST_BLOCK / self.layout.num_terms, 1)
        variances, values = self.variances, np.empty(len(pieces.rows))
        for batch in pieces.batches:
            terms, owners = batch.terms, batch.owners
            count, size = terms.shape
            ridge = absolute / (self.term_shots[terms] + 2)
            ridge += relative * variances[terms] / np.sqrt(own_shots[owners, None] + _RIDGE_SHOTS)
            lower, upper = triangle(size)
            matrices = np.zeros((count, size, size))
            matrices[:, lower, upper] = matrices[:, upper, lower] = self.table[batch.in_table]
            if not self.fitted:
                matrices = _made_positive(matrices, ridge * _HARMLESS)
            factors = np.ones((count, size))
            if self.with_noise is not None:
                for piece, start in enumerate(batch.offsets):
                    part = slice(start, start + size)
                    if noisy := self.with_noise(cliques[owners[piece]], part, matrices[piece]):
                        matrices[piece], factors[piece] = noisy
            for piece in np.flatnonzero((own_shots[owners] > 1) & (batch.offsets == 0)).tolist():
                own = self.scatters[cliques[owners[piece]]].divided(factors[piece])
                direction = None if self.direction is None else self.direction[terms[piece]]
                matrices[piece] = _blend(matrices[piece], worth, own, direction)
            matrices.reshape(count, -1)[:, :: size + 1] += ridge
            values[batch.slots] = _inverses(matrices)[:, lower, upper]
        # Views would keep the entries of every candidate for the few that stay.
        parts = values, pieces.rows, pieces.columns, pieces.positions
        return [InverseCovariance(*(each[at].copy() for each in parts)) for at in pieces.by_clique]


def _inverses(matrices: np.ndarray) -> np.ndarray:
    """Invert positive matrices in place; only the lower triangles of the result are meant."""
    if matrices.shape[1] < _BATCHED_SIZE:
        return np.linalg.inv(matrices)
    lapack = scipy.linalg.lapack
    for matrix in matrices:
        factor, failed = lapack.dpotrf(matrix.T, clean=False)
        matrix[...] = (
            np.linalg.inv(matrix) if failed else lapack.dpotri(factor, overwrite_c=True)[0].T
        )
    return matrices


def _made_positive(matrices: np.ndarray, tolerances: np.ndarray) -> np.ndarray:
    """Return the matrices with absolute eigenvalues, unless ``tolerances`` make them positive."""
    shifted = matrices.copy()
    shifted.reshape(len(matrices), -1)[:, :: matrices.shape[1] + 1] += tolerances
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrices)
        return (vectors * np.abs(values)[:, None, :]) @ vectors.transpose(0, 2, 1)
    return matrices


def _blend(
    modelled: np.ndarray, worth: float, own: Scatter, direction: np.ndarray | None
) -> np.ndarray:
    """Blend a modelled covariance matrix, which counts as ``worth`` shots, with the sample one.

    Many small covariances, each shrunk away, can add up in the variance of a sum of terms. That
    one number is soon known from the shots, so the matrix is stretched along it to match.
    """
    centred = own.gram - np.outer(own.sums, own.sums / own.shots)
    blended = (worth * modelled + centred) / (worth + own.shots - 1)
    if direction is not None:
        pull = blended @ direction
        expected = direction @ pull
        if expected > 1e-9 * (direction @ direction):
            seen = (direction @ centred @ direction + _DIRECTION_SHOTS * expected) / (
                own.shots - 1 + _DIRECTION_SHOTS
            )
            blended += (seen / expected - 1) * np.outer(pull, pull / expected)
    return blended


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
    """The parts of some cliques in each block of a layout.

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


def triangle(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and columns of a lower triangle."""
    return _small_triangle(size) if size <= _MAX_CACHED_TRIANGLE else np.tril_indices(size)


@cache
def _small_triangle(size: int) -> tuple[np.ndarray, np.ndarray]:
    return np.tril_indices(size)
