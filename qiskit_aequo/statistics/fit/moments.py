"""The means and products of terms in a fitted state."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ..layout import Layout
from .state import FittedState
from .strings import Action, keys, largest

# Coherence is kept between this many strings, and followed to this many that the terms reach. More
# give better covariances between classes, and take longer.
_MAX_COHERENT, _MAX_REACHED = 256, 1024


def moments(state: FittedState, action: Action, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Return <P_j> for the terms of ``action``, and the table of Re<P_i P_j> as far as they go.

    Whatever coherence is left out counts as a mixture, so the covariances stay positive.
    """
    count, core = len(action.classes), layout.sizes[0]
    top = largest(np.abs(state.amplitudes), _MAX_COHERENT)
    strings, amplitudes = state.strings[top], state.amplitudes[top]
    probabilities = np.abs(state.amplitudes) ** 2 + state.populations

    # P_j|a> has the amplitude applied[j, s] on the string labels[class of j, s].
    applied = action.factors(strings) * amplitudes
    reached = np.vstack([keys(strings), action.reached(strings)])
    labels = np.unique(reached, return_inverse=True)[1].reshape(reached.shape)
    bra = np.zeros(labels.max() + 1, amplitudes.dtype)
    bra[labels[0]], labels = amplitudes.conj(), labels[1:]
    means = (bra[labels][action.classes] * applied).sum(axis=1).real

    labels = labels[: action.classes[core - 1] + 1]
    weight = np.bincount(labels.ravel(), np.tile(np.abs(amplitudes) ** 2, len(labels)), len(bra))
    weight[bra != 0] = np.inf
    followed = largest(weight, _MAX_REACHED)
    column = np.full(len(bra), len(followed))  # the last column takes the rest, and is dropped
    column[followed] = np.arange(len(followed))
    rows = np.zeros((core, len(followed) + 1), applied.dtype)
    np.put_along_axis(rows, column[labels][action.classes[:core]], applied[:core], axis=1)
    rows[:, -1] = 0
    rows = rows.view(float)  # real and imaginary parts, side by side
    products = np.empty(layout.diagonal[count - 1] + 1)
    products[: core * (core + 1) // 2] = (rows @ rows.T)[np.tri(core, dtype=bool)]

    # Within a class the products are diagonal, and follow from the probabilities alone.
    starts = np.union1d(action.starts, layout.starts[layout.starts < count])
    for start, stop in pairwise([*starts, count]):
        factors = action.factors(state.strings, slice(start, stop))
        if not action.flips[action.classes[start]].any():
            means[start:stop] = factors.real @ probabilities
        later, earlier = np.nonzero(np.tri(stop - start, dtype=bool))
        square = (factors * probabilities @ factors.conj().T).real
        products[layout.position(start + later, start + earlier)] = square[later, earlier]
    products[layout.diagonal[:count]] = 1
    return means, products
