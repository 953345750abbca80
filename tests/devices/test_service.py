"""Sessions, network trouble and failed jobs, through Runtime's real client."""

import math
import re
import threading
import time
from concurrent.futures import CancelledError

import pytest
import requests
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime import Batch, SamplerV2, Session
from qiskit_ibm_runtime.exceptions import (
    IBMRuntimeError,
    RuntimeInvalidStateError,
    RuntimeJobFailureError,
    RuntimeJobMaxTimeoutError,
)

from qiskit_aequo import AEQuOEstimator, InterruptedRunError
from qiskit_aequo.devices import client, jobs, network
from tests.cloud import CANCELLED, COMPLETED, FAILED, QUEUED, RAN_TOO_LONG, invalid
from tests.support import assert_agrees, bell, exact

PUB = (bell(), SparsePauliOp(["ZI", "XX"]))
POLL, DOWNLOAD = "/jobs/[^/]+", "/jobs/.+/results"


@pytest.fixture(autouse=True)
def _short_pauses(monkeypatch):
    monkeypatch.setattr(jobs, "_FIRST_PAUSE", 0)
    monkeypatch.setattr(network, "_FIRST_PAUSE", 1e-4)
    monkeypatch.setattr(client, "_LISTING_SECONDS", 0)
    monkeypatch.setattr(client, "_QUEUE_POLL_SECONDS", 0.01)


def estimator_on(mode, **execution):
    options = {"default_shots": 1000, "rounds": 2, "resilience_level": 0, "execution": execution}
    return AEQuOEstimator(mode, options=options, seed=0)


def assert_paid_once(job, cloud, *, jobs=2):
    result = job.result(timeout=60)[0]
    assert_agrees(result, exact(*PUB), at_most=0.06)
    assert (result.metadata["shots"], len(cloud.jobs)) == (cloud.executions, jobs)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def held_back(cloud):
    """Keep all jobs from being submitted until the returned event is set."""
    go = threading.Event()
    cloud.before = lambda method, path: (method, path) != ("POST", "/jobs") or go.wait(60)
    return go


@pytest.mark.parametrize(
    ("kind", "mode_of"),
    [
        (Batch, lambda batch, backend: batch),
        (Session, lambda session, backend: None),
        (Session, lambda session, backend: backend),
        (Batch, lambda batch, backend: SamplerV2(batch)),
    ],
)
def test_results_are_asked_for_after_the_block(cloud, kind, mode_of):
    go = held_back(cloud)
    with kind(cloud.backend) as session:
        estimators = [estimator_on(mode_of(session, cloud.backend)) for _ in range(2)]
        started = [each.run([PUB]) for each in [*estimators, estimators[0]]]
    with pytest.raises(IBMRuntimeError, match="closed"):
        estimators[0].run([PUB])
    go.set()
    results = [job.result(timeout=60)[0] for job in started]
    for result in results:
        assert_agrees(result, exact(*PUB), at_most=0.06)
    assert sum(result.metadata["shots"] for result in results) == cloud.executions
    assert {job.session for job in cloud.jobs} == {session.session_id}
    assert session.status() == "Closed"
    assert "close" not in vars(session)
    with pytest.raises(IBMRuntimeError, match="closed"):
        estimators[0].run([PUB]).result()


def test_a_session_stays_open_until_its_user_closes_it(cloud):
    with Session(cloud.backend) as session:
        assert_paid_once(estimator_on(session).run([PUB]), cloud)
        assert cloud.sessions[session.session_id].accepting_jobs
    assert session.status() == "Closed"


@pytest.mark.parametrize("end", ["cancel", "time", "job.cancel", "failure"])
def test_a_run_that_stops_leaves_no_session_open_and_resumes(cloud, end):
    cloud.fates[1] = QUEUED
    with Session(cloud.backend) as session:
        job = estimator_on(session).run([PUB])
    wait_until(lambda: len(cloud.jobs) == 2)
    {
        "cancel": session.cancel,
        "time": lambda: cloud.end_session(session.session_id),
        "job.cancel": job.cancel,
        "failure": lambda: setattr(cloud.jobs[1], "state", invalid()),
    }[end]()
    with pytest.raises(InterruptedRunError) as caught:
        job.result(timeout=60)
    assert (len(cloud.jobs), session.status()) == (2, "Closed")
    assert caught.value.shots == cloud.executions
    with Batch(cloud.backend):
        resumed = AEQuOEstimator().resume(job)
    assert_paid_once(resumed, cloud, jobs=3)
    assert resumed.job_ids() == [each.id for each in cloud.jobs]


