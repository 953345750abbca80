"""Equivalents for instructions that a device lacks and the transpiler cannot translate."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate, Instruction, SessionEquivalenceLibrary
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Clifford, DensityMatrix, Kraus, Statevector, SuperOp

from .delays import constant_duration, labelled_delay, unrolled_if_timing
from .names import as_unitary, reserved_names
from .preparation import is_measurement
from .rewriting import blank, from_library, own_definition, rewritten

_WIDEST_DENSE = 10  # a state set on more qubits is not written out as amplitudes or Kraus operators


def with_substitutes(
    circuit: QuantumCircuit,
    gates: Collection[str],
    own: Mapping[str, Any],
    *,
    timed: bool,
    dt: float | None,
) -> QuantumCircuit:
    """Return ``circuit`` with only what the device runs or the transpiler translates.

    Args:
        circuit: Its names are unambiguous.
        gates: The names that the device runs.
        own: Its operations by name, if it tells them.
        timed: Whether it resolves stretches. Otherwise they take no time.
        dt: Its unit of time in seconds, if it tells.
    """

    def rule(step: CircuitInstruction) -> QuantumCircuit | None:
        if step.is_standard_gate():
            return None
        if step.name == "delay":
            return _fixed_delay(step, dt, timed=timed)
        if step.name == "for_loop":
            return unrolled_if_timing(step)
        if step.name.startswith("set_") and step.name in reserved_names():
            return _set_state(step, gates)
        if step.name == "superop" and "superop" not in gates:
            replacement = blank(step)
            replacement.append(Kraus(SuperOp(step.params[0])), replacement.qubits)
            return replacement
        if step.name in reserved_names() or from_library(step.operation):
            return None
        definition = own_definition(step.operation)
        if step.name in gates:
            return None if _is_native(step.operation, own.get(step.name)) else definition
        return None if definition is not None else _opaque(step)

    result = rewritten(circuit, rule)
    return result if timed or not result.num_stretches else _without_stretches(result)


def _is_native(operation: Any, native: Any) -> bool:
    """Return whether an operation is the device's own of that name."""
    kind = native if isinstance(native, type) else type(native)
    if kind not in (Gate, Instruction):
        return isinstance(operation, kind)
    return isinstance(native, Instruction) and native.definition == operation.definition


def _opaque(step: CircuitInstruction) -> QuantumCircuit | None:
    """Return the plain form of one of IBM's variants, or a gate's matrix."""
    replacement = blank(step)
    if is_measurement(step):
        replacement.measure(0, 0)
    elif step.name.startswith("measure_reset") and len(step.qubits) == len(step.clbits) == 1:
        replacement.measure(0, 0)
        replacement.reset(0)
    elif step.name.startswith("reset_") and len(step.qubits) == 1:
        replacement.reset(0)
    elif isinstance(step.operation, Gate) and SessionEquivalenceLibrary.has_entry(step.operation):
        return None
    else:
        return as_unitary(step)
    return replacement


def _fixed_delay(
    step: CircuitInstruction, dt: float | None, *, timed: bool
) -> QuantumCircuit | None:
    """Return a delay by an expression as one by a number, unless the device has to work it out."""
    (duration,) = step.params
    if not isinstance(duration, expr.Expr):
        return None
    replacement = blank(step)
    if any(expr.iter_identifiers(duration)):
        return None if timed else replacement
    length, unit = constant_duration(duration, dt)
    replacement.append(labelled_delay(length, unit, step.label), [0])
    return replacement


def _without_stretches(circuit: QuantumCircuit) -> QuantumCircuit:
    result = circuit.copy_empty_like(vars_mode="drop")
    for variable in circuit.iter_declared_vars():
        result.add_uninitialized_var(variable)
    for step in circuit.data:
        result.append(step, copy=False)
    return result


def _set_state(step: CircuitInstruction, gates: Collection[str]) -> QuantumCircuit | None:
    """Return a preparation of the state that one of Aer's instructions sets.

    Aer runs each of them with one simulation method only, which may not run the other gates.
    """
    replacement, data = blank(step), step.params[0]
    wide = len(step.qubits) > _WIDEST_DENSE
    if step.name in gates and "initialize" not in gates:
        return None  # the method is fixed
    if step.name == "set_statevector":
        replacement.initialize(np.asarray(data), normalize=True)
    elif step.name == "set_unitary":
        replacement.initialize(np.asarray(data)[:, 0], normalize=True)
    elif step.name == "set_stabilizer":
        gates_of_state = _clifford(data).to_circuit()
        if wide:
            replacement.reset(replacement.qubits)
            replacement.compose(gates_of_state, inplace=True)
        else:
            replacement.initialize(Statevector(gates_of_state))
    elif wide and step.name in gates:
        return None
    elif step.name == "set_matrix_product_state":
        replacement.initialize(_contracted(*data), normalize=True)
    elif step.name == "set_superop":
        zero = DensityMatrix.from_int(0, 2 ** len(step.qubits))
        _prepare_mixed(replacement, zero.evolve(SuperOp(data)).data)
    else:
        _prepare_mixed(replacement, np.asarray(data))
    return replacement


def _clifford(data: Any) -> Clifford:
    return Clifford.from_dict(data) if isinstance(data, dict) else Clifford(data)


def _contracted(gammas: Any, lambdas: Any) -> np.ndarray:
    """Return the amplitudes of a matrix product state in Aer's form."""
    amplitudes = np.ones((1, 1))
    for matrices, weights in zip(gammas, [*lambdas, 1], strict=True):
        amplitudes = np.concatenate([amplitudes @ np.asarray(each) for each in matrices]) * weights
    return amplitudes[:, 0]


def _prepare_mixed(circuit: QuantumCircuit, density: np.ndarray) -> None:
    """Prepare the likeliest eigenvector, and then shift it to each other one by chance."""
    chances, vectors = np.linalg.eigh(density)
    circuit.initialize(vectors[:, -1], normalize=True)
    shifts = [
        np.sqrt(chance) * np.roll(vectors, shift, axis=1) @ vectors.conj().T
        for shift, chance in enumerate(chances[::-1])
        if chance > 1e-12
    ]
    if len(shifts) > 1:
        circuit.append(Kraus(shifts), circuit.qubits)
