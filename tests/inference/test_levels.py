"""Resilience levels 1 and 2 on noisy simulators, against statevectors and density matrices."""

import warnings
from functools import cache

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.quantum_info import SparsePauliOp

from benchmarks.lines.backends import line_mode
from benchmarks.lines.cases import line_case, noisy_value
from qiskit_aequo import AEQuOEstimator, Estimation
from tests.service import Service, line_device
from tests.support import assert_agrees, bell, depolarizing, estimate, exact

OBSERVABLE = SparsePauliOp(["ZZI", "IZZ", "XXX", "IIZ", "III"], [1, 1, 0.7, 0.5, 2])


def ladder(layers, angle=1.1):
    """Return an entangled state that has gone through ``layers`` pairs of near-identities."""
    circuit = QuantumCircuit(3)
    circuit.ry(angle, 0)
    circuit.cx([0, 1], [1, 2])
    for _ in range(layers):
        circuit.rzz(0.1, 0, 1)
        circuit.rxx(0.1, 1, 2)
    return circuit


@cache
def extrapolated(variant):
    case = line_case("XXZ")
    mode = line_mode(case.width, variant)
    return estimate(*case.pub, mode=mode, resilience_level=2, default_shots=100_000)


@pytest.mark.parametrize("variant", ["stated", "coherent", "doubled", "drifting"])
def test_level_2_gives_the_noiseless_value(variant):
    result, value = extrapolated(variant), line_case("XXZ").value
    assert_agrees(result, value, at_most=abs(noisy_value("XXZ") - value) / 5)
    assert result.metadata["shots"] <= 100_000


def test_the_report_has_the_value_at_each_factor():
    result = extrapolated("stated")
    found, value = result.reports[0].extrapolation, line_case("XXZ").value
    assert found.reliable
    assert found.factors[0] == 1
    assert abs(found.evs[-1, 0] - value) > 2 * abs(found.evs[0, 0] - value) > 10 * found.stds[0, 0]
    assert 0 < result.data.ensemble_standard_error < result.data.stds
    assert "extrapolated to zero" in str(result.reports[0])


def test_error_bars_at_level_2_match_the_spread():
    runs, circuit, mode = 60, ladder(2), depolarizing(0.01)
    options = {"resilience_level": 2, "default_shots": 6000, "rounds": 2}
    results = [estimate(circuit, OBSERVABLE, mode=mode, seed=s, **options) for s in range(runs)]
    errors = np.array([result.data.evs for result in results]) - exact(circuit, OBSERVABLE)
    stds = np.sqrt(np.mean([result.data.stds**2 for result in results]))
    assert abs(errors.mean()) < 3.5 * stds / runs**0.5
    assert errors.std() == pytest.approx(stds, rel=3.5 / (2 * runs) ** 0.5)


def test_level_2_meets_a_precision_in_a_sweep():
    angle, values = Parameter("angle"), np.array([[0.4], [1.5], [2.6]])
    observables = [OBSERVABLE, SparsePauliOp("ZII")]
    result = estimate(
        ladder(1, angle),
        [[each] for each in observables],
        values,
        mode=depolarizing(0.01),
        precision=0.03,
        resilience_level=2,
    )
    expected = [[exact(ladder(1, v), each) for (v,) in values] for each in observables]
    assert_agrees(result, expected, at_most=0.033)


@pytest.mark.parametrize("error", [0.06, 0.5])
def test_noise_that_is_too_strong_draws_a_warning_and_widens_the_error_bar(error):
    with pytest.warns(UserWarning, match="too strong"):
        result = estimate(
            ladder(6),
            OBSERVABLE,
            mode=depolarizing(error),
            resilience_level=2,
            default_shots=30_000,
        )
    assert not result.reports[0].extrapolation.reliable
    assert abs(result.data.evs - exact(ladder(6), OBSERVABLE)) < 2.5 * result.data.stds


