"""Files of format version 9 must open whole in every release. They are never regenerated.

Their records name their mitigation steps.
"""

import pickle
import shutil
from pathlib import Path

import pytest

from qiskit_aequo import AEQuOEstimator, Estimation, load_result
from qiskit_aequo.inference import record
from tests.service import Service
from tests.storage.released import CIRCUIT, OBSERVABLE, finish, saved_device
from tests.support import assert_agrees, exact

DATA = Path(__file__).parent / "data"
OPTIONS = {"default_shots": 3000, "rounds": 2, "resilience_level": 1}


def test_a_result_keeps_its_steps_when_its_level_gets_another(monkeypatch):
    monkeypatch.setattr(record, "STEPS", ((), ("readout", "a later step")))
    pickled = pickle.loads((DATA / "results-v9.pickle").read_bytes())
    for (result,) in (pickled, load_result(DATA / "result-v9.aequo")):
        again = result.reports[0].record.estimate(OBSERVABLE)
        assert again.evs == pytest.approx(result.data.evs)
        assert again.stds == pytest.approx(result.data.stds)
        assert_agrees(result, exact(CIRCUIT, OBSERVABLE), at_most=0.3)


def test_an_estimation_saved_between_ask_and_tell():
    estimation, service = Estimation.load(DATA / "estimation-v9.aequo"), Service()
    taken = estimation.result().metadata["shots"]
    finish(estimation, service)
    assert 0 < taken < estimation.result().metadata["shots"] == taken + service.billed <= 3000
    assert_agrees(estimation.result(), exact(CIRCUIT, OBSERVABLE), at_most=0.3)


def test_a_finished_checkpoint(tmp_path):
    shutil.copytree(DATA / "checkpoint-v9", tmp_path, dirs_exist_ok=True)
    service = Service(saved_device())
    estimator = AEQuOEstimator(service, options={**OPTIONS, "execution": {"checkpoint": tmp_path}})
    (result,) = estimator.run([(CIRCUIT, OBSERVABLE)]).result()
    assert service.billed == 0
    assert result.data.evs == load_result(DATA / "result-v9.aequo")[0].data.evs
