"""What a state that is fitted to the shots says about the terms, and how well that holds."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ....circuits.basis import Basis
from ....inference.samples import Samples
from ....paulis.terms import Terms
from ..layout import Layout
from ..model import triangle
from ..tallies import Tallies, largest_histograms
from .overlaps import Overlaps
from .state import FittedState, fit_state, guess_state
from .strings import Action, keys, largest

# A fit is worth its time only for a state that is spread over at most this many strings, this part
# of all strings, and one string for each term. A random state is spread over half of them.
_WIDEST_SPREAD, _WIDEST_PART = 64, 1 / 6

# Coherence is kept between this many strings, and followed to this many that the terms reach. More
# give better covariances between classes, and take longer.
_MAX_COHERENT, _MAX_REACHED = 256, 1024


def is_concentrated(histogram: Samples | None, terms: Terms) -> bool:
    """Return whether two shots in the computational basis often give the same string."""
    if histogram is None:
        return False
    counts = histogram.counts.astype(float)
    pairs, equal = counts.sum() * (counts.sum() - 1), counts @ np.maximum(counts - 1, 0)
    spread = min(_WIDEST_SPREAD, _WIDEST_PART * 2 ** min(terms.width, 64), len(terms))
    return bool(0 < pairs < spread * equal)


@dataclass(frozen=True, eq=False)
class Prediction:
    """The moments of the fitted state.

    Attributes:
        means: Each <P_j>.
        products: The table of <P_i P_j>.
    """

    means: np.ndarray
    products: np.ndarray

    @classmethod
    def of(
        cls, terms: Terms, layout: Layout, tallies: Tallies, coefficients: np.ndarray
    ) -> Prediction:
        """Fit a state to the histograms, starting from an eigenvector of Σ c_j P_j."""
        assert tallies.histogram is not None
        action = Action(terms)
        guess = guess_state(action, coefficients, tallies.histogram)
        histograms = [(Basis(terms.width), tallies.histogram), *largest_histograms(tallies.rotated)]
        state = fit_state(guess, Overlaps.of(histograms, guess.strings))
        return cls(*moments(state, action, layout))

    def covariances(self, layout: Layout) -> np.ndarray:
        """Return the table of covariances."""
        later, earlier = layout.pairs
        return self.products - self.means[later] * self.means[earlier]

    def misfit(self, tallies: Tallies) -> tuple[float, float]:
        """Return the mean χ² of what was measured, and its mean squared error beyond shot noise.

        Both are weighted by shots, and for the terms or the products, whichever fit worse. The
        error is in units of a shot's variance.
        """
        misfit = error = 0.0
        for expected, (shots, sums) in (
            (self.means, tallies.terms),
            (self.products, tallies.joint[:2] + tallies.products),
        ):
            seen = np.flatnonzero(shots > 1)
            shots, expected, means = shots[seen], expected[seen], sums[seen] / shots[seen]
            noise = (1 - np.minimum(expected**2, means**2) + 1 / shots) / shots
            total = shots @ ((means - expected) ** 2 / noise)
            misfit = max(misfit, total / (shots.sum() + 1))
            error = max(error, (total - shots.sum()) / (shots @ shots + 1))
        return misfit, error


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