def test_a_session_that_runs_out_between_rounds_stops_the_run(cloud):
    with Session(cloud.backend) as session:
        estimator = estimator_on(session)
        estimator.options.callback = lambda _: cloud.end_session(session.session_id)
        job = estimator.run([PUB])
    with pytest.raises(InterruptedRunError, match="Session has been closed"):
        job.result(timeout=60)
    assert cloud.requests.count(("POST", "/jobs")) == 2


def test_a_close_that_fails_is_repeated_or_reported(cloud):
    for times in (3, math.inf):
        go = held_back(cloud)
        cloud.drop("PATCH", "/sessions/.*", times)
        with Session(cloud.backend) as session:
            job = estimator_on(session, network_timeout=0.3).run([PUB])
        go.set()
        if times == 3:
            job.result(timeout=60)
            assert session.status() == "Closed"
    with pytest.warns(UserWarning, match="session-1 could not be closed"):
        job.result(timeout=60)


@pytest.mark.parametrize(
    ("method", "path", "how"),
    [
        ("GET", DOWNLOAD, {"status": 502}),
        ("GET", POLL, {"status": 503}),
        ("POST", "/jobs", {}),
        ("POST", "/jobs", {"status": 429}),
        ("POST", "/jobs", {"served": True}),
        ("POST", "/jobs", {"served": True, "status": 504}),
    ],
)
def test_network_trouble_is_ridden_out_without_retries(cloud, method, path, how):
    cloud.drop(method, path, 7, **how)
    cloud.drop("GET", "/jobs", 2)
    assert_paid_once(estimator_on(cloud.backend, retries=0).run([PUB]), cloud)


@pytest.mark.parametrize("kind", [lambda backend: backend, Batch])
def test_an_outage_may_begin_at_any_request(cloud, kind):
    estimator = estimator_on(kind(cloud.backend), retries=0)
    estimator.options.rounds = 1
    cloud.requests.clear()
    estimator.run([PUB]).result()
    for first in range(len(cloud.requests)):
        answers = [True] * first + [False] * 6

        def network_state(method, path, answers=answers):
            if answers and not answers.pop(0):
                raise requests.ConnectionError

        cloud.before = network_state
        cloud.jobs.clear()
        assert_paid_once(estimator.run([PUB]), cloud, jobs=1)
        assert not answers


def test_a_result_that_arrives_cut_short_is_fetched_again(cloud):
    cloud.drop("GET", DOWNLOAD, 2, status=200)
    assert_paid_once(estimator_on(cloud.backend, retries=0).run([PUB]), cloud)


def test_failed_polls_far_apart_do_not_add_up(cloud):
    cloud.fates[0] = QUEUED
    job = estimator_on(cloud.backend, network_timeout=0.2).run([PUB])
    for _ in range(3):
        fault = cloud.drop("GET", POLL, 2)
        wait_until(lambda: not fault.times or job.in_final_state())  # noqa: B023
        time.sleep(0.2)
    cloud.jobs[0].state = COMPLETED
    assert_paid_once(job, cloud)


def test_the_pauses_grow_and_last_minutes(monkeypatch):
    monkeypatch.undo()
    pauses = []
    monkeypatch.setattr(network.time, "monotonic", lambda: sum(pauses))

    def request():
        raise ConnectionResetError

    timeout = AEQuOEstimator().options.execution.network_timeout
    with pytest.raises(ConnectionResetError):
        network.Backoff(timeout, pauses.append).call(request)
    assert sum(pauses) == pytest.approx(600)
    assert (pauses[0] < 1, max(pauses), len(pauses) < 40) == (True, 30, True)


