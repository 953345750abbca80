import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from distributed import Client, LocalCluster
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp

from qiskit_aequo import AEQuOEstimator
from qiskit_aequo.driver import run
from tests.service import Service
from tests.support import assert_agrees, estimate, random_observable

ANSATZ, OBSERVABLE = efficient_su2(3, reps=1), random_observable(3, 20, 0)
VALUES = np.random.default_rng(0).uniform(-3, 3, (100, ANSATZ.num_parameters))


@contextmanager
def dask_executor():
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        yield client.get_executor(pure=False)


EXECUTORS = {
    "threads": lambda: ThreadPoolExecutor(2),
    "processes": lambda: ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")),
    "forked processes": lambda: ProcessPoolExecutor(
        2, mp_context=multiprocessing.get_context("fork")
    ),
    "dask": dask_executor,
}


def outcomes(executor):
    """Return every figure of two calls in a row, on the simulation and on a sampler."""
    found = []
    for mode in (None, Service()):
        options = {"execution": {"executor": executor}, "callback": lambda progress: None}
        estimator = AEQuOEstimator(mode, options=options, seed=3)
        for values in (VALUES[:9], VALUES[9:12]):
            result = estimator.run([(ANSATZ, OBSERVABLE, values)], precision=0.2).result()[0]
            found += [result.data.evs.tolist(), result.data.stds.tolist(), result.metadata]
    return found


@pytest.mark.parametrize("name", EXECUTORS)
def test_an_executor_does_the_work_and_changes_no_result(name, monkeypatch):
    with EXECUTORS[name]() as executor:
        submitted, submit = [], executor.submit
        monkeypatch.setattr(executor, "submit", lambda *a: submitted.append(1) or submit(*a))
        assert outcomes(executor) == outcomes(None)
    assert len(submitted) >= 2 * 12


def test_a_hundred_points_take_one_submission_a_round():
    service = Service()
    result = estimate(ANSATZ, OBSERVABLE, VALUES, mode=service, precision=0.25)
    assert len(service.submissions) == max(report.rounds for report in result.reports) <= 5
    exact = StatevectorEstimator().run([(ANSATZ, OBSERVABLE, VALUES)]).result()[0].data.evs
    assert_agrees(result, exact, at_most=0.25 * 1.1)
    assert np.std((result.data.evs - exact) / result.data.stds) == pytest.approx(
        1, abs=3 / 200**0.5
    )


@pytest.mark.parametrize("make_mode", [lambda: None, Service])
def test_a_bound_on_memory_changes_no_result(make_mode, monkeypatch):
    free = estimate(ANSATZ, OBSERVABLE, VALUES[:4], mode=make_mode(), default_shots=500)
    monkeypatch.setattr(run, "_MAX_BYTES", 1)
    bound = estimate(ANSATZ, OBSERVABLE, VALUES[:4], mode=make_mode(), default_shots=500)
    assert np.array_equal(free.data.evs, bound.data.evs)


@pytest.mark.filterwarnings("ignore:The precision")  # three set rounds allow no top-up
def test_a_sweep_of_few_terms_is_right_after_two_rounds():
    circuit, observable = efficient_su2(2, reps=1), SparsePauliOp(["ZZ", "XI", "IX"], [1, 0.5, 0.5])
    values = np.random.default_rng(1).uniform(-3, 3, (400, circuit.num_parameters))
    result = estimate(circuit, observable, values, precision=0.03)
    exact = StatevectorEstimator().run([(circuit, observable, values)]).result()[0].data.evs
    scores = (result.data.evs - exact) / result.data.stds
    assert np.mean([report.rounds for report in result.reports]) < 2.1
    assert result.data.stds.max() <= 0.03 * 1.1
    assert scores.std() == pytest.approx(1, abs=3 / 800**0.5)
    # Weights that had seen their shots would pull the values away from zero.
    assert np.mean(scores * np.sign(exact)) == pytest.approx(0, abs=3 / 400**0.5)
    three = estimate(circuit, observable, values[:50], precision=0.03, rounds=3)
    assert sum(report.shots for report in result.reports[:50]) < 1.1 * three.metadata["shots"]
