"""Adding shots to a finished result, and a precision for each observable."""

import pickle

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import generate_preset_pass_manager

from qiskit_aequo import (
    AEQuOEstimator,
    AEQuOOptions,
    Estimation,
    InterruptedRunError,
    load_result,
    save_result,
)
from tests.inference.test_levels import OBSERVABLE, ladder
from tests.service import Service, line_device
from tests.storage.released import finish
from tests.support import assert_agrees, depolarizing, estimate, exact, ground

PUB, TRUTH = (ladder(1), OBSERVABLE), exact(ladder(1), OBSERVABLE)


def test_two_steps_cost_as_much_as_one_and_have_true_error_bars():
    (circuit, hamiltonian, energy), runs = ground("h2_sto3g"), 60
    refined, direct = [], []
    for seed in range(runs):
        estimator = AEQuOEstimator(options={"warm_start": False}, seed=seed)
        first = estimator.run([(circuit, hamiltonian)], precision=1.6e-3).result()
        refined.append(estimator.refine(first, precision=1.3e-3).result()[0])
        direct.append(estimator.run([(circuit, hamiltonian)], precision=1.3e-3).result()[0])
    two, one = (np.mean([each.metadata["shots"] for each in own]) for own in (refined, direct))
    assert two < 1.1 * one
    assert all(each.reports[0].target_met for each in refined)
    errors = np.array([each.data.evs for each in refined]) - energy
    assert abs(errors.mean()) < 3.5 * 1.3e-3 / runs**0.5
    assert errors.std() == pytest.approx(1.3e-3, rel=3.5 / (2 * runs) ** 0.5)


@pytest.mark.parametrize("level", range(3))
@pytest.mark.parametrize("way", ["kept", "saved", "pickled"])
def test_only_the_new_shots_are_paid_for(tmp_path, level, way):
    service = Service(line_device(errors=True), readout=(0.02, 0.04) if level else (0, 0))
    estimator = AEQuOEstimator(service, options={"resilience_level": level}, seed=0)
    first = estimator.run([PUB], precision=0.08).result()
    paid, jobs = service.billed, list(service.jobs)
    if way == "saved":
        save_result(first, tmp_path / "result")
        first = load_result(tmp_path / "result")
    elif way == "pickled":
        first = pickle.loads(pickle.dumps(first))
    other = estimator if way == "kept" else AEQuOEstimator(service, seed=1)
    whole = other.refine(first, precision=0.025).result()
    assert_agrees(whole[0], TRUTH, at_most=0.0275)
    assert (first[0].metadata["shots"], whole[0].metadata["shots"]) == (paid, service.billed)
    assert (first.metadata["job_ids"], whole.metadata["job_ids"]) == (jobs, list(service.jobs))
    assert whole.metadata["resilience_level"] == level
    assert whole[0].reports[0].jobs == len(service.jobs)
    assert whole[0].reports[0].record.estimate(OBSERVABLE).evs == pytest.approx(whole[0].data.evs)


def test_shots_are_added_to_each_point_of_each_pub():
    sweep = ladder(1, Parameter("a")), [[OBSERVABLE], ["III"], ["ZII"]], [[0.4], [1.1]]
    estimator = AEQuOEstimator(options={"default_shots": 1000}, seed=0)
    first = estimator.run([sweep, PUB, (ladder(0), "III")]).result()
    whole = estimator.refine(first, shots=8000).result()
    assert [each.metadata["shots"] for each in whole] == [18_000, 9000, 0]
    truth = [[exact(ladder(1, a), SparsePauliOp(o)) for a in (0.4, 1.1)] for (o,) in sweep[1]]
    assert_agrees(whole[0], truth)
    assert whole[1].data.stds / first[1].data.stds == pytest.approx(1 / 3, rel=0.15)
    assert estimator.refine(whole[1], shots=1000).result()[0].metadata["shots"] == 10_000


def test_the_seed_of_the_first_run_does_not_repeat_its_shots():
    truth, changes = exact(ladder(1), SparsePauliOp("IIZ")), []
    for seed in range(60):
        first = estimate(ladder(1), "IIZ", default_shots=1000, rounds=1, seed=seed)
        whole = AEQuOEstimator(seed=seed).refine(first, shots=1000).result()[0]
        changes.append([first.data.evs - truth, 2 * whole.data.evs - first.data.evs - truth])
    assert abs(np.corrcoef(changes, rowvar=False)[0, 1]) < 3.5 / 60**0.5


def test_a_readout_that_has_drifted_since_is_calibrated_anew():
    service = Service(readout=(0.01, 0.01))
    first = estimate(*PUB, mode=service, resilience_level=1, default_shots=20_000)
    service.readout = 0.06, 0.06
    whole = AEQuOEstimator(service, seed=1).refine(first, shots=20_000).result()[0]
    assert_agrees(whole, TRUTH, at_most=0.025)


def test_the_papers_method_goes_on_as_it_began():
    options = AEQuOOptions.paper(allocator="bucket", default_shots=1000)
    first = AEQuOEstimator(options=options, seed=0).run([PUB]).result()
    whole = AEQuOEstimator(seed=1).refine(first, shots=8000).result()
    assert_agrees(whole[0], TRUTH, at_most=0.4 * first[0].data.stds)
    assert whole.metadata["options"]["allocator"] == "bucket"


def test_a_precision_that_is_reached_takes_no_shot():
    service = Service()
    estimator = AEQuOEstimator(service, seed=0)
    first, paid = estimator.run([PUB], precision=0.05).result(), service.billed
    again = estimator.refine(first, precision=0.1).result()[0]
    assert (again.data.evs, again.data.stds) == (first[0].data.evs, first[0].data.stds)
    assert (service.billed, again.metadata["target_precision"]) == (paid, 0.1)


