"""The strings on which a state is fitted, and a first guess of their amplitudes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from ..samples import Samples
from .strings import Action, keys, largest

# More strings describe more of the state, and take longer.
_MAX_STRINGS = 1536
_MAX_SOURCES = 192  # the sampled strings on which the observable is diagonalized
_ALIKE = 0.9  # of the best overlap with the histogram, from which the lower eigenvector is taken


@dataclass(frozen=True, eq=False)
class Guess:
    """What the state would be if it were an eigenvector of the observable.

    Attributes:
        strings: The sampled strings, commonest first, and those that a term reaches from them.
        frequencies: The part of the histogram on each string.
        amplitudes: The eigenvector.
        scales: How large each amplitude would be if nothing in it cancelled.
    """

    strings: np.ndarray
    frequencies: np.ndarray
    amplitudes: np.ndarray
    scales: np.ndarray


def guess_state(action: Action, coefficients: np.ndarray, histogram: Samples) -> Guess:
    """Diagonalize Σ c_j P_j on the sampled strings, and add their neighbours to first order."""
    common = largest(histogram.counts, _MAX_STRINGS // 2)
    sampled, frequencies = histogram.outcomes[common], histogram.counts[common]
    frequencies = frequencies / histogram.counts.sum()
    sources = sampled[:_MAX_SOURCES]
    count = len(sources)

    # Row t of `matrix` holds <t|H|s> for the sources s.
    elements = action.by_class(coefficients, sources)
    reached = np.r_[keys(sampled), action.reached(sources).ravel()]
    _, first, labels = np.unique(reached, return_index=True, return_inverse=True)
    own, rows = labels[: len(sampled)], labels[len(sampled) :]
    columns = np.tile(np.arange(count), len(elements))
    matrix = scipy.sparse.csr_array((elements.ravel(), (rows, columns)), (len(first), count))
    energy, vector = _eigenvector(matrix[own[:count]].toarray(), frequencies[:count])

    strength = abs(matrix).power(2) @ ((frequencies[:count] + np.abs(vector) ** 2) / 2)
    merit = np.where(strength > 1e-20, strength, 0)
    merit[rows[::count]] += 1e-20  # noise reaches these from the commonest string
    merit[own] = 0
    others = largest(merit, min(_MAX_STRINGS - len(own), int(np.count_nonzero(merit))))
    flip, source = np.divmod(first[others] - len(own), count)
    strings = np.concatenate([sampled, action.flips[flip] ^ sources[source]])
    chosen = np.r_[own, others]

    gaps = _diagonal(action, coefficients, strings) - energy
    coupling, strength = (matrix @ vector)[chosen], strength[chosen]
    denominators = np.sqrt(gaps**2 + 4 * strength) + 1e-12
    amplitudes = -coupling / np.copysign(denominators, gaps)
    amplitudes[:count] = vector
    amplitudes /= np.linalg.norm(amplitudes)
    frequencies = np.r_[frequencies, np.zeros(len(others))]
    scales = np.maximum(np.sqrt(strength) / denominators, np.abs(amplitudes))
    return Guess(strings, frequencies, amplitudes, scales)


def _eigenvector(matrix: np.ndarray, frequencies: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the lowest eigenvalue whose vector resembles the histogram, and that vector."""
    values, vectors = np.linalg.eigh(matrix)
    overlaps = np.sqrt(frequencies) @ np.abs(vectors)
    best = np.argmax(overlaps >= _ALIKE * overlaps.max())
    return values[best], vectors[:, best]


def _diagonal(action: Action, coefficients: np.ndarray, strings: np.ndarray) -> np.ndarray:
    """Return <s|H|s> for each string."""
    terms = np.flatnonzero(np.count_nonzero(action.flips, axis=1)[action.classes] == 0)
    if not len(terms):
        return np.zeros(len(strings))
    diagonal = slice(terms[0], terms[-1] + 1)
    return coefficients[diagonal] @ action.factors(strings, diagonal).real
