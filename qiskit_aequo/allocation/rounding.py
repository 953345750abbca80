"""From fractions to whole shots."""

from __future__ import annotations

import numpy as np

_FEWEST_UNITS = 48  # of a round; more lose less to rounding, and make more rows


def round_by_relative_loss(fractions: np.ndarray, shots: int) -> np.ndarray:
    """Round as the paper does: floor, then add to the cliques that lost the largest percentage.

    Cliques floored to zero have all lost 100%, and among them the larger come first.
    """
    exact = fractions * shots
    whole = np.floor(exact).astype(np.int64)
    loss = np.divide(exact - whole, exact, out=np.zeros(len(exact)), where=exact > 0)
    whole[np.lexsort((-exact, -loss))[: shots - whole.sum()]] += 1
    return whole


def round_with_minimum(fractions: np.ndarray, shots: int, required: np.ndarray) -> np.ndarray:
    """Round to ``shots`` in all by largest remainder, with one or more for each ``required``."""
    pinned = np.zeros(len(fractions), bool)
    exact = np.ones(len(fractions))
    while not pinned.all():
        exact = np.where(pinned, 1, fractions * (shots - pinned.sum()) / fractions[~pinned].sum())
        short = required & (exact < 1)
        if not short.any():
            break
        pinned |= short
    whole = np.floor(exact).astype(np.int64)
    whole[np.argsort(whole - exact, kind="stable")[: shots - whole.sum()]] += 1
    return whole


def packing_unit(shots: int, num_cliques: int) -> int:
    """Return a power of two in whose multiples a round can be planned at little cost.

    An average clique gets 4 to 8 units, or more where a few cliques may be very unequal. The bound
    by √shots keeps enough twirling patterns.
    """
    limit = min(shots / max(4 * num_cliques, _FEWEST_UNITS), 4 * shots**0.5, 2**16)
    return 1 << max(int(limit).bit_length() - 1, 0)
