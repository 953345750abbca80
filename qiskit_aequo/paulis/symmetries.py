"""Signed Pauli strings that a state has as +1: how they are read, checked and found."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Pauli, PauliList, SparsePauliOp

from .bits import from_integers, pack, parities, row_reduce, to_integers
from .observables import read_observables, width_of
from .terms import MAX_COEFFICIENTS, MAX_TERMS, Terms

# The analysis reads each term times each of the 2^k products of k symmetries. Five leave one part
# in 32 of the errors that any parity can show, so a sixth would double the time for little.
_MOST_SYMMETRIES = 5
_MOST_STRINGS = 4 * MAX_TERMS


def find_symmetries(observable: Any, bitstring: str | Sequence[int] | QuantumCircuit) -> list[str]:
    """Return the Z₂ symmetries of an observable that a reference state has, with their signs.

    They are independent Pauli strings that commute with every term. Your circuit has to keep
    them too, as one of excitations from Hartree-Fock does. Pass them as ``options.symmetries``.

    >>> from qiskit_aequo.problems import molecule
    >>> find_symmetries(molecule("h2_sto3g"), "0101")
    ['-ZIIZ', 'ZIZI', '-ZZII']

    Args:
        observable: One observable, or an array of them that all keep the symmetries.
        bitstring: The reference state. Either bits, as text with qubit 0 on the right or as a list
            with qubit 0 first, or a Clifford circuit that prepares it. Bits give only strings of I
            and Z, since they have no sign under others.
    """
    stabilizers = _stabilizers(bitstring)
    if (width := width_of(observable)) not in (None, stabilizers.num_qubits):
        raise ValueError(
            f"The reference state has {stabilizers.num_qubits} qubits, and the observable {width}."
        )
    operators, _ = read_observables(observable, stabilizers.num_qubits)
    if not operators or not len(terms := Terms.from_observables(operators)):
        return []
    # A product of stabilizers is wanted if it commutes with all terms, and spares the other qubits.
    unused = np.setdiff1d(np.arange(terms.num_qubits), terms.qubits)
    faults = [_clashes(stabilizers, terms.paulis()), stabilizers.x[:, unused]]
    faults.append(stabilizers.z[:, unused])
    return [_product(stabilizers, chosen).to_label() for chosen in _kernel(np.hstack(faults))]


def _stabilizers(reference: Any) -> PauliList:
    if isinstance(reference, QuantumCircuit):
        try:
            return PauliList(Clifford(reference).to_labels(mode="S"))
        except (QiskitError, TypeError) as error:
            raise ValueError("A reference circuit must have only Clifford gates.") from error
    if not isinstance(reference, Iterable):
        raise TypeError(f"bitstring must be bits or a circuit, not {type(reference).__name__}.")
    bits = list(reference)[::-1] if isinstance(reference, str) else list(reference)
    if not bits or not all(bit in ("0", "1", 0, 1) for bit in bits):
        raise ValueError(f"bitstring must consist of 0 and 1, not {reference!r}.")
    z = np.eye(len(bits), dtype=bool)
    return PauliList.from_symplectic(z, np.zeros_like(z), [2 * int(bit) for bit in bits])


def _clashes(first: PauliList, second: PauliList) -> np.ndarray:
    """Return first x second: whether two strings anticommute."""
    left, right = np.hstack([first.x, first.z]), np.hstack([second.z, second.x])
    return parities(pack(left), pack(right)) > 0


def _kernel(rows: np.ndarray) -> np.ndarray:
    """Return independent choices of rows that add up to zero over GF(2), as choices x rows."""
    count, width = rows.shape
    reduced = row_reduce(to_integers(np.hstack([rows, np.eye(count, dtype=bool)])))
    return from_integers([reduced[p] >> width for p in sorted(reduced) if p >= width], count)


def _product(paulis: PauliList, chosen: np.ndarray) -> Pauli:
    total = Pauli("I" * paulis.num_qubits)
    for index in np.flatnonzero(chosen):
        total = total.dot(paulis[int(index)])
    return total


def read_symmetries(name: str, given: Any) -> list[str]:
    """Return the labels of signed Pauli strings that some state can have as +1 together."""
    if isinstance(given, str | Pauli | SparsePauliOp) or not isinstance(
        given, Iterable | PauliList
    ):
        raise TypeError(
            f"{name} must be a list of signed Pauli strings, such as ['-ZZII'], not {given!r}."
        )
    strings = [_signed_string(name, each) for each in given]
    if len(widths := {each.num_qubits for each in strings}) > 1:
        raise ValueError(f"The {name} must have one number of qubits, not {sorted(widths)}.")
    if not strings:
        return []
    paulis, labels = PauliList(strings), [each.to_label() for each in strings]
    for first, second in np.argwhere(_clashes(paulis, paulis)):
        raise ValueError(
            f"The {name} {labels[first]} and {labels[second]} do not commute, so no state has both."
        )
    for chosen in _kernel(np.hstack([paulis.x, paulis.z])):
        if _product(paulis, chosen).phase:
            raise ValueError(
                f"The {name} {', '.join(np.array(labels)[chosen])} contradict each other: their "
                "product is -1. Check their signs."
            )
    return labels


def _signed_string(name: str, given: Any) -> Pauli:
    problem = f"Each of {name} must be a Pauli string with the sign + or -, not {given!r}."
    if isinstance(given, SparsePauliOp):
        if len(given) > 1 or given.coeffs[0] not in (1, -1):
            raise ValueError(problem)
        given = given.paulis[0] if given.coeffs[0] == 1 else -given.paulis[0]
    if not isinstance(given, str | Pauli):
        raise TypeError(problem)
    try:
        pauli = Pauli(given)
    except QiskitError:
        raise ValueError(problem) from None
    if pauli.phase % 2 or not pauli.num_qubits:
        raise ValueError(problem)
    return pauli


def check_commutation(symmetries: PauliList, terms: Terms, advice: str = "") -> None:
    """Raise a ``ValueError`` unless the symmetries commute with all terms."""
    paulis = terms.paulis()
    for symmetry, term in np.argwhere(_clashes(symmetries, paulis)).tolist():
        raise ValueError(
            f"The symmetry {symmetries[symmetry].to_label()} does not commute with the term "
            f"{paulis[term].to_label()} of an observable, so no shot can measure both.{advice}"
        )


def independent(symmetries: PauliList) -> PauliList:
    """Return the strings without those that are products of earlier ones."""
    # The lowest bit of a relation is then its last string.
    relations = _kernel(np.hstack([symmetries.x, symmetries.z])[::-1])
    dependent = len(symmetries) - 1 - relations.argmax(axis=1)
    return symmetries[np.setdiff1d(np.arange(len(symmetries)), dependent)]


def qubitwise_part(symmetries: PauliList, terms: Terms) -> PauliList | None:
    """Return the products of ``symmetries`` that a qubit-wise basis of any terms can measure."""
    paulis = terms.paulis()
    codes = paulis.x + 2 * paulis.z.astype(np.int8)
    used = np.array([(codes == code).any(axis=0) for code in (1, 2, 3)])
    x, z = symmetries.x, symmetries.z
    used[1] |= ~used.any(axis=0)  # a qubit without terms is read in Z
    faults = np.hstack([z & used[0], x & used[1], (x ^ z) & used[2]])
    found = [_product(symmetries, chosen) for chosen in _kernel(faults)]
    return PauliList(found) if found else None


def most_symmetries(terms: Terms) -> int:
    """Return how many symmetries are checked with these terms at most."""
    room = min(_MOST_STRINGS / len(terms), 4 * MAX_COEFFICIENTS / terms.coefficients.size)
    return min(int(np.log2(room)), _MOST_SYMMETRIES)


def symmetries_of(terms: Terms, given: Any) -> PauliList | None:
    """Return the independent ones of some symmetries, all of which the terms have to allow."""
    labels = read_symmetries("symmetries", given)
    if not labels or not len(symmetries := independent(PauliList(labels))):
        return None
    if symmetries.num_qubits != terms.num_qubits:
        raise ValueError(
            f"The symmetries have {symmetries.num_qubits} qubits, and the observables "
            f"{terms.num_qubits}. After transpiling, use Pauli(label).apply_layout(circuit.layout)."
        )
    if len(symmetries) > (most := most_symmetries(terms)):
        raise ValueError(f"At most {most} independent symmetries can be checked.")
    check_commutation(symmetries, terms)
    return symmetries


def with_symmetries(terms: Terms, symmetries: PauliList | None) -> Terms:
    """Return the terms with independent symmetries to check, whose qubits are then read too."""
    if symmetries is None:
        return replace(terms, symmetries=None)
    qubits = np.union1d(terms.qubits, np.flatnonzero((symmetries.x | symmetries.z).any(axis=0)))
    paulis = terms.paulis()
    x, z = (np.ascontiguousarray(part[:, qubits]) for part in (paulis.x, paulis.z))
    return replace(terms, x=x, z=z, qubits=qubits, symmetries=symmetries)
