"""The difference between a CZ's losses for XZ → XI and for XI → XZ.

Repeated CZs alternate between the two, and show only their mean. The difference comes from bit
flips of the qubit that carries the Z, the *control*, which may occur before or after the CZ. A
single CX measures it. Repetition cannot amplify it, so that takes many shots, and is done only
where the difference may be large enough to resolve.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from ..copies import copied_pairs, joint_losses
from ..profile import Pair
from ..record import Record

# The difference is as large as the loss from the control's own flips, if they are all on one side
# of the CZ. Depolarizing noise makes no difference, but noise that the calibrations cannot tell
# from it can make one of about this fraction of its loss.
_UNSEEN_PART = 0.25


def expected_size(losses: np.ndarray, control: int) -> float:
    """Return how large the difference may be, given a pair's losses and the control, 0 or 1."""
    return float(np.hypot(losses[2] - losses[1 - control], _UNSEEN_PART * losses[control]))


def directions(pairs: Iterable[Pair]) -> list[Pair]:
    """Return each pair with either qubit as the control."""
    return [each for pair in pairs for each in (pair, pair[::-1])]


class Asymmetries:
    """The posterior of the differences, by control and target.

    Args:
        record: Its calibrations are pooled over all epochs.
        losses: The loss of each kind, for each pair that was calibrated.
        start_losses: Each qubit's loss from starting in |1>. A CX shows it too, so it is
            subtracted.

    Attributes:
        sizes: The prior standard deviation of each difference.
        measured: The (control, target) pairs that have had a single-CX calibration.
        means: The posterior mean of each difference.
        variances: The posterior variance of each difference.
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
