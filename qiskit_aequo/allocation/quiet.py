"""Shots for terms that are believed never to flip, which the error bar cannot take on trust."""

from __future__ import annotations

import numpy as np

from ..graph.start import blind_fractions
from ..statistics.estimate import EXTRA_FLIPS
from .convex import Allocation

_QUIET_VARIANCE = 0.05  # below this, a term that gets few shots will likely show no flip
_PARTS = np.linspace(0, 0.9, 19)[:, None]  # of the shots, that such terms may be given
_LEAST_SAVING = 1.5  # in the reported variance, for which the true one may grow


def with_quiet_terms_shown(allocation: Allocation, variances: np.ndarray, shots: int) -> np.ndarray:
    """Return fractions for a single round that also keep the allowance for hidden flips small.

    A term with coefficient c that never flips in m shots adds some (2c/m)² to the error bar,
    however sure a prior was of it.
    """
    fractions, members = allocation.fractions, allocation.system.members
    sizes = np.sqrt(allocation.coefficients**2 @ allocation.emphasis)
    sizes[variances > _QUIET_VARIANCE] = 0

    def allowance(of_terms: np.ndarray) -> np.ndarray:
        return EXTRA_FLIPS * np.square(2 * sizes / np.maximum(of_terms * shots, 1)).max(axis=-1)

    planned, variance = members.sum_by_term(fractions), allocation.cost / shots
    if allowance(planned) <= (_LEAST_SAVING - 1) * variance:
        return fractions
    wanted = blind_fractions(allocation.system.cliques, sizes / sizes.max())[0]
    mixed = (1 - _PARTS) * planned + _PARTS * members.sum_by_term(wanted)
    reported = variance / (1 - _PARTS[:, 0]) + allowance(mixed)
    if reported[0] < _LEAST_SAVING * reported.min():
        return fractions
    part = _PARTS[reported.argmin()]
    return (1 - part) * fractions + part * wanted
