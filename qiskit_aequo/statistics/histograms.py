"""The bit strings seen in each basis, kept within a bound on memory."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..circuits.basis import Basis
from .samples import Samples

Histogram = tuple[Basis, Samples]

_MAX_BASES = 96  # those with fewer shots add more to the time of a fit than to its knowledge
_LEAST_COUNT = 0.25  # a smaller one keeps more of a faded histogram's outcomes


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
