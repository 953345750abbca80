"""Failures, cancels and kills lose no shot and pay for none twice."""

import multiprocessing
import pickle
import shutil
from concurrent.futures import CancelledError
from unittest import mock

import pytest
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import JobStatus, JobTimeoutError
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

from qiskit_aequo import AEQuOEstimator, InterruptedRunError
from qiskit_aequo.devices import jobs
from tests.service import Job, Provider, Service, billed_in, line_device
from tests.support import assert_agrees, bell, exact, generic_circuit, ground

PUB = (generic_circuit(4), ground("h2_sto3g")[1])
ROUNDS = range(4)


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(jobs, "_FIRST_PAUSE", 0)


def estimator_on(service, callback=None, **execution):
    options = {"default_shots": 6000, "execution": execution, "callback": callback}
    return AEQuOEstimator(service, options=options, seed=0)


def assert_complete(result, billed):
    assert not result.metadata["partial"]
    assert 5700 <= result.metadata["shots"] == billed <= 6000
    assert_agrees(result, exact(*PUB), at_most=0.03)


def test_a_failed_job_is_retried():
    service = Service(faults={1: "ERROR", 2: "CLOSED"})
    result = estimator_on(service).run([PUB]).result()[0]
    assert_complete(result, service.billed)
    assert len(service.submissions) == 6


def test_a_result_that_did_not_arrive_is_fetched_again_and_not_run_again():
    service = Service(faults={1: "UNREACHABLE"})
    result = estimator_on(service).run([PUB]).result()[0]
    assert_complete(result, service.billed)
    assert len(service.submissions) == 4


@pytest.mark.parametrize("fault", ["ERROR", "CLOSED"])
@pytest.mark.parametrize("failing", ROUNDS)
def test_a_final_failure_in_each_round_resumes(failing, fault):
    service = Service(
        line_device(errors=True), faults=dict.fromkeys(range(failing, failing + 3), fault)
    )
    estimator = estimator_on(service)
    job = estimator.run([PUB])
    with pytest.raises(InterruptedRunError if failing else RuntimeError) as caught:
        job.result()
    assert job.status() == JobStatus.ERROR
    assert len(service.submissions) == failing + 3

    partial = job.partial_result()[0]
    assert partial.metadata["partial"]
    assert "PARTIAL" in str(partial.reports[0])
    assert partial.metadata["shots"] == service.billed
    assert_agrees(partial, exact(*PUB))
    if failing:
        assert isinstance(caught.value.__cause__, RuntimeError)
        assert "resume" in str(caught.value)
        assert pickle.loads(pickle.dumps(caught.value)).shots == service.billed
        assert caught.value.partial_result()[0].data.stds == partial.data.stds < 1
    result = estimator.resume().result()[0]
    assert_complete(result, service.billed)


def test_the_finished_jobs_of_a_split_round_are_kept(monkeypatch):
    backend = line_device()
    monkeypatch.setattr(type(backend), "max_circuits", 10)
    service = Service(backend, faults={1: "ERROR"})
    estimator = estimator_on(service, retries=0)
    with pytest.raises(InterruptedRunError) as caught:
        estimator.run([PUB]).result()
    assert (
        caught.value.partial_result()[0].metadata["shots"] == caught.value.shots == service.billed
    )
    result = estimator.resume(caught.value).result()[0]
    assert_complete(result, service.billed)


def test_timeout_then_cancel_then_resume():
    service = Service(faults={2: "QUEUED"})
    estimator = estimator_on(service)
    job = estimator.run([PUB])
    for _ in range(3):
        assert service.submitted.acquire(timeout=60)
    with pytest.raises(JobTimeoutError):
        job.result(timeout=0.01)
    assert (job.running(), job.in_final_state()) == (True, False)
    with pytest.raises(ValueError, match="RUNNING"):
        estimator.resume(job)

    assert job.cancel()
    with pytest.raises(CancelledError) as caught:
        job.result()
    assert (job.cancelled(), job.done(), job.cancel()) == (True, False, False)
    assert [each.state for each in service.jobs.values()] == ["DONE", "DONE", "CANCELLED"]
    assert caught.value.shots == service.billed
    result = estimator.resume(job).result()[0]
    assert_complete(result, service.billed)


def test_an_error_in_the_callback_loses_nothing():
    service = Service()
    estimator = estimator_on(service, callback=lambda progress: 1 / (progress.round - 2))
    with pytest.raises(InterruptedRunError, match="ZeroDivisionError"):
        estimator.run([PUB]).result()
    result = estimator.resume().result()[0]
    assert_complete(result, service.billed)


def run_in_folder(folder, faults):
    service = Service(
        line_device(errors=True),
        faults=faults,
        folder=folder / "jobs",
        seed=len(list((folder / "jobs").iterdir())),
    )
    return estimator_on(service, checkpoint=folder / "state").run([PUB]).result()[0]


