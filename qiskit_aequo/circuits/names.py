"""Make the name of every instruction mean what it says.

Qiskit's transpiler, Aer and devices all go by names. What an instruction does is told by its class,
or else by its definition or matrix.
"""

from __future__ import annotations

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
    Reset,
    Store,
)
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPluginManager

from .blocks import bindable, repaired
from .preparation import CONTROL_FLOW, STANDARD_NAMES
from .rewriting import blank, from_library, own_definition, rewritten

_CORE = (
    Measure | Reset | Barrier | Delay | Store | AnnotatedOperation
    | ControlFlowOp | BreakLoopOp | ContinueLoopOp
)  # fmt: skip
# Qiskit and Aer write these as plain instructions, whose parameters say what they do.
_CHANNELS = ("kraus", "superop", "roerror")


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
