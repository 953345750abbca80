"""Families of circuits on short lines, drawn at random, each with its usual observables."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp, random_unitary

from benchmarks.depth.cases import bonds, kicked_ising
from benchmarks.lines.cases import exchange, minimizing_angles, singlet_layers
from benchmarks.problems.cases import spin_model
from benchmarks.symmetries.cases import ucc
from qiskit_aequo.problems import molecule

Drawn = tuple[QuantumCircuit, list[SparsePauliOp]]
Rng = np.random.Generator


def _local(letter: str, signs: Sequence[float], rng: Rng) -> list[SparsePauliOp]:
    """Return one site and one bond, and the sums over all sites and all bonds."""
    width = len(signs)
    sites = [(letter, [site], sign) for site, sign in enumerate(signs)]
    pairs = [(2 * letter, [a, b], signs[a] * signs[b]) for a, b in bonds(width)]
    lists = [sites[rng.integers(width)]], [pairs[rng.integers(width - 1)]], sites, pairs
    return [SparsePauliOp.from_sparse_list(terms, width) for terms in lists]


def _improved(
    build: Callable[[np.ndarray], QuantumCircuit], start: np.ndarray, observable: SparsePauliOp
) -> Drawn:
    """Return a variational circuit after a few steps towards its least energy."""
    return build(minimizing_angles(build, start, observable, options={"maxiter": 10})), [observable]


def _kicked(width: int, rng: Rng) -> Drawn:
    kick, coupling = rng.uniform(0.15, 0.8), rng.choice([-1, 1]) * rng.uniform(0.5, 1.57)
    circuit, _ = kicked_ising(rng.integers(4, 20), kick, coupling, width)
    return circuit, _local("Z", [1] * width, rng)


def _ising(width: int, rng: Rng, *, ramp: bool) -> Drawn:
    """Return Trotter steps from |+…+>, with the couplings on at once or turned on slowly."""
    circuit, steps = QuantumCircuit(width), rng.integers(3, 12)
    length, field = rng.uniform(0.15, 0.6), rng.uniform(0.4, 1.5)
    circuit.h(range(width))
    for step in range(1, steps + 1):
        for bond in bonds(width):
            circuit.rzz(-length * (step / steps if ramp else 1), *bond)
        circuit.rx(-length * field, range(width))
    return circuit, [*_local("X", [1] * width, rng), spin_model(1, width, ZZ=-1, X=-field)]


def _quench(width: int, rng: Rng, *, conserving: bool) -> Drawn:
    """Return Trotter steps of an XXZ or an XYZ chain, from a Néel state or a domain wall."""
    circuit, sites = QuantumCircuit(width), np.arange(width)
    flipped = sites % 2 == 0 if rng.integers(2) else sites < width // 2
    couplings = np.array([1, 1 if conserving else rng.uniform(), rng.choice([0, 0.5, 1, 2])])
    length, fields = rng.uniform(0.15, 0.5), rng.choice([0, 1.5]) * rng.uniform(-1, 1, width)
    circuit.x(sites[flipped].tolist())
    for _ in range(rng.integers(2, 8)):
        for bond in bonds(width):
            exchange(circuit, length * couplings, bond)
        for site, field in enumerate(fields):
            circuit.rz(length * field, site)
    return circuit, _local("Z", 1 - 2 * flipped, rng)


def _qaoa(width: int, rng: Rng) -> Drawn:
    edges = [(a, b) for a in range(width) for b in range(a) if a - b == 1 or rng.random() < 0.25]
    terms, layers = [("ZZ", edge, rng.uniform(0.5, 1.3)) for edge in edges], rng.integers(1, 5)

    def build(angles: np.ndarray) -> QuantumCircuit:
        circuit = QuantumCircuit(width)
        circuit.h(range(width))
        for cost, mixer in angles.reshape(2, -1).T:
            for _, edge, weight in terms:
                circuit.rzz(cost * weight, *edge)
            circuit.rx(-mixer, range(width))
        return circuit

    times = (np.arange(layers) + 0.5) / layers
    return _improved(build, np.r_[times, 1 - times], SparsePauliOp.from_sparse_list(terms, width))


def _singlets(width: int, rng: Rng) -> Drawn:
    width -= width % 2
    build = partial(singlet_layers, width)
    observable = spin_model(1, width, XX=1, YY=1, ZZ=rng.uniform(0.1, 2))
    return _improved(build, rng.normal(0, 0.4, 2 * rng.integers(2, 9)), observable)


def _hardware_efficient(width: int, rng: Rng) -> Drawn:
    ansatz = real_amplitudes(width, "pairwise", reps=rng.integers(2, 6))
    models = spin_model(1, width, ZZ=1, X=1), spin_model(1, width, XX=1, YY=1, ZZ=1)
    start = rng.normal(0, rng.choice([0.2, 1.5]), ansatz.num_parameters)
    return _improved(ansatz.assign_parameters, start, models[rng.integers(2)])


def _molecule(_: int, rng: Rng) -> Drawn:
    excitations = [(0, 2, 1, 3), (0, 1), (2, 3)][: rng.integers(1, 4)]
    return ucc(4, [0, 2], excitations, rng.normal(0, 0.25, len(excitations))), [
        molecule("h2_sto3g")
    ]


def _mirror(width: int, rng: Rng) -> Drawn:
    circuit = QuantumCircuit(width)
    for _ in range(rng.integers(2, 7)):
        for site in range(width):
            circuit.unitary(random_unitary(2, seed=rng), site)
        circuit.cz(*zip(*bonds(width), strict=True))
    back = circuit.inverse()
    circuit.barrier()
    return circuit.compose(back), _local("Z", [1] * width, rng)


# Each takes about the number of qubits, and a generator.
FAMILIES: dict[str, Callable[[int, Rng], Drawn]] = {
    "kicked Ising": _kicked,
    "Ising quench": partial(_ising, ramp=False),
    "Ising ramp": partial(_ising, ramp=True),
    "XXZ quench": partial(_quench, conserving=True),
    "XYZ quench": partial(_quench, conserving=False),
    "QAOA": _qaoa,
    "exchange gates on singlets": _singlets,
    "hardware-efficient ansatz": _hardware_efficient,
    "H2 UCC": _molecule,
    "mirror": _mirror,
}