def test_a_clifford_circuit_on_100_qubits():
    circuit = QuantumCircuit(100)
    circuit.h(range(100))
    for _ in range(3):
        circuit.cz(range(0, 99, 2), range(1, 100, 2))
        circuit.cz(range(1, 99, 2), range(2, 100, 2))
    stabilizers = [("ZXZ", [q - 1, q, q + 1], 1 / 98) for q in range(1, 99)]
    observable = SparsePauliOp.from_sparse_list(stabilizers, 100)
    result = estimate(
        circuit, observable, mode=depolarizing(0.005), resilience_level=2, default_shots=4000
    )
    assert_agrees(result, 1, at_most=0.01)
    assert result.reports[0].extrapolation.evs[0, 0] < 0.96


def with_reset(circuit):
    circuit.reset(0)


def with_measurement(circuit):
    circuit.measure_all()
    circuit.h(0)


def with_opaque_gate(circuit):
    circuit.append(Gate("mystery", 1, []), [0])


@pytest.mark.parametrize(
    ("edit", "name"),
    [(with_reset, "reset"), (with_measurement, "measure"), (with_opaque_gate, "mystery")],
)
def test_what_cannot_be_folded_is_refused_by_name_before_any_shot(edit, name):
    circuit, service, options = bell(), Service(line_device()), {"resilience_level": 2}
    edit(circuit)
    for mode in (service, None):
        with pytest.raises(ValueError, match=name):
            AEQuOEstimator(mode, options=options).run([(circuit, "ZZ")])
    with pytest.raises(ValueError, match=name):
        Estimation(circuit, "ZZ", options=options)
    assert not service.submissions


@pytest.mark.parametrize("variant", ["stated", "doubled", "coherent"])
def test_level_1_removes_the_noise_of_its_own_gates(variant):
    """The state has no gate, and the clique is forced to have many."""
    circuit = QuantumCircuit(4)
    observable = SparsePauliOp(["ZIIZ", "XIIX", "YIIY", "IZZI", "IXXI", "IYYI", "ZZZZ", "XXXX"])
    options = {"commutation": "general", "cliques": {"max_circuits": 1}, "default_shots": 2_000_000}
    mode = line_mode(4, variant)
    result = estimate(circuit, observable, mode=mode, **options)
    assert_agrees(result, 3, at_most=0.005)
    uncorrected = estimate(circuit, observable, mode=mode, resilience_level=0, **options)
    assert 3 - uncorrected.data.evs > 0.1


def test_the_gate_bias_is_reported_and_a_far_smaller_precision_warns_once():
    case = line_case("XXZ")
    estimator = AEQuOEstimator(line_mode(case.width), seed=0)
    with pytest.warns(UserWarning, match="resilience_level=2"):
        result = estimator.run([case.pub], precision=0.04).result()[0]
    assert_agrees(result, noisy_value("XXZ"), at_most=0.044)
    assert 0.5 < result.reports[0].gate_bias[0] / abs(noisy_value("XXZ") - case.value) < 2
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        estimator.run([case.pub], precision=0.04).result()


def test_level_0_mitigates_nothing():
    mode = depolarizing(0, readout=0.05)
    result = estimate(QuantumCircuit(1), "Z", mode=mode, resilience_level=0, default_shots=10_000)
    assert_agrees(result, 0.9, at_most=0.005)
    assert not result.reports[0].calibration_shots
    assert_agrees(estimate(QuantumCircuit(1), "Z", mode=mode, default_shots=10_000), 1)


def test_an_estimation_at_level_2_survives_a_restart_in_every_round(tmp_path):
    circuit, backend, path = ladder(2), depolarizing(0.02), tmp_path / "state.aequo"
    options = {"resilience_level": 2, "default_shots": 20_000, "rounds": 2}
    estimation, seeds = Estimation(circuit, OBSERVABLE, options=options, seed=0), iter(range(10**4))
    while not estimation.done:
        requests = estimation.ask()
        estimation.save(path)
        estimation = Estimation.load(path)
        assert [r.circuit for r in estimation.ask()] == [r.circuit for r in requests]
        jobs = [
            backend.run(r.circuit, shots=r.shots, seed_simulator=10**5 * next(seeds))
            for r in requests
        ]
        estimation.tell([job.result().get_counts() for job in jobs])
    assert_agrees(estimation.result(), exact(circuit, OBSERVABLE), at_most=0.08)