@pytest.mark.parametrize("new_process", [False, True])
@pytest.mark.parametrize("lost", ["poll", "download", "reply"])
def test_after_a_long_outage_the_job_is_named_and_then_collected(
    cloud, tmp_path, lost, new_process
):
    path = {"poll": POLL, "download": DOWNLOAD, "reply": "/jobs"}[lost]
    outage = cloud.drop("GET", path, math.inf)
    cloud.drop("POST", "/jobs", int(lost == "reply"), served=True)
    estimator = estimator_on(cloud.backend, network_timeout=0.02, checkpoint=tmp_path)
    with pytest.raises(InterruptedRunError, match="left on the device") as caught:
        estimator.run([PUB]).result(timeout=60)
    (first,) = cloud.jobs
    assert (first.tags[0] if lost == "reply" else first.id) in str(caught.value)
    outage.times = 0
    if new_process:
        assert_paid_once(estimator_on(cloud.backend, checkpoint=tmp_path).run([PUB]), cloud)
    else:
        assert_paid_once(estimator.resume(), cloud)


def test_a_lost_reply_that_cannot_be_traced_is_not_submitted_again(cloud):
    cloud.drop("POST", "/jobs", served=True)
    estimator = estimator_on(cloud.backend)
    estimator.options.environment.job_tags = list("abcde")  # no room for one more
    with pytest.raises(IBMRuntimeError, match="may have been accepted"):
        estimator.run([PUB]).result(timeout=60)
    assert [job.tags for job in cloud.jobs] == [list("abcde")]


def test_an_expired_login_keeps_the_job(cloud):
    refusal = cloud.drop("GET", DOWNLOAD, math.inf, status=401)
    estimator = estimator_on(cloud.backend)
    with pytest.raises(InterruptedRunError, match="job-0"):
        estimator.run([PUB]).result(timeout=60)
    refusal.times = 0
    assert_paid_once(estimator.resume(), cloud)


@pytest.mark.parametrize(("drops", "state"), [(3, CANCELLED), (math.inf, QUEUED)])
def test_a_cancel_that_does_not_arrive_is_repeated_or_reported(cloud, drops, state):
    cloud.fates[0] = QUEUED
    cloud.drop("POST", "/jobs/.+/cancel", drops)
    job = estimator_on(cloud.backend, network_timeout=0.3).run([PUB])
    wait_until(job.job_ids)
    job.cancel()
    with pytest.raises(CancelledError) as caught:
        job.result(timeout=60)
    assert cloud.jobs[0].state == state
    assert ("job-0" in str(caught.value)) == (state == QUEUED)


@pytest.mark.parametrize(
    ("fate", "error"),
    [
        (RAN_TOO_LONG, RuntimeJobMaxTimeoutError),
        (CANCELLED, RuntimeInvalidStateError),
        (invalid(), RuntimeJobFailureError),
        ({"status": "Failed", "reason": "The session has timed out."}, RuntimeJobFailureError),
        (
            {**FAILED, "reason": "Too many instructions.", "reason_code": 1520},
            RuntimeJobFailureError,
        ),
    ],
)
def test_a_job_that_the_service_did_not_break_is_submitted_once(cloud, fate, error):
    cloud.fates[0] = fate
    cloud.drop("GET", DOWNLOAD)  # the reason for a failure is a download too
    with pytest.raises(error):
        estimator_on(cloud.backend).run([PUB]).result(timeout=60)
    assert len(cloud.jobs) == 1


def test_a_refused_submission_is_not_repeated(cloud):
    cloud.drop("POST", "/jobs", status=400)
    with pytest.raises(IBMRuntimeError, match="400"):
        estimator_on(cloud.backend).run([PUB]).result(timeout=60)
    assert not cloud.jobs


def test_the_services_own_failures_are_retried_as_often_as_asked(cloud):
    cloud.fates = {0: FAILED, 1: {"status": "Failed"}, 3: FAILED}
    assert_paid_once(estimator_on(cloud.backend).run([PUB]), cloud, jobs=5)
    cloud.fates = dict.fromkeys(range(99), FAILED)
    with pytest.raises(RuntimeJobFailureError, match="9999"):
        estimator_on(cloud.backend, retries=1).run([PUB]).result(timeout=60)
    assert len(cloud.jobs) == 7


