"""Files of format version 2 must open whole in every release. They are never regenerated."""

import pickle
import shutil
from pathlib import Path

import pytest

from qiskit_aequo import AEQuOEstimator, Estimation
from tests.service import Service, line_device
from tests.storage.released import CIRCUIT, LEVEL_2, OBSERVABLE, finish
from tests.support import assert_agrees, exact

DATA = Path(__file__).parent / "data"


def test_an_extrapolation_saved_between_ask_and_tell():
    """It has a prior and entangled cliques, and was saved in its third round of three."""
    estimation, service = Estimation.load(DATA / "estimation-v2.aequo"), Service()
    assert estimation.result().data.evs == pytest.approx(7.7947, abs=0.005)
    assert sum(request.shots for request in estimation.ask()) == 6096
    finish(estimation, service)
    assert estimation.result().metadata["shots"] == 1902 + service.billed
    assert_agrees(estimation.result(), exact(CIRCUIT, OBSERVABLE), at_most=0.05)


def test_a_checkpoint_at_level_2_with_a_round_in_flight(tmp_path):
    """Its third job had failed for good, after the first two had brought 1,890 shots."""
    shutil.copytree(DATA / "checkpoint-v2", tmp_path / "saved")
    service, execution = Service(line_device(errors=True)), {"checkpoint": tmp_path / "saved"}
    estimator = AEQuOEstimator(service, options={**LEVEL_2, "execution": execution})
    result = estimator.run([(CIRCUIT, OBSERVABLE)]).result()[0]
    assert len(service.submissions) == 1
    assert result.metadata["shots"] == 1890 + service.billed
    assert_agrees(result, exact(CIRCUIT, OBSERVABLE), at_most=0.05)


def test_a_pickled_result_with_an_extrapolation():
    result = pickle.loads((DATA / "result-v2.pickle").read_bytes())
    report = result.reports[0]
    assert result.data.evs == pytest.approx(7.78454775)
    assert (report.extrapolation.factors, report.jobs) == ((1, 3, 17), 3)
    assert "7.785 ± 0.030" in str(report)
