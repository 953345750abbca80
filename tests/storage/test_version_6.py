"""Files of format version 6 must open whole in every release. They are never regenerated.

Only checkpoints differ from those of version 5.
"""

import shutil
from pathlib import Path

import pytest

from qiskit_aequo import AEQuOEstimator
from tests.service import Service
from tests.storage.damage import contents, rewrite
from tests.storage.released import ANSATZ, CIRCUIT, OBSERVABLE, SWEEP_V3, VALUES, saved_device
from tests.support import assert_agrees, exact

DATA = Path(__file__).parent / "data"


@pytest.fixture
def folder(tmp_path):
    """A run that was detached with its first job in the queue, and that job's result."""
    return shutil.copytree(DATA / "detached-v6", tmp_path / "copy")


@pytest.mark.filterwarnings("ignore:The precision")
def test_a_detached_sweep_collects_its_job_and_goes_on(folder):
    service = Service(saved_device(), folder=folder)
    (result,) = AEQuOEstimator(service).resume(folder / "run.aequo").result()
    circuit = ANSATZ.remove_final_measurements(inplace=False)
    truths = [[exact(circuit.assign_parameters(row), o) for o in SWEEP_V3[1]] for (row,) in VALUES]
    assert_agrees(result, truths, at_most=[0.3, 0.15])
    assert result.metadata["shots"] == 128 + service.billed
    assert max(pub.shots for pubs in service.submissions for pub in pubs) <= 50


@pytest.mark.filterwarnings("ignore:The precision")
def test_the_former_switch_for_readout_mitigation_is_migrated(folder):
    header, data = contents(path := folder / "run.aequo")
    options = header["state"]["call"]["options"]
    options["resilience_level"], options["execution"]["mitigation"] = 0, True
    rewrite(path, header, data)
    result = AEQuOEstimator(Service(saved_device(), folder=folder)).resume(path).result()
    assert result.metadata["options"]["resilience"]["measure_mitigation"] is True
    assert all(report.calibration_shots for report in result[0].reports)


@pytest.mark.parametrize(
    "edit",
    [
        lambda call: call["pubs"][0]["points"].pop(),
        lambda call: call["pubs"][0].update(parameters=["a", "c"]),
        lambda call: call["pubs"][0].update(shape=[2, 3], precision=None),
        lambda call: call["options"].update(rounds="two"),
    ],
)
def test_a_call_that_does_not_fit_is_damage(folder, edit):
    header, data = contents(path := folder / "run.aequo")
    edit(header["state"]["call"])
    rewrite(path, header, data)
    service = Service(saved_device(), folder=folder)
    with pytest.raises(ValueError, match="is damaged"):
        AEQuOEstimator(service).resume(path)
    assert not service.submissions


@pytest.mark.parametrize("precision", [None, 1 / 64])
def test_a_checkpoint_of_the_old_default_is_found_before_and_after_the_upgrade(precision, tmp_path):
    shutil.copytree(DATA / "checkpoint-default-v6", tmp_path, dirs_exist_ok=True)
    options = {"default_precision": precision, "execution": {"checkpoint": tmp_path}}
    estimator = AEQuOEstimator(options=options)
    for _ in range(2):  # the first has signed the file
        (result,) = AEQuOEstimator(options=options).run([(CIRCUIT, OBSERVABLE)]).result()
        assert (result.data.evs, result.metadata["shots"]) == (pytest.approx(7.78091914), 21997)
    (path,) = tmp_path.glob("*.aequo")
    assert estimator.resume(path).result()[0].reports[0].target_precision == 1 / 64
    assert estimator.totals.shots == 0
