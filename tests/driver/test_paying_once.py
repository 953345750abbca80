"""Two runs on one file, jobs that are gone, and files that must not be overwritten."""

import multiprocessing
import shutil
import threading
from concurrent.futures import ProcessPoolExecutor

import pytest

from qiskit_aequo import AEQuOEstimator, InterruptedRunError
from tests.devices.test_service import wait_until
from tests.driver.test_detaching import OPTIONS, PUB, detached, paid_once
from tests.providers import CountsOnly
from tests.service import Service, billed_in


def in_folder(mode, folder, **options):
    options = {**OPTIONS, "progress": False, "execution": {"checkpoint": folder}, **options}
    return AEQuOEstimator(mode, options=options)


def paused(cloud, folder):
    """Return a job that stands still after its first round, and what wakes it."""
    asleep, wake = threading.Event(), threading.Event()
    estimator = in_folder(cloud.backend, folder, callback=lambda _: asleep.set() or wake.wait(60))
    job = estimator.run([PUB])
    assert asleep.wait(60)
    return job, wake


def test_a_paused_run_keeps_its_file(cloud, tmp_path):
    job, wake = paused(cloud, tmp_path)
    (path,) = tmp_path.glob("*.aequo")
    second = in_folder(cloud.backend, tmp_path)
    try:
        with pytest.raises(ValueError, match="Another run is going on"):
            second.resume(path)
        with pytest.raises(ValueError, match="Another run is going on"):
            second.run([PUB])
    finally:
        wake.set()
    assert paid_once(job, cloud)[0].data.evs == paid_once(second.run([PUB]), cloud)[0].data.evs
    assert list(tmp_path.iterdir()) == [path]


def test_a_paused_run_finds_the_jobs_that_a_copy_of_its_file_has_sent(cloud, tmp_path):
    job, wake = paused(cloud, tmp_path / "own")
    try:
        copy = shutil.copy(*(tmp_path / "own").glob("*.aequo"), tmp_path / "copy")
        paid_once(AEQuOEstimator(cloud.backend).resume(copy), cloud)
    finally:
        wake.set()
    paid_once(job, cloud)


def contend(folder, barrier, seed):
    """Return the shots of the call, or ``None`` if the other process has it."""
    estimator = in_folder(Service(folder=folder / "jobs", seed=seed), folder / "state")
    barrier.wait(60)
    try:
        return estimator.run([PUB]).result()[0].metadata["shots"]
    except ValueError as error:
        if "Another run is going on" not in str(error):
            raise
        return None


def test_two_processes_on_one_run_are_billed_the_shots_that_it_uses(tmp_path):
    context = multiprocessing.get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(2, context) as pool:
        barrier, refused = manager.Barrier(2), 0
        for trial in range(20):
            (folder := tmp_path / str(trial)).joinpath("jobs").mkdir(parents=True)
            used = list(pool.map(contend, [folder] * 2, [barrier] * 2, [0, 1]))
            assert set(used) - {None} == {billed_in(folder / "jobs")}
            refused += None in used
    assert refused  # so they did meet


def test_a_job_that_the_account_cannot_see_stops_the_run(cloud, tmp_path):
    detached(cloud, path := tmp_path / "run")
    hidden = cloud.drop("GET", "/jobs/job-0", 10, status=404)
    with pytest.raises(InterruptedRunError, match=r"job job-0.*resubmit=\['job-0'\]"):
        AEQuOEstimator(cloud.backend).resume(path).result(timeout=60)
    assert len(cloud.jobs) == 1
    copy, hidden.times = shutil.copy(path, tmp_path / "copy"), 0
    result = paid_once(AEQuOEstimator(cloud.backend).resume(path), cloud)[0]
    paid, hidden.times = cloud.executions, 10
    again = AEQuOEstimator(cloud.backend).resume(copy, resubmit=["job-0"]).result(timeout=60)[0]
    assert again.metadata["shots"] == cloud.executions - paid >= 0.9 * result.metadata["shots"]


def test_a_providers_job_that_cannot_be_fetched_is_named(tmp_path):
    backend = CountsOnly()
    backend.held = True
    job = in_folder(backend, tmp_path / "own", rounds=1).run([PUB])
    wait_until(lambda: job.job_ids() and b"change" in next(tmp_path.glob("own/*o")).read_bytes())
    backend.jobs[0].ended.wait(0.2)  # for the id to be saved
    shutil.copytree(tmp_path / "own", tmp_path / "killed")
    job.cancel()
    with pytest.warns(UserWarning, match="provider-0 of an earlier process cannot be fetched"):
        in_folder(CountsOnly(), tmp_path / "killed", rounds=1).run([PUB]).result()


def test_detaching_overwrites_only_a_finished_run(cloud, tmp_path):
    detached(cloud, path := tmp_path / "run")
    (notes := tmp_path / "notes").write_text("mine")
    before, other = path.read_bytes(), AEQuOEstimator(options=OPTIONS).run([PUB])
    with pytest.raises(FileExistsError, match="another run, which has not finished"):
        other.detach(path)
    with pytest.raises(FileExistsError, match="not overwritten"):
        other.detach(notes)
    assert (path.read_bytes(), notes.read_text()) == (before, "mine")
    paid_once(AEQuOEstimator(cloud.backend).resume(path), cloud)
    value = other.result()[0].data.evs
    other.detach(path)
    assert AEQuOEstimator().resume(path).result()[0].data.evs == value
