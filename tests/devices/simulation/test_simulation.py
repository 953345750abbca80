import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import EfficientSU2, PauliEvolutionGate, QFTGate, StatePreparation
from qiskit.quantum_info import SparsePauliOp, Statevector, random_clifford, random_statevector
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_aequo.circuits.diagonalization import diagonalize
from qiskit_aequo.devices.simulation.builtin import Simulation
from qiskit_aequo.devices.simulation.states import DenseState, StabilizerState
from tests.support import (
    assert_agrees,
    commuting_paulis,
    estimate,
    exact,
    generic_circuit,
    random_observable,
    seeds,
)


@given(seeds, st.integers(1, 6), st.integers(0, 2), st.sampled_from([3, 20_000]))
def test_states_sample_what_a_statevector_gives(seed, width, hidden, shots):
    paulis, clifford = commuting_paulis(width, 3, seed), random_clifford(width + hidden, seed=seed)
    basis, rng = diagonalize(paulis.x, paulis.z), np.random.default_rng(seed)
    generic = random_statevector(2 ** (width + hidden), seed)
    for state, vector in (
        (DenseState(generic.data), generic),
        (StabilizerState(clifford), Statevector(clifford.to_circuit())),
    ):
        expected = vector.evolve(basis.circuit(), list(range(width))).probabilities(range(width))
        samples = state.sample(basis, shots, rng)
        counts = np.bincount(samples.outcomes[:, 0].astype(int), samples.counts, 2**width)
        assert samples.shots == shots
        assert not counts[expected < 1e-12].any()
        assert np.all(np.abs(counts - shots * expected) <= 5 * np.sqrt(shots * expected) + 3)


def library_circuits():
    with pytest.warns(DeprecationWarning, match="Qiskit"):
        ansatz = EfficientSU2(3, reps=1)
    yield ansatz.assign_parameters(np.linspace(0, 2, ansatz.num_parameters))
    for operation in (
        PauliEvolutionGate(SparsePauliOp(["XXI", "IXY"], [1, 0]), 0.4),
        QFTGate(3),
        StatePreparation(random_statevector(8, 0)),
        StatePreparation("+r1"),
        random_clifford(3, seed=0),
    ):
        for first in (QuantumCircuit(3), generic_circuit(3)):
            first.append(operation, [2, 0, 1])
            yield first
    for state in (random_statevector(4, 1), "l-", 2):
        circuit = QuantumCircuit(3)
        circuit.initialize(state, [2, 0])
        circuit.cx(0, 1)
        yield circuit


def test_untranspiled_circuits():
    observable = random_observable(3, 10, 0)
    for circuit in library_circuits():
        assert_agrees(
            estimate(circuit, observable, precision=0.005),
            exact(circuit, observable),
            at_most=0.006,
        )


def test_a_reset_or_a_late_initialize_leaves_a_mixed_state():
    for finish in (lambda c: c.reset(0), lambda c: c.initialize([1, 0], 0)):
        circuit = QuantumCircuit(2)
        circuit.h(0)
        circuit.cx(0, 1)
        finish(circuit)
        assert_agrees(
            estimate(circuit, ["ZI", "XI", "IZ"], precision=0.03), [0, 0, 1], at_most=0.035
        )


def test_control_flow():
    circuit = QuantumCircuit(2, 1)
    circuit.ry(Parameter("angle"), 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.h(1)
    with circuit.for_loop(range(3)):
        circuit.x(0)
    result = estimate(circuit, ["XI", "IZ", "IX"], [1.0], precision=0.03)
    assert_agrees(result, [np.sin(0.5) ** 2, -np.cos(1), 0], at_most=0.035)


@pytest.mark.parametrize("angle", [0, 0.7])
def test_wide_circuits(angle):
    width = 70 if angle == 0 else 32
    circuit = QuantumCircuit(width)
    circuit.ry(np.pi / 2 - angle, 0)
    circuit.cx(range(width - 1), range(1, width))
    observables = ["X" * width, "YY" + "X" * (width - 2), "Z" + "I" * (width - 1)]
    expected = [np.cos(angle), -np.cos(angle), np.sin(angle)]
    assert_agrees(estimate(circuit, observables, precision=0.05), expected, at_most=0.06)


def test_a_circuit_laid_out_on_156_qubits():
    circuit, observable = generic_circuit(4), random_observable(4, 10, 1)
    isa = transpile(circuit, FakeFez(), initial_layout=[150, 152, 149, 151], seed_transpiler=0)
    result = estimate(isa, observable.apply_layout(isa.layout), precision=0.01)
    assert_agrees(result, exact(circuit, observable), at_most=0.011)


def test_a_unitary_state_is_simulated_once_however_many_shots(monkeypatch):
    calls, run = [], AerSimulator.run
    monkeypatch.setattr(AerSimulator, "run", lambda *a, **k: calls.append(1) or run(*a, **k))
    circuit, observable = generic_circuit(4), random_observable(4, 20, 0)
    result = estimate(circuit, observable, default_shots=10**9)
    assert (len(calls), result.metadata["shots"], result.reports[0].rounds) == (1, 10**9, 4)
    assert_agrees(result, exact(circuit, observable), at_most=1e-3)


def test_a_batch_of_points_gives_each_its_own_state():
    a, b = Parameter("a"), Parameter("b")
    circuit = QuantumCircuit(3, global_phase=a)
    circuit.initialize(random_statevector(4, 1), [2, 0])
    circuit.u(a * b, 0.3, b.sin(), 1)
    circuit.rzz(a + 2 * b, 1, 2)
    circuit.append(PauliEvolutionGate(SparsePauliOp("XIY"), b), range(3))
    circuit.cry(-a, 0, 1)
    points = [{"b": y, "a": x} for x, y in np.random.default_rng(0).normal(size=(5, 2))]
    simulation = Simulation(circuit, range(3))
    assert simulation.batched
    for values, state in zip(points, simulation.states(points), strict=True):
        assert Statevector(circuit.assign_parameters(values)).equiv(state.amplitudes)


def test_a_sweep_runs_in_a_process_that_has_not_imported_aer():
    script = """
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit_aequo import AEQuOEstimator
circuit = QuantumCircuit(1)
circuit.ry(Parameter("t"), 0)
print(*AEQuOEstimator(seed=0).run([(circuit, "Z", [[0.5], [2.0]])]).result()[0].data.evs)
"""
    printed = subprocess.check_output([sys.executable, "-c", script]).split()
    assert list(map(float, printed)) == pytest.approx(np.cos([0.5, 2.0]), abs=4 / 64)
