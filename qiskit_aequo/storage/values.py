"""Circuits, metadata and options as plain values and arrays, and back."""

from __future__ import annotations

import io
import struct
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qpy
from qiskit.quantum_info import PauliList

from ..inference.known_covariances import Covariances
from ..options import AEQuOOptions
from ..planning.method import STEERING_OPTIONS
from .fields import State, array, converted, keyed

_CONTAINERS: dict[str, Any] = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
_MOST_UNNAMED_BITS = 1 << 16  # a bit outside any register takes no room in QPY


def dump_circuit(circuit: QuantumCircuit) -> np.ndarray:
    """Return the circuit as QPY bytes, without its metadata, which may be anything."""
    plain, buffer = circuit.copy(), io.BytesIO()
    plain.metadata = {}
    try:
        qpy.dump(plain, buffer, version=qpy.QPY_COMPATIBILITY_VERSION)  # older Qiskits read this
    except qpy.QpyError:
        qpy.dump(plain, buffer := io.BytesIO())
    return np.frombuffer(buffer.getvalue(), np.uint8)


def portable_circuit(circuit: QuantumCircuit) -> np.ndarray | None:
    """Return :func:`dump_circuit`, or ``None`` if QPY cannot write the circuit or read it back."""
    try:
        load_circuit(state := dump_circuit(circuit))
    except Exception:  # any instruction of the user's own may fail in a way of its own
        return None
    return state


def load_circuit(state: np.ndarray) -> QuantumCircuit:
    """Invert :func:`dump_circuit`."""
    data = state.tobytes()
    # Qiskit makes all the bits that a header states before it reads on, which can fill the memory.
    start = 25 if data[6] < 16 else 33  # version 16 added a table of offsets
    if max(struct.unpack_from("!II", data, start)) > len(data) + _MOST_UNNAMED_BITS:
        raise ValueError("its circuit states more bits than it can hold")
    return qpy.load(io.BytesIO(data))[0]


def dump_value(value: Any) -> Any:
    """Return metadata, each container as ``{kind: entries}``, with text for any other object."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return value
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if isinstance(value, Mapping):
        return {"dict": [dump_value(item) for item in value.items()]}
    for name, kind in _CONTAINERS.items():
        if isinstance(value, kind):
            return {name: [dump_value(each) for each in value]}
    return repr(value)


def load_value(state: Any) -> Any:
    """Invert :func:`dump_value`."""
    if not isinstance(state, dict):
        return state
    ((kind, entries),) = state.items()
    if kind == "complex":
        return complex(*entries)
    return {"dict": dict, **_CONTAINERS}[kind](map(load_value, entries))


def dump_options(options: AEQuOOptions) -> State:
    """Return the options that steer a loop, where they differ from the defaults."""

    def changes(given: Any, default: Any) -> State:
        return {
            field.name: getattr(given, field.name)
            for field in fields(given)
            if getattr(given, field.name) != getattr(default, field.name)
        }

    default = AEQuOOptions()
    state = {
        name: value for name, value in changes(options, default).items() if name in STEERING_OPTIONS
    }
    for name in ("cliques", "statistics", "neural"):
        if name in state:
            state[name] = changes(state[name], getattr(default, name))
    final = options.statistics.final
    if isinstance(final, Covariances):
        state["statistics"]["final"] = [final.paulis.to_labels(), final.matrix, final.means]
    return state


def load_options(state: State) -> AEQuOOptions:
    """Invert :func:`dump_options`."""
    statistics = dict(state.get("statistics", {}))
    if isinstance(statistics.get("final"), list):
        labels, matrix, means = statistics["final"]
        statistics["final"] = Covariances(PauliList(labels), matrix, means)
    return AEQuOOptions.coerce({**state, "statistics": statistics})


QPY = array("u", None)
CIRCUIT = converted(QPY, load_circuit, dump_circuit)
METADATA = converted(keyed(dict, dict=list), load_value, dump_value)
OPTIONS = converted(State, load_options, dump_options)
