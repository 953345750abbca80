"""Read a PUB's circuit once, into arrays that serve all its rows. No circuit is ever bound."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterExpression
from qiskit.quantum_info import PTM, SuperOp

from .channels import (
    STANDARD,
    Noise,
    Qubits,
    Unsupported,
    Wait,
    error_name,
    standard_gate,
    transfer_matrices,
)

_MAX_GATE_QUBITS = 3  # a transfer matrix has 16**qubits entries
_CHANNELS = ("unitary", "pauli", "reset", "kraus", "quantum_channel")
NOTHING = 0  # the number of the operation that does nothing, and of the column of zeros


@dataclass(eq=False)
class Operation:
    """An instruction on given qubits.

    Attributes:
        name: Its name.
        qubits: Its qubits.
        ideal: Its transfer matrix; ``None`` if that depends on the row.
        error: The transfer matrix of the error after it.
    """

    name: str
    qubits: Qubits
    ideal: np.ndarray | None
    error: np.ndarray


class Operations:
    """Numbers the distinct operations of all circuits that run under one noise model."""

    def __init__(self, noise: Noise) -> None:
        self.noise = noise
        self.all = [Operation("id", (0,), np.eye(4), np.eye(4))]
        self.numbers: dict[Hashable, int] = {}
        self._waits: dict[Wait, Operation] = {}

    def number(self, instruction: Any, qubits: Qubits, *, varies: bool = False) -> int:
        """Return the number of an instruction. That of an RZ stands for its error alone."""
        name, label = instruction.name, instruction.label
        params: Hashable = None
        ideal: np.ndarray | None = None
        if len(qubits) > _MAX_GATE_QUBITS:
            raise Unsupported
        if instruction.is_standard_gate():
            params = None if varies or name == "rz" else tuple(map(float, instruction.params))
        elif name == "delay" and not instruction.is_parameterized():
            params = (qubits[0], instruction.params[0], instruction.operation.unit, label or name)
        elif name in _CHANNELS and not instruction.is_parameterized():
            ideal = PTM(SuperOp(instruction.operation)).data.real
            params = ideal.tobytes()
        elif name != "measure":
            raise Unsupported
        key = (name, label, qubits, params)
        if key not in self.numbers:
            if name in ("rz", "measure", "delay"):
                ideal = np.eye(4)
            elif ideal is None and not varies:
                ideal = transfer_matrices(instruction.matrix[None])[0]
            error = self.noise.error(error_name(instruction), qubits)
            self.numbers[key] = len(self.all)
            self.all.append(Operation(name, qubits, ideal, error))
            if name == "delay" and isinstance(params, tuple):
                self._waits[params] = self.all[-1]
        return self.numbers[key]

    def time_delays(self) -> None:
        """Give the delays their errors, which costs one run of Aer for all the new ones."""
        channels = self.noise.delays(self._waits)
        for wait, operation in self._waits.items():
            operation.error = channels[wait]


@dataclass(eq=False)
class Template:
    """A circuit as gates on several qubits, with runs of one-qubit steps between them.

    A step is an RZ by the angle in a column, then an operation. Each gate takes the next runs,
    one for each of its qubits, and the last runs end the ``qubits``.

    Attributes:
        angles: Rows x columns.
        steps: Steps x 2: the column and the operation's number, run after run.
        starts: Where each run starts in ``steps``, and where the last one ends.
        gates: The operation's number and the qubits of each gate.
        arguments: The columns of the parameters of each operation that depends on the row, by the
            place of its step, or by the bitwise complement of the place of its gate.
        qubits: The active qubits.
        clbits: The classical bit of each measured qubit.
    """

    angles: np.ndarray
    steps: np.ndarray
    starts: np.ndarray
    gates: list[tuple[int, Qubits]]
    arguments: dict[int, list[int]]
    qubits: list[int]
    clbits: dict[int, int]

    def unitaries(self, name: str, place: int, rows: slice) -> np.ndarray:
        """Return the transfer matrices of an operation that depends on the row."""
        values = self.angles[rows][:, self.arguments[place]]
        distinct, which = np.unique(values, axis=0, return_inverse=True)
        gates = [standard_gate(name, row).to_matrix() for row in distinct.tolist()]
        return np.asarray(transfer_matrices(np.array(gates))[which.ravel()])


class _Columns:
    """The angles of a circuit in each row: zero, its parameters, then numbers and expressions."""

    def __init__(self, circuit: QuantumCircuit, values: np.ndarray) -> None:
        self.known = np.column_stack([np.zeros(len(values)), values])
        self.places = {each: place for place, each in enumerate(circuit.parameters, 1)}
        self.further: list[Any] = []

    def add(self, angle: Any) -> int:
        if isinstance(angle, Parameter):
            return self.places[angle]
        self.further.append(
            self._values(angle) if isinstance(angle, ParameterExpression) else angle
        )
        return self.known.shape[1] + len(self.further) - 1

    def _values(self, expression: ParameterExpression) -> np.ndarray:
        parameters = list(expression.parameters)
        values = self.known[:, [self.places[each] for each in parameters]]
        rows = list(map(tuple, values.tolist()))
        bound = {
            row: float(expression.bind_all(dict(zip(parameters, row, strict=True))))
            for row in set(rows)
        }
        return np.array([bound[row] for row in rows])

    def array(self) -> np.ndarray:
        further = np.empty((len(self.further), len(self.known)))
        for place, values in enumerate(self.further):
            further[place] = values
        return np.concatenate([self.known, further.T], axis=1)


def read(circuit: QuantumCircuit, values: np.ndarray, operations: Operations) -> Template:
    """Return the template of a circuit whose measurements are the last on their qubits."""
    columns = _Columns(circuit, values)
    index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    runs: list[list[int]] = [[] for _ in index]  # each qubit's open run: column, number, column…
    varying: list[dict[int, list[int]]] = [{} for _ in index]
    steps: list[int] = []
    starts = [0]
    gates: list[tuple[int, Qubits]] = []
    arguments: dict[int, list[int]] = {}
    clbits: dict[int, int] = {}
    known: dict[Hashable, tuple[int, Qubits]] = {}

    def close(qubit: int) -> None:
        if varying[qubit]:
            arguments.update({starts[-1] + at: each for at, each in varying[qubit].items()})
            varying[qubit] = {}
        if len(runs[qubit]) % 2:
            runs[qubit].append(NOTHING)
        steps.extend(runs[qubit])
        starts.append(len(steps) // 2)
        runs[qubit] = []

    for instruction in circuit.data:
        name, params = instruction.name, instruction.params
        key = (name, instruction.qubits, instruction.label)
        found, varies = known.get(key), False
        if found is None:
            if name in ("barrier", "global_phase"):
                continue
            qubits = tuple(index[qubit] for qubit in instruction.qubits)
            varies = name != "rz" and instruction.is_parameterized()
            number = operations.number(instruction, qubits, varies=varies)
            if name == "rz" and np.array_equal(operations.all[number].error, np.eye(4)):
                number = NOTHING
            found = number, qubits
            if name == "rz" or (name in STANDARD and not params):
                known[key] = found
        number, qubits = found
        if clbits and not clbits.keys().isdisjoint(qubits):
            raise Unsupported
        if len(qubits) > 1:
            for qubit in qubits:
                close(qubit)
            if varies:
                arguments[~len(gates)] = [columns.add(each) for each in params]
            gates.append(found)
            continue
        run = runs[qubits[0]]
        if name == "rz":
            if len(run) % 2:
                run.append(NOTHING)
            run.append(columns.add(params[0]))
            if number == NOTHING:
                continue
        elif not len(run) % 2:
            run.append(NOTHING)
        if varies:
            varying[qubits[0]][len(run) // 2] = [columns.add(each) for each in params]
        run.append(number)
        if name == "measure":
            clbits[qubits[0]] = circuit.find_bit(instruction.clbits[0]).index

    if len(set(clbits.values())) < len(clbits):
        raise Unsupported
    active = sorted({qubit for _, qubits in gates for qubit in qubits} | set(clbits))
    for qubit in active:
        close(qubit)
    pairs = np.array(steps, np.int64).reshape(-1, 2)
    return Template(columns.array(), pairs, np.array(starts), gates, arguments, active, clbits)
