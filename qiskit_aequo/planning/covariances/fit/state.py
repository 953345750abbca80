"""A first guess of a state on few bit strings, and its fit to the shots of all bases."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from ....inference.samples import Samples
from .overlaps import Overlaps
from .strings import Action, keys, largest

# More strings describe more of the state, and take longer.
_MAX_STRINGS = 1536
_MAX_SOURCES = 192  # the sampled strings on which the observable is diagonalized
_ALIKE = 0.9  # of the best overlap with the histogram, from which the lower eigenvector is taken

_STEPS = 30  # more get further from a wrong guess, and take longer
# An amplitude lies near its guess or near zero, within one of these multiples of its scale, or near
# zero within one of the fixed widths. The shots tell how common each case is.
_NEAR_GUESS, _NEAR_ZERO = (0.1, 0.3, 1.0), (1.0,)
_WIDTHS = (0.003, 0.01, 0.03, 0.1, 0.3)
# Before any shot, each multiple counts as one amplitude and each fixed width as this many. More
# lets few shots overrule the guess, whether it is wrong or right.
_WIDTH_PRIOR = 0.1
# The fit starts with these parts of the state incoherent, and spread over all strings. Neither
# could grow from zero.
_FIRST_POPULATIONS, _FIRST_BACKGROUND = 0.05, 0.01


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


@dataclass(frozen=True, eq=False)
class FittedState:
    """ρ = |a><a| + Σ_s d_s |s><s| + λ I/2^n, where λ brings the trace to 1.

    Attributes:
        strings: The packed strings s.
        amplitudes: Their a_s.
        populations: Their d_s, which hold noise and the doubt in a_s alike.
    """

    strings: np.ndarray
    amplitudes: np.ndarray
    populations: np.ndarray


def fit_state(guess: Guess, overlaps: Overlaps) -> FittedState:
    """Return about the posterior mean of the state.

    Each step moves the amplitudes up the likelihood and then shrinks them by their prior, and
    updates the incoherent parts by expectation maximisation.
    """
    matrix, counts = overlaps.matrix, overlaps.counts
    reach = scipy.sparse.csr_array(
        (np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape
    )
    adjoint, gather = matrix.conj().T, reach.T
    frequencies, real = counts / counts.sum(), np.isrealobj(guess.amplitudes)
    prior = _AmplitudePrior(guess, counts.sum())

    amplitudes = guess.amplitudes * np.sqrt(1 - _FIRST_POPULATIONS)
    populations = guess.frequencies + guess.scales**2 + _FIRST_BACKGROUND / len(amplitudes)
    populations *= _FIRST_POPULATIONS / populations.sum()
    doubts, background = np.zeros(len(amplitudes)), _FIRST_BACKGROUND
    for _ in range(_STEPS):
        rotated = matrix @ amplitudes
        chances = np.abs(rotated) ** 2 + reach @ (populations + doubts)
        ratios = frequencies / (chances + background * overlaps.shares + 1e-200)
        pull = adjoint @ (ratios * rotated)
        amplitudes, doubts = prior.shrink((amplitudes + (pull.real if real else pull)) / 2)
        populations = populations * (gather @ ratios)
        background *= ratios @ overlaps.shares
    populations = populations + doubts
    trace = np.vdot(amplitudes, amplitudes).real + populations.sum() + background
    return FittedState(guess.strings, amplitudes / trace**0.5, populations / trace)


class _AmplitudePrior:
    """A mixture of normal distributions, whose weights are learned from all amplitudes."""

    def __init__(self, guess: Guess, shots: float) -> None:
        self._parts = 1 if np.isrealobj(guess.amplitudes) else 2
        # A shot has a Fisher information of 4 on an amplitude, which its parts share.
        noise = self._parts**2 / (4 * shots)
        relative = np.outer([*_NEAR_GUESS, *_NEAR_ZERO], guess.scales)
        spreads = np.vstack([relative, np.outer(_WIDTHS, np.ones(len(guess.scales)))]) ** 2
        self._centres = np.zeros(spreads.shape, guess.amplitudes.dtype)
        self._centres[: len(_NEAR_GUESS)] = guess.amplitudes
        self._variances = spreads + noise
        self._trust = spreads / self._variances
        self._doubts = self._trust * noise
        self._logs = np.log(self._variances)
        self._counts = np.r_[np.ones(len(relative)), np.full(len(_WIDTHS), _WIDTH_PRIOR)]
        self._weights = self._counts

    def shrink(self, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the posterior mean and variance of each amplitude, and learn from ``seen``."""
        offsets = seen - self._centres
        log = -self._parts / 2 * (self._logs + np.abs(offsets) ** 2 / self._variances)
        likelihood = np.exp(np.maximum(log - log.max(axis=0), -50))
        weights = self._weights
        for _ in range(2):
            weights = weights * (likelihood @ (1 / (weights @ likelihood))) + self._counts
        self._weights = weights
        posterior = weights[:, None] * likelihood / (weights @ likelihood)
        means = self._centres + self._trust * offsets
        mean = (posterior * means).sum(axis=0)
        return mean, (posterior * (self._doubts + np.abs(means - mean) ** 2)).sum(axis=0)
