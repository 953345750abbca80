"""The hash by which release 0.1.0 named its checkpoints. It must never change.

It misses differences between circuits, so it serves only to find those files.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    CircuitInstruction,
    ControlFlowOp,
    Delay,
    SwitchCaseOp,
)
from qiskit.circuit.library import (
    Initialize,
    StatePreparation,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.quantum_info import Clifford
from qiskit.utils import apply_prefix

from ...circuits.preparation import STANDARD_NAMES
from ...circuits.rewriting import own_definition, rewritten


def digest_v1(circuit: QuantumCircuit) -> str:
    """Return the hash of a circuit as the user gave it."""
    digest = hashlib.sha256()
    for part in _describe(expanded_v1(circuit)):
        digest.update(part if isinstance(part, bytes) else repr(part).encode())
    return digest.hexdigest()


def may_have_run_v1(circuit: QuantumCircuit, kept: QuantumCircuit | None, dt: float | None) -> bool:
    """Return whether a checkpoint with this circuit's hash can hold its shots.

    Args:
        circuit: As the user gave it.
        kept: What the file holds of it: the transpiled circuit, if it was transpiled.
        dt: The device's unit of time, in seconds.
    """
    misread = []

    def note_namesake(step: CircuitInstruction) -> None:
        if not step.is_standard_gate() and step.name in STANDARD_NAMES:
            misread.append(own_definition(step.operation) is not None)

    rewritten(expanded_v1(circuit), note_namesake)
    if any(misread):
        return False
    if kept is None:
        return True
    # Units of time differ by far more than the transpiler's rounding.
    ours, theirs = _delays(circuit, dt), _delays(kept, dt)
    return all(any(math.isclose(a, b, rel_tol=0.05, abs_tol=dt or 0) for b in theirs) for a in ours)


def _delays(circuit: QuantumCircuit, dt: float | None) -> list[float]:
    """Return the lengths of the delays that are numbers, in seconds if ``dt`` is known."""
    lengths = []

    def note(step: CircuitInstruction) -> None:
        if isinstance(step.operation, Delay) and isinstance(step.params[0], int | float):
            unit = step.operation.unit
            length = step.params[0]
            lengths.append(length * (dt or 1) if unit == "dt" else apply_prefix(length, unit))

    rewritten(circuit, note)
    return [length for length in lengths if length]


def expanded_v1(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit that 0.1.0 ran: it expanded gates with a standard name at the top only."""
    standard = get_standard_gate_name_mapping()

    def is_namesake(step: CircuitInstruction) -> bool:
        if step.is_standard_gate() or step.name not in standard:
            return False
        return getattr(step.operation, "definition", None) is not None

    if not any(map(is_namesake, circuit.data)):
        return circuit
    expanded = circuit.copy_empty_like()
    for step in circuit.data:
        if is_namesake(step):
            inner = expanded_v1(step.operation.definition)
            expanded.compose(inner, step.qubits, step.clbits, inplace=True)
        else:
            expanded.append(step)
    return expanded


def _describe(circuit: QuantumCircuit) -> Iterator[Any]:
    bits = {bit: index for index, bit in enumerate([*circuit.qubits, *circuit.clbits])}
    yield circuit.num_qubits, [[bits[bit] for bit in register] for register in circuit.cregs]
    for step in circuit.data:
        yield [bits[bit] for bit in (*step.qubits, *step.clbits)]
        if step.is_standard_gate():
            yield step.name, [str(value) for value in step.params]
        else:
            yield from _describe_operation(step.operation)
    yield "end"


def _describe_operation(operation: Any) -> Iterator[Any]:
    if isinstance(operation, ControlFlowOp):
        yield operation.name, getattr(operation, "condition", None)
        yield [str(value) for value in operation.params if not isinstance(value, QuantumCircuit)]
        if isinstance(operation, SwitchCaseOp):
            yield operation.target, [values for values, _ in operation.cases_specifier()]
        for block in operation.blocks:
            yield from _describe(block)
    elif isinstance(operation, AnnotatedOperation):
        yield operation.modifiers
        yield from _describe_operation(operation.base_op)
    elif isinstance(operation, Clifford):
        yield operation.tableau.tobytes()
    elif (
        # These say all in their parameters, and are slow to synthesise.
        not isinstance(operation, Initialize | StatePreparation | UnitaryGate)
        and getattr(operation, "definition", None) is not None
    ):
        yield from _describe(operation.definition)
    else:
        yield operation.name, getattr(operation, "pattern", None)
        for value in getattr(operation, "params", ()):
            yield value.tobytes() if isinstance(value, np.ndarray) else str(value)
        yield getattr(operation, "lvalue", None), getattr(operation, "rvalue", None)
