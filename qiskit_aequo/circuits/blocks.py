"""Make the parameters inside control flow safe to bind.

All copies of a circuit share the objects of the non-standard gates in its blocks, and Qiskit binds
those in place. In every copy, such an object then has the values that were bound last.
"""

from __future__ import annotations

import copy
import operator

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate, Operation, ParameterExpression
from qiskit.transpiler import TranspilerError

from .preparation import SIMULATOR_GATES, STANDARD_NAMES, translated
from .rewriting import Rule, blank, from_library, rewritten

_NUMBERS = (int, float, ParameterExpression)


def repaired(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return ``circuit`` with the values that it states in each gate of its blocks.

    Raises:
        ValueError: If binding a copy has overwritten the definition of a gate.
    """
    return _in_blocks(circuit, _restored)


def bindable(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return ``circuit`` with only standard gates holding the parameters in its blocks."""
    return _in_blocks(circuit, _standard)


def _in_blocks(circuit: QuantumCircuit, rule: Rule) -> QuantumCircuit:
    def enter(step: CircuitInstruction) -> Operation | None:
        if not step.is_control_flow():
            return None
        old = step.operation.blocks
        new = [rewritten(block, rule) for block in old]
        return None if all(map(operator.is_, new, old)) else step.operation.replace_blocks(new)

    return rewritten(circuit, enter)


def _restored(step: CircuitInstruction) -> QuantumCircuit | None:
    if step.is_standard_gate() or step.is_control_flow():
        return None
    pairs = zip(step.params, getattr(step.operation, "params", ()), strict=False)
    if not any(isinstance(stated, _NUMBERS) and stated != held for stated, held in pairs):
        return None
    if not (isinstance(step.operation, Gate) and from_library(step.operation)):
        raise ValueError(
            f"The gate {step.name!r} in control flow was overwritten when a copy of the circuit "
            "was bound, by a fault of Qiskit's. Build the circuit again, and pass it unbound."
        )
    gate = copy.deepcopy(step.operation)
    gate.params, gate.definition = list(step.params), None
    replacement = blank(step)
    replacement.append(gate, replacement.qubits, copy=False)
    return replacement


def _standard(step: CircuitInstruction) -> QuantumCircuit | None:
    if step.is_standard_gate() or step.is_control_flow() or step.name == "delay":
        return None
    if not step.is_parameterized():
        return None
    alone = blank(step)
    alone.append(step.operation, alone.qubits, alone.clbits)
    try:
        result = translated(alone, SIMULATOR_GATES | STANDARD_NAMES)
    except TranspilerError:  # a provider's own gate
        return None
    return None if result is alone else result
