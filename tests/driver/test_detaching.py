"""A run goes on from its file alone, and pays for no shot twice."""

import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.providers import JobTimeoutError
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime import Batch
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_aequo import AEQuOEstimator, InterruptedRunError
from qiskit_aequo.devices import client
from tests.cloud import CANCELLED, COMPLETED, QUEUED, Cloud
from tests.devices.test_service import held_back, wait_until
from tests.service import Service
from tests.support import assert_agrees, bell, depolarizing, exact

ROOT = Path(__file__).parents[2]
PUB = (bell(), SparsePauliOp(["ZI", "XX"]))
OPTIONS = {"default_shots": 4000, "rounds": 2}


@pytest.fixture(autouse=True)
def _short_pauses(monkeypatch):
    monkeypatch.setattr(client, "_QUEUE_POLL_SECONDS", 0.01)


def detached(cloud, path, pubs=(PUB,), mode=None, **options):
    """Return a job that was detached while all jobs of its first round waited, and end those."""
    cloud.fates = dict.fromkeys(range(20), QUEUED)
    job = AEQuOEstimator(mode or cloud.backend, options={**OPTIONS, **options}, seed=0).run(pubs)
    job.detach(path)
    assert cloud.jobs
    assert all(each.state == QUEUED for each in cloud.jobs)
    cloud.fates = {}
    for each in cloud.jobs:
        each.state = COMPLETED
    return job


def paid_once(job, cloud):
    result = job.result(timeout=60)
    assert sum(each.metadata["shots"] for each in result) == cloud.executions
    assert result.metadata["job_ids"] == [each.id for each in cloud.jobs]
    return result


def test_a_file_and_its_copy_resumed_twice_pay_once(cloud, tmp_path):
    job = detached(cloud, path := tmp_path / "run")
    with pytest.raises(InterruptedRunError, match=r"detached.*resume\("):
        job.result()
    assert not job.running()
    shutil.copy(path, tmp_path / "copy")
    estimator = AEQuOEstimator(cloud.backend)
    results = [
        paid_once(estimator.resume(each), cloud)[0]
        for each in (str(path), path, tmp_path / "copy", job)
    ]
    assert len(cloud.jobs) == 2
    assert len({float(each.data.evs) for each in results}) == 1
    assert_agrees(results[0], exact(*PUB), at_most=0.03)


def test_the_pubs_and_options_come_from_the_file(cloud, tmp_path):
    circuit = QuantumCircuit(2, metadata={"depth": 3})
    circuit.ry(Parameter("a"), 0)
    circuit.cx(0, 1)
    sweep = (circuit, [["XX"], ["ZZ"]], [[0.3], [1.0], [2.0]], [[0.05], [0.1]])
    options = {
        "resilience_level": 2,
        "resilience": {"zne": {"noise_factors": (1, 3)}},
        "symmetries": ["ZZ"],
        "execution": {"rep_delay": 300e-6},
        "environment": {"job_tags": ["<mine>"]},
    }
    detached(cloud, tmp_path / "run", [sweep, (bell(), "II"), (bell(), "XX")], **options)
    swept, constant, last = paid_once(AEQuOEstimator(cloud.backend).resume(tmp_path / "run"), cloud)
    assert_agrees(swept, [np.sin([0.3, 1.0, 2.0]), np.ones(3)], at_most=0.11)
    assert (swept.metadata["circuit_metadata"], constant.data.evs) == ({"depth": 3}, 1)
    assert (last.metadata["noise_factors"], last.reports[0].symmetries) == ([1, 3], ["ZZ"])
    assert {(job.options.execution.rep_delay, job.tags[0]) for job in cloud.jobs} == {
        (300e-6, "<mine>")
    }


@pytest.mark.parametrize("limit", [None, 60])
def test_every_job_of_a_split_round_is_submitted_first(cloud, tmp_path, limit):
    options = {"rounds": 1, "max_execution_time": limit, "execution": {"max_shots_per_job": 1500}}
    with Batch(cloud.backend) as batch:
        detached(cloud, tmp_path / "run", mode=batch, **options)
    submitted = len(cloud.jobs)
    paid_once(AEQuOEstimator(cloud.backend).resume(tmp_path / "run"), cloud)
    assert submitted == len(cloud.jobs) >= 3


@pytest.mark.parametrize("level", [0, 1, 2])
def test_one_round_is_one_job(cloud, tmp_path, level):
    detached(cloud, tmp_path / "run", rounds=1, resilience_level=level, default_shots=None)
    (result,) = paid_once(AEQuOEstimator(cloud.backend).resume(tmp_path / "run"), cloud)
    assert len(cloud.jobs) == 1
    assert_agrees(result, exact(*PUB), at_most=0.03)


def test_a_resumed_run_is_locked_and_can_be_detached_again(cloud, tmp_path):
    detached(cloud, path := tmp_path / "run")
    cloud.fates[1] = QUEUED
    job = AEQuOEstimator(cloud.backend).resume(path)
    wait_until(lambda: job.status() == "QUEUED")
    with pytest.raises(ValueError, match="Another run is going on"):
        AEQuOEstimator(cloud.backend).resume(path)
    job.detach(path)
    cloud.jobs[1].state = COMPLETED
    paid_once(AEQuOEstimator(cloud.backend).resume(path), cloud)


