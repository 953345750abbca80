"""Circuits of 5 to 100 CZs on the lines, with their noiseless and their noisy values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from scipy.optimize import minimize

from benchmarks.lines.backends import line_backend, line_target
from benchmarks.problems.cases import spin_model
from benchmarks.problems.hamiltonians import load
from qiskit_aequo.problems import molecule

Problem = tuple[QuantumCircuit, SparsePauliOp]


def minimizing_angles(
    build: Callable[[np.ndarray], QuantumCircuit],
    start: np.ndarray,
    observable: SparsePauliOp,
    **stopping: Any,
) -> np.ndarray:
    """Return the angles of the least energy that SciPy finds, with its arguments ``stopping``."""

    def energy(angles: np.ndarray) -> float:
        return Statevector(build(angles)).expectation_value(observable).real

    return minimize(energy, start, **stopping).x


def optimized(
    build: Callable[[np.ndarray], QuantumCircuit], start: np.ndarray, observable: SparsePauliOp
) -> Problem:
    return build(minimizing_angles(build, start, observable, tol=1e-4).round(3)), observable


def excited(
    observable: SparsePauliOp, occupied: Sequence[int], excitations: Sequence[Sequence[int]]
) -> Problem:
    """Return Hartree-Fock, then one rotation about YX…X for each excitation, as in qubit-ADAPT."""

    def build(angles: np.ndarray) -> QuantumCircuit:
        circuit = QuantumCircuit(observable.num_qubits)
        circuit.x(occupied)
        for angle, qubits in zip(angles, excitations, strict=True):
            ladder = list(pairwise(qubits))
            for pair in reversed(ladder):
                circuit.cx(*pair)
            circuit.ry(angle, qubits[0])
            for pair in ladder:
                circuit.cx(*pair)
        return circuit

    return optimized(build, np.zeros(len(excitations)), observable)


def _quench() -> Problem:
    """Return five Trotter steps of the critical Ising chain from |0…0>, and its energy."""
    circuit = QuantumCircuit(6)
    for _ in range(5):
        for first in (0, 2, 4, 1, 3):
            circuit.rzz(0.4, first, first + 1)
        circuit.rx(0.4, range(6))
    return circuit, spin_model(1, 6, ZZ=1, X=1)


def exchange(circuit: QuantumCircuit, angles: Sequence[float], bond: tuple[int, int]) -> None:
    """Append rotations about XX, YY and ZZ."""
    for rotate, angle in zip((circuit.rxx, circuit.ryy, circuit.rzz), angles, strict=True):
        rotate(angle, *bond)


def singlet_layers(width: int, angles: np.ndarray) -> QuantumCircuit:
    """Return singlets, then layers of exchange gates on the odd and the even bonds in turn.

    Each layer takes two angles: one for XX and YY, and one for ZZ.
    """
    circuit = QuantumCircuit(width)
    circuit.x(range(width))
    circuit.h(range(0, width, 2))
    circuit.cx(range(0, width, 2), range(1, width, 2))
    for layer, (flip, phase) in enumerate(angles.reshape(-1, 2), 1):
        for first in range(layer % 2, width - 1, 2):
            exchange(circuit, (flip, flip, phase), (first, first + 1))
    return circuit


def _singlets(observable: SparsePauliOp, layers: int) -> Problem:
    """Return :func:`singlet_layers` in which all odd layers are alike, and all even ones."""

    def build(angles: np.ndarray) -> QuantumCircuit:
        repeated = angles.reshape(2, 2)[np.arange(1, layers + 1) % 2]
        return singlet_layers(observable.num_qubits, repeated)

    return optimized(build, np.array([-0.3, -0.3, 0.3, 0.3]), observable)


PROBLEMS: dict[str, Callable[[], Problem]] = {
    "H2": lambda: excited(molecule("h2_sto3g"), [0, 2], [(0, 1, 2, 3)]),
    "H2 6-31G": lambda: excited(
        molecule("h2_631g"),
        [0, 4],
        [(0, 1, 4, 5), (0, 2, 4, 6), (0, 3, 4, 7), (0, 1, 4, 7)],
    ),
    "H4": lambda: excited(
        load(Path(__file__).parents[1] / "problems" / "data" / "h4_jw.json"),
        [0, 1, 4, 5],
        [(0, 1, 2, 3), (4, 5, 6, 7), (1, 2, 5, 6), (0, 3, 5, 6)],
    ),
    "Ising quench": _quench,
    "XXZ": lambda: _singlets(spin_model(2, 3, XX=1, YY=1, ZZ=0.5), 2),
    "Heisenberg": lambda: _singlets(spin_model(1, 8, XX=1, YY=1, ZZ=1), 9),
}
CASES = tuple(PROBLEMS)
LARGE_MOLECULES = ("H2 6-31G", "H4")


@dataclass(frozen=True, eq=False)
class LineCase:
    """An ISA circuit on the line of its width, its observable, and the noiseless value."""

    circuit: QuantumCircuit
    observable: SparsePauliOp
    value: float

    @property
    def pub(self) -> Problem:
        """What an estimator runs."""
        return self.circuit, self.observable

    @property
    def width(self) -> int:
        """The number of qubits."""
        return self.circuit.num_qubits

    @property
    def czs(self) -> int:
        """The number of CZs."""
        return self.circuit.count_ops()["cz"]


@cache
def line_case(name: str) -> LineCase:
    """Return one of ``CASES``."""
    circuit, observable = PROBLEMS[name]()
    target = line_target(circuit.num_qubits)
    isa = generate_preset_pass_manager(3, target=target, seed_transpiler=0).run(circuit)
    observable = observable.apply_layout(isa.layout)
    return LineCase(isa, observable, float(Statevector(isa).expectation_value(observable).real))


@cache
def noisy_value(name: str, variant: str = "stated") -> float:
    """Return the value in Aer's density matrix, without readout; under drift, at the mean rates."""
    case = line_case(name)
    circuit = case.circuit.copy()
    circuit.save_expectation_value(case.observable, range(case.width))
    model = line_backend(case.width, variant).options.noise_model
    result = AerSimulator(method="density_matrix", noise_model=model).run(circuit, shots=1).result()
    return float(result.data(0)["expectation_value"])
