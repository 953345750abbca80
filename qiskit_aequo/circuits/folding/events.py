"""Read the user's circuit as CZs and waits, with runs of one-qubit gates between them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import groupby

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate, Instruction
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import TranspilerError

from ..delays import SECONDS_IN, Grid
from ..preparation import translated
from ..twirling import Op

_READ = frozenset(
    name
    for name, gate in get_standard_gate_name_mapping().items()
    if isinstance(gate, Gate) and (gate.num_qubits == 1 or name == "cz")
) | {"delay", "barrier"}
_PULSE_GATES = ("x", "y", "rz")
# A wait that lasts at most this many layers, with decoupling pulses and without, is dropped: it
# only pads a schedule that the layers replace.
_PULSED_PADDING, _BARE_PADDING = 0.5, 2
_GUESSED_DT = 1e-9  # only compares delays of different units, on a device that does not tell it

Pulse = tuple[Op, ...]  # gates that multiply to a Pauli, or one delay


@dataclass(frozen=True, eq=False)
class Event:
    """A CZ, a barrier, or a wait of one qubit.

    Attributes:
        qubits: Its qubits.
        runs: For each qubit, the index of the run of one-qubit gates before it. Empty for a
            barrier.
        wait: The delays of a wait, and the pulses between them that decouple it.
    """

    qubits: tuple[int, ...]
    runs: tuple[int, ...] = ()
    wait: tuple[Pulse, ...] = ()


class Events:
    """A unitary circuit, on the ``measured`` qubits and on all that it entangles.

    Resets of qubits that are still in |0>, with which ``initialize`` begins, are left out. So are
    delays whose duration is not a number, delays without pulses before a qubit's first gate, and
    delays that are short compared with ``layer``, the seconds that one layer of CZs takes. None
    changes the noiseless state.

    Attributes:
        circuit: The circuit as CZs, one-qubit gates, delays and barriers.
        qubits: The qubits that are kept, ascending.
        events: Their events, in an order in which they can run.
        runs: The places in ``circuit`` of the gates of each run.
        last_runs: The run that ends each qubit.

    Raises:
        ValueError: If the circuit has an instruction that is not made of gates.
    """

    def __init__(
        self, circuit: QuantumCircuit, measured: Sequence[int], grid: Grid, layer: float
    ) -> None:
        self.circuit, self._grid, self._layer = _as_gates(circuit), grid, layer
        place = {qubit: index for index, qubit in enumerate(self.circuit.qubits)}
        self._steps = list(self.circuit.data)
        located = [(step.name, tuple(place[q] for q in step.qubits)) for step in self._steps]
        entangled = {q for name, at in located if name == "cz" for q in at}
        self.qubits = sorted(entangled.union(measured))
        self.events: list[Event] = []
        self.runs: list[list[int]] = []
        self._unread: dict[int, list[int]] = {qubit: [] for qubit in self.qubits}
        self._begun: set[int] = set()
        for index, (name, at) in enumerate(located):
            at = tuple(qubit for qubit in at if qubit in self._unread)
            if name == "cz":
                at = tuple(sorted(at))
                self.events.append(Event(at, tuple(map(self._end_gap, at))))
            elif name == "barrier" and at:
                self.events.append(Event(at))
            elif at:
                self._unread[at[0]].append(index)
        self.last_runs = {qubit: self._end_gap(qubit) for qubit in self.qubits}

    def _end_gap(self, qubit: int) -> int:
        """Record a qubit's waits since its last CZ, and return the index of its last run."""
        parts = [
            (waits, list(own))
            for waits, own in groupby(self._unread[qubit], lambda i: self._steps[i].name == "delay")
        ]
        run: list[int] = []
        wait: list[Pulse] = []
        pulses: list[int] = []

        def end_wait() -> None:
            nonlocal run
            length = sum(seconds(pulse, self._grid) for pulse in wait)
            long = length > self._layer * (_PULSED_PADDING if pulses else _BARE_PADDING)
            if long and (pulses or run or qubit in self._begun):
                self.events.append(Event((qubit,), (self._numbered(run),), tuple(wait)))
                run = []
            else:
                run += pulses
            wait.clear()
            pulses.clear()

        for number, (waits, own) in enumerate(parts):
            steps = [self._steps[index] for index in own]
            if waits:
                wait += [
                    (Op("delay", (qubit,), (*step.params, step.operation.unit, step.label)),)
                    for step in steps
                ]
            elif wait and number + 1 < len(parts) and _is_pulse(steps):
                wait.append(tuple(Op(step.name, (qubit,), (*step.params,)) for step in steps))
                pulses += own
            else:
                end_wait()
                run += own
        end_wait()
        self._unread[qubit] = []
        self._begun.add(qubit)
        return self._numbered(run)

    def _numbered(self, run: list[int]) -> int:
        self.runs.append(run)
        return len(self.runs) - 1

    def matrices(self, values: Mapping[str, float]) -> np.ndarray:
        """Return the unitary of each run for these parameter values."""
        circuit = self.circuit
        steps = circuit.assign_parameters([values[each.name] for each in circuit.parameters]).data
        products = [_product([steps[index] for index in run]) for run in self.runs]
        return np.array(products, complex).reshape(-1, 2, 2)


