"""Replace instructions at any depth of a circuit."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, CircuitInstruction, Gate, Operation

# Returns what replaces an instruction, on its qubits and bits, or None to keep it.
Rule = Callable[[CircuitInstruction], QuantumCircuit | Operation | None]

_LIBRARIES = ("qiskit.circuit.library.", "qiskit.quantum_info.", "qiskit_aer.")


def from_library(operation: Any) -> bool:
    """Return whether the operation's class is one that Qiskit or Aer has given a meaning."""
    return getattr(operation, "base_class", type(operation)).__module__.startswith(_LIBRARIES)


def own_definition(operation: Any) -> QuantumCircuit | None:
    """Return the definition of an operation that is not from a library, if it has one."""
    return None if from_library(operation) else getattr(operation, "definition", None)


def rewritten(circuit: QuantumCircuit, rule: Rule) -> QuantumCircuit:
    """Apply ``rule`` also in control flow, in composite gates and to what it returns.

    A composite gate is expanded only if something in it changes. If nothing does, the result is
    ``circuit`` itself.
    """
    changes = {}
    for index, step in enumerate(circuit.data):
        replacement = rule(step)
        if isinstance(replacement, QuantumCircuit):
            changes[index] = rewritten(replacement, rule)
        elif replacement is not None:
            changes[index] = replacement
        elif not step.is_standard_gate() and (inner := _within(step, rule)) is not None:
            changes[index] = inner
    if not changes:
        return circuit
    result = circuit.copy_empty_like()
    for index, step in enumerate(circuit.data):
        change = changes.get(index)
        if change is None:
            result.append(step, copy=False)
        elif isinstance(change, QuantumCircuit):
            result.compose(change, step.qubits, step.clbits, inplace=True, inline_captures=True)
        else:
            result.append(change, step.qubits, step.clbits, copy=False)
    return result


def _within(step: CircuitInstruction, rule: Rule) -> Any:
    """Return a circuit or an operation for a step whose inside changes, or ``None``."""
    operation = step.operation
    if step.is_control_flow():
        blocks = [rewritten(block, rule) for block in operation.blocks]
        same = all(new is old for new, old in zip(blocks, operation.blocks, strict=True))
        return None if same else operation.replace_blocks(blocks)
    if isinstance(operation, AnnotatedOperation):
        base = QuantumCircuit(operation.base_op.num_qubits)
        base.append(operation.base_op, base.qubits, copy=False)
        definition = rewritten(base, rule)
        if definition is base:
            return None
        gate = Gate("defined", base.num_qubits, list(definition.parameters))
        gate.definition = definition
        return AnnotatedOperation(gate, operation.modifiers)
    definition = own_definition(operation)
    if definition is None:
        return None
    inner = rewritten(definition, rule)
    return None if inner is definition else inner


def blank(step: CircuitInstruction) -> QuantumCircuit:
    """Return an empty circuit with as many qubits and bits as ``step``."""
    return QuantumCircuit(len(step.qubits), len(step.clbits))
