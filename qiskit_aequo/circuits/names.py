"""Make every instruction mean what it says, by its name and by its parameters.

Qiskit's transpiler, Aer and devices all go by names. What an instruction does is told by its class,
or else by its definition or matrix.

All copies of a circuit share the objects of the non-standard gates in its control flow, and Qiskit
binds those in place. In every copy, such an object then has the values that were bound last.
"""

from __future__ import annotations

import copy
import operator
from functools import cache
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    BoxOp,
    BreakLoopOp,
    CircuitInstruction,
    ContinueLoopOp,
    ControlFlowOp,
    Delay,
    Gate,
    Measure,
    Operation,
    ParameterExpression,
    Reset,
    Store,
)
from qiskit.transpiler import TranspilerError
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPluginManager

from .preparation import CONTROL_FLOW, SIMULATOR_GATES, STANDARD_NAMES, translated
from .rewriting import Rule, blank, from_library, own_definition, rewritten

_CORE = (
    Measure | Reset | Barrier | Delay | Store | AnnotatedOperation
    | ControlFlowOp | BreakLoopOp | ContinueLoopOp
)  # fmt: skip
# Qiskit and Aer write these as plain instructions, whose parameters say what they do.
_CHANNELS = ("kraus", "superop", "roerror")

_NUMBERS = (int, float, ParameterExpression)


@cache
def aer_gates(method: str = "automatic") -> frozenset[str]:
    """Return the names of all that Aer runs with a simulation method."""
    from qiskit_aer import AerSimulator

    return frozenset(AerSimulator(method=method).target.operation_names)


@cache
def reserved_names() -> frozenset[str]:
    """Return the names to which Qiskit or Aer give a meaning."""
    synthesised = HighLevelSynthesisPluginManager().plugins_by_op
    others = {"barrier", "box", "state_preparation", "isometry", "snapshot", "jump", "mark"}
    return STANDARD_NAMES | CONTROL_FLOW | aer_gates() | {*synthesised, *others}


def unambiguous(circuit: QuantumCircuit) -> QuantumCircuit:
    """Expand what only bears a reserved name, open boxes, and drop Aer's save instructions."""
    return bindable(rewritten(repaired(circuit), _plain))


def _plain(step: CircuitInstruction) -> QuantumCircuit | None:
    if step.is_standard_gate():
        return None
    operation = step.operation
    if isinstance(operation, BoxOp):
        return operation.body
    if isinstance(operation, _CORE):
        return None
    definition = own_definition(operation)
    reserved = step.name in reserved_names()
    if definition is not None:
        # One with bits may end in measurements, which are ignored if they are final.
        named = reserved or step.name.startswith(("save_", "measure_", "reset_"))
        return definition if named or step.clbits else None
    if step.name.startswith("save_") and not hasattr(operation, "__array__"):
        return blank(step)
    if not reserved or step.name in _CHANNELS or step.name.startswith("set_"):
        return None
    if from_library(operation):
        own = step.name not in STANDARD_NAMES and _is_named_after_its_class(operation)
        return None if own else getattr(operation, "definition", None)
    return _undefined(step)


def _is_named_after_its_class(operation: Any) -> bool:
    """Return whether a library's operation has the name it was made with, as far as that shows."""
    name = operation.name.replace("_", "").lower()
    kinds = [kind.__name__.lower().removesuffix("gate") for kind in type(operation).__mro__]
    return name in kinds or not isinstance(operation, Gate)


def _undefined(step: CircuitInstruction) -> QuantumCircuit:
    """Return what stands for an instruction that has a reserved name and no definition."""
    replacement = as_unitary(step)
    if replacement is not None:
        return replacement
    if step.name == "delay" and len(step.qubits) == len(step.params) == 1:
        replacement = blank(step)  # OpenQASM 2 declares it as an opaque gate, with a time in dt
        replacement.delay(int(step.params[0]), 0)
        return replacement
    raise ValueError(
        f"The circuit has an instruction named {step.name!r} that is not Qiskit's own, and has "
        "neither a definition nor a matrix."
    )


def as_unitary(step: CircuitInstruction) -> QuantumCircuit | None:
    """Return the matrix of a gate as a circuit, if it has one."""
    operation: Any = step.operation
    if not hasattr(operation, "__array__") or step.is_parameterized():
        return None
    replacement = blank(step)
    replacement.unitary(operation.to_matrix(), replacement.qubits, label=step.label)
    return replacement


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
