"""Rounds are chosen by their price, and calibrations are shared."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

from qiskit_aequo import AEQuOEstimator
from qiskit_aequo.inference.shot_record import contents_of
from tests.service import Provider, Service
from tests.support import assert_agrees, bell, estimate, exact, generic_circuit, ground

HAMILTONIAN = ground("h2_sto3g")[1]
ANSATZ = QuantumCircuit(4)
ANSATZ.ry(Parameter("angle"), 0)
ANSATZ.cx([0, 1, 2], [1, 2, 3])
ANSATZ.x([0, 2])


def energy(angle):
    return exact(ANSATZ.assign_parameters([angle]), HAMILTONIAN)


def mitigating(service, **options):
    return AEQuOEstimator(service, options={"resilience_level": 1, **options}, seed=0)


def call(estimator, angle, precision=0.01):
    return estimator.run([(ANSATZ, HAMILTONIAN, angle)], precision=precision).result()[0]


def test_warm_calls_take_one_job_and_keep_true_error_bars_across_jumps():
    rng, calls = np.random.default_rng(0), 150
    angles = np.cumsum(rng.normal(0, np.where(rng.random(calls) < 0.1, 1, 0.02)))
    estimator = mitigating(Service(readout=(0.01, 0.03)))
    reports = [call(estimator, [angle]).reports[0] for angle in angles]
    assert np.mean([report.jobs for report in reports]) < 1.3
    assert all(report.target_met for report in reports)
    scores = np.array(
        [(r.evs[0] - energy(a)) / r.stds[0] for r, a in zip(reports, angles, strict=True)]
    )
    assert abs(scores.mean()) < 4 / calls**0.5
    assert scores.std() == pytest.approx(1, abs=3.5 / (2 * calls) ** 0.5)


def test_a_dearer_job_means_fewer_rounds_and_explicit_rounds_are_obeyed():
    def rounds(job, **options):
        options["execution"] = {"prices": {"job": job}}
        result = estimate(*ground("h2_631g")[:2], precision=0.003, seed=1, **options)
        assert_agrees(result, ground("h2_631g")[2], at_most=0.0033)
        return result.reports[0].rounds

    assert rounds(1e4) == 1 < rounds(2) < rounds(1e-3)
    assert rounds(1e4, rounds=3) == 3


def test_a_budget_for_one_clique_is_one_job():
    service = Service()
    estimate(bell(), SparsePauliOp(["ZZ", "ZI"]), mode=service, default_shots=10_000)
    assert len(service.submissions) == 1


def test_the_reports_of_a_call_add_up_to_its_bill():
    service = Service(readout=(0.01, 0.03))
    result = call(mitigating(service), [[0.1], [0.5], [2]])
    bill = 2 * len(service.submissions) + 0.35e-3 * service.billed
    assert sum(report.qpu_seconds for report in result.reports) == pytest.approx(bill)
    assert max(report.jobs for report in result.reports) == len(service.submissions)
    assert "QPU seconds" in str(result.reports[0])


def test_points_share_their_calibration():
    def calibration_shots(points):
        result = call(mitigating(Service(readout=(0.03, 0.05))), np.full((points, 1), 0.2))
        assert_agrees(result, energy(0.2), at_most=0.011)
        return np.mean([report.calibration_shots for report in result.reports])

    assert calibration_shots(16) < calibration_shots(1) / 2


def test_no_call_uses_the_calibration_of_an_earlier_one():
    """A drift that is too small to be seen in a fresh calibration would still be a bias."""
    estimator = mitigating(Service(readout=(0.03, 0.05)))
    for report in [call(estimator, [0.2]).reports[0] for _ in range(3)]:
        epochs = contents_of(report.record).record.epochs
        used = sum(batch.samples.shots for epoch in epochs for batch in epoch.batches)
        assert used == report.calibration_shots > 0


def test_a_drift_of_the_readout_between_calls_is_noticed():
    service = Service(readout=(0.01, 0.01))
    estimator = mitigating(service)
    for _ in range(4):
        call(estimator, [0.2], 0.003)
    service.readout = (0.04, 0.04)
    assert_agrees(call(estimator, [0.2], 0.003), energy(0.2), at_most=0.0033)


def test_a_provider_that_bills_circuits_gets_each_once_a_round():
    provider, circuit = Provider(), generic_circuit(2)
    observable = SparsePauliOp(["XX", "ZZ", "ZI"], [1, 0.2, 0.1])
    result = estimate(circuit, observable, mode=provider, default_shots=1500)
    assert_agrees(result, exact(circuit, observable), at_most=0.05)
    report = result.reports[0]
    assert sum(count for count, _ in provider.jobs) <= report.rounds * report.circuits


@pytest.mark.parametrize("mode", [lambda seed: None, lambda seed: Service(seed=seed)])
def test_every_point_of_a_chsh_sweep_meets_the_precision_without_bias(mode):
    circuit, angles, runs = bell(), np.linspace(0, 2 * np.pi, 21), 10
    circuit.ry(Parameter("angle"), 0)
    observable = SparsePauliOp(["ZZ", "ZX", "XZ", "XX"], [1, -1, 1, 1])
    truth = [exact(circuit.assign_parameters([angle]), observable) for angle in angles]
    results = [
        estimate(circuit, observable, angles[:, None], mode=mode(seed), seed=seed, precision=0.05)
        for seed in range(runs)
    ]
    stds = np.array([result.data.stds for result in results])
    scores = (np.array([result.data.evs for result in results]) - truth) / stds
    assert stds.max() <= 1.1 * 0.05
    assert abs((scores * np.sign(truth)).mean()) < 3.5 / scores.size**0.5
