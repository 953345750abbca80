"""The means and products of terms in a fitted state."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ..layout import Layout
from ..pieces import triangle
from .state import FittedState
from .strings import Action, keys, largest

# Coherence is kept between this many strings, and followed to this many that the terms reach. More
# give better covariances between classes, and take longer.
_MAX_COHERENT, _MAX_REACHED = 256, 1024


def moments(state: FittedState, action: Action, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Return each <P_j>, and the table of Re<P_i P_j>.

    Whatever coherence is left out counts as a mixture, so the covariances stay positive.
    """
    top = largest(np.abs(state.amplitudes), _MAX_COHERENT)
    strings, amplitudes = state.strings[top], state.amplitudes[top]
    probabilities = np.abs(state.amplitudes) ** 2 + state.populations

    # P_j takes each string s to the string labels[class of j, s].
    reached = np.vstack([keys(strings), action.reached(strings)])
    labels = np.unique(reached, return_inverse=True)[1].reshape(reached.shape)
    bra = np.zeros(labels.max() + 1, amplitudes.dtype)
    bra[labels[0]], labels = amplitudes.conj(), labels[1:]
    means, products = np.empty(layout.num_terms), np.empty(layout.table_size)
    for part in action.parts():
        applied = action.factors(strings, part) * amplitudes
        means[part] = (bra[labels[action.classes[part]]] * applied).sum(axis=1).real

    if layout.whole:
        weight = np.bincount(
            labels.ravel(), np.tile(np.abs(amplitudes) ** 2, len(labels)), len(bra)
        )
        weight[bra != 0] = np.inf
        followed = largest(weight, _MAX_REACHED)
        column = np.full(len(bra), len(followed))  # the last column takes the rest, and is dropped
        column[followed] = np.arange(len(followed))
        applied = action.factors(strings) * amplitudes
        rows = np.zeros((len(means), len(followed) + 1), applied.dtype)
        np.put_along_axis(rows, column[labels][action.classes], applied, axis=1)
        rows[:, -1] = 0
        rows = rows.view(float)  # real and imaginary parts, side by side
        products = (rows @ rows.T)[np.tri(len(means), dtype=bool)]

    # Within a class the products are diagonal, and follow from the probabilities alone.
    for start, stop in pairwise([*np.union1d(action.starts, layout.starts), len(means)]):
        factors = action.factors(state.strings, slice(start, stop))
        if not action.flips[action.classes[start]].any():
            means[start:stop] = factors.real @ probabilities
        later, earlier = triangle(stop - start)
        square = (factors * probabilities @ factors.conj().T).real
        products[layout.position(start + later, start + earlier)] = square[later, earlier]
    products[layout.diagonal] = 1
    return means, products
