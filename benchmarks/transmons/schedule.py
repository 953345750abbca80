"""When each gate of a circuit runs, if all run as late as possible."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Clbit, Parameter, ParameterExpression

from benchmarks.transmons.chip import Chip
from qiskit_aequo.circuits.delays import SECONDS_IN


class Timed(NamedTuple):
    """An operation. An rz has the ``column`` of its angle."""

    name: str
    qubits: tuple[int, ...]
    start: float
    length: float
    column: int


@dataclass(frozen=True, eq=False)
class Schedule:
    """The operations in the order of their starts, rows x angles, and the bit of each qubit."""

    operations: list[Timed]
    angles: np.ndarray
    bits: dict[int, Clbit]


def ticks(seconds: float) -> int:
    """Return a time without its rounding errors, so that simultaneous events keep their order."""
    return round(seconds * 1e11)


def scheduled(circuit: QuantumCircuit, values: np.ndarray, chip: Chip) -> Schedule:
    """Return the schedule of a circuit, given rows of values for its parameters."""
    number = {qubit: index for index, qubit in enumerate(circuit.qubits)}
    given = dict(zip(circuit.parameters, values.T, strict=True))

    def angle(value: object) -> object:
        if isinstance(value, Parameter):
            return given[value]
        if not isinstance(value, ParameterExpression):
            return np.full(len(values), value)
        own = list(value.parameters)
        rows = zip(*(given[each] for each in own), strict=True)
        return [value.bind_all(dict(zip(own, row, strict=True))) for row in rows]

    needed_at, operations, angles, bits = [0.0] * len(number), [], [], {}
    for step in reversed(circuit.data):
        name, qubits, length = step.name, tuple(number[qubit] for qubit in step.qubits), 0.0
        if name == "rz":
            angles.append(angle(step.params[0]))
        elif name in ("sx", "x", "cz", "id"):
            length = chip.duration(name, *qubits)
        elif name == "delay":
            length = step.params[0] * SECONDS_IN.get(step.operation.unit, chip.dt)
        elif name == "measure":
            bits[qubits[0]] = step.clbits[0]
        elif name != "barrier":
            raise ValueError(f"The simulated device has no {name!r}.")
        start = min([needed_at[qubit] for qubit in qubits], default=0) - length
        for qubit in qubits:
            needed_at[qubit] = start
        if name not in ("barrier", "delay", "id"):
            operations.append(Timed(name, qubits, start, length, len(angles) - 1))
    operations = sorted(reversed(operations), key=lambda each: ticks(each.start))
    table = np.array(angles, float).reshape(len(angles), len(values))
    return Schedule(operations, np.ascontiguousarray(table.T), bits)
