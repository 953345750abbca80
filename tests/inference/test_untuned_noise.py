"""Errors that are no depolarizing gate noise: of the start, of pulses, of waits, and one-sided."""

import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RYGate, RZGate
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import (
    NoiseModel,
    amplitude_damping_error,
    coherent_unitary_error,
    pauli_error,
    phase_damping_error,
)
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2

from benchmarks.depth.cases import ghz, hadamard_test, kicked_ising
from benchmarks.transmons import Physics
from qiskit_aequo import AEQuOEstimator
from tests.support import assert_agrees, estimate, exact, only_errors, transmons

TARGET = FakeFez().target


def on_transmons(circuit, observable, physics, shots, seed=0, **options):
    device = transmons(physics, seed)
    line = device.chip.best_line(circuit.num_qubits)
    isa = transpile(circuit, target=TARGET, initial_layout=line, optimization_level=1)
    options = {"resilience_level": 2, "default_shots": shots, "rounds": 2, **options}
    pub = isa, observable.apply_layout(isa.layout)
    return estimate(*pub, mode=device, seed=seed, execution={"target": TARGET}, **options)


def after(gates, error):
    model = NoiseModel(["rz", "sx", "x", "cz"])
    model.add_all_qubit_quantum_error(error, gates)
    return AerSimulator(noise_model=model)


@pytest.mark.parametrize(("label", "uncorrected"), [("XXXX", 0.96**-3), ("ZZII", 1 / 0.96)])
def test_errors_of_the_initial_state_are_removed(label, uncorrected):
    """Both begin on one qubit, and are divided by the readout calibration of more."""
    result = on_transmons(
        ghz(4)[0], SparsePauliOp(label), only_errors(initial=0.02, readout=1), 200_000
    )
    assert_agrees(result, 1, at_most=(uncorrected - 1) / 6)


def test_a_term_that_begins_on_unmeasured_qubits():
    circuit = QuantumCircuit(4)
    circuit.cx([0, 1, 2], [1, 2, 3])
    result = on_transmons(circuit, SparsePauliOp("ZIII"), only_errors(initial=0.02), 200_000)
    assert result.reports[0].extrapolation.evs[0, 0] == pytest.approx(0.96**4, abs=0.02)
    assert_agrees(result, 1, at_most=0.015)


def test_a_product_state_in_an_entangled_basis():
    """ZZ begins on two qubits, and the basis reads it from one."""
    observable = SparsePauliOp(["ZZ", "XX"], [1, 0.5])
    options = {"commutation": "general", "cliques": {"max_circuits": 1}}
    result = on_transmons(
        QuantumCircuit(2), observable, only_errors(initial=0.02), 200_000, **options
    )
    assert_agrees(result, 1, at_most=0.006)


def test_the_qubits_that_wait_during_a_basis():
    """The last two qubits wait in |1> for the CZs of the first three, and lose about 0.04 each."""
    circuit = QuantumCircuit(5)
    circuit.x([3, 4])
    observable = SparsePauliOp(["IIXXX", "IIYYX", "IIXYY", "IIYXY", "IZIII", "ZIIII"])
    options = {"commutation": "general", "cliques": {"max_circuits": 1}}
    result = on_transmons(circuit, observable, only_errors(idling=30), 10**6, **options)
    assert abs(result.data.evs + 2) < min(0.03, 3 * result.data.stds)


@pytest.mark.parametrize("damped", [0, 1])
def test_level_1_removes_a_loss_on_one_side_of_a_basis_cz(damped):
    circuit, observable = QuantumCircuit(2), SparsePauliOp(["XZ", "ZX"])
    circuit.h(0)
    errors = [pauli_error([("I", 1)]), pauli_error([("I", 1)])]
    errors[damped] = amplitude_damping_error(0.025)
    mode = after("cz", errors[1].tensor(errors[0]))
    options = {"commutation": "general", "cliques": {"max_circuits": 1}, "default_shots": 10**6}
    assert_agrees(estimate(circuit, observable, mode=mode, **options), 1, at_most=0.0027)


def test_a_rotation_after_each_pulse_makes_nothing_of_a_zero():
    mode = after("sx", coherent_unitary_error(RZGate(0.01).to_matrix()))
    result = estimate(ghz(3)[0], "XXY", mode=mode, resilience_level=2, default_shots=400_000)
    assert_agrees(result, 0, at_most=0.003)


