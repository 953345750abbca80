"""Read and check what users pass to ``run``."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitError, CircuitInstruction
from qiskit.primitives import EstimatorPubLike
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from ..circuits.delays import check_delays
from ..circuits.names import unambiguous
from ..circuits.rewriting import rewritten
from ..paulis.observables import read_observables
from ..paulis.terms import Terms
from .validation import NonNegative, validated

Precision = float | np.ndarray  # one standard error for all observables, or one for each


@dataclass(frozen=True, eq=False)
class Point:
    """One parameter point of a PUB, with the observables that share its shots.

    Attributes:
        values: The parameter values, by name.
        terms: Its observables.
        places: Where its results go in the PUB's flattened shape.
        columns: Which of its observables goes to each of those places.
        precision: The PUB's, for each of its observables if that is an array.
    """

    values: dict[str, float]
    terms: Terms
    places: np.ndarray
    columns: np.ndarray
    precision: Precision | None = None


@dataclass(frozen=True, eq=False)
class Pub:
    """A checked PUB, with its own copy of the circuit.

    In ``circuit`` every name means what it says. ``given`` is the circuit as the user passed it.
    An array ``precision`` has the PUB's shape. ``refines`` names a result that it adds shots to.
    """

    circuit: QuantumCircuit
    shape: tuple[int, ...]
    points: list[Point]
    precision: Precision | None
    metadata: dict[str, Any]
    given: QuantumCircuit | None = None
    refines: str = ""

    @property
    def exact(self) -> bool:
        """Whether a precision of 0 is asked for. All its values are then exact."""
        return self.precision is not None and not np.all(self.precision)

    def with_precision(self, precision: Any) -> Pub:
        """Return the PUB with a precision that users may give: none, a number or an array."""
        if np.ndim(precision) == 0:
            single = precision.item() if isinstance(precision, np.ndarray) else precision
            checked = None if single is None else validated("precision", NonNegative, single)
            points = [replace(point, precision=checked) for point in self.points]
            return replace(self, points=points, precision=checked)
        given = np.asarray(precision, object)
        values = np.reshape(
            [validated("precision", NonNegative, p) for p in given.flat], given.shape
        )
        try:
            whole = np.broadcast_to(values, self.shape).copy()
        except ValueError:
            raise ValueError(
                f"The precision's shape {given.shape} does not broadcast to the PUB's {self.shape}."
            ) from None
        points = []
        for point in self.points:
            own = np.full(len(point.terms.offsets), np.inf)
            np.minimum.at(own, point.columns, whole.flat[point.places])
            points.append(replace(point, precision=own))
        return replace(self, points=points, precision=whole)


def read_pubs(pubs: Iterable[EstimatorPubLike], precision: float | None) -> list[Pub]:
    """Return checked PUBs; ``precision`` applies to those without their own."""
    if precision is not None:
        precision = validated("precision", NonNegative, precision)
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
    rewritten(circuit, _check_numbers)
    operators, operator_shape = read_observables(observables, circuit.num_qubits)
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
    checked = Pub(unambiguous(given), which_row.shape, points, None, metadata, given)
    return checked.with_precision(precision if own_precision is None else own_precision)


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


def program_indices(pubs: Sequence[Pub]) -> list[int]:
    """Return an index for each point, which those of a PUB with equal terms and precision share."""
    indices: dict[Hashable, int] = {}
    keys = (
        (place, point if pub.exact else point.terms, np.array(point.precision, float).tobytes())
        for place, pub in enumerate(pubs)
        for point in pub.points
    )
    return [indices.setdefault(key, len(indices)) for key in keys]
