"""Priors on the state, which count for less the more the data contradicts them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...circuits.basis import Basis
from .layout import Layout
from .tallies import Tallies, faded, largest_histograms

KNOWN_SHOTS = 1e5  # what a state or known covariances count for, while no shot contradicts them
_TRUST = 0.7  # a prior that is off by a variance d counts for at most this/d shots
_MAX_OUTCOMES = 4096  # a histogram with more fades faster, which bounds the memory of warm starts


@dataclass(frozen=True, eq=False)
class Prior:
    """A prior, written as the tallies of shots that are not part of the estimate.

    Attributes:
        tallies: Those tallies.
        signed: False if the means are known only up to their signs, which the data then gives.
    """

    tallies: Tallies
    signed: bool = True

    @classmethod
    def from_moments(
        cls,
        layout: Layout,
        means: np.ndarray,
        covariances: np.ndarray,
        *,
        known: np.ndarray | None = None,
        signed: bool = True,
    ) -> Prior:
        """Return the prior in exact means and a table of covariances, for the ``known`` terms."""
        i, j = layout.pairs
        shots = np.full(len(means), KNOWN_SHOTS) * (1 if known is None else known)
        joint = np.minimum(shots[i], shots[j]) * (i != j)
        moments = np.array([np.ones(len(i)), covariances + means[i] * means[j], means[i], means[j]])
        terms = np.array([shots, shots * means])
        return cls(Tallies(terms, joint * moments, np.zeros((2, len(i)))), signed)

    def added_to(self, data: Tallies, layout: Layout) -> Tallies:
        """Return ``data`` plus the prior, with N of its shots counting as N / (1 + N·drift)."""
        prior = self.tallies if self.signed else self._with_signs_of(data, layout)
        drift = max(_drift(prior.terms, data.terms), _drift(_moments(prior), _moments(data)))
        drift = drift / _TRUST + 1 / KNOWN_SHOTS
        terms, joint, products = (
            new + old / (1 + drift * old[0])
            for old, new in (
                (prior.terms, data.terms),
                (prior.joint, data.joint),
                (prior.products, data.products),
            )
        )
        total = Tallies(terms, joint, products, data.histogram, data.rotated)
        if prior.histogram is not None:
            # All bases speak of the same amplitudes, so they fade together, as a typical term does.
            shots = prior.terms[0]
            part = 1 / (1 + drift * (shots @ shots) / (shots.sum() + 1e-9))
            for basis, samples in [(Basis(0), prior.histogram), *largest_histograms(prior.rotated)]:
                total.keep(basis, faded(samples, min(part, _MAX_OUTCOMES / len(samples.counts))))
        return total

    def _with_signs_of(self, data: Tallies, layout: Layout) -> Tallies:
        i, j = layout.pairs
        signs = np.where(data.terms[1] < 0, -1.0, 1.0)
        shots, product, sum_i, sum_j = self.tallies.joint
        product = product + (signs[i] * signs[j] - 1) * sum_i * sum_j / np.maximum(shots, 1)
        terms = np.array([self.tallies.terms[0], self.tallies.terms[1] * signs])
        joint = np.array([shots, product, sum_i * signs[i], sum_j * signs[j]])
        return Tallies(terms, joint, self.tallies.products)


def _moments(tallies: Tallies) -> np.ndarray:
    return tallies.joint[:2] + tallies.products


def _drift(prior: np.ndarray, data: np.ndarray) -> float:
    """Return the mean squared change of some means beyond their shot noise, in units of variance.

    Both arguments hold shots and sums. One standard error is added, so that little data cannot
    vouch for much prior.
    """
    seen = np.flatnonzero((data[0] > 0) & (prior[0] > 0))
    if not len(seen):
        return 0.0
    (old_shots, old_sums), (new_shots, new_sums) = prior[:, seen], data[:, seen]
    old, new = old_sums / old_shots, new_sums / new_shots
    shots = old_shots * new_shots / (old_shots + new_shots)
    variance = 1 - ((old_sums + new_sums) / (old_shots + new_shots)) ** 2
    variance = np.maximum(variance, 1 / (shots + 1))
    excess = (shots * (old - new) ** 2 / variance).sum() - len(seen)
    return float((max(excess, 0) + np.sqrt(2 * len(seen))) / shots.sum())
