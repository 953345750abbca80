"""Problems, truths and strategies that many tests share."""

import shutil
from dataclasses import fields
from functools import cache

import numpy as np
import pytest
import qiskit
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import PauliList, SparsePauliOp, Statevector, random_clifford
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from benchmarks.problems.exact import exact_moments
from benchmarks.transmons import Physics, Transmons
from qiskit_aequo import AEQuOEstimator, Covariances
from qiskit_aequo.paulis.terms import Terms
from qiskit_aequo.problems import ground_state, molecule

seeds = st.integers(0, 2**32 - 1)
QISKIT = tuple(map(int, qiskit.__version__.split(".")[:2]))


def random_observable(width, count, seed):
    rng = np.random.default_rng(seed)
    labels = ["".join(rng.choice(list("IXYZ"), width)) for _ in range(count)]
    return SparsePauliOp([*labels, "Z" * width], rng.normal(size=count + 1))


def random_terms(width, count, seed):
    return Terms.from_observables([random_observable(width, count, seed)])


def commuting_paulis(width, count, seed):
    """Return random products of a random state's stabilizers, without their signs."""
    clifford = random_clifford(width, seed=seed)
    chosen = np.random.default_rng(seed).integers(2, size=(count, width))
    return PauliList.from_symplectic(chosen @ clifford.stab_z % 2, chosen @ clifford.stab_x % 2)


def generic_circuit(width, seed=0):
    circuit = efficient_su2(width, reps=1)
    angles = np.random.default_rng(seed).uniform(-np.pi, np.pi, circuit.num_parameters)
    return circuit.assign_parameters(angles)


def bell():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    return circuit


def depolarizing(error, readout=0.01):
    """Return a simulator whose CZs have this error, and its one-qubit gates a tenth of it."""
    model = NoiseModel(["rz", "sx", "x", "cz"])
    model.add_all_qubit_quantum_error(depolarizing_error(error, 2), "cz")
    model.add_all_qubit_quantum_error(depolarizing_error(error / 10, 1), ["sx", "x"])
    model.add_all_qubit_readout_error([[1 - readout, readout], [2 * readout, 1 - 2 * readout]])
    return AerSimulator(noise_model=model)


def only_errors(**sizes):
    return Physics(**{field.name: 0 for field in fields(Physics)} | sizes)


def transmons(physics, seed=0):
    """Return the simulated Fez on which time passes, which is compiled from C."""
    if shutil.which("cc") is None:
        pytest.skip("needs a C compiler")
    return Transmons("fez", physics, seed=seed)


def prepare(state):
    circuit = QuantumCircuit(state.num_qubits)
    circuit.initialize(state)
    return circuit


@cache
def ground(name):
    """Return the circuit of a molecule's ground state, its Hamiltonian and its energy."""
    hamiltonian = molecule(name)
    energy, state = ground_state(hamiltonian)
    return prepare(state), hamiltonian, energy


def state_of(circuit):
    """Return a circuit's state, without the slow resets that Qiskit runs for ``prepare``."""
    steps = [(step.name, list(step.qubits), len(step.params)) for step in circuit.data]
    prepared = steps == [("initialize", circuit.qubits, 2**circuit.num_qubits)]
    return Statevector(circuit.data[0].params if prepared else circuit)


def exact(circuit, observable):
    return state_of(circuit).expectation_value(observable).real


def exact_covariances(circuit, observable):
    means, matrix = exact_moments(observable.paulis, state_of(circuit))
    return Covariances(observable.paulis, matrix, means)


def estimate(circuit, observables, values=None, *, mode=None, precision=None, seed=0, **options):
    estimator = AEQuOEstimator(mode, options=options, seed=seed)
    return estimator.run([(circuit, observables, values)], precision=precision).result()[0]


def true_cost(circuit, observable, shots, *, runs=3, **options):
    """Return shots times the variance that the weights of some runs have on the exact state."""
    options["statistics"] = {
        **options.get("statistics", {}),
        "final": exact_covariances(circuit, observable),
    }
    results = [
        estimate(circuit, observable, seed=seed, default_shots=shots, **options)
        for seed in range(runs)
    ]
    return shots * np.mean([result.data.stds**2 for result in results])


def assert_agrees(result, expected, *, at_most=np.inf):
    """Check values against the truth within 4.5 of their errors, and that those are not large."""
    data = result.data
    assert np.all(np.abs(data.evs - expected) <= 4.5 * data.stds + 1e-10), (data.evs, data.stds)
    assert np.all(data.stds <= at_most), data.stds
