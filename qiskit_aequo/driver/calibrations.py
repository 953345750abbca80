"""Calibrations that points share within a call."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

from ..circuits.basis import READOUT
from ..circuits.program import Program
from ..inference.record import CalibrationShots
from ..inference.samples import Samples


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
