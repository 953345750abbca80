"""Files of format version 5 must open whole in every release. They are never regenerated."""

import pickle
import shutil
from pathlib import Path

import pytest

from qiskit_aequo import AEQuOEstimator, Estimation, load_result
from tests.service import Service
from tests.storage.damage import contents, rewrite
from tests.storage.released import CHECKED_V5, CIRCUIT, COMMUTING, finish, saved_device
from tests.support import assert_agrees, exact

DATA = Path(__file__).parent / "data"
TRUTH = exact(CIRCUIT, COMMUTING)


def test_a_result_with_a_symmetry_pickled_beside_its_options():
    pickled, _ = pickle.loads((DATA / "results-v5.pickle").read_bytes())
    for (result,) in (pickled, load_result(DATA / "result-v5.aequo")):
        (report,) = result.reports
        assert (result.data.evs, result.data.stds) == pytest.approx((4.16690518, 0.06384827))
        assert (report.symmetries, report.pass_fraction) == (["IZZ"], pytest.approx(0.98622881))
        assert report.record.estimate("IZZ").evs == pytest.approx(1, abs=1e-9)


def test_an_estimation_saved_between_ask_and_tell():
    estimation, service = Estimation.load(DATA / "estimation-v5.aequo"), Service()
    assert estimation.result().data.evs == pytest.approx(4.24444444)
    finish(estimation, service)
    assert (service.billed, estimation.result().reports[0].symmetries) == (1800, ["IZZ"])
    assert_agrees(estimation.result(), TRUTH, at_most=0.1)


def test_a_checkpoint_after_its_first_round(tmp_path):
    shutil.copytree(DATA / "checkpoint-v5", tmp_path, dirs_exist_ok=True)
    service = Service(saved_device())
    options = {**CHECKED_V5, "execution": {"checkpoint": tmp_path}}
    result = AEQuOEstimator(service, options=options).run([(CIRCUIT, COMMUTING)]).result()[0]
    assert (result.metadata["shots"], service.billed) == (1992, 1992 - 200)
    assert_agrees(result, TRUTH, at_most=0.1)


@pytest.mark.parametrize("symmetries", [["ZZ"], ["IIZ"], ["IZZ", "-IZZ"], ["IZQ"], ["ZZI", "XXX"]])
def test_impossible_symmetries_are_damage(tmp_path, symmetries):
    header, data = contents(DATA / "estimation-v5.aequo")
    header["state"]["problem"]["terms"]["symmetries"] = symmetries
    rewrite(tmp_path / "file", header, data)
    with pytest.raises(ValueError, match="is damaged"):
        Estimation.load(tmp_path / "file")
