"""The fit of a state to the shots of all bases."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from .guess import Guess
from .overlaps import Overlaps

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