def seconds(pulse: Pulse, grid: Grid) -> float:
    """Return the length of a delay, or 0 for gates."""
    if pulse[0].name != "delay":
        return 0.0
    length, unit, _ = pulse[0].params
    return float(length * SECONDS_IN.get(unit, grid.dt or _GUESSED_DT))


def _product(steps: Sequence[CircuitInstruction]) -> np.ndarray:
    return reduce(lambda total, step: step.matrix @ total, steps, np.eye(2))


def _is_pulse(steps: Sequence[CircuitInstruction]) -> bool:
    """Return whether some gates are an X or a Y, whatever the parameters."""
    if any(step.name not in _PULSE_GATES or step.is_parameterized() for step in steps):
        return False
    (kept, down), (up, _) = _product(steps)
    return bool(np.isclose(kept, 0) and np.isclose(up**2, down**2))


def _as_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    gates, used = QuantumCircuit(circuit.qubits), set()
    for whole in circuit.data:
        for step in _parts(whole):
            if not step.qubits or (step.name == "reset" and step.qubits[0] not in used):
                continue
            if step.name == "delay" and not isinstance(step.params[0], int | float):
                continue
            if step.name not in ("barrier", "delay"):
                if _is_no_gate(step):
                    cause = "resets a used qubit" if step.name == "reset" else "is no gate"
                    raise _refusal(f"has the instruction {whole.name!r}, which {cause}")
                used.update(step.qubits)
            gates.append(step, copy=False)
    try:
        return translated(gates, _READ)
    except (TranspilerError, ValueError) as error:
        raise _refusal(f"has a gate without a definition ({error})") from error


def _is_no_gate(step: CircuitInstruction) -> bool:
    """Return whether a step is an ``Instruction`` but no ``Gate``. A ``Clifford`` is neither."""
    return not step.is_standard_gate() and (
        isinstance(step.operation, Instruction) and not isinstance(step.operation, Gate)
    )


def _parts(step: CircuitInstruction) -> Iterator[CircuitInstruction]:
    """Yield a step, or what it is made of if it is a composite that is no gate."""
    definition = step.operation.definition if _is_no_gate(step) else None
    if definition is None:
        yield step
        return
    place = dict(zip(definition.qubits, step.qubits, strict=True))
    for inner in definition.data:
        yield from _parts(inner.replace(qubits=[place[qubit] for qubit in inner.qubits]))


def _refusal(cause: str) -> ValueError:
    return ValueError(
        f"Zero-noise extrapolation (resilience_level=2) cannot fold the circuit: it {cause}. "
        "Use a unitary circuit, or resilience_level=1."
    )