def test_a_process_killed_in_every_round_pays_for_no_shot_twice(tmp_path):
    (tmp_path / "jobs").mkdir()
    for _ in ROUNDS:  # each process picks up the job in flight, submits the next one, and dies
        process = multiprocessing.get_context("spawn").Process(
            target=run_in_folder, args=(tmp_path, {0: "KILL"})
        )
        process.start()
        process.join()
        assert process.exitcode == 9
    result = run_in_folder(tmp_path, {0: "CLOSED"})
    assert len(list((tmp_path / "jobs").iterdir())) == 4
    assert_complete(result, billed_in(tmp_path / "jobs"))


def test_at_level_2_a_kill_in_every_round_loses_nothing(tmp_path):
    """A kill is played by copying the checkpoint while the job is in flight."""
    options = {"default_shots": 20_000, "resilience_level": 2, "rounds": 3}
    pub = (generic_circuit(3), SparsePauliOp(["XXI", "YYI", "ZZZ"]))
    service = Service(line_device(3, errors=True))

    def run(folder):
        execution = {"checkpoint": tmp_path / folder}
        estimator = AEQuOEstimator(service, options={**options, "execution": execution}, seed=0)
        return estimator.run([pub]).result()[0]

    def copy_then_result(job):
        shutil.copytree(tmp_path / "whole", tmp_path / f"killed {len(service.jobs)}")
        return job.results

    with mock.patch.object(Job, "result", copy_then_result):
        whole = run("whole")
    assert_agrees(whole, exact(*pub), at_most=0.05)
    taken = [step.shots for step in whole.reports[0].history]
    for index, shots in enumerate(taken, 1):
        before = service.billed
        result = run(f"killed {index}")
        assert result.metadata["shots"] == shots + service.billed - before <= 20_000
        assert result.reports[0].history[index - 1].evs == whole.reports[0].history[index - 1].evs
        assert_agrees(result, exact(*pub), at_most=0.05)


def test_a_restarted_program_finds_each_of_its_calls_and_a_repeat_gets_fresh_shots(tmp_path):
    def program(service, calls):
        estimator = estimator_on(service, checkpoint=tmp_path)
        return [float(estimator.run([PUB]).result()[0].data.evs) for _ in range(calls)]

    first, second = program(Service(), 2), Service(seed=1)
    again = program(second, 3)
    assert again[:2] == first
    assert len(set(again)) == 3
    assert second.billed <= 6000


def test_a_damaged_checkpoint_stops_the_run_before_any_shot(tmp_path):
    estimator_on(Service(), checkpoint=tmp_path).run([PUB]).result()
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-40])
    service = Service()
    with pytest.raises(ValueError, match="truncated"):
        estimator_on(service, checkpoint=tmp_path).run([PUB])
    with pytest.raises(ValueError, match="must be a folder"):
        estimator_on(service, checkpoint=path).run([PUB])
    assert not service.submissions


def test_a_simulators_error_is_not_retried():
    class Counting(AerSimulator):
        def run(self, *_, **__):
            calls.append(1)
            raise RuntimeError("not enough memory")

    calls = []
    with pytest.raises(RuntimeError, match="memory"):
        AEQuOEstimator(BackendSamplerV2(backend=Counting()), options={"rounds": 1}).run(
            [PUB]
        ).result()
    assert calls == [1]


@pytest.mark.parametrize(
    ("error", "tries"),
    [(ConnectionRefusedError(), 2), (ConnectionResetError(), 1), (ValueError("bad circuit"), 1)],
)
def test_a_submission_is_repeated_only_if_it_made_no_job_and_may_succeed(error, tries):
    class Flaky(Service):
        def run(self, pubs):
            calls.append(1)
            if len(calls) == 1:
                raise error
            return super().run(pubs)

    calls = []
    job = AEQuOEstimator(Flaky(), options={"default_shots": 500, "rounds": 1}).run([PUB])
    job.wait_for_final_state()
    assert (len(calls), job.done()) == (tries, tries == 2)


@pytest.mark.parametrize("bare", [True, False])
def test_a_providers_job_is_not_run_again_for_a_dropped_download(bare):
    class Flaky(Provider):
        def run(self, circuits, **options):
            job, errors = super().run(circuits, **options), [ConnectionResetError()] * 2
            result = job.result

            def dropped():
                if errors:
                    raise errors.pop()
                return result()

            job.result = dropped
            return job

    backend = Flaky()
    mode = backend if bare else BackendSamplerV2(backend=backend)
    job = AEQuOEstimator(mode, options={"default_shots": 64, "rounds": 1}).run([(bell(), "ZZ")])
    job.wait_for_final_state()
    assert len(backend.jobs) == 1
    assert job.result()[0].data.evs == 1
