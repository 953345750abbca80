"""The loss of the qubits that wait while a basis's CZs run on others.

Folding does not amplify it. So one pair repeats its CZ while all other qubits wait, in |0> and in
|+>. That gives the mean loss of a Z, and of an X or Y, in the time of one CZ and its slots.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...circuits.basis import Calibration
from ...paulis.bits import pack
from ..profile import Pair
from ..readout import attenuation
from ..record import Record

_LENGTH = 32  # CZs; in a longer wait, static phases would count for more than they do in a basis
# The prior of one layer's idle loss, relative to a CZ's loss: its mean and its standard error.
_USUAL_PART, _USUAL_DOUBT = 0.1, 0.3
UNEVEN = 0.3  # relative standard error of the correction, since all qubits get the mean loss


def wait_calibrations(pair: Pair, width: int) -> list[Calibration]:
    """Return the circuits in which all but a ``pair`` of ``width`` qubits wait, if any do."""
    others = tuple(qubit for qubit in range(width) if qubit not in pair)
    return [Calibration("waits", ((*pair, _LENGTH),), own) for own in ((), others) if others]


def waits_of(pairs: Sequence[Pair], paulis: Sequence[np.ndarray], width: int) -> np.ndarray:
    """Return 2 x terms: for how many layers each term waits as a Z on a qubit, and as an X or Y.

    The CZs run as late as possible, and so does the slot after a wait.

    Args:
        pairs: The qubits of each CZ.
        paulis: Each term's x + 2z, as qubits x terms at the start and as 2 x terms after each CZ.
        width: The number of qubits.
    """
    heights, layers = np.zeros(width, int), []
    for pair in reversed(pairs):
        heights[list(pair)] = height = heights[list(pair)].max() + 1
        layers.append(height)
    now, free = paulis[0].copy(), np.full(width, heights.max())
    waits = np.zeros((2, now.shape[1]))
    for pair, height, after in zip(pairs, reversed(layers), paulis[1:], strict=True):
        own = list(pair)
        waits += (free[own] - height) @ np.array([now[own] == 2, now[own] % 2])
        now[own], free[own] = after, height - 1
    return waits + free @ np.array([now == 2, now % 2])


def wait_losses(record: Record, width: int, usual: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the idle loss per layer of a Z and of an X or Y, and their variances.

    ``usual`` is the typical loss of a CZ, which sets the prior. That is widened to reach a
    measured loss, so that a device with far more idle noise is not drawn towards it.
    """
    (precisions, totals), masks = np.zeros((2, 2)), pack(np.eye(width, dtype=bool))
    for circuit, samples in record.pooled("waits").items():
        if (readout := record.readout) is None:
            break
        waiting = np.delete(masks, circuit.couplers[0][:2], axis=0)
        clean, seen = (np.abs(attenuation(each, waiting)) for each in (readout, samples))
        noise = ((1 - seen**2 + 1 / samples.shots) / seen**2 / samples.shots).sum()
        noise += ((1 - clean**2) / clean**2 / readout.shots).sum()
        precision = (len(waiting) * _LENGTH) ** 2 / noise
        precisions[int(bool(circuit.turned))] += precision
        totals[int(bool(circuit.turned))] += precision * np.log(clean / seen).mean() / _LENGTH
    mean = _USUAL_PART * usual
    excess = ((totals - mean * precisions) ** 2 - precisions) / np.maximum(precisions, 1e-100) ** 2
    prior = 1 / np.maximum(excess, (_USUAL_DOUBT * usual) ** 2)
    return (totals + prior * mean) / (precisions + prior), 1 / (precisions + prior)
