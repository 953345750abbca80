"""Read and check the observables that users pass.

Qiskit's own coercion refuses zero observables and rounding-size imaginary parts, drops
coefficients below 1e-8 and lets NaN through, so they are read here.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp

from .bits import label_rows, pack_strings
from .terms import MAX_TERMS

_LARGEST_COEFFICIENT = 1e50
_LOOKED_AT = 8  # labels of a mapping, which tell its notation
_NATURE_TEXT = re.compile(r"[-+]_\d")  # such as "+_0 -_1"
# Such as "0.5 [X0 Z1]", "1^ 0", or "X0 Z1" as one label. "X0" alone is a label with a projector.
_OPENFERMION_TEXT = re.compile(r"\[[^][]*\]|\d\^|[XYZ]\d*[2-9]|[XYZ]\d+ [XYZ]\d")


def read_observables(given: Any, num_qubits: int) -> tuple[list[SparsePauliOp], tuple[int, ...]]:
    """Return an array of observables as a flat list, and its shape. All are Hermitian."""
    observables, shape = _flatten(given)
    return [_read_observable(each, num_qubits) for each in observables], shape


def width_of(given: Any) -> int | None:
    """Return the number of qubits of the first of some observables, if it tells one."""
    first = next(iter(_flatten(given)[0]), None)
    first = next(iter(first), None) if isinstance(first, Mapping) else first
    return len(first) if isinstance(first, str) else getattr(first, "num_qubits", None)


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
    _check_notation(observable)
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
    _check_hermitian(observable)
    return observable


def _check_notation(observable: Any) -> None:
    """Refuse an operator of qiskit-nature or OpenFermion, or its text, and name the conversion."""
    package = type(observable).__module__.partition(".")[0]
    keys = islice(observable, _LOOKED_AT) if isinstance(observable, Mapping) else ()
    text = ",".join(key for key in keys if isinstance(key, str))
    if package == "qiskit_nature" or _NATURE_TEXT.search(text):
        raise TypeError(
            "The observable is in second quantization, as qiskit-nature's FermionicOp is, and not "
            "on qubits. Map it first, as by JordanWignerMapper().map(operator) from "
            "qiskit_nature.second_q.mappers."
        )
    if package == "openfermion" or _OPENFERMION_TEXT.search(text):
        raise TypeError(
            "The observable is in OpenFermion's notation, and Qiskit's labels have a letter for "
            "each qubit, with qubit 0 last. Read text by QubitOperator(text) or "
            "FermionOperator(text), and map fermions by jordan_wigner(op). Then pass "
            'SparsePauliOp.from_sparse_list([("".join(p for _, p in term), [q for q, _ in term], '
            "c) for term, c in op.terms.items()], num_qubits)."
        )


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


def _check_hermitian(observable: SparsePauliOp) -> None:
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
        first, labels = label_rows(pack_strings(paulis.x, paulis.z))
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
