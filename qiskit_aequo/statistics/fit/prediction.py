"""What a state that is fitted to the shots says about the terms, and how well that holds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...circuits.basis import Basis
from ...graph.terms import Terms
from ..histograms import largest_histograms
from ..layout import Layout
from ..samples import Samples
from ..tallies import Tallies
from .guess import guess_state
from .moments import moments
from .overlaps import Overlaps
from .state import fit_state
from .strings import Action

# A fit is worth its time only for a state that is spread over at most this many strings, this part
# of all strings, and one string for each term. A random state is spread over half of them.
_WIDEST_SPREAD, _WIDEST_PART = 64, 1 / 6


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
