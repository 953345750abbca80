"""The observables and states that the benchmarks use, by name."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparsePauliOp, Statevector

from benchmarks.problems.exact import exact_moments
from benchmarks.problems.hamiltonians import load
from benchmarks.problems.states import half_converged
from qiskit_aequo import Covariances
from qiskit_aequo.problems import ground_state, lattice

MOLECULES = ("h2_sto3g", "h2_631g", "lih", "beh2", "h2o")
STRETCHED = ("h4_stretched_jw", "h6_stretched_jw", "h2o_stretched_jw", "n2_stretched_jw")
GENERIC, HALF_CONVERGED = ", generic", ", half-converged"
_DATA = Path(__file__).parent / "data"


def _bonds(rows: int, columns: int) -> list[tuple[int, ...]]:
    sites = np.arange(rows * columns).reshape(rows, columns)
    return [
        *zip(sites[:, :-1].flat, sites[:, 1:].flat, strict=True),
        *zip(sites[:-1].flat, sites[1:].flat, strict=True),
    ]


def spin_model(rows: int, columns: int, **couplings: float) -> SparsePauliOp:
    """Return a model on an open grid, such as ``spin_model(3, 3, ZZ=1, X=0.5)``."""
    places = {1: [(site,) for site in range(rows * columns)], 2: _bonds(rows, columns)}
    terms = [(label, at, value) for label, value in couplings.items() for at in places[len(label)]]
    return SparsePauliOp.from_sparse_list(terms, rows * columns)


def hubbard_model(rows: int, columns: int, repulsion: float) -> SparsePauliOp:
    """Return -Σ (a†_i a_j + h.c.) + U Σ (n_i↑ - ½)(n_i↓ - ½) on an open grid, in JW.

    Its ground state is half filled. All spin-up sites come before the spin-down ones.
    """
    sites = rows * columns
    terms = [("ZZ", [site, sites + site], repulsion / 4) for site in range(sites)]
    terms += [
        (end + "Z" * (j - i - 1) + end, list(range(spin + i, spin + j + 1)), -0.5)
        for i, j in _bonds(rows, columns)
        for spin in (0, sites)
        for end in "XY"
    ]
    return SparsePauliOp.from_sparse_list(terms, 2 * sites)


SPIN_MODELS = {
    "XXZ 3x3": lambda: spin_model(3, 3, XX=1, YY=1, ZZ=0.5),
    "XXZ 2x3": lambda: spin_model(2, 3, XX=1, YY=1, ZZ=0.5),
    "Heisenberg chain of 10": lambda: spin_model(1, 10, XX=1, YY=1, ZZ=1),
    "Ising chain of 10": lambda: spin_model(1, 10, ZZ=1, X=1),
    "Hubbard 2x3": lambda: hubbard_model(2, 3, 4),
    "Hubbard chain of 6": lambda: hubbard_model(1, 6, 8),
}


def generic_ansatz(num_qubits: int) -> tuple[QuantumCircuit, np.ndarray]:
    """Return ``efficient_su2`` with two repetitions, and fixed random angles for it."""
    circuit = efficient_su2(num_qubits, reps=2)
    return circuit, np.random.default_rng(0).uniform(-np.pi, np.pi, circuit.num_parameters)


@dataclass(frozen=True, eq=False)
class Case:
    """An observable and a state."""

    observable: SparsePauliOp
    state: Statevector

    @cached_property
    def circuit(self) -> QuantumCircuit:
        """A circuit that prepares the state."""
        circuit = QuantumCircuit(self.observable.num_qubits)
        circuit.initialize(self.state)
        return circuit

    @cached_property
    def value(self) -> float:
        """The exact expectation value."""
        return float(self.state.expectation_value(self.observable).real)

    @cached_property
    def covariances(self) -> Covariances:
        """The exact covariances, with which a run reports its true variance."""
        paulis = self.observable.paulis
        return Covariances(paulis, exact_moments(paulis, self.state)[1])


def observable_named(name: str, folder: Path) -> SparsePauliOp:
    """Return a spin model, a lattice such as ``"lattice 1x3"``, or the Hamiltonian in a file."""
    if name in SPIN_MODELS:
        return SPIN_MODELS[name]()
    if name.startswith("lattice "):
        return lattice(tuple(map(int, name.split()[1].split("x"))))
    return load((_DATA if name in STRETCHED else folder) / f"{name}.json")


@lru_cache(maxsize=4)
def case_named(name: str, folder: Path) -> Case:
    """Return an observable in its ground state or in the state that the name ends with."""
    if name == "50·Z after RY(0.06)":
        return Case(SparsePauliOp("Z", 50), Statevector([np.cos(0.03), np.sin(0.03)]))
    observable = observable_named(name.removesuffix(GENERIC).removesuffix(HALF_CONVERGED), folder)
    if name.endswith(HALF_CONVERGED):
        return Case(observable, half_converged(observable))
    if name.endswith(GENERIC):
        circuit, angles = generic_ansatz(observable.num_qubits)
        return Case(observable, Statevector(circuit.assign_parameters(angles)))
    return Case(observable, ground_state(observable)[1])