def test_a_checkpoint_resumes_without_its_pubs_and_still_serves_its_program(cloud, tmp_path):
    cloud.fates[1] = CANCELLED
    options = {**OPTIONS, "execution": {"checkpoint": tmp_path}}
    with pytest.raises(InterruptedRunError):
        AEQuOEstimator(cloud.backend, options=options).run([PUB]).result()
    (path,) = tmp_path.iterdir()
    resumed = AEQuOEstimator(cloud.backend).resume(path).result()[0]
    replayed = AEQuOEstimator(cloud.backend, options=options).run([PUB]).result()[0]
    assert (resumed.metadata["shots"], len(cloud.jobs)) == (cloud.executions, 3)
    assert replayed.data.evs == resumed.data.evs


def test_a_detach_that_cannot_be_done_leaves_the_run_going(cloud, tmp_path):
    go, job = held_back(cloud), AEQuOEstimator(cloud.backend, options=OPTIONS).run([PUB])
    for path in (tmp_path, tmp_path / "missing" / "run"):
        with pytest.raises(OSError, match=str(tmp_path)):
            job.detach(path)
    with pytest.raises(JobTimeoutError):
        job.detach(tmp_path / "run", timeout=0.01)
    go.set()
    paid_once(job, cloud)
    job.detach(tmp_path / "run")
    paid_once(AEQuOEstimator(cloud.backend).resume(tmp_path / "run"), cloud)


@pytest.mark.parametrize("mode", [lambda: None, lambda: depolarizing(0.001)])
def test_a_simulation_ends_its_round_and_refuses_other_noise(tmp_path, mode):
    jobs = []
    estimator = AEQuOEstimator(mode(), options={**OPTIONS, "rounds": 4}, seed=0)
    estimator.options.callback = lambda _: wait_until(lambda: jobs and leaving(jobs[0]))
    jobs.append(estimator.run([PUB]))
    jobs[0].detach(tmp_path / "run")
    assert jobs[0].partial_result()[0].reports[0].rounds == 1
    with pytest.raises(ValueError, match=r"cannot go on on|another simulator"):
        AEQuOEstimator(depolarizing(0.05)).resume(tmp_path / "run")
    result = AEQuOEstimator(mode()).resume(tmp_path / "run").result()[0]
    assert result.reports[0].rounds == 4
    assert_agrees(result, exact(*PUB), at_most=0.03)


def leaving(job):
    return job._run.runner.client.leave.is_set()  # noqa: SLF001


def test_another_device_and_an_earlier_file_are_refused(cloud, tmp_path):
    detached(cloud, tmp_path / "run")
    with Cloud("lima") as other, pytest.raises(ValueError, match="started on ibm_manila"):
        AEQuOEstimator(other.backend).resume(tmp_path / "run")
    (old,) = (ROOT / "tests/storage/data/checkpoint-v2").iterdir()
    with pytest.raises(ValueError, match=r"does not hold its PUBs.*execution\.checkpoint"):
        AEQuOEstimator(cloud.backend).resume(old)


def test_the_process_exits_and_another_collects_its_job(tmp_path):
    program = (
        "from tests.service import Service; from qiskit import QuantumCircuit;"
        "from qiskit_aequo import AEQuOEstimator; import sys; folder = sys.argv[1];"
        "circuit = QuantumCircuit(1); circuit.ry(1.0, 0);"
        "service = Service(folder=folder, faults={0: 'LATER'});"
        "options = {'default_shots': 2000, 'rounds': 1};"
        "AEQuOEstimator(service, options=options).run([(circuit, 'Z')]).detach(folder + '/run')"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path], check=True, cwd=ROOT, timeout=120)
    service = Service(folder=tmp_path)
    result = AEQuOEstimator(service).resume(tmp_path / "run").result()[0]
    assert not service.submissions
    assert_agrees(result, np.cos(1), at_most=0.02)


def slow_fake(monkeypatch):
    """Return a fake backend, and an event that is set while it builds its noise model."""
    backend, building = FakeManilaV2(), threading.Event()
    add = NoiseModel.add_readout_error

    def slowly(*arguments, **options):
        if not building.is_set():
            building.set()
            time.sleep(1)
        add(*arguments, **options)

    monkeypatch.setattr(NoiseModel, "add_readout_error", slowly)
    return backend, building


def test_a_run_that_is_detached_while_its_fake_backend_starts(tmp_path, monkeypatch):
    backend, building = slow_fake(monkeypatch)
    job = AEQuOEstimator(backend, options=OPTIONS, seed=0).run([PUB])
    assert building.wait(60)
    job.detach(tmp_path / "run")
    result = AEQuOEstimator(FakeManilaV2(), seed=0).resume(tmp_path / "run").result()[0]
    assert result.data.evs == pytest.approx(1, abs=0.15)


def test_a_second_job_on_a_fake_backend_that_is_starting_has_its_noise(monkeypatch):
    backend, building = slow_fake(monkeypatch)
    options = {"default_shots": 4000, "rounds": 1, "resilience_level": 0}
    first, second = (AEQuOEstimator(backend, options=options, seed=seed) for seed in range(2))
    job = first.run([(bell(), "ZZ")])
    assert building.wait(60)
    assert second.run([(bell(), "ZZ")]).result()[0].data.evs < 0.99
    job.result()