@pytest.mark.parametrize("restarted", [False, True])
def test_an_interrupted_refinement_loses_no_shot(tmp_path, restarted):
    service, options = Service(), {"execution": {"checkpoint": tmp_path, "retries": 0}}
    estimator = AEQuOEstimator(service, options=options, seed=0)
    first = estimator.run([PUB], precision=0.1).result()
    service.faults = {len(service.submissions): "ERROR"}
    with pytest.raises(InterruptedRunError):
        (job := estimator.refine(first, precision=0.005)).result()
    again = AEQuOEstimator(service, options=options)
    job = again.refine(first, precision=0.005) if restarted else estimator.resume(job)
    assert_agrees(job.result()[0], TRUTH, at_most=0.0055)
    assert job.result()[0].metadata["shots"] == service.billed


def test_another_device_is_refused():
    first = estimate(*PUB, mode=depolarizing(0.01), default_shots=500)
    assert AEQuOEstimator(depolarizing(0.01)).refine(first, shots=500).result()[0].data.stds
    for mode in (None, depolarizing(0.02), Service(line_device())):
        with pytest.raises(ValueError, match="another device"):
            AEQuOEstimator(mode).refine(first, shots=500)


def test_a_changed_circuit_is_refused():
    device = line_device()

    def estimator(layout):
        manager = generate_preset_pass_manager(1, device, initial_layout=layout)
        return AEQuOEstimator(Service(device), pass_manager=manager)

    first = estimator([0, 1, 2]).run([PUB], precision=0.1).result()
    assert_agrees(estimator([0, 1, 2]).refine(first, shots=500).result()[0], TRUTH)
    with pytest.raises(ValueError, match="changed circuit"):
        estimator([2, 3, 4]).refine(first, shots=500)


def test_a_later_change_to_the_users_circuit_does_not_reach_the_refinement():
    circuit, estimator = ladder(1), AEQuOEstimator(seed=0)
    first = estimator.run([(circuit, OBSERVABLE)], precision=0.1).result()
    circuit.x(0)
    assert_agrees(estimator.refine(first, precision=0.01).result()[0], TRUTH, at_most=0.011)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either a precision"),
        ({"precision": 0.1, "shots": 100}, "either a precision"),
        ({"precision": -1}, "precision"),
        ({"precision": [0.1, 0.2]}, "does not broadcast"),
        ({"shots": 0}, "shots"),
        ({"shots": 1}, "too few to measure every term"),
    ],
)
def test_a_bad_goal_is_refused_before_any_shot(arguments, message):
    service = Service()
    estimator = AEQuOEstimator(service, options={"commutation": "qubitwise"})
    first, jobs = estimator.run([PUB], precision=0.1).result(), len(service.submissions)
    with pytest.raises(ValueError, match=message):
        estimator.refine(first, **arguments)
    assert len(service.submissions) == jobs


def test_what_is_not_a_result_of_an_estimator_is_refused():
    estimation = Estimation(*PUB, options={"default_shots": 200})
    finish(estimation, Service())
    with pytest.raises(ValueError, match="from an Estimation"):
        AEQuOEstimator().refine(estimation.result(), shots=100)
    with pytest.raises(TypeError, match="not Report"):
        AEQuOEstimator().refine(estimation.result().reports[0], shots=100)


def test_each_observable_gets_its_own_precision():
    circuit, hamiltonian, energy = ground("h2_sto3g")
    observables = [hamiltonian, *map(SparsePauliOp, ["XXXX", "IIIZ", "XXYY"])]
    precision = np.array([2e-3, 0.05, 0.05, 0.05])

    def run(pub):
        return AEQuOEstimator(seed=0).run([pub]).result()[0]

    result, alone = (
        run((circuit, observables, None, precision)),
        run((circuit, hamiltonian, None, 2e-3)),
    )
    truth = [energy, *(exact(circuit, each) for each in observables[1:])]
    assert_agrees(result, truth, at_most=1.1 * precision)
    assert result.metadata["shots"] < 1.25 * alone.metadata["shots"]
    assert np.array_equal(result.metadata["target_precision"], precision)
    assert "precision 0.002 to 0.05, met" in repr(result.reports[0])


@pytest.mark.parametrize("level", range(3))
def test_precisions_broadcast_over_observables_and_points(level):
    sweep = ladder(1, Parameter("a")), [[OBSERVABLE], ["ZII"]], [[0.4], [1.1]]
    precision = np.array([[0.2, 0.03], [0.02, 0.2]])
    mode = depolarizing(1e-4)
    estimator = AEQuOEstimator(mode if level else None, options={"resilience_level": level}, seed=0)
    result = estimator.run([(*sweep, precision)]).result()[0]
    truth = [[exact(ladder(1, a), SparsePauliOp(o)) for a in (0.4, 1.1)] for (o,) in sweep[1]]
    assert_agrees(result, truth, at_most=1.1 * precision)
    whole = estimator.refine(result, precision=[[0.015], [0.2]]).result()[0]
    assert_agrees(whole, truth, at_most=[[0.0165], [0.2]])
    assert whole.reports[0].shots > result.reports[0].shots


@pytest.mark.parametrize(
    "precision", [[0.1, -1], [0.1, np.nan], [0.1, "a"], [0.1] * 3, [[0.1]] * 2]
)
def test_a_bad_array_of_precisions_is_refused(precision):
    with pytest.raises((ValueError, TypeError), match="precision"):
        AEQuOEstimator().run([(ladder(0), ["ZZZ", "XXX"], None, precision)])
