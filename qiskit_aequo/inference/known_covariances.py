"""Covariances that the user knows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from qiskit.quantum_info import PauliList

from ..paulis.terms import Terms


class Covariances:
    """cov(P_i, P_j) = <P_i P_j> - <P_i><P_j> for some Pauli strings.

    >>> bell = Covariances(["ZI", "IZ"], [[1, 1], [1, 1]], means=[0, 0])

    Args:
        paulis: The strings, as wide as the observables and without signs.
        matrix: Their symmetric covariance matrix. Pairs that anticommute are ignored.
        means: Their expectation values, if known.
    """

    def __init__(
        self, paulis: PauliList | Sequence[str], matrix: ArrayLike, means: ArrayLike | None = None
    ) -> None:
        self.paulis = PauliList(paulis).copy()
        count = len(self.paulis)
        if self.paulis.phase.any():
            raise ValueError("The Pauli strings of Covariances must carry no sign or phase.")
        self.matrix = _real_array("matrix", matrix, (count, count))
        self.means = None if means is None else _real_array("means", means, (count,))
        if not np.allclose(self.matrix, self.matrix.T) or self.matrix.diagonal().min() < -1e-6:
            raise ValueError("The covariance matrix must be symmetric, with no negative variance.")

    def __repr__(self) -> str:
        return f"<Covariances of {len(self.paulis)} Pauli strings>"


def _real_array(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = np.real_if_close(np.asarray(values), tol=1e6)
    if array.shape != shape:
        raise ValueError(f"Covariances needs {name} of shape {shape}, not {array.shape}.")
    if np.iscomplexobj(array) or not (np.abs(array) <= 1 + 1e-6).all():
        raise ValueError(f"The {name} of Covariances must hold real numbers from -1 to 1.")
    return array.astype(float)


def locate(known: Covariances, terms: Terms) -> np.ndarray:
    """Return the row of each term in ``known``, or -1 where it is missing."""
    if known.paulis.num_qubits != terms.num_qubits:
        raise ValueError(
            f"The Covariances are on {known.paulis.num_qubits} qubits, and the observables on "
            f"{terms.num_qubits}."
        )
    return terms.find_in(known.paulis)


def complete_matrix(known: Covariances, terms: Terms) -> np.ndarray:
    """Return the covariance matrix of ``terms``, all of which must be known."""
    rows = locate(known, terms)
    if rows.min() < 0:
        label = terms.paulis()[int(rows.argmin())].to_label()
        raise ValueError(f"The Covariances in statistics.final lack the term {label}.")
    return known.matrix[np.ix_(rows, rows)]
