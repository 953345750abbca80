"""Hashes of circuits that are equal in every process.

An object is serialised whole, as pickle would, so an attribute that nobody thought of still counts.
Only what differs between two builds of one circuit is left out: identities and generated names.
"""

from __future__ import annotations

import hashlib
import re
import uuid
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Clbit, Instruction, ParameterExpression, Qubit, Register
from qiskit.circuit.classical import expr
from qiskit.circuit.library import Initialize, StatePreparation, UnitaryGate
from qiskit.transpiler import Target

from .preparation import operations

# The counters and addresses that Qiskit, QPY and OpenQASM put into the names of composite gates.
_GENERATED = re.compile(r"_[0-9a-f-]{32,36}|[-_]\d+")
_DEEPEST = 150  # beyond this an object is taken to contain itself

Bits = Mapping[Any, int]


def content_digest(value: Any) -> str:
    """Return a hash of all that is in a circuit, or in any value. Parameters count by name."""
    digest = hashlib.sha256()
    try:
        for part in _serialised(value, {}, 0):
            digest.update(part if isinstance(part, bytes) else repr(part).encode())
            digest.update(b"\0")
    except (TypeError, RecursionError):
        return uuid.uuid4().hex  # what cannot be serialised is equal to nothing
    return digest.hexdigest()


def target_digest(target: Target) -> str:
    """Return a hash of all that a target states."""
    # Its own serialisation also holds what it has cached, and the order in which it was built.
    stated = [
        getattr(target, name)
        for name in ("num_qubits", "dt", "granularity", "min_length", "concurrent_measurements")
    ]
    stated += [target.pulse_alignment, target.acquire_alignment, target.qubit_properties]
    for name in sorted(target):
        operation = target.operation_from_name(name)
        places = [(q, each and (each.error, each.duration)) for q, each in target[name].items()]
        kind = (
            operation if isinstance(operation, type) else (operation.base_class, operation.params)
        )
        stated.append((name, kind, target.gate_has_angle_bounds(name), places))
    return hashlib.sha256(repr(stated).encode()).hexdigest()


def structure_digest(circuit: QuantumCircuit) -> int:
    """Return a hash, for this process, of which gates act where, whatever their angles."""
    return hash(tuple(operations(circuit)))


def _serialised(value: Any, bits: Bits, depth: int) -> Iterator[Any]:
    if depth > _DEEPEST:
        raise RecursionError
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | float | complex | str | range):
        yield value
    elif isinstance(value, bytes):
        yield from (("bytes", len(value)), value)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield from ((value.dtype.str, value.shape), value.tobytes())
    elif isinstance(value, ParameterExpression):
        yield _expression(value)
    elif isinstance(value, QuantumCircuit):
        yield from _circuit(value, depth)
    elif isinstance(value, Qubit | Clbit):
        yield "bit", bits.get(value)
    else:
        kind, parts = _parts(value)
        yield kind, len(parts)
        for part in parts:
            yield from _serialised(part, bits, depth + 1)


def _expression(value: ParameterExpression) -> tuple[str, list[str]]:
    return str(value), sorted(parameter.name for parameter in value.parameters)


def _circuit(circuit: QuantumCircuit, depth: int) -> Iterator[Any]:
    bits = {bit: index for index, bit in enumerate([*circuit.qubits, *circuit.clbits])}
    yield "circuit", circuit.num_qubits, circuit.num_clbits, len(circuit), circuit.layout is None
    variables = [*circuit.iter_vars(), *circuit.iter_stretches()]
    header = circuit.global_phase, circuit.cregs, variables, circuit.num_input_vars
    yield from _serialised(header, bits, depth + 1)
    for step in circuit.data:
        places = [bits[bit] for bit in (*step.qubits, *step.clbits)]
        if step.is_standard_gate():
            values = [x if isinstance(x, float) else _expression(x) for x in step.params]
            yield places, step.name, step.label, values
        else:
            yield places
            yield from _serialised(step.operation, bits, depth + 1)


def _parts(value: Any) -> tuple[str, list[Any]]:
    """Return the kind of a compound value, and all that it is made of."""
    if isinstance(value, list | tuple | np.ndarray | Register):
        return "sequence", list(value)
    if isinstance(value, Mapping):
        return "mapping", list(value.items())
    if isinstance(value, set | frozenset):
        return "set", sorted(value, key=repr)
    if isinstance(value, expr.Var | expr.Stretch):
        standalone = isinstance(value.var, uuid.UUID)
        return "variable", [value.name if standalone else value.var, repr(value.type)]
    if isinstance(value, Instruction):
        return "instruction", _instruction(value)
    if isinstance(value, type) or hasattr(value, "__qualname__"):
        if "<" in value.__qualname__ and not isinstance(value, type):
            raise TypeError("a closure holds more than its name tells")
        return "global", [value.__module__, value.__qualname__]
    reduced = value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return "global", [reduced]
    return "object", [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _instruction(operation: Instruction) -> list[Any]:
    # These say all in their attributes, and are slow to synthesise.
    slow = isinstance(operation, Initialize | StatePreparation | UnitaryGate)
    definition = None if slow else operation.definition
    kind, name = operation.base_class, operation.name
    if definition is not None:
        name = _GENERATED.sub("", name)
        if not kind.__module__.startswith("qiskit.circuit.library"):
            return [kind.__name__, name, operation.label, operation.params, definition]
    # Qiskit keeps the name and the definition, which are given here, among the attributes too.
    attributes = {
        key: each
        for key, each in sorted(vars(operation).items())
        if key.lstrip("_") not in ("name", "definition")
    }
    if not slow and definition is None and hasattr(operation, "__array__"):
        definition = None if operation.is_parameterized() else operation.to_matrix()
    return [kind.__name__, name, attributes, definition]
