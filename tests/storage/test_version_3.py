"""Files of format version 3 must open whole in every release. They are never regenerated."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from qiskit_aequo import AEQuOEstimator, Estimation, load_result
from tests.service import Service
from tests.storage.released import CIRCUIT, LEVEL_1, OBSERVABLE, SPLIT_V3, finish, saved_device
from tests.support import assert_agrees, exact

DATA = Path(__file__).parent / "data"
TRUTH = exact(CIRCUIT, OBSERVABLE)
RESULTS = {
    "file": lambda: load_result(DATA / "result-v3.aequo"),
    "pickle": lambda: pickle.loads((DATA / "results-v3.pickle").read_bytes()),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_at_level_2_with_a_sweep(kind):
    single, sweep = result = RESULTS[kind]()
    assert (single.data.evs, single.data.stds) == pytest.approx((7.88143496, 0.03977439))
    assert np.allclose(sweep.data.evs, [[7.75406644, 0.92473574], [5.7354056, 0.4711406]])
    assert sweep.metadata["target_precision"].tolist() == [[0.2, 0.1]] * 2
    assert (result.metadata["backend"], len(result.metadata["job_ids"])) == (
        "generic_backend_5q",
        4,
    )
    # A later analysis may differ a little.
    assert single.reports[0].record.estimate("ZIZ").evs == pytest.approx(0.9688, abs=0.008)
    assert sweep.covariance()[0, 1] == pytest.approx(5.37e-3, rel=0.2)

    service = Service(saved_device(), readout=(0.01, 0.02))
    whole = AEQuOEstimator(service, seed=0).refine(single, shots=600).result()[0]
    assert whole.metadata["shots"] == 7938 + service.billed > 7938
    assert_agrees(whole, TRUTH, at_most=0.05)


def test_an_extrapolation_saved_between_ask_and_tell():
    estimation, service = Estimation.load(DATA / "estimation-v3.aequo"), Service()
    assert estimation.result().data.evs == pytest.approx(7.8112, abs=0.01)
    assert sum(request.shots for request in estimation.ask()) == 1524
    finish(estimation, service)
    assert estimation.result().metadata["shots"] == 378 + service.billed
    assert_agrees(estimation.result(), TRUTH, at_most=0.05)


def test_a_checkpoint_with_appended_changes(tmp_path):
    """Two of the five jobs of its last round had come back. The others cannot be fetched."""
    shutil.copytree(DATA / "checkpoint-v3", tmp_path, dirs_exist_ok=True)
    service = Service(saved_device())
    service.service = None
    options = {**LEVEL_1, "execution": {"checkpoint": tmp_path, **SPLIT_V3}}
    result = AEQuOEstimator(service, options=options).run([(CIRCUIT, OBSERVABLE)]).result()[0]
    assert (result.metadata["shots"], service.billed) == (1992, 3 * 352)
    assert_agrees(result, TRUTH, at_most=0.1)
