"""The circuits that measure the losses of the CZs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from ...circuits.basis import Basis, Gate
from ...circuits.settings import Calibration
from ...record.profile import Pair

# A calibration repeats a CZ until about this much is lost: more would drown in noise if the stated
# error is too low. The bound on the repetitions keeps its circuit short.
_CALIBRATED_LOSS, _MAX_REPETITIONS = 0.2, 32


def coupler_calibrations(pairs: Iterable[Pair], losses: Mapping[Pair, float]) -> list[Calibration]:
    """Return few circuits that measure all six losses of each pair, given about how large."""
    layers: list[list[tuple[int, int, int]]] = []
    for a, b in sorted(pairs):
        halves = np.clip(_CALIBRATED_LOSS / 2 / losses[a, b], 1, _MAX_REPETITIONS // 2)
        free = (one for one in layers if all({a, b}.isdisjoint(other[:2]) for other in one))
        if (layer := next(free, None)) is None:
            layers.append(layer := [])
        layer.append((a, b, 2 * int(halves)))
    return [Calibration("couplers", tuple(layer), p) for layer in layers for p in ("Z", "X")]


def calibration_gates(calibration: Calibration, width: int) -> Basis:
    """Return the gates of a calibration on its ``couplers``, which other kinds do not have."""
    turned = [q for *pair, _ in calibration.couplers for q in pair if calibration.pauli == "X"]
    turns: list[Gate] = [("h", (qubit,)) for qubit in turned]
    gates = [("cz", (a, b)) for a, b, length in calibration.couplers for _ in range(length)]
    return Basis(width, (*turns, *gates, *turns))
