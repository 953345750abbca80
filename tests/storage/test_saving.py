"""A folder that is full or read-only costs no shot, and the error is true about the jobs."""

import errno
import math
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

from qiskit_aequo import AEQuOEstimator, InterruptedRunError
from qiskit_aequo.storage import archive
from tests.cloud import CANCELLED, QUEUED
from tests.service import Service, line_device
from tests.storage.released import CIRCUIT, LEVEL_2, OBSERVABLE
from tests.support import bell

DATA = Path(__file__).parent / "data"
PUB = (bell(), SparsePauliOp(["ZI", "XX"]))
SAVES = 9  # at the start; then, in each of two rounds, around the job, its result and its use


class Disk:
    """Takes ``room`` more writes, and then fails with ``code``."""

    def __init__(self):
        self.room, self.code = math.inf, errno.ENOSPC

    def __call__(self, write, *arguments):
        if self.room <= 0:
            raise OSError(self.code, "the disk refuses")
        self.room -= 1
        return write(*arguments)


@pytest.fixture
def disk(monkeypatch):
    disk = Disk()
    for name in ("write", "append"):
        monkeypatch.setattr(archive, name, partial(disk, getattr(archive, name)))
    return disk


def estimator_on(mode, folder):
    options = {"default_shots": 200, "rounds": 2, "resilience_level": 0}
    return AEQuOEstimator(mode, options={**options, "execution": {"checkpoint": folder}}, seed=0)


def failure(start):
    with pytest.raises((OSError, InterruptedRunError), match=r"aequo cannot be saved") as caught:
        start().result(timeout=60)
    return caught.value


def test_a_finished_call_is_replayed_from_a_read_only_folder(tmp_path, disk):
    first = estimator_on(Service(), tmp_path).run([PUB]).result()[0]
    disk.room, disk.code, service = 0, errno.EACCES, Service()
    estimator = estimator_on(service, tmp_path)
    assert estimator.run([PUB]).result()[0].data.evs == first.data.evs
    assert isinstance(failure(lambda: estimator.run([PUB])), PermissionError)  # a new call
    assert not service.submissions


@pytest.mark.filterwarnings("ignore:The checkpoint .* does not record")
def test_a_released_file_in_a_read_only_folder_serves_only_if_it_is_finished(tmp_path, disk):
    disk.room, disk.code, service = 0, errno.EROFS, Service(line_device(errors=True))

    def run(name):
        folder = shutil.copytree(DATA / name, tmp_path / name)
        options = {**LEVEL_2, "execution": {"checkpoint": folder}}
        return AEQuOEstimator(service, options=options).run([(CIRCUIT, OBSERVABLE)])

    assert run("checkpoint-extrapolated-v2").result()[0].metadata["shots"] == 7938
    assert failure(lambda: run("checkpoint-v2")).errno == errno.EROFS
    assert not service.submissions


def test_a_full_disk_at_any_save_loses_no_shot_and_names_no_job(cloud, tmp_path, disk):
    for room in range(1, SAVES):
        for restart in (False, True) if room < 5 else (room % 2,):
            cloud.jobs.clear()
            folder, disk.room = tmp_path / f"{room} {restart}", room
            estimator = estimator_on(cloud.backend, folder)
            error = failure(lambda: estimator.run([PUB]))  # noqa: B023
            assert "left on the device" not in str(error)
            assert getattr(error, "shots", 0) == cloud.executions
            assert isinstance(failure(estimator.resume), OSError)  # it is still full
            disk.room = math.inf
            job = estimator_on(cloud.backend, folder).run([PUB]) if restart else estimator.resume()
            assert job.result(timeout=60)[0].metadata["shots"] == cloud.executions
            assert len(cloud.jobs) == 2


def test_a_waiting_job_that_cannot_be_recorded_is_cancelled_and_never_named(cloud, tmp_path, disk):
    cloud.fates[0], disk.room = QUEUED, 2
    estimator = estimator_on(cloud.backend, tmp_path)
    assert isinstance(failure(lambda: estimator.run([PUB])), OSError)
    disk.room = 1  # the resumed run starts, and fails before its job
    assert isinstance(failure(estimator.resume), OSError)
    assert [job.state for job in cloud.jobs] == [CANCELLED]


def test_no_job_is_sent_without_a_tag_unless_it_can_be_recorded(tmp_path, disk):
    disk.room, service = 1, Service()
    assert failure(lambda: estimator_on(service, tmp_path).run([PUB])).errno == errno.ENOSPC
    assert not service.submissions


@pytest.mark.parametrize("mode", [AerSimulator, StatevectorSampler, lambda: None])
def test_a_simulators_job_is_never_said_to_be_billed(tmp_path, disk, mode):
    disk.room, estimator = 2, estimator_on(mode(), tmp_path / "full")
    assert "billed" not in str(failure(lambda: estimator.run([PUB])))
    disk.room, estimator.options.execution.checkpoint = math.inf, tmp_path / "other"
    assert 190 <= estimator.resume().result()[0].metadata["shots"] <= 200


def test_the_bytes_written_grow_with_the_points_and_not_with_their_square(tmp_path, monkeypatch):
    sizes, store, circuit = [], archive._store, QuantumCircuit(1)  # noqa: SLF001
    circuit.ry(Parameter("angle"), 0)
    monkeypatch.setattr(
        archive, "_store", lambda f, data: sizes.append(len(data)) or store(f, data)
    )

    def written(points):
        sizes.clear()
        estimator = estimator_on(service := Service(), tmp_path)
        estimator.options.execution.max_circuits_per_job = 50
        estimator.run([(circuit, "Z", np.linspace(0, 1, points)[:, None])]).result()
        assert len(service.submissions) >= points
        return sum(sizes)

    assert written(40) < 4.4 * written(10)


@pytest.mark.parametrize("kept", [0.01, 0.5, 0.99])
def test_a_change_that_is_cut_short_does_not_count_if_it_is_the_last(tmp_path, kept):
    estimator_on(Service(), tmp_path).run([PUB]).result()
    (path,) = tmp_path.iterdir()
    whole = path.stat().st_size
    archive.append(path, [(["job_ids", "torn"], None)])
    path.write_bytes(path.read_bytes()[: whole + int(kept * (path.stat().st_size - whole))])
    assert "torn" not in archive.read(path, "checkpoint")["job_ids"]
    archive.append(path, [(["job_ids", "later"], None)])
    if kept > 0.1:  # a part of a separator holds no change
        with pytest.raises(ValueError, match="damaged"):
            archive.read(path, "checkpoint")
