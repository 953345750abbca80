"""The statistics of twirled readout mitigation (TREX)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..graph.bits import label_rows, pack, unpack
from ..statistics.samples import Samples

# A parity is too damped to read if it keeps less of its signal than this, or than so many standard
# errors of its calibration. Lower bounds read weaker parities, with less true error bars.
MIN_ATTENUATION, _LEAST_SIGNIFICANCE = 0.05, 3.0
# Standard errors by which two calibrations may differ. A false alarm costs only shots, while drift
# that goes unnoticed is a bias.
_DRIFT_IN_ALL, _DRIFT_BY_QUBIT = 2.8, 3.5


@dataclass(frozen=True, eq=False)
class ReadoutFactors:
    """Twirled measurements of |0…0> on ``width`` qubits.

    Twirling turns any readout noise into a factor λ_S on the parity of each set S of qubits, and
    the mean of that parity on |0…0> is λ_S. It is negative for a qubit that is misread more often
    than not.
    """

    samples: Samples
    width: int

    def masks(self, masks: np.ndarray, wires: tuple[int, ...] | None) -> np.ndarray:
        """Return masks over measured bits as masks over the calibrated qubits."""
        if wires is None:
            return masks
        bits = np.zeros((len(masks), self.width), bool)
        bits[:, wires] = unpack(masks, len(wires))
        return pack(bits)

    def attenuation(self, masks: np.ndarray) -> np.ndarray:
        """Return λ for each mask. One imagined clean shot cancels the bias of 1/λ."""
        sums = self.samples.parity_sums(masks)
        sizes = np.maximum((np.abs(sums) + 1) / (self.samples.shots + 1), MIN_ATTENUATION)
        return np.where(sums < 0, -sizes, sizes)

    def variance(self, sensitivities: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """Return the variance that the calibration adds, by the delta method.

        Args:
            sensitivities: Pairs of masks and of -∂estimate/∂λ for each mask and observable.
        """
        masks = np.concatenate([masks for masks, _ in sensitivities])
        first, labels = label_rows(masks)
        slopes = np.zeros((len(first), sensitivities[0][1].shape[1]))
        np.add.at(slopes, labels, np.concatenate([slope for _, slope in sensitivities]))
        influence = self.samples.weighted_parities(masks[first], slopes)
        shots, counts = self.samples.shots, self.samples.counts
        spread = counts @ (influence - counts @ influence / shots) ** 2
        signs = np.sign(self.attenuation(masks[first]))
        one_flip = squared_bit_flip(masks[first], slopes * signs[:, None], self.width)
        return (spread + one_flip) / (shots * max(shots - 1.0, 1))


def is_lost(means: np.ndarray, shots: float) -> np.ndarray:
    """Return which parities are too damped to read, given their means in a calibration."""
    error = np.sqrt(np.maximum(1 - means**2, 0) / shots)
    return np.abs(means) <= np.maximum(MIN_ATTENUATION, _LEAST_SIGNIFICANCE * error)


def squared_bit_flip(masks: np.ndarray, weights: np.ndarray, width: int) -> np.ndarray:
    """Return the square of the most that one wrong bit changes a weighted sum of parities.

    A calibration's variance counts one more such bit than it has seen. ``weights`` are masks x
    observables, times the usual signs of the parities.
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
