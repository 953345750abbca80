"""Circuits that keep Pauli symmetries, on the lines, with the values of their noisy states."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator

from benchmarks.lines.backends import line_backend, line_target
from benchmarks.lines.cases import PROBLEMS, LineCase, Problem, excited, optimized
from benchmarks.problems.cases import spin_model
from qiskit_aequo import find_symmetries
from qiskit_aequo.problems import molecule


def _excitation(width: int, emptied: Sequence[int], filled: Sequence[int]) -> SparsePauliOp:
    """Return the generator of a fermionic excitation, in the Jordan-Wigner encoding."""
    product = SparsePauliOp("I" * width)
    for orbitals, sign in ((filled, -1j), (emptied, 1j)):
        for orbital in orbitals:
            halves = [("Z" * orbital + "X", 0.5), ("Z" * orbital + "Y", sign / 2)]
            halves = [(label, range(orbital + 1), value) for label, value in halves]
            product = product @ SparsePauliOp.from_sparse_list(halves, width)
    return (1j * (product - product.adjoint())).simplify()


def ucc(
    width: int, occupied: Sequence[int], excitations: Sequence[Sequence[int]], angles: np.ndarray
) -> QuantumCircuit:
    """Return a UCC circuit. An excitation lists the emptied orbitals, then the filled ones."""
    circuit = QuantumCircuit(width)
    circuit.x(occupied)
    for angle, orbitals in zip(angles, excitations, strict=True):
        half = len(orbitals) // 2
        generator = _excitation(width, orbitals[:half], orbitals[half:])
        circuit.compose(PauliEvolutionGate(generator, angle).definition, inplace=True)
    return circuit


def _ucc(name: str, occupied: Sequence[int], excitations: Sequence[Sequence[int]]) -> Problem:
    observable = molecule(name)
    return optimized(
        lambda angles: ucc(observable.num_qubits, occupied, excitations, angles),
        np.zeros(len(excitations)),
        observable,
    )


def _ising_ramp() -> Problem:
    """Return six Trotter steps that turn on the couplings of an Ising chain in |+…+>."""
    circuit = QuantumCircuit(6)
    circuit.h(range(6))
    for step in range(1, 7):
        for first in (0, 2, 4, 1, 3):
            circuit.rzz(-0.1 * step, first, first + 1)
        circuit.rx(-0.6, range(6))
    return circuit, spin_model(1, 6, ZZ=-1, X=-1)


_PLUS = QuantumCircuit(6)
_PLUS.h(range(6))
_LIH = [(1, 5, 7, 11), (1, 2, 7, 11), (1, 5, 7, 8)]

# Each circuit with its observable, and the state that it starts from.
_PROBLEMS: dict[str, tuple[Callable[[], Problem], str | QuantumCircuit]] = {
    "H2": (PROBLEMS["H2"], "0101"),
    "H2 UCC": (lambda: _ucc("h2_sto3g", [0, 2], [(0, 2, 1, 3)]), "0101"),
    "H2 6-31G": (PROBLEMS["H2 6-31G"], "00010001"),
    "H2 6-31G UCC": (lambda: _ucc("h2_631g", [0, 4], [(0, 4, 1, 5), (0, 4, 2, 6)]), "00010001"),
    "H4": (PROBLEMS["H4"], "00110011"),
    "LiH": (lambda: excited(molecule("lih"), [0, 1, 6, 7], _LIH), "000011000011"),
    "Ising ramp": (_ising_ramp, _PLUS),
}


@dataclass(frozen=True, eq=False)
class SymmetricCase(LineCase):
    """A ``LineCase`` with its symmetries, on the qubits of the transpiled circuit."""

    symmetries: list[Pauli]


@cache
def symmetric_case(name: str) -> SymmetricCase:
    """Return a problem, transpiled for the line of its width."""
    make, reference = _PROBLEMS[name]
    circuit, observable = make()
    target = line_target(circuit.num_qubits)
    isa = generate_preset_pass_manager(3, target=target, seed_transpiler=0).run(circuit)
    symmetries = [Pauli(s).apply_layout(isa.layout) for s in find_symmetries(observable, reference)]
    value = float(Statevector(circuit).expectation_value(observable).real)
    return SymmetricCase(isa, observable.apply_layout(isa.layout), value, symmetries)


def noisy_values(name: str, scale: float) -> dict[str, float]:
    """Return figures of Aer's density matrix at a multiple of the error rates, without readout.

    They are the value, that of the projected state, and the part of the terms' signal that is left.
    """
    case = symmetric_case(name)
    identity = projector = SparsePauliOp("I" * case.width)
    for symmetry in case.symmetries:
        projector = projector @ (identity + SparsePauliOp(symmetry)) / 2
    state, terms = Statevector(case.circuit), case.observable
    means = np.array([state.expectation_value(p).real * (p.x | p.z).any() for p in terms.paulis])
    signal = SparsePauliOp(terms.paulis, np.abs(terms.coeffs) * np.sign(means))
    circuit = case.circuit.copy()
    operators = {"value": terms, "both": terms @ projector, "passed": projector, "signal": signal}
    for label, operator in operators.items():
        circuit.save_expectation_value(operator.simplify(), range(case.width), label)
    model = line_backend(case.width, scale=scale).options.noise_model
    simulator = AerSimulator(method="density_matrix", noise_model=model)
    found = simulator.run(circuit, shots=1).result().data(0)
    return {
        "plain": float(found["value"]),
        "projected": float(found["both"] / found["passed"]),
        "signal": float(found["signal"] / np.abs(terms.coeffs * means).sum()),
    }
