"""Circuits at the depth of experiments, on lines of a device, with their noiseless values."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
from qiskit import QuantumCircuit, generate_preset_pass_manager, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector, random_unitary
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error
from qiskit_ibm_runtime.fake_provider import FakeFez

from benchmarks.lines.cases import Problem, line_case
from benchmarks.problems.cases import spin_model
from benchmarks.transmons import Physics, Transmons

DEVICE = "fez"


def bonds(width: int) -> list[tuple[int, int]]:
    """Return the bonds of a chain: the even ones, then the odd ones."""
    return [(site, site + 1) for first in (0, 1) for site in range(first, width - 1, 2)]


def _single(label: str, sites: list[int], width: int) -> SparsePauliOp:
    return SparsePauliOp.from_sparse_list([(label, sites, 1)], width)


def kicked_ising(steps: int, kick: float = 0.3, coupling: float = -1.2, width: int = 6) -> Problem:
    """Return a kicked Ising chain, and its mean Z."""
    circuit = QuantumCircuit(width)
    for _ in range(steps):
        circuit.rx(kick, range(width))
        for bond in bonds(width):
            circuit.rzz(coupling, *bond)
    return circuit, spin_model(1, width, Z=1 / width)


def hadamard_test() -> Problem:
    """Return the test of a Z(t)Z(0) on three spins, whose ancilla waits through 32 CZs."""
    circuit = QuantumCircuit(4)
    circuit.h(0)
    circuit.ry(0.6, [1, 2, 3])
    circuit.cz(0, 1)
    for _ in range(8):
        circuit.rzz(0.5, 1, 2)
        circuit.rzz(0.5, 2, 3)
        circuit.rx(0.2, [1, 2, 3])
    circuit.cz(0, 1)
    return circuit, _single("X", [0], 4)


def domain_wall() -> Problem:
    """Return four Trotter steps of a Heisenberg chain from |111000>, and Z beside the wall."""
    circuit = QuantumCircuit(6)
    circuit.x(range(3))
    for _ in range(4):
        for bond in bonds(6):
            for rotate in (circuit.rxx, circuit.ryy, circuit.rzz):
                rotate(0.3, *bond)
    return circuit, _single("Z", [4], 6)


def ghz(width: int = 6) -> Problem:
    """Return a GHZ state, and X on all its qubits."""
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.cx(range(width - 1), range(1, width))
    return circuit, SparsePauliOp("X" * width)


def qaoa() -> Problem:
    """Return three layers of QAOA for a weighted cut of a ring of six, and its cost."""
    weights, circuit = [1, 0.6, 1.3, 0.8, 1.1, 0.7], QuantumCircuit(6)
    terms = [("ZZ", [site, (site + 1) % 6], weight) for site, weight in enumerate(weights)]
    circuit.h(range(6))
    for cost, mixer in ((0.55, 1.15), (1.1, 0.9), (1.2, 0.5)):
        for _, sites, weight in terms:
            circuit.rzz(cost * weight, *sites)
        circuit.rx(-mixer, range(6))
    return circuit, SparsePauliOp.from_sparse_list(terms, 6)


def mirror() -> Problem:
    """Return six random layers and their inverse, and a parity of the |0…0> that they leave."""
    half = QuantumCircuit(6)
    for layer in range(6):
        for site in range(6):
            half.unitary(random_unitary(2, seed=6 * layer + site), site)
        half.cz(*zip(*bonds(6), strict=True))
    circuit = half.copy()
    circuit.barrier()
    return circuit.compose(half.inverse()), _single("ZZ", [2, 3], 6)


def xy_chain() -> Problem:
    """Return six Trotter steps of an XY chain in a field from |+0000>, and Z on a middle site."""
    circuit = QuantumCircuit(5)
    circuit.h(0)
    for _ in range(6):
        circuit.rz(0.7, range(5))
        for bond in bonds(5):
            circuit.rxx(0.5, *bond)
            circuit.ryy(0.2, *bond)
    return circuit, _single("Z", [2], 5)


def skewed_noise() -> AerSimulator:
    """Return a simulator on which a CZ's Pauli decay rates span a factor of 20, and some are 0."""
    chances = {"ZI": 0.008, "IZ": 0.002, "ZZ": 0.006, "XX": 0.004, "YI": 0.001}
    model = NoiseModel(["rz", "sx", "x", "cz"])
    error = pauli_error([*chances.items(), ("II", 1 - sum(chances.values()))])
    model.add_all_qubit_quantum_error(error, "cz")
    model.add_all_qubit_quantum_error(pauli_error([("Z", 0.0005), ("I", 0.9995)]), ["sx", "x"])
    model.add_all_qubit_readout_error([[0.99, 0.01], [0.02, 0.98]])
    return AerSimulator(noise_model=model)


def _molecule(name: str) -> Callable[[], Problem]:
    return lambda: line_case(name).pub


@dataclass(frozen=True)
class Experiment:
    """A problem on a device.

    Attributes:
        family: The circuits with which its coverage is counted.
        problem: Returns its circuit and its observable.
        physics: The errors of the simulated device; ``None`` for :func:`skewed_noise` on Aer.
        shots: Its usual budget.
        beside_runtime: Whether Runtime's estimator runs it too.
    """

    family: str
    problem: Callable[[], Problem]
    physics: Physics | None = field(default_factory=Physics)
    shots: int = 100_000
    beside_runtime: bool = False


_compared = partial(Experiment, beside_runtime=True)
_ISING, _THRICE = "kicked Ising", Physics(gates=3)
EXPERIMENTS = {
    "kicked Ising, 12 steps": _compared(_ISING, partial(kicked_ising, 12)),
    "kicked Ising, 12 steps, errors × 3": _compared(_ISING, partial(kicked_ising, 12), _THRICE),
    "kicked Ising, 24 steps, errors × 3": _compared(_ISING, partial(kicked_ising, 24), _THRICE),
    "Hadamard test": _compared("Hadamard test", hadamard_test, shots=200_000),
    "Heisenberg domain wall": _compared("Heisenberg quench", domain_wall),
    "GHZ, start errors 0.2%": _compared("GHZ", ghz, shots=200_000),
    "GHZ, start errors 1%": _compared("GHZ", ghz, Physics(initial=0.01), 200_000),
    "QAOA": Experiment("QAOA", qaoa),
    "mirror": Experiment("mirror", mirror),
    "H2, start errors 1%": Experiment("molecules", _molecule("H2"), Physics(initial=0.01)),
    "H4": Experiment("molecules", _molecule("H4")),
    "XY chain, skewed Pauli noise": Experiment("skewed Pauli noise", xy_chain, None),
}


@cache
def on_device(name: str) -> tuple[Problem, float]:
    """Return an experiment on the device's best line, and its noiseless value."""
    circuit, observable = EXPERIMENTS[name].problem()
    value = float(np.real(Statevector(circuit).expectation_value(observable)))
    if EXPERIMENTS[name].physics is None:
        return (
            transpile(circuit, basis_gates=["rz", "sx", "cz"], seed_transpiler=0),
            observable,
        ), value
    line = Transmons(DEVICE).chip.best_line(circuit.num_qubits)
    target = FakeFez().target
    isa = generate_preset_pass_manager(
        2, target=target, initial_layout=line, seed_transpiler=0
    ).run(circuit)
    return (isa, observable.apply_layout(isa.layout)), value