@pytest.mark.parametrize(
    "error", [coherent_unitary_error(RYGate(0.03).to_matrix()), amplitude_damping_error(0.02)]
)
@pytest.mark.parametrize("label", "XZ")
def test_an_error_of_each_pulse_is_extrapolated_away(error, label):
    circuit = QuantumCircuit(1)
    circuit.ry(0.7, 0)
    result = estimate(
        circuit, label, mode=after("sx", error), resilience_level=2, default_shots=10**6
    )
    assert_agrees(result, exact(circuit, SparsePauliOp(label)), at_most=0.004)


def test_the_phase_of_a_waiting_qubit_is_extrapolated_away():
    """Left alone, the ancilla would turn by about 0.5 at the factor 1, and by 1.5 at 3."""
    circuit, observable = hadamard_test()
    physics = only_errors(detuning=40e3, zz=3, crosstalk=0.02)
    result = on_transmons(circuit, observable, physics, 100_000)
    assert_agrees(result, exact(circuit, observable), at_most=0.03)


def test_a_deep_circuit_gets_narrow_factors_and_a_useful_error_bar():
    circuit, observable = kicked_ising(12, kick=0.2, coupling=-0.9, width=4)
    with pytest.warns(UserWarning, match="too strong"):
        result = on_transmons(circuit, observable, Physics(gates=6), 100_000)
    found = result.reports[0].extrapolation
    assert found.evs[0, 0] < 0.4
    assert np.average(found.factors, weights=found.shots) < 3
    assert_agrees(result, exact(circuit, observable), at_most=0.2)


@pytest.mark.parametrize("others", [0, 6])
def test_a_signal_that_has_dephased_is_not_called_reliable(others):
    """Also when the other qubits are clean, and the mean loss is small."""
    circuit, model = QuantumCircuit(2 + others), NoiseModel(["rz", "sx", "x", "cz"])
    circuit.h(0)
    for _ in range(30):
        circuit.cz(range(0, 2 + others, 2), range(1, 2 + others, 2))
    model.add_quantum_error(phase_damping_error(0.3).tensor(phase_damping_error(0.3)), "cz", [0, 1])
    options = {"resilience_level": 2, "default_shots": 10_000, "rounds": 2}
    estimator = AEQuOEstimator(AerSimulator(noise_model=model), options=options, seed=0)
    with pytest.warns(UserWarning, match="too strong"):
        result = estimator.run([(circuit, "I" * (1 + others) + "X")]).result()[0]
    assert not result.reports[0].extrapolation.reliable
    assert abs(result.data.evs - 1) < 1.96 * result.data.stds


@pytest.mark.parametrize("factors", ["auto", (1, 1.5, 2, 3)])
def test_a_long_wait_far_beyond_the_stated_gate_errors(factors):
    """It is one block, so a fractional factor is a mixture of two whole ones."""
    echo = QuantumCircuit(1)
    echo.h(0)
    echo.delay(10, 0, "us")
    echo.x(0)
    echo.delay(10, 0, "us")
    echo.h(0)
    options = {"resilience_level": 2, "resilience": {"zne": {"noise_factors": factors}}}
    result = estimate(echo, "Z", mode=FakeManilaV2(), default_shots=100_000, **options)
    assert result.reports[0].extrapolation.evs[0, 0] < 0.75
    assert_agrees(result, 1, at_most=0.05)


@pytest.mark.filterwarnings("ignore:.*too strong")
def test_a_precision_that_the_extrapolation_misses_names_its_bias():
    circuit, observable = kicked_ising(12, kick=0.2, coupling=-0.9, width=4)
    options = {"default_precision": 0.02, "max_shots": 10_000}
    missed = "not reached, because of the bias that the extrapolation may leave.* only slowly"
    with pytest.warns(UserWarning, match=missed):
        on_transmons(circuit, observable, Physics(gates=6), None, **options)


def test_a_loose_precision_under_far_more_noise_than_stated():
    """A few hundred shots would not show the decay, and would pass it off as a smaller mean."""
    circuit, observable = kicked_ising(8, kick=0.2, coupling=-0.9, width=4)
    for seed in range(3):
        with warnings.catch_warnings(action="ignore"):
            options = {"default_precision": 0.1, "rounds": None}
            result = on_transmons(circuit, observable, Physics(gates=7), None, seed, **options)
        assert abs(result.data.evs - exact(circuit, observable)) < 3 * result.data.stds < 0.6
