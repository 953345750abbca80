"""The small objects that all kinds of file hold, as plain values and arrays, and back.

Every key is written out, so that renaming an attribute does not change the format.
"""

from __future__ import annotations

import io
import struct
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qpy
from qiskit.quantum_info import PauliList

from ..circuits.basis import Basis
from ..circuits.settings import Calibration, Measurement, Setting
from ..graph.commutation import Clique
from ..graph.symmetries import symmetries_of, with_symmetries
from ..graph.terms import Terms
from ..loop.stages import STEERING_OPTIONS
from ..options import AEQuOOptions
from ..statistics.covariances import Covariances
from ..statistics.histograms import Histogram
from ..statistics.samples import Samples
from ..statistics.shares import Share, SparseShare, compact
from .matching import require

State = dict[str, Any]

_CONTAINERS: dict[str, Any] = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
_MOST_UNNAMED_BITS = 1 << 16  # a bit outside any register takes no room in QPY


def tuples(value: Any) -> Any:
    """Return nested lists, as JSON gives them, as nested tuples."""
    return tuple(map(tuples, value)) if isinstance(value, list | tuple) else value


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


def dump_samples(samples: Samples | None) -> Any:
    """Return a histogram as its arrays."""
    if samples is None:
        return None
    excited = [] if samples.excited is None else [samples.excited]
    return [samples.outcomes, samples.counts, samples.twirls, *excited]


def load_samples(state: Any) -> Any:
    """Invert :func:`dump_samples`."""
    return state and Samples(*state)


def dump_basis(basis: Basis | None) -> Any:
    """Return a basis as its width and gates. Bits are read by these, whatever found them."""
    return basis and [basis.width, basis.gates]


def load_basis(state: Any) -> Any:
    """Invert :func:`dump_basis`."""
    return state and Basis(*tuples(state))


def dump_histograms(histograms: Iterable[Histogram]) -> list[Any]:
    """Return some bases, each with its bits."""
    return [[dump_basis(basis), dump_samples(samples)] for basis, samples in histograms]


def load_histograms(state: list[Any]) -> list[Histogram]:
    """Invert :func:`dump_histograms`."""
    return [(load_basis(basis), load_samples(samples)) for basis, samples in state]


def dump_setting(setting: Setting) -> State:
    """Return what a circuit measures."""
    if isinstance(setting, Measurement):
        return {
            "basis": dump_basis(setting.basis),
            "factor": setting.factor,
            "excited": setting.excited,
        }
    return {
        "kind": setting.kind,
        "couplers": setting.couplers,
        "turned": setting.turned,
        "width": setting.width,
    }


def load_setting(state: State) -> Any:
    """Invert :func:`dump_setting`."""
    if "basis" in state:
        return Measurement(load_basis(state["basis"]), state["factor"], state["excited"])
    return Calibration(
        state["kind"], tuples(state["couplers"]), tuples(state["turned"]), state["width"]
    )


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


def dump_share(share: Share) -> Any:
    """Return a matrix as it is, and a sparse one as its shape, places and values."""
    return [list(share.shape), *share[1:]] if isinstance(share, SparseShare) else share


def load_share(state: Any) -> Share:
    """Invert :func:`dump_share`."""
    return SparseShare(tuple(state[0]), *state[1:]) if isinstance(state, list) else compact(state)


def dump_terms(terms: Terms) -> State:
    """Return the terms of some observables, in the order that cliques refer to."""
    return {
        "x": terms.x,
        "z": terms.z,
        "coefficients": terms.coefficients,
        "offsets": terms.offsets,
        "qubits": terms.qubits,
        "num_qubits": terms.num_qubits,
        "symmetries": [] if terms.symmetries is None else terms.symmetries.to_labels(),
    }


def load_terms(state: State) -> Terms:
    """Invert :func:`dump_terms`."""
    terms = Terms(
        x=state["x"],
        z=state["z"],
        coefficients=state["coefficients"],
        offsets=state["offsets"],
        qubits=state["qubits"],
        num_qubits=state["num_qubits"],
    )
    symmetries = symmetries_of(terms, state["symmetries"])
    checked = terms if symmetries is None else with_symmetries(terms, symmetries)
    require(checked.width == terms.width, "its symmetries act on qubits that were not read")
    return checked


def dump_paulis(paulis: PauliList) -> list[np.ndarray]:
    """Return the X and Z parts of strings without signs."""
    return [paulis.x, paulis.z]


def load_paulis(state: list[np.ndarray]) -> PauliList:
    """Invert :func:`dump_paulis`."""
    return PauliList.from_symplectic(state[1], state[0])


def dump_clique(clique: Clique) -> list[Any]:
    """Return a clique's terms, and the pairs of qubits that its basis may entangle."""
    return [clique.terms.astype("<i4"), clique.pairs]


def load_clique(state: list[Any]) -> Clique:
    """Invert :func:`dump_clique`."""
    return Clique.of(state[0], tuples(state[1]))
