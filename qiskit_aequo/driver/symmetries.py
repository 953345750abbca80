"""Give the points of a call the symmetries of its options."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList

from ..options import AEQuOOptions
from ..options.pubs import Pub
from ..paulis import symmetries as algebra
from ..paulis.terms import Terms


def with_symmetries(pubs: list[Pub], options: AEQuOOptions) -> list[Pub]:
    """Return the PUBs with ``options.symmetries`` in their terms, and warn of any that are not.

    Raises:
        ValueError: If the symmetries do not fit a circuit, an observable or another option.
    """
    if not options.symmetries:
        return pubs
    if options.statistics.final != "sample":
        raise ValueError(
            "A symmetry check takes its error bars from the shots that pass, so statistics.final "
            "must be 'sample'."
        )
    given, messages, found = algebra.independent(PauliList(options.symmetries)), [], []
    for pub in pubs:
        placed, advice = _placed(given, pub.circuit)
        checked: dict[Terms, Terms] = {}
        for terms in dict.fromkeys(point.terms for point in pub.points if len(point.terms)):
            algebra.check_commutation(placed, terms, advice)
            usable, reason = _usable(placed, terms, options.commutation)
            checked[terms] = algebra.with_symmetries(terms, usable)
            messages.append(reason)
        points = [replace(p, terms=checked.get(p.terms, p.terms)) for p in pub.points]
        found.append(replace(pub, points=points))
    for message in filter(None, dict.fromkeys(messages)):
        warnings.warn(message, stacklevel=3)
    return found


def _placed(symmetries: PauliList, circuit: QuantumCircuit) -> tuple[PauliList, str]:
    """Return the symmetries on the circuit's qubits, and advice in case they are not meant so."""
    places = [] if circuit.layout is None else circuit.layout.final_index_layout()
    if symmetries.num_qubits == circuit.num_qubits:
        moved = len(places) == circuit.num_qubits and places != sorted(places)
        advice = (
            " It is as wide as the transpiled circuit, and is read on that one's qubits. If it is "
            "from before transpiling, use Pauli(label).apply_layout(circuit.layout)."
        )
        return symmetries, advice if moved else ""
    if symmetries.num_qubits != len(places):
        before = f", or {len(places)} before transpiling" if places else ""
        raise ValueError(
            f"The symmetries have {symmetries.num_qubits} qubits, and the circuit "
            f"{circuit.num_qubits}{before}."
        )
    x, z = np.zeros((2, len(symmetries), circuit.num_qubits), bool)
    x[:, places], z[:, places] = symmetries.x, symmetries.z
    return PauliList.from_symplectic(z, x, symmetries.phase), ""


def _usable(symmetries: PauliList, terms: Terms, commutation: str) -> tuple[PauliList | None, str]:
    """Return the symmetries that are checked, and a warning if these are not all."""
    count, most, reasons = len(symmetries), algebra.most_symmetries(terms), []
    usable = symmetries if count else None
    if count and commutation in ("qubitwise", "hardware"):
        usable = algebra.qubitwise_part(symmetries, terms)
        if usable is None or len(usable) < count:
            reasons.append(
                f"Some need two-qubit gates in every basis, which commutation={commutation!r} "
                "rules out and 'auto' allows."
            )
    if usable is not None and len(usable) > most:
        usable = usable[:most]
        reasons.append(
            f"Each one doubles the work of the analysis, so only the first {most} are taken: list "
            "those first that act on the most qubits."
        )
    if not reasons:
        return usable, ""
    kept = 0 if usable is None else len(usable)
    return usable, " ".join(
        [f"{kept} of the {count} independent symmetries are checked.", *reasons]
    )
