"""The difference between a CZ's losses for XZ → XI and for XI → XZ.

Repeated CZs alternate between the two, and show only their mean. The difference comes from flips
of the qubit in Z, the *control*, and on which side of the CZ they occur. One CX shows it, but
without the gain of repetition, so it is measured only where it may be large enough to see.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from ...circuits.settings import Calibration
from ...record.profile import Pair
from ...record.shots import Record
from ..copies import copied_pairs, copying, disjoint_layers, joint_losses

# The difference is as large as the control's own flips, if they are all on one side. Flips that
# depolarize the pair make none, but others that look like them can make this part of their loss.
_UNSEEN_PART = 0.25
# A CX gets about this part of all shots. It is run if so many shots times the squared difference
# may exceed the second number, which is a tenth of the variance of one shot on a good device.
_EXPECTED_PART, _WORTHWHILE = 0.005, 0.01


def expected_size(losses: np.ndarray, control: int) -> float:
    """Return how large the difference may be, given a pair's losses and the control, 0 or 1."""
    return float(np.hypot(losses[2] - losses[1 - control], _UNSEEN_PART * losses[control]))


def asymmetry_calibrations(sizes: Mapping[Pair, float], shots: float) -> list[Calibration]:
    """Return the circuits that are worth running, given the size for each control and target."""
    pairs = [pair for pair, size in sizes.items() if _EXPECTED_PART * shots * size**2 > _WORTHWHILE]
    return [copying(Calibration("couplers"), own, 1) for own in disjoint_layers(sorted(pairs))]


def directions(pairs: Iterable[Pair]) -> list[Pair]:
    """Return each pair with either qubit as the control."""
    return [each for pair in pairs for each in (pair, pair[::-1])]


class Asymmetries:
    """The posterior of the differences, by control and target.

    Args:
        record: Its calibrations are pooled over all epochs.
        losses: The loss of each kind, for each pair that was calibrated.
        start_losses: Those of the initial state, for the first qubits; a CX shows them too.

    Attributes:
        sizes: The standard deviation of each before its own calibration.
        measured: Those that have had one.
        means: Their means.
        variances: Their variances.
    """

    def __init__(
        self, record: Record, losses: Mapping[Pair, np.ndarray], start_losses: np.ndarray
    ) -> None:
        own = {
            pair: (losses[min(pair), max(pair)], int(pair[0] > pair[1]))
            for pair in directions(losses)
        }
        self.sizes = {pair: expected_size(*each) for pair, each in own.items()}
        found: dict[Pair, list[tuple[float, float]]] = {pair: [] for pair in own}
        for circuit, samples in record.pooled("couplers").items():
            if not (pairs := copied_pairs(circuit)) or record.readout is None:
                continue
            copied, read = joint_losses(samples, pairs), joint_losses(record.readout, pairs)
            for pair, joint, noise in zip(
                pairs, copied[0] - read[0], copied[1] + read[1], strict=True
            ):
                if pair in own:
                    (kinds, control), start = own[pair], start_losses[pair[0]]
                    found[pair].append((2 * (joint - start) - kinds[control], 4 * noise))
        self.measured = {pair for pair, results in found.items() if results}
        self.means, self.variances = {}, {}
        for pair, size in self.sizes.items():
            seen, noise = np.reshape(found[pair], (-1, 2)).T
            self.variances[pair] = 1 / (1 / (size**2 + 1e-300) + np.sum(1 / noise))
            self.means[pair] = self.variances[pair] * np.sum(seen / noise)
