"""Files of format version 6 must open whole in every release. They are never regenerated.

Only checkpoints differ from those of version 5.
"""

import shutil
from pathlib import Path

import pytest

from qiskit_aequo import AEQuOEstimator
from tests.service import Service
from tests.storage.damage import contents, rewrite
from tests.storage.released import ANSATZ, SWEEP_V3, VALUES, saved_device
from tests.support import assert_agrees, exact


@pytest.fixture
def folder(tmp_path):
    """A run that was detached with its first job in the queue, and that job's result."""
    return shutil.copytree(Path(__file__).parent / "data" / "detached-v6", tmp_path / "copy")


@pytest.mark.filterwarnings("ignore:The precision")
def test_a_detached_sweep_collects_its_job_and_goes_on(folder):
    service = Service(saved_device(), folder=folder)
    (result,) = AEQuOEstimator(service).resume(folder / "run.aequo").result()
    circuit = ANSATZ.remove_final_measurements(inplace=False)
    truths = [[exact(circuit.assign_parameters(row), o) for o in SWEEP_V3[1]] for (row,) in VALUES]
    assert_agrees(result, truths, at_most=[0.3, 0.15])
    assert result.metadata["shots"] == 128 + service.billed
    assert max(pub.shots for pubs in service.submissions for pub in pubs) <= 50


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
