"""Calibrations that points share within a call, and that calls pass on to the next."""

from __future__ import annotations

import time
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..cache import Cache
from ..circuits.program import Program
from ..circuits.settings import READOUT
from ..loop.loop import Loop
from ..record.shots import CalibrationShots
from ..statistics.samples import Samples

# A readout calibration is carried on for this long, and while it is among the latest ones that
# hold this many times the newest's shots. Older ones would save little, and hide a slow drift.
_FRESH_SECONDS, _CARRIED_SHOTS = 600.0, 4


def serves(source: Program, user: Program) -> bool:
    """Return whether the readout calibration of ``source`` holds all qubits of ``user``."""
    return set(user.qubits) <= set(source.qubits)


def shared(
    programs: Mapping[int, Program], own: Mapping[int, list[CalibrationShots]]
) -> dict[int, list[CalibrationShots]]:
    """Return all calibrations of a round that each program can use, given those of each."""
    by_qubits: dict[tuple[int, ...], list[CalibrationShots]] = {}
    for index, batches in own.items():
        common = (batch for batch in batches if not batch.circuit.is_of_circuit)
        by_qubits.setdefault(tuple(programs[index].qubits), []).extend(common)
    sources = {qubits: _pooled(batches) for qubits, batches in by_qubits.items()}
    usable = {qubits: list(batches) for qubits, batches in sources.items()}
    for qubits, batches in usable.items():
        for wider, others in sources.items():
            if wider != qubits and set(qubits) <= set(wider):
                columns = tuple(map(wider.index, qubits))
                batches += [replace(b, columns=columns) for b in others if b.circuit == READOUT]
    return {
        index: usable[tuple(programs[index].qubits)]
        + _pooled([batch for batch in batches if batch.circuit.is_of_circuit])
        for index, batches in own.items()
    }


def _pooled(batches: Sequence[CalibrationShots]) -> list[CalibrationShots]:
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
        batches = loop.ledger.record.epochs[-1].of_kind(READOUT.kind)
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
