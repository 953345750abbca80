"""Estimate each term in the state projected onto the symmetries' +1 eigenspace. See ``strings``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..estimate import Estimate
from ..readout import MIN_ATTENUATION
from ..record import CircuitReading
from ..step import Step, Weighted, total_scale
from .strings import CheckedReading, Strings

# A reading's own shots enter the centres μ of its terms (see ``CheckedReading``) only if at least
# this many are expected to pass the check. With fewer, it can happen that none passes, and a μ that
# depends on that would bias the value.
_OWN_PASSES = 16
_LARGEST_CENTRE = 1.25  # a mean is at most 1, give or take its calibration
_LEAST_SIGNIFICANCE = 3  # standard errors by which <Π> has to exceed 0, for a ratio to mean much
# A ratio's interval is wider than its first-order error says, as if the denominator were smaller by
# this many standard errors in quadrature (Fieller's theorem).
_FIELLER = 2


class SymmetryCheck(Step):
    """Turns the corrected strings into checked outcomes of the terms.

    Attributes:
        passed: <Π>, with the noise of the earlier steps removed; 0 if it cannot be told from that.
        projects: Whether all elements g of the symmetry group have equal weights, as in Π. An
            extrapolation makes them unequal unless it finds that the noiseless state lacks a
            symmetry.
    """

    data: Strings

    def __init__(self, data: Strings, earlier: Sequence[Step]) -> None:
        super().__init__(data, earlier)
        count, size = len(data.plain.terms), data.group_size
        mixture = np.full((count, size), 1 / size)
        for own_mixture in (step.mixture() for step in earlier):
            mixture = mixture if own_mixture is None else own_mixture
        usual, self.projects = mixture.mean(axis=0), not np.ptp(mixture)
        readings = [each for levels in data.by_basis for each in levels]
        scales = [total_scale(earlier, each) for each in readings]
        # For each reading, the sums of PΠ and then of Π, weighted by about their precision.
        parts, shots, variance = [], [], 0.0
        sums, passes = np.zeros((2, count + 1))
        for reading, scale in zip(readings, scales, strict=True):
            of_group = np.zeros((size, len(scale) // size))
            of_group[:, -1] = scale.reshape(size, -1)[:, -1] * usual
            weight = 1 / max(np.abs(of_group).sum(), 1) ** 2
            part = weight * usual @ (scale * reading.sums).reshape(size, -1)
            own = reading.terms[: len(part)]
            sums[own] += part
            passes[own] += part[-1]
            parts.append(part)
            shots.append(weight * reading.samples.shots)
            variance += weight**2 * _scatter(reading, of_group.ravel())
        total = sum(shots) + 1e-300
        passed, error = passes[-1] / total, np.sqrt(variance) / total
        readable = passed > max(_LEAST_SIGNIFICANCE * error, MIN_ATTENUATION if earlier else 0)
        self.passed = float(passed) if readable else 0.0
        divisor = np.sqrt(passed**2 - (_FIELLER * error) ** 2) if readable else 1.0

        self._checked: dict[CircuitReading, CheckedReading] = {}
        plain = (each for levels in data.plain.by_basis for each in levels)
        for terms, reading, scale, part, own_shots in zip(
            plain, readings, scales, parts, shots, strict=True
        ):
            others = part if own_shots * self.passed < _OWN_PASSES else 0 * part
            numerators, denominators = sums[terms.terms] - others[:-1], passes[terms.terms]
            centres = readable * numerators / np.maximum(denominators - others[-1], 1)
            self._checked[reading] = CheckedReading(
                *(terms.terms, terms.masks, terms.signs, terms.samples),
                source=terms.source,
                factor=terms.factor,
                strings=reading,
                scales=scale,
                centres=np.clip(centres, -_LARGEST_CENTRE, _LARGEST_CENTRE),
                mixture=mixture[terms.terms].T / divisor,
            )

    def checked(self, reading: CircuitReading) -> CheckedReading:
        """Return the terms' outcomes."""
        return self._checked[reading]

    def with_errors(self, estimate: Estimate, weighted: Sequence[Weighted]) -> Estimate:
        """Add each term's whole coefficient to the error, if <Π> cannot be told from zero."""
        if self.passed:
            return estimate
        shares = np.zeros((len(self.data.plain.terms), len(estimate.values)))
        for each in (each.of_terms for each in weighted if each.reading.factor == 1):
            shares[each.reading.terms] += each.share
        return replace(estimate, systematic=estimate.systematic + np.abs(shares).sum(axis=0) ** 2)

    def symmetry_means(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each symmetry's mean at the noise factor 1, and a bound on its standard error.

        Calibrations remove the noise of the measurement. That of the circuit stays.
        """
        steps = self.earlier[:-1] if self.data.record.extrapolates else self.earlier
        size = self.data.group_size
        singles = 1 << np.arange(size.bit_length() - 1)
        sums, power = np.zeros((2, len(singles)))
        for reading in self.data.unamplified:
            left = 1 / total_scale(steps, reading).reshape(size, -1)[singles, -1]
            sums += left * reading.sums.reshape(size, -1)[singles, -1]
            power += left**2 * reading.samples.shots
        return sums / power, 1 / np.sqrt(power)


def _scatter(reading: CircuitReading, weights: np.ndarray) -> float:
    """Return the sum over the shots of the squared deviation of a weighted sum of outcomes."""
    own, samples = np.flatnonzero(weights), reading.samples
    values = samples.weighted_parities(reading.masks[own], (weights * reading.signs)[own])
    return float(samples.counts @ (values - samples.counts @ values / samples.shots) ** 2)
