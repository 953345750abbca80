"""Twirled readout mitigation (TREX): divide each term by λ, by which readout errors damp it.

Twirling turns any readout noise into a factor λ_S on the parity of each set S of qubits, and the
mean of that parity on |0…0> is λ_S. It is negative for a qubit that is misread more often than not.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..paulis.bits import label_rows, pack, unpack
from .estimate import Estimate
from .record import BasisShots, CalibrationShots, CircuitReading, Epoch, Readings
from .samples import Samples
from .step import Step, Weighted

# A parity is too damped to read if |λ| is below the first number, or within the second number of
# standard errors of zero. Lower values accept weaker parities, with less reliable error bars.
MIN_ATTENUATION, _LEAST_SIGNIFICANCE = 0.05, 3.0
# Standard errors by which two calibrations may differ, in the total flip rate and in χ² by qubit. A
# false alarm costs only shots, while drift that goes unnoticed is a bias.
_DRIFT_IN_ALL, _DRIFT_BY_QUBIT = 2.8, 3.5


def attenuation(calibration: Samples, masks: np.ndarray) -> np.ndarray:
    """Return λ for each bit mask. Adding one error-free shot cancels the leading bias of 1/λ."""
    sums = calibration.parity_sums(masks)
    sizes = np.maximum((np.abs(sums) + 1) / (calibration.shots + 1), MIN_ATTENUATION)
    return np.where(sums < 0, -sizes, sizes)


def is_lost(means: np.ndarray, shots: np.ndarray | float) -> np.ndarray:
    """Return which parities are too damped to read, given their means in a calibration."""
    error = np.sqrt(np.maximum(1 - means**2, 0) / shots)
    return np.abs(means) <= np.maximum(MIN_ATTENUATION, _LEAST_SIGNIFICANCE * error)


def squared_bit_flip(masks: np.ndarray, weights: np.ndarray, width: int) -> np.ndarray:
    """Return the square of the most that one wrong bit changes a weighted sum of parities.

    It is added to a calibration's variance, as if one more bit had been misread than was seen.
    ``weights`` are masks x observables, multiplied by the sign of each parity's λ.
    """
    return 4 * np.square(unpack(masks, width).T @ weights).max(axis=0)


def has_drifted(earlier: Samples, later: Samples, width: int) -> bool:
    """Return whether two calibrations differ beyond chance, on some qubits or on all together."""
    old, new = (each.counts @ unpack(each.outcomes, width) for each in (earlier, later))
    rates = (old + new + 0.5) / (earlier.shots + later.shots + 1)
    changes = new / later.shots - old / earlier.shots
    variances = rates * (1 - rates) * (1 / earlier.shots + 1 / later.shots)
    in_all = abs(changes.sum()) / np.sqrt(variances.sum())
    by_qubit = ((changes**2 / variances).sum() - width) / np.sqrt(2 * width)
    return bool(in_all > _DRIFT_IN_ALL or by_qubit > _DRIFT_BY_QUBIT + 2 / width)


class Readout(Step):
    """Scales each term by 1/λ, and adds the shot noise of the calibrated λ to the error bar."""

    def __init__(self, data: Readings, earlier: Sequence[Step]) -> None:
        super().__init__(data, earlier)
        self._masks: dict[BasisShots, np.ndarray] = {}
        self._factors: dict[BasisShots, np.ndarray] = {}
        self._lost: dict[BasisShots, np.ndarray] = {}
        for reading in data.unamplified:
            source, masks = reading.source, self._calibrated_masks(reading)
            calibration = data.record.epoch_of(source).readout
            factors, lost = np.ones(len(masks)), np.zeros(len(masks), bool)
            if calibration is not None:
                factors = attenuation(calibration, masks)
                lost = is_lost(factors, calibration.shots)
            self._masks[source], self._factors[source], self._lost[source] = masks, factors, lost

    def _calibrated_masks(self, reading: CircuitReading) -> np.ndarray:
        """Return each term's bit mask over the calibrated qubits, as routing has permuted them."""
        wires = reading.source.wires
        if wires is None:
            return reading.masks
        bits = np.zeros((len(reading.masks), self.profile.width), bool)
        bits[:, wires] = unpack(reading.masks, len(wires))
        return pack(bits)

    def scale(self, reading: CircuitReading) -> np.ndarray:
        """Return 1/λ."""
        return 1 / self._factors[reading.source]

    def unreadable(self, reading: CircuitReading) -> np.ndarray:
        """Return the terms whose λ cannot be told from zero."""
        return self._lost[reading.source]

    def with_errors(self, estimate: Estimate, weighted: Sequence[Weighted]) -> Estimate:
        """Add the variance of the calibration, by the delta method."""
        variance = np.zeros(len(estimate.values))
        for epoch, masks, slopes in self._slopes(weighted):
            samples = epoch.readout
            assert samples is not None
            influence = samples.weighted_parities(masks, slopes)
            spread = samples.counts @ (influence - samples.counts @ influence / samples.shots) ** 2
            signs = np.sign(attenuation(samples, masks))[:, None]
            one_flip = squared_bit_flip(masks, slopes * signs, self.profile.width)
            variance += (spread + one_flip) / (samples.shots * max(samples.shots - 1.0, 1))
        return replace(estimate, readout=variance)

    def influences(
        self, weighted: Sequence[Weighted]
    ) -> Iterator[tuple[CalibrationShots, np.ndarray]]:
        """Yield each readout calibration with the effect of its outcomes."""
        for epoch, masks, slopes in self._slopes(weighted):
            for batch in epoch.of_kind("readout"):
                yield batch, batch.own.weighted_parities(masks, slopes) / epoch.shots("readout")

    def _slopes(
        self, weighted: Sequence[Weighted]
    ) -> Iterator[tuple[Epoch, np.ndarray, np.ndarray]]:
        """Yield each epoch with its distinct masks, and ∂value/∂λ as masks x observables."""
        by_epoch: dict[Epoch, list[tuple[np.ndarray, np.ndarray]]] = {}
        for each in weighted:
            source = each.reading.source
            own = self._masks[source], -each.parts / self._factors[source][:, None]
            by_epoch.setdefault(self.data.record.epoch_of(source), []).append(own)
        for epoch, entries in by_epoch.items():
            if epoch.readout is not None:
                masks, own_slopes = map(np.concatenate, zip(*entries, strict=True))
                first, labels = label_rows(masks)
                slopes = np.zeros((len(first), own_slopes.shape[1]))
                np.add.at(slopes, labels, own_slopes)
                yield epoch, masks[first], slopes
