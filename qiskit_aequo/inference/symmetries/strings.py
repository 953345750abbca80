"""The strings that a symmetry check reads, and the checked outcomes of terms that follow from them.

The k symmetries generate a group of G = 2^k strings g, and Π = Σ g / G projects on the states that
pass. A term P has the checked mean <PΠ> / <Π>. Noise damps each product Pg by a factor of its own,
so the other steps correct the products, as if those were the terms.

With T terms, the string at index g·(T + 1) + t is the product of g and the term t, and t = T is g
alone. The bits of the index g tell which symmetries it is the product of. g = 0 is the identity, so
the terms keep their indices.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...cache import Cache
from ...circuits.basis import Basis
from ...paulis.bits import pack, parities
from ...paulis.terms import Terms
from ..record import CircuitReading, Readings
from ..samples import Samples

_PRODUCTS: Cache[Terms] = Cache(2)


@dataclass(frozen=True, eq=False, kw_only=True)
class Strings(Readings):
    """The readings of all products. ``plain`` are those of the terms, in the same order."""

    plain: Readings

    @property
    def group_size(self) -> int:
        """The size G of the symmetry group."""
        return len(self.terms) // (len(self.plain.terms) + 1)

    @classmethod
    def of(cls, plain: Readings) -> Strings:
        """Return the strings of terms that have symmetries."""
        terms, record = plain.terms, plain.record
        products = _PRODUCTS.fetch(terms.digest, lambda: _products(terms))
        if record.profile is not None:
            record = replace(record, profile=record.profile.for_terms(products))
        by_basis = []
        for levels in plain.by_basis:
            first = levels[0]
            masks, negative = map(_group, decoded(terms, first.source.basis))
            places = np.arange(len(masks))[:, None] * (len(terms) + 1)
            places = places + np.append(first.terms, len(terms))
            signs = np.outer(1.0 - 2 * negative, np.append(first.signs, 1))
            own = {"terms": places.ravel(), "masks": _times(masks, first.masks)}
            by_basis.append(tuple(replace(each, **own, signs=signs.ravel()) for each in levels))
        return cls(record, products, tuple(by_basis), plain=plain)


def _group(generators: np.ndarray) -> np.ndarray:
    """Return the XOR of each subset of some rows."""
    group = np.zeros((1, *generators.shape[1:]), generators.dtype)
    for row in generators:
        group = np.concatenate([group, group ^ row])
    return group


def _times(group: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return, for each element of ``group``, its XOR with each row and then the element itself."""
    return (group[:, None] ^ np.pad(rows, [(0, 1), (0, 0)])).reshape(-1, rows.shape[1])


def _products(terms: Terms) -> Terms:
    """Return the strings. Their coefficients only tell which of them matter most."""
    x, z = _group(terms.generators.x), _group(terms.generators.z)
    sizes = np.vstack([terms.coefficients, np.abs(terms.coefficients).max(axis=0)])
    sizes = np.tile(sizes / np.sqrt(len(x)), (len(x), 1))
    x, z = _times(x, terms.x), _times(z, terms.z)
    return replace(terms, x=x, z=z, coefficients=sizes, symmetries=None)


def decoded(terms: Terms, basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """Return the mask of each symmetry in a basis, and the parity with which a shot passes."""
    images = basis.conjugate(terms.generators)
    if images.x.any():
        raise ValueError("A measurement basis does not measure the symmetries.")
    return pack(images.z), (images.phase >> 1).astype(np.uint8)


def passing(terms: Terms, basis: Basis, samples: Samples) -> Samples:
    """Return the shots in which all symmetries of ``terms`` were read as +1, without twirls."""
    samples = samples.pooled
    if terms.symmetries is None:
        return samples
    masks, negative = decoded(terms, basis)
    kept = (parities(samples.outcomes, masks) == negative).all(axis=1)
    return Samples(samples.outcomes[kept], samples.counts[kept])


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckedReading(CircuitReading):
    """A reading in which a term's outcome is μ + (P - μ)Π / <Π>, with the noise removed.

    Its mean is the checked one for any μ. With μ close to that, a shot that fails adds no noise,
    and the sample variance includes that of the ratio's denominator.

    Attributes:
        strings: The reading of the strings.
        scales: The factor that removes the noise of each string.
        centres: Each term's μ.
        mixture: Group x terms: the weight of each g in Π, divided by <Π>.
    """

    strings: CircuitReading
    scales: np.ndarray
    centres: np.ndarray
    mixture: np.ndarray

    @cached_property
    def sums(self) -> np.ndarray:
        """The sum of each term's outcomes."""
        sums = (self.scales * self.strings.sums).reshape(len(self.mixture), -1)
        centred = sums[:, :-1] - np.outer(sums[:, -1], self.centres)
        return (self.mixture * centred).sum(axis=0) + self.centres * self.samples.shots

    @property
    def reach(self) -> np.ndarray:
        """About the size of each term's outcomes, as a column."""
        sizes = np.abs(self.scales).reshape(len(self.mixture), -1)[:, :-1]
        return (self.mixture * sizes).sum(axis=0)[:, None]

    def spread(self, weights: np.ndarray) -> np.ndarray:
        """Return the weights on the corrected strings, given those on the terms."""
        products = self.mixture[:, :, None] * weights
        alone = -(self.mixture * self.centres) @ weights
        return np.concatenate([products, alone[:, None]], axis=1).reshape(len(self.scales), -1)

    def values(self, weights: np.ndarray) -> np.ndarray:
        """Return Σ weights · (the terms' outcomes), for each outcome and weight column."""
        on_strings = self.spread(weights) * self.scales[:, None]
        return self.strings.values(on_strings) + self.centres @ weights