def test_a_failure_cancels_the_waiting_jobs_of_its_round_and_keeps_the_finished(cloud):
    cloud.fates = {0: invalid(), 1: QUEUED}
    estimator = estimator_on(cloud.backend, max_circuits_per_job=1, max_shots_per_circuit=16)
    with pytest.raises(InterruptedRunError) as caught:
        estimator.run([PUB]).result(timeout=60)
    assert cloud.jobs[1].state == CANCELLED
    assert caught.value.shots == cloud.executions > 0


@pytest.mark.parametrize("pending", [False, True])
def test_max_execution_time_gives_each_job_what_is_left_and_stops_the_call(cloud, pending):
    estimator, cloud.usage_pending = estimator_on(cloud.backend), pending
    estimator.options.update(max_execution_time=6, rounds=3)
    with pytest.raises(InterruptedRunError, match="max_execution_time is 6"):
        estimator.run([PUB]).result(timeout=60)
    assert [job.request["cost"] for job in cloud.jobs] == [6, 3]
    assert_paid_once(estimator.resume(), cloud, jobs=3)


def test_a_job_that_the_time_limit_would_cut_short_is_not_sent(cloud):
    estimator = estimator_on(cloud.backend)
    estimator.options.update(max_execution_time=10, rounds=1, default_shots=100_000)
    with pytest.raises(RuntimeJobMaxTimeoutError, match=r"needs about 2\d\.\d s"):
        estimator.run([PUB]).result(timeout=60)
    assert not cloud.jobs


def test_the_advice_after_an_expired_batch_works(cloud):
    cloud.fates[1] = QUEUED
    with Batch(cloud.backend) as batch:
        job = estimator_on(batch).run([PUB])
        wait_until(lambda: job.status() == "QUEUED")
        cloud.end_session(batch.session_id)
        with pytest.raises(InterruptedRunError, match=r"call AEQuOEstimator\(backend\)") as caught:
            job.result(timeout=60)
    assert_paid_once(AEQuOEstimator(cloud.backend).resume(caught.value), cloud, jobs=3)


def test_a_job_in_the_queue_says_so(cloud, capsys):
    cloud.fates[0], estimator = QUEUED, estimator_on(cloud.backend)
    estimator.options.progress = True
    job = estimator.run([PUB])
    wait_until(lambda: job.status() == "QUEUED")
    assert (job.running(), job.in_final_state()) == (True, False)
    cloud.jobs[0].state = COMPLETED
    assert_paid_once(job, cloud)
    assert job.status() == "DONE"
    assert "round 1 is QUEUED" in capsys.readouterr().err


@pytest.fixture
def stall(cloud, monkeypatch):
    """Return a function that makes some requests hang until the test is over."""
    monkeypatch.setattr(client, "QUICK_SECONDS", 0.5)
    monkeypatch.setattr(client, "LONGEST_POLL", 0.5)
    monkeypatch.setattr(client, "TRANSFER_SECONDS", 1.5)
    over = threading.Event()

    def start(method, pattern, times):
        left = [None] * times

        def before(own, path):
            if own == method and re.fullmatch(pattern, path) and left:
                left.pop()
                over.wait(60)
                raise requests.ConnectionError

        cloud.before = before

    yield start
    over.set()


@pytest.mark.parametrize("path", [POLL, DOWNLOAD])
def test_a_stalled_request_is_made_again(cloud, stall, path):
    stall("GET", path, 1)
    assert_paid_once(estimator_on(cloud.backend, network_timeout=1).run([PUB]), cloud)


@pytest.mark.parametrize(("method", "path"), [("GET", POLL), ("POST", "/jobs")])
def test_a_lasting_stall_ends_the_run_and_blocks_no_exit(cloud, stall, method, path):
    before = set(threading.enumerate())
    stall(method, path, 100 if method == "GET" else 1)
    estimator = estimator_on(cloud.backend, network_timeout=0.1)
    with pytest.raises(InterruptedRunError, match=r"no answer.*left on the device"):
        estimator.run([PUB]).result(timeout=60)
    assert len(cloud.jobs) == (method == "GET")  # a submission that may yet arrive is not repeated
    wait_until(lambda: all(each.daemon for each in set(threading.enumerate()) - before))
    cloud.before = lambda method, path: None
    assert_paid_once(estimator.resume(), cloud)
