"""The Pauli strings of a set of observables, and their coefficients."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from .bits import PhasedPaulis, label_rows, pack, pack_strings

MAX_TERMS = 600_000
MAX_COEFFICIENTS = 16_000_000


@dataclass(frozen=True, eq=False)
class Terms:
    """O_o = offsets[o] + Σ_j coefficients[j, o] P_j, for observables that share their shots.

    Only the qubits that some term or symmetry acts on are kept. Terms with the same X part are
    adjacent, and the heaviest such class comes first.

    Attributes:
        x: X part of each term, terms x kept qubits.
        z: Z part of each term.
        coefficients: Terms x observables (the paper's c_j).
        offsets: The identity's coefficient in each observable.
        qubits: The kept qubits.
        num_qubits: The width of the observables.
        symmetries: Independent signed strings of that width, if every shot is to check some.
    """

    x: np.ndarray
    z: np.ndarray
    coefficients: np.ndarray
    offsets: np.ndarray
    qubits: np.ndarray
    num_qubits: int
    symmetries: PauliList | None = None

    @classmethod
    def from_observables(cls, observables: Sequence[SparsePauliOp]) -> Terms:
        """Merge the equal terms of Hermitian observables, and drop those that vanish."""
        x = np.concatenate([observable.paulis.x for observable in observables])
        z = np.concatenate([observable.paulis.z for observable in observables])
        first, labels = label_rows(pack_strings(x, z))
        _check_size(len(first), len(observables))
        owners = np.repeat(np.arange(len(observables)), [len(each) for each in observables])
        coefficients = np.zeros((len(first), len(observables)))
        values = np.concatenate([observable.coeffs.astype(complex) for observable in observables])
        np.add.at(coefficients, (labels, owners), values.real)

        x, z = x[first], z[first]
        identity = ~(x | z).any(axis=1)
        offsets = coefficients[identity].sum(axis=0)
        kept = np.flatnonzero(~identity & coefficients.any(axis=1))
        if len(kept):
            _, classes = label_rows(pack(x[kept]))
            weight = np.square(coefficients[kept]).sum(axis=1)
            kept = kept[np.lexsort((-weight, classes, -np.bincount(classes, weight)[classes]))]
        qubits = np.flatnonzero((x[kept] | z[kept]).any(axis=0))
        cut = np.ix_(kept, qubits)
        return cls(x[cut], z[cut], coefficients[kept], offsets, qubits, x.shape[1])

    def __len__(self) -> int:
        return len(self.x)

    @property
    def width(self) -> int:
        """The number of kept qubits."""
        return len(self.qubits)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The norm of each term's coefficients, relative to the largest coefficient."""
        return np.linalg.norm(self.coefficients / np.abs(self.coefficients).max(), axis=1)

    @cached_property
    def words(self) -> np.ndarray:
        """The packed X part of each term and then its Z part, words x terms."""
        return pack_strings(self.x, self.z).T.copy()

    @cached_property
    def digest(self) -> str:
        """A hash of the content, equal in every process."""
        digest = hashlib.sha256(repr((self.coefficients.shape, self.num_qubits)).encode())
        for array in (self.x, self.z, self.coefficients, self.offsets, self.qubits):
            digest.update(array.tobytes())
        if self.symmetries is not None:
            digest.update(repr(self.symmetries.to_labels()).encode())
        return digest.hexdigest()

    @cached_property
    def generators(self) -> PhasedPaulis:
        """The symmetries on the kept qubits; there may be none."""
        if self.symmetries is None:
            return PhasedPaulis.hermitian(self.x[:0], self.z[:0])
        x, z = self.symmetries.x[:, self.qubits], self.symmetries.z[:, self.qubits]
        return PhasedPaulis.hermitian(x, z, self.symmetries.phase // 2)

    @cached_property
    def symmetries_need_gates(self) -> bool:
        """Whether measuring the symmetries adds two-qubit gates to some qubit-wise clique."""
        if self.symmetries is None:
            return False
        own = self.generators.x + 2 * self.generators.z.astype(np.int8)
        codes = np.vstack([self.x + 2 * self.z.astype(np.int8), own])[:, own.any(axis=0)]
        return bool(((codes != 0) & (codes != codes.max(axis=0))).any())

    def constants(self, values: np.ndarray) -> Terms:
        """Return as many observables, which are these multiples of the identity."""
        none, coefficients = np.zeros((0, 0), bool), np.zeros((0, len(values)))
        return Terms(none, none, coefficients, values, self.qubits[:0], self.num_qubits)

    def paulis(self) -> PauliList:
        """Return the terms at the observables' full width."""
        x, z = np.zeros((2, len(self), self.num_qubits), bool)
        x[:, self.qubits], z[:, self.qubits] = self.x, self.z
        return PauliList.from_symplectic(z, x)

    def find_in(self, paulis: PauliList) -> np.ndarray:
        """Return where each term stands in ``paulis``, whatever its sign, or -1."""
        own = self.paulis()
        x, z = np.concatenate([paulis.x, own.x]), np.concatenate([paulis.z, own.z])
        first, labels = label_rows(pack_strings(x, z))
        found = first[labels[len(paulis) :]]
        return np.where(found < len(paulis), found, -1)


def _check_size(num_terms: int, num_observables: int) -> None:
    if num_terms > MAX_TERMS:
        raise ValueError(
            f"The observables have {num_terms:,} distinct Pauli terms, and the limit is "
            f"{MAX_TERMS:,}: planning would take hours. Split them over several PUBs."
        )
    if num_terms * num_observables > MAX_COEFFICIENTS:
        raise ValueError(
            f"{num_observables:,} observables over {num_terms:,} distinct terms need "
            f"{num_terms * num_observables:,} weights in every plan, and the limit is "
            f"{MAX_COEFFICIENTS:,}. Split the observables over several PUBs."
        )
