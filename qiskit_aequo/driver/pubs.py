"""Read and check what users pass to ``run``.

Qiskit's own coercion refuses zero observables and rounding-size imaginary parts, drops
coefficients below 1e-8 and lets NaN through, so observables are read here.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitError, CircuitInstruction
from qiskit.primitives import EstimatorPubLike
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp

from ..circuits.delays import check_delays
from ..circuits.names import unambiguous
from ..circuits.rewriting import rewritten
from ..graph.bits import label_rows, pack
from ..graph.terms import MAX_TERMS, Terms
from ..options import validation

_LARGEST_COEFFICIENT = 1e50


@dataclass(frozen=True, eq=False)
class Point:
    """One parameter point of a PUB, with the observables that share its shots.

    Attributes:
        values: The parameter values, by name.
        terms: Its observables.
        places: Where its results go in the PUB's flattened shape.
        columns: Which of its observables goes to each of those places.
    """

    values: dict[str, float]
    terms: Terms
    places: np.ndarray
    columns: np.ndarray


@dataclass(frozen=True, eq=False)
class Pub:
    """A checked PUB, with its own copy of the circuit.

    In ``circuit`` every name means what it says. ``given`` is the circuit as the user passed it.
    """

    circuit: QuantumCircuit
    shape: tuple[int, ...]
    points: list[Point]
    precision: float | None
    metadata: dict[str, Any]
    given: QuantumCircuit | None = None


def read_pubs(pubs: Iterable[EstimatorPubLike], precision: float | None) -> list[Pub]:
    """Return checked PUBs; ``precision`` applies to those without their own."""
    if precision is not None:
        precision = validation.positive("precision", precision)
    if isinstance(pubs, QuantumCircuit | EstimatorPub):
        raise ValueError("run takes a list of PUBs, as in run([(circuit, observables)]).")
    return [read_pub(pub, precision) for pub in pubs]


def read_pub(pub: EstimatorPubLike, precision: float | None) -> Pub:
    """Return one checked PUB."""
    if isinstance(pub, EstimatorPub):
        pub = (pub.circuit, pub.observables, pub.parameter_values, pub.precision)
    if not isinstance(pub, tuple | list) or not 2 <= len(pub) <= 4:
        raise ValueError(
            "A PUB is (circuit, observables[, values[, precision]]), and run takes a list of "
            "them: run([(circuit, observables)]), not run((circuit, observables))."
        )
    circuit, observables, values, own_precision = (*pub, None, None)[:4]
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"A PUB starts with a QuantumCircuit, not {type(circuit).__name__}.")
    if own_precision is not None:
        precision = validation.positive("precision", own_precision)
    rewritten(circuit, _check_numbers)
    operators, operator_shape = _flatten(observables)
    operators = [_read_observable(each, circuit.num_qubits) for each in operators]
    rows, value_shape = _read_values(circuit, values)
    try:
        which_operator, which_row = np.broadcast_arrays(
            np.arange(len(operators)).reshape(operator_shape),
            np.arange(len(rows)).reshape(value_shape),
        )
    except ValueError:
        raise ValueError(
            f"The observables' shape {operator_shape} and the parameter values' shape "
            f"{value_shape} are not broadcastable."
        ) from None

    names = [parameter.name for parameter in circuit.parameters]
    points, merged = [], {}
    if which_row.size:
        by_row = np.argsort(which_row, axis=None, kind="stable").reshape(len(rows), -1)
        flat_operators = which_operator.ravel()
        for row, places in zip(rows, by_row, strict=True):
            own, columns = np.unique(flat_operators[places], return_inverse=True)
            if own.tobytes() not in merged:
                merged[own.tobytes()] = Terms.from_observables([operators[i] for i in own])
            values = dict(zip(names, row.tolist(), strict=True))
            points.append(Point(values, merged[own.tobytes()], places, columns))
    check_delays(circuit, [point.values for point in points])
    given, metadata = circuit.copy(), copy.deepcopy(circuit.metadata)
    return Pub(unambiguous(given), which_row.shape, points, precision, metadata, given)


def _check_numbers(step: CircuitInstruction) -> None:
    if step.name == "delay":
        try:
            _ = step.operation  # assign_parameters does not check a duration, and this does
        except CircuitError as error:
            raise ValueError(
                f"The circuit has a delay of {step.params[0]}. A duration must not be negative, "
                "and in units of dt it must be a whole number."
            ) from error
    if step.is_standard_gate():
        for value in step.params:
            if isinstance(value, float) and not math.isfinite(value):
                raise ValueError(f"The circuit has a {step.name} gate whose angle is not finite.")


def _read_values(circuit: QuantumCircuit, values: Any) -> tuple[np.ndarray, tuple[int, ...]]:
    """Return the parameter values as points x parameters, and the shape of the points."""
    if values is None and circuit.num_parameters:
        raise ValueError(f"The circuit has {circuit.num_parameters} parameters, and no values.")
    if isinstance(values, np.ndarray) and np.iscomplexobj(values):
        if values.imag.any():
            raise ValueError("Parameter values must be real.")
        values = values.real
    try:
        bindings = EstimatorPub.coerce((circuit, "I" * circuit.num_qubits, values)).parameter_values
        array = np.array(bindings.as_array(circuit.parameters), float)
    except ValueError as error:
        raise ValueError(
            f"The values do not fit the circuit's {circuit.num_parameters} parameters: {error}"
        ) from error
    rows = array.reshape(bindings.size, circuit.num_parameters)
    for column in np.flatnonzero(~np.isfinite(rows).all(axis=0)):
        name = circuit.parameters[column].name
        raise ValueError(f"The parameter {name!r} has a value that is NaN or infinite.")
    return rows, bindings.shape


def _flatten(observables: Any) -> tuple[list[Any], tuple[int, ...]]:
    """Return the observables of a nested sequence in order, and its shape."""
    if isinstance(observables, ObservablesArray):
        observables = observables.sparse_observables_array()
    if isinstance(observables, np.ndarray):
        return observables.ravel().tolist(), observables.shape
    if not isinstance(observables, list | tuple | PauliList):
        return [observables], ()
    parts = [_flatten(each) for each in observables]
    shapes = {shape for _, shape in parts} or {()}
    if len(shapes) > 1:
        raise ValueError("The nested lists of observables have different lengths.")
    return [each for part, _ in parts for each in part], (len(parts), *shapes.pop())


def _read_observable(observable: Any, num_qubits: int) -> SparsePauliOp:
    if isinstance(observable, str):
        observable = {observable: 1.0}
    if isinstance(observable, Mapping):
        parts = [
            SparseObservable(label) * complex(value) for label, value in observable.items()
        ] or [SparseObservable.zero(num_qubits)]
        observable = parts[0]
        for part in parts[1:]:
            observable += part
    if isinstance(observable, SparseObservable):
        observable = _expand_projectors(observable)
    if isinstance(observable, Pauli):
        observable = SparsePauliOp(observable)
    if not isinstance(observable, SparsePauliOp):
        raise TypeError(
            "An observable is a SparsePauliOp, SparseObservable, Pauli, label or dict, not "
            f"{type(observable).__name__}."
        )
    if observable.num_qubits != num_qubits:
        raise ValueError(
            f"The circuit has {num_qubits} qubits and an observable has {observable.num_qubits}. "
            "After transpiling, use observable.apply_layout(circuit.layout)."
        )
    return _checked_hermitian(observable)


def _expand_projectors(observable: SparseObservable) -> SparsePauliOp:
    letters = SparseObservable.BitTerm
    is_projector = ~np.isin(observable.bit_terms[:], [letters.X, letters.Y, letters.Z])
    if is_projector.any():
        widths = np.diff(np.r_[0, np.cumsum(is_projector)][observable.boundaries[:].astype(int)])
        if np.exp2(np.minimum(widths, 100)).sum() > MAX_TERMS:
            raise ValueError(
                f"The observable has projectors on up to {widths.max()} qubits, which expand into "
                f"more than {MAX_TERMS:,} Pauli terms. Estimate such a probability with a sampler."
            )
    return SparsePauliOp.from_sparse_observable(observable)


def _checked_hermitian(observable: SparsePauliOp) -> SparsePauliOp:
    paulis = observable.paulis
    try:
        coefficients = observable.coeffs.astype(complex)
    except (TypeError, RuntimeError) as error:
        raise TypeError("An observable has unbound parameters in its coefficients.") from error
    for index in np.flatnonzero(~(np.abs(coefficients) <= _LARGEST_COEFFICIENT)):
        raise ValueError(
            f"The coefficient of {paulis[index].to_label()} is {coefficients[index]}: it must be "
            f"finite, not NaN, and at most {_LARGEST_COEFFICIENT:g} in size."
        )
    if coefficients.imag.any():
        first, labels = label_rows(np.hstack([pack(paulis.x), pack(paulis.z)]))
        real, imaginary = (
            np.bincount(labels, coefficients.real),
            np.bincount(labels, coefficients.imag),
        )
        largest = np.abs(coefficients).max()
        rounding = 1e-8 * np.maximum(np.abs(real), min(1, largest)) + 1e-14 * largest
        for index in np.flatnonzero(np.abs(imaginary) > rounding):
            raise ValueError(
                f"The observable is not Hermitian: the term {paulis[first[index]].to_label()} has "
                f"the coefficient {complex(real[index], imaginary[index])}."
            )
    return SparsePauliOp(paulis, coefficients.real, copy=False, ignore_pauli_phase=True)
