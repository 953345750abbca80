"""Files of format version 1 must open whole in every release. They are never regenerated."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from qiskit_aequo import AEQuOEstimator, Estimation
from tests.service import Service, line_device
from tests.storage.released import CIRCUIT, OBSERVABLE, OPTIONS, SWEEP, finish
from tests.support import assert_agrees, estimate, exact

DATA = Path(__file__).parent / "data"


def unpickled(name):
    return pickle.loads((DATA / f"{name}-v1.pickle").read_bytes())


def test_an_estimation_saved_between_ask_and_tell():
    """It has a prior and mitigation, and was saved in its third round of four."""
    estimation, service = Estimation.load(DATA / "estimation-v1.aequo"), Service()
    saved = estimation.result()
    assert saved.metadata == {
        "target_precision": None,
        "shots": 470,
        "circuit_metadata": {"run": 7},
        "partial": True,
    }
    assert saved.data.evs == pytest.approx(7.82558848)
    assert sum(request.shots for request in estimation.ask()) == 1506
    finish(estimation, service)
    assert estimation.result().metadata["shots"] == 470 + service.billed == 8000
    assert_agrees(estimation.result(), exact(CIRCUIT, OBSERVABLE), at_most=0.03)


def test_a_checkpoint_with_a_round_in_flight(tmp_path):
    """Its third job had failed for good, after the first two had brought 460 shots."""
    shutil.copytree(DATA / "checkpoint-v1", tmp_path / "saved")
    service = Service(line_device(errors=True))
    options = {
        "default_shots": 8000,
        "commutation": "general",
        "execution": {"checkpoint": tmp_path / "saved"},
    }
    job = AEQuOEstimator(service, options=options, seed=0).run([(CIRCUIT, OBSERVABLE)])
    with pytest.warns(UserWarning, match="sent again"):
        result = job.result()[0]
    assert result.metadata["shots"] == 460 + service.billed
    assert_agrees(result, exact(CIRCUIT, OBSERVABLE), at_most=0.04)


def test_an_estimation_by_the_papers_method():
    estimation, service = Estimation.load(DATA / "estimation-paper-v1.aequo"), Service()
    assert estimation.result().data.evs == pytest.approx(7.49959448)
    finish(estimation, service)
    assert estimation.result().metadata["shots"] == 200 + service.billed == 2000
    assert_agrees(estimation.result(), exact(CIRCUIT, OBSERVABLE), at_most=0.06)


def test_two_finished_calls_with_a_sweep_are_found_and_cost_nothing(tmp_path):
    shutil.copytree(DATA / "checkpoint-finished-v1", tmp_path / "saved")
    service = Service(line_device(errors=True))
    options = {**OPTIONS, "execution": {"checkpoint": tmp_path / "saved"}}
    estimator = AEQuOEstimator(service, options=options)
    calls = [estimator.run([SWEEP, (CIRCUIT, OBSERVABLE)]).result() for _ in range(2)]
    found = [[sweep.data.evs[1, 1], single.data.evs] for sweep, single in calls]
    assert np.allclose(found, [[0.32575584, 7.79985093], [0.39510572, 7.76439975]])
    assert not service.submissions


def test_pickled_results():
    sweep, single = unpickled("result")
    assert np.allclose(sweep.data.evs, [[7.74499742, 0.95556950], [5.80332296, 0.31862247]])
    assert (sweep.metadata["shots"], single.data.stds) == (5016, pytest.approx(0.04552023))
    report = single.reports[0]
    assert (report.circuits, report.rounds, report.calibration_shots) == (4, 4, 288)
    assert "7.775 ± 0.046" in str(report)
    again = estimate(CIRCUIT, OBSERVABLE, prior=single, default_shots=3000)
    assert_agrees(again, exact(CIRCUIT, OBSERVABLE), at_most=0.05)
    assert unpickled("preview").shots == (176, 109816)
