"""Running sums of the outcomes of terms and of their pairwise products."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...circuits.basis import Basis
from ...inference.samples import Samples
from ...paulis.bits import PhasedPaulis, label_rows, pack, parities
from .layout import Layout

Histogram = tuple[Basis, Samples]

_MAX_BASES = 96  # those with fewer shots add more to the time of a fit than to its knowledge
_LEAST_COUNT = 0.25  # a smaller one keeps more of a faded histogram's outcomes


def pools_all_terms(layout: Layout, basis: Basis) -> bool:
    """Return whether a basis is worth viewing for the terms that it does not measure.

    Products within a class have only I and Z, so the computational basis shows them all.
    """
    return layout.whole or not basis.gates


class View:
    """What one basis shows of some terms.

    After the basis's Clifford a term is i^phase Z^z X^x. It is *measured* if x = 0. Two terms
    with equal x and an even phase difference commute and have a diagonal product, even if neither
    is measured. Either way the outcome is a product of the signs ±(-1)^(z·bits).

    Args:
        terms: The sorted indices of the terms.
        images: Those terms, conjugated by the basis.
        layout: Says which pairs are wanted.
    """

    def __init__(self, terms: np.ndarray, images: PhasedPaulis, layout: Layout) -> None:
        x = pack(images.x)
        measured: np.ndarray = np.all(x == 0, axis=1)
        key = (label_rows(x)[1] * 2 + (images.phase & 1)) * len(layout.starts) + layout.block[terms]
        order = np.lexsort((key, ~measured))
        opens = np.r_[True, np.diff(key[order]) != 0]
        alone = opens & np.r_[opens[1:], True] & ~measured[order]
        order, opens = order[~alone], opens[~alone]

        self.terms = terms[order]
        self.masks = pack(images.z[order])
        self.negative = (images.phase[order] >> 1).astype(np.uint8)
        self.num_measured = int(measured.sum())
        index = np.arange(len(order))
        start = np.maximum.accumulate(index * opens)
        partners = index - start
        later = np.repeat(index, partners)
        earlier = np.arange(len(later)) - np.repeat(np.cumsum(partners) - index, partners)
        self.num_joint = int(partners[: self.num_measured].sum())
        self.positions = layout.position(self.terms[later], self.terms[earlier]).astype(np.int32)
        self.later, self.earlier = later.astype(np.int32), earlier.astype(np.int32)

    @property
    def nbytes(self) -> int:
        """Roughly the memory that this view holds."""
        return 3 * self.positions.nbytes + self.masks.nbytes + 2 * self.terms.nbytes


@dataclass(eq=False)
class Tallies:
    """Sums over shots. Pairs are stored by :class:`Layout` position.

    Attributes:
        terms: Rows: shots of each term (the paper's m_j), and the sum of its outcomes.
        joint: Over shots that measured both terms of a pair. Rows: shots (m_ji), and the sums of
            the product, of the later term and of the earlier term.
        products: Over shots that measured only the product. Rows: shots, and its sum.
        histogram: The shots in the computational basis.
        rotated: The shots in other bases.
    """

    terms: np.ndarray
    joint: np.ndarray
    products: np.ndarray
    histogram: Samples | None = None
    rotated: tuple[Histogram, ...] = ()

    @classmethod
    def empty(cls, layout: Layout) -> Tallies:
        """Return the tallies of no shots."""
        size = layout.table_size
        return cls(np.zeros((2, layout.num_terms)), np.zeros((4, size)), np.zeros((2, size)))

    def keep(self, basis: Basis, samples: Samples) -> None:
        """Keep the bit strings of some shots, to which a state can be fitted."""
        if not len(samples.counts):
            return
        if basis.gates:
            self.rotated += ((basis, samples),)
        elif self.histogram is None:
            self.histogram = samples
        else:
            self.histogram = Samples.merge([self.histogram, samples])

    def add(self, view: View, samples: Samples) -> None:
        """Count the shots of one basis."""
        shots = samples.shots
        flipped = parities(view.masks, samples.outcomes) ^ view.negative[:, None]
        later, earlier = view.later.astype(np.intp), view.earlier.astype(np.intp)
        words, scale = _packed(flipped, samples.counts)
        sums = shots - 2 * (scale @ np.bitwise_count(words[:, : view.num_measured]))
        products = np.full(len(later), float(shots))
        for word, weight in zip(words, scale, strict=True):
            products -= 2 * weight * np.bitwise_count(word[later] ^ word[earlier])

        split = view.num_joint
        positions = view.positions.astype(np.intp)
        joint = (shots, products[:split], sums[later[:split]], sums[earlier[:split]])
        for table, where, additions in (
            (self.terms, view.terms[: view.num_measured], (shots, sums)),
            (self.joint, positions[:split], joint),
            (self.products, positions[split:], (shots, products[split:])),
        ):
            for row, addition in zip(table, additions, strict=True):
                row[where] += addition


def _packed(flipped: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return words x terms, each word with a term's flips in 64 shots, and their multiplicities."""
    rows, scale = _bit_planes(counts)
    # The last column pads the words with zeros.
    flipped = np.hstack([flipped, np.zeros((len(flipped), 1), np.uint8)])
    return np.ascontiguousarray(pack(flipped.take(rows, axis=1)).T), scale


def _bit_planes(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Spread a histogram over 64-bit words, so that the work grows with log(shots).

    Returns the outcome that each bit stands for (-1 for padding) and each word's multiplicity.
    Each binary digit of the counts gets its own words.
    """
    planes = [np.flatnonzero(counts >> b & 1) for b in range(int(counts.max()).bit_length())]
    words = [-(-len(plane) // 64) for plane in planes]
    rows = np.full(64 * sum(words), -1)
    start = 0
    for plane, length in zip(planes, words, strict=True):
        rows[start : start + len(plane)] = plane
        start += 64 * length
    return rows, np.repeat(2.0 ** np.arange(len(planes)), words)


def largest_histograms(histograms: Iterable[Histogram]) -> list[Histogram]:
    """Merge the histograms of equal bases, and return those with the most shots, largest first."""
    parts: dict[Basis, list[Samples]] = {}
    for basis, samples in histograms:
        parts.setdefault(basis, []).append(samples)
    ranked = sorted(parts.items(), key=lambda item: -sum(each.counts.sum() for each in item[1]))
    return [
        (basis, own[0] if len(own) == 1 else Samples.merge(own))
        for basis, own in ranked[:_MAX_BASES]
    ]


def faded(samples: Samples, part: float) -> Samples:
    """Return a histogram whose counts are, on average, ``part`` of those in ``samples``.

    Very small counts are rounded up or to zero, by systematic sampling.
    """
    counts = samples.counts * part
    small = counts < _LEAST_COUNT
    steps = np.round(np.cumsum(counts[small]) / _LEAST_COUNT)
    counts[small] = np.diff(steps, prepend=0) * _LEAST_COUNT
    return Samples(samples.outcomes[counts > 0], counts[counts > 0])
