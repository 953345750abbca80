"""Hamiltonians from PySCF's integrals, with states of single and double excitations."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy
from qiskit.quantum_info import PauliList, SparsePauliOp

from benchmarks.scale.sampler import SparseState, signs
from qiskit_aequo import Report
from qiskit_aequo.inference.shot_record import contents_of

_NEGLIGIBLE = 1e-9  # Hartree. Integrals that symmetry forbids are far below this.
_DETERMINANTS = 3000  # at most, in a state
_WATER = "O 0 0 0; H 0.757 0.586 0; H -0.757 0.586 0"

# Atoms in ångström, the basis set, and how many of the lowest orbitals are kept, if not all.
MOLECULES = {
    "H4, 6-31G": ("H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3", "6-31g", None),
    "BeH2, 6-31G": ("H 0 0 -1.326; Be 0 0 0; H 0 0 1.326", "6-31g", None),
    "H2O, 6-31G": (_WATER, "6-31g", None),
    "H2O, 6-31G, bonds x 1.5": ("O 0 0 0; H 1.136 0.879 0; H -1.136 0.879 0", "6-31g", None),
    "N2, 6-31G": ("N 0 0 0; N 0 0 1.1", "6-31g", None),
    "H2O, cc-pVDZ": (_WATER, "cc-pvdz", None),
    "NH3, cc-pVDZ, distorted": (
        "N 0 0 0; H 0.95 0 0.37; H -0.45 0.83 0.4; H -0.49 -0.79 0.36",
        "cc-pvdz",
        25,
    ),
}


@dataclass(frozen=True, eq=False)
class Molecule:
    """constant + Σ one_body[p, q] E_pq + ½ Σ two_body[p, q, r, s] E_pq E_rs.

    E_pq is a†_p a_q, summed over both spins. The lowest ``occupied`` orbitals hold two electrons.
    """

    constant: float
    one_body: np.ndarray
    two_body: np.ndarray
    occupied: int

    @classmethod
    def of(cls, atoms: str, basis: str, orbitals: int | None = None) -> "Molecule":
        """Return a closed-shell molecule in its Hartree–Fock orbitals."""
        from pyscf import ao2mo, gto, scf

        molecule = gto.M(atom=atoms, basis=basis, symmetry=True, verbose=0)
        field = scf.RHF(molecule).run(conv_tol=1e-12)
        kept = field.mo_coeff[:, :orbitals]
        two_body = ao2mo.restore(1, ao2mo.full(molecule, kept), kept.shape[1])
        one_body = kept.T @ field.get_hcore() @ kept - np.einsum("prrq->pq", two_body) / 2
        return cls(molecule.energy_nuc(), one_body, two_body, molecule.nelectron // 2)

    @cached_property
    def hamiltonian(self) -> SparsePauliOp:
        """In the Jordan–Wigner encoding, with all spin-up orbitals first."""
        size, terms, pairs = len(self.one_body), [], []
        # The Pauli terms of E_pp and of E_pq + E_qp, with the orbitals that each belongs to.
        for spin in (0, size):
            for p, q in zip(*np.triu_indices(size), strict=True):
                between = "Z" * (q - p - 1)
                labels = ("I", "Z") if p == q else (f"X{between}X", f"Y{between}Y")
                qubits = range(spin + p, spin + q + 1)
                terms += [(each, qubits, -0.5 if each == "Z" else 0.5) for each in labels]
                pairs += [(p, q)] * 2
        single, (p, q) = SparsePauliOp.from_sparse_list(terms, 2 * size), np.array(pairs).T
        weights = self.two_body[p, q][:, p, q] * np.outer(single.coeffs, single.coeffs) / 2
        left, right = np.nonzero(np.abs(weights) > _NEGLIGIBLE / 100)
        parts = [
            SparsePauliOp("I" * 2 * size, self.constant),
            SparsePauliOp(single.paulis, single.coeffs * self.one_body[p, q]),
            SparsePauliOp(single.paulis[left].dot(single.paulis[right]), weights[left, right]),
        ]
        whole = SparsePauliOp.sum(parts).simplify(atol=_NEGLIGIBLE)
        return SparsePauliOp(whole.paulis, whole.coeffs.real)

    @cached_property
    def ground(self) -> tuple[float, SparseState]:
        """The lowest energy and state on the Hartree–Fock determinant and its main excitations.

        Those are the single ones, and the double ones with the largest first-order amplitudes.
        """
        action, filled = Action(self.hamiltonian.paulis), (1 << self.occupied) - 1
        coefficients = self.hamiltonian.coeffs.real
        start = np.array([filled | filled << len(self.one_body)])
        reached = start ^ action.flips
        couplings = action.elements(coefficients, start)[:, 0]
        energies = action.elements(coefficients, reached, slice(1))[0]
        sizes = np.abs(couplings) / (np.abs(energies - couplings[0]) + _NEGLIGIBLE)
        moved = np.bitwise_count(action.flips)
        sizes[(moved == 2) & (np.bitwise_count(action.flips & start) == 1)] = np.inf
        order = np.argsort(-sizes, kind="stable")[:_DETERMINANTS]
        strings = np.sort(reached[order[sizes[order] > _NEGLIGIBLE]])

        matrix = np.zeros((len(strings),) * 2)
        for index, flip in enumerate(action.flips):
            rows = np.searchsorted(strings, strings ^ flip) % len(strings)
            own = np.flatnonzero(strings[rows] == strings ^ flip)
            elements = action.elements(coefficients, strings[own], slice(index, index + 1))
            matrix[rows[own], own] = elements[0]
        (energy,), vectors = scipy.linalg.eigh(matrix, subset_by_index=(0, 0))
        kept = np.abs(vectors[:, 0]) > _NEGLIGIBLE
        return float(energy), SparseState(strings[kept], vectors[kept, 0])


class Action:
    """Real Pauli strings as maps on bit strings, in classes that flip the same qubits.

    Attributes:
        flips: Those qubits for each class, as ascending integers.
    """

    def __init__(self, paulis: PauliList) -> None:
        place = 1 << np.arange(paulis.num_qubits)
        x, z = paulis.x @ place, paulis.z @ place
        self._order = np.argsort(x, kind="stable")
        self.flips, starts = np.unique(x[self._order], return_index=True)
        self._bounds, self._z = np.r_[starts, len(x)], z
        self._signs = 1 - np.bitwise_count(x & z).astype(int) % 4  # Y = iXZ

    def elements(
        self, coefficients: np.ndarray, strings: np.ndarray, classes: slice | None = None
    ) -> np.ndarray:
        """Return <s ⊕ flip| Σ c_j P_j |s>, classes x strings."""
        bounds = self._bounds if classes is None else self._bounds[classes.start : classes.stop + 1]
        each = (self._order[start:stop] for start, stop in pairwise(bounds))
        return np.array(
            [coefficients[j] * self._signs[j] @ signs(self._z[j, None] & strings) for j in each]
        )


def exact_variance(paulis: PauliList, coefficients: np.ndarray, state: SparseState) -> float:
    """Return the variance of Σ c_j P_j in a real state."""
    action, count = Action(paulis), len(state.strings)
    reached = np.r_[state.strings, (action.flips[:, None] ^ state.strings).ravel()]
    distinct, labels = np.unique(reached, return_inverse=True)
    amplitudes = action.elements(coefficients, state.strings) * state.amplitudes
    applied = np.bincount(labels[count:], amplitudes.ravel(), len(distinct))
    return float(applied @ applied - (applied[labels[:count]] @ state.amplitudes) ** 2)


def true_variance(report: Report, state: SparseState) -> float:
    """Return the variance that a run's shots and weights have on a state."""
    kept = contents_of(report.record)
    return sum(
        exact_variance(report.paulis[clique.terms], share[:, 0], state) / basis.shots
        for clique, share, basis in zip(kept.cliques, kept.shares, kept.record.bases, strict=True)
    )
