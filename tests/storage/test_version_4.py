"""Files of format version 4 must open whole in every release. They are never regenerated."""

import pickle
import shutil
from pathlib import Path

import pytest

from qiskit_aequo import AEQuOEstimator, Estimation, load_result
from tests.service import Service
from tests.storage.released import CIRCUIT, LEVEL_2_V4, OBSERVABLE, finish, saved_device
from tests.support import assert_agrees, exact

DATA = Path(__file__).parent / "data"
TRUTH = exact(CIRCUIT, OBSERVABLE)


def test_a_result_with_fractional_factors_pickled_beside_its_options():
    pickled, _ = pickle.loads((DATA / "results-v4.pickle").read_bytes())
    for (result,) in (pickled, load_result(DATA / "result-v4.aequo")):
        assert (result.data.evs, result.data.stds) == pytest.approx((7.79864789, 0.05233934))
        assert result.reports[0].extrapolation.factors == (1, 1.5, 3)
        # A later analysis may differ a little.
        assert result.reports[0].record.estimate("ZIZ").evs == pytest.approx(0.9112, abs=0.01)


def test_an_estimation_saved_between_ask_and_tell():
    estimation, service = Estimation.load(DATA / "estimation-v4.aequo"), Service()
    assert estimation.result().data.evs == pytest.approx(7.80488238)
    assert sum(request.shots for request in estimation.ask()) == 7284
    finish(estimation, service)
    assert estimation.result().metadata["shots"] == 714 + service.billed
    assert_agrees(estimation.result(), TRUTH, at_most=0.07)


def test_a_checkpoint_with_excited_shots_in_flight(tmp_path):
    """The first job of its last round had come back, and the second had failed."""
    shutil.copytree(DATA / "checkpoint-v4", tmp_path, dirs_exist_ok=True)
    service = Service(saved_device())
    options = {**LEVEL_2_V4, "execution": {"checkpoint": tmp_path, "max_shots_per_job": 5000}}
    result = AEQuOEstimator(service, options=options).run([(CIRCUIT, OBSERVABLE)]).result()[0]
    assert (result.metadata["shots"], service.billed) == (7908, 7908 - 4324)
    assert_agrees(result, TRUTH, at_most=0.07)
