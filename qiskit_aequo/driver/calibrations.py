"""Calibrations that points share within a call, and that calls pass on to the next."""

from __future__ import annotations

import time
from collections.abc import Hashable, Sequence

import numpy as np

from ..cache import Cache
from ..circuits.program import Program
from ..graph.bits import pack, unpack
from ..loop.loop import Loop
from ..mitigation.settings import READOUT, REFERENCE, CalibrationShots
from ..statistics.samples import Samples

# A readout calibration is carried on for this long, and while it is among the latest ones that
# hold this many times the newest's shots. Older ones would save little, and hide a slow drift.
_FRESH_SECONDS, _CARRIED_SHOTS = 600.0, 4


def serves(source: Program, user: Program) -> bool:
    """Return whether the readout calibration of ``source`` holds all qubits of ``user``."""
    return set(user.qubits) <= set(source.qubits)


def shared_with(
    user: Program, source: Program, batches: Sequence[CalibrationShots]
) -> list[CalibrationShots]:
    """Return those of the calibrations of ``source`` that ``user`` can use, on its qubits."""
    if user is source:
        return list(batches)
    if user.qubits == source.qubits:
        return [batch for batch in batches if batch.circuit != REFERENCE]
    if not serves(source, user):
        return []
    columns = [source.qubits.index(qubit) for qubit in user.qubits]
    return [
        CalibrationShots(READOUT, _marginal(batch.samples, len(source.qubits), columns))
        for batch in batches
        if batch.circuit == READOUT
    ]


def _marginal(samples: Samples, width: int, columns: list[int]) -> Samples:
    bits = unpack(samples.outcomes, width)[:, columns]
    return Samples.merge([Samples(pack(np.ascontiguousarray(bits)), samples.counts)])


def pooled(batches: Sequence[CalibrationShots]) -> list[CalibrationShots]:
    """Return one batch for each circuit."""
    groups: dict[Hashable, list[CalibrationShots]] = {}
    for batch in batches:
        groups.setdefault(batch.circuit, []).append(batch)
    return [
        CalibrationShots(own[0].circuit, Samples.merge([batch.samples for batch in own]))
        for own in groups.values()
    ]


class CalibrationStore:
    """The recent readout calibrations of one estimator, by device and qubits."""

    def __init__(self) -> None:
        self._kept: Cache[list[tuple[float, CalibrationShots]]] = Cache(64)

    def fresh(self, key: Hashable) -> list[CalibrationShots]:
        """Return the calibrations under ``key`` that are young enough."""
        now = time.monotonic()
        return [batch for when, batch in self._kept.get(key) or () if now - when < _FRESH_SECONDS]

    def remember(self, key: Hashable, loop: Loop, started: float) -> None:
        """Keep the latest epoch of a finished loop, whose new shots are from after ``started``."""
        times = {batch: when for when, batch in self._kept.get(key) or ()}
        batches = [batch for batch in loop.ledger.epochs[-1].batches if batch.circuit == READOUT]
        kept, room = [], _CARRIED_SHOTS * batches[-1].samples.shots if batches else 0
        for batch in reversed(batches):
            if room > 0:
                kept.append(
                    (
                        times.get(batch, -np.inf if batch in loop.start.calibrations else started),
                        batch,
                    )
                )
                room -= batch.samples.shots
        self._kept.put(key, kept[::-1])
