"""IBM's service as an object in this process, under Runtime's real client.

    with Cloud("fez", seed=1) as cloud:
        AEQuOEstimator(cloud.backend).run(pubs).result()  # or Batch(cloud.backend), or Runtime's
        print(cloud.jobs, cloud.executions, cloud.seconds)

It answers the client's HTTP requests, so no socket is opened, and leaving the block undoes every
patch. It relies on internals of qiskit-ibm-runtime.
"""

import json
import logging
import re
import threading
import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import numpy as np
import qiskit_ibm_runtime
import requests
from qiskit_ibm_runtime.accounts.account import Account
from qiskit_ibm_runtime.api.client_parameters import ClientParameters

from tests.cloud_programs import decode, encode, objection, run_item

LOGGER = "qiskit_ibm_runtime.qiskit_runtime_service"  # it warns of each token that is not saved
URL = "stand-in://api"
INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/test:test::"
SNAPSHOTS = Path(qiskit_ibm_runtime.__file__).parent / "fake_provider" / "backends"
JOB_SECONDS = 2.0
CIRCUIT_SECONDS = 0.1e-3  # with the usual repetition delay, IBM's 0.35 ms a shot

COMPLETED = {"status": "Completed"}
QUEUED = {"status": "Queued"}
FAILED = {"status": "Failed", "reason": "Internal error.", "reason_code": 9999}
CANCELLED = {"status": "Cancelled"}
RAN_TOO_LONG = {"status": "Cancelled", "reason": "Ran too long.", "reason_code": 1305}


def invalid(reason="The circuit failed validation."):
    return {"status": "Failed", "reason": reason, "reason_code": 1517}


@dataclass
class Job:
    """A job as the service saw it. Set ``state`` to end a queued one."""

    id: str
    state: dict
    session: str | None
    tags: list
    payload_bytes: int
    pubs: int
    rows: int
    shots: int
    seconds: float
    received: float = field(repr=False)  # by time.process_time
    answered: float = field(repr=False)
    request: dict = field(repr=False)  # without its circuits
    options: object = field(repr=False)
    circuits: list = field(repr=False)
    result: str = field(repr=False)

    @property
    def executions(self):
        return self.rows * self.shots


@dataclass
class SessionState:
    id: str
    mode: str
    accepting_jobs: bool = True
    ended: bool = False  # cancelled, or out of time


@dataclass
class Fault:
    method: str
    path: str
    times: float
    skip: int
    status: int | None
    served: bool


class Cloud:
    """The service, with one device.

    Args:
        name: The device: any of Runtime's fake backends, such as "manila", "fez" or "miami".
        seed: Seeds the twirls and the samples.
        simulate: If false, the bits are random, at no cost in time.
        sampler: Takes a seed and returns the sampler that runs each circuit, on the device's own
            qubits. The default is noiseless.
        edit: Changes the device's configuration and properties, as dicts, before they are served.
        backend_options: For ``service.backend``, such as ``use_fractional_gates``.

    Attributes:
        service, backend: Runtime's real objects.
        jobs: Every job that was accepted.
        fates: The state of the n-th job, if not COMPLETED. Invalid circuits fail by themselves.
        sessions: Every session and batch, by id.
        requests: The method and path of every request.
        max_executions: The most shots in a job.
        quota: The seconds of the instance, if it tells any.
        usage: Further fields of the instance's usage.
        in_units: Whether jobs tell their usage only in resource units, of which a second is 0.02.
        usage_pending: Whether finished jobs do not tell their usage yet.
        before: Called with the method and path of each request, in the client's thread.
        server_cpu_seconds: The CPU time spent in here, which is no part of the client's.
    """

    def __init__(
        self, name="manila", *, seed=0, simulate=True, sampler=None, edit=None, **backend_options
    ):
        self.name, self.simulate, self.sampler = f"ibm_{name}", simulate, sampler
        self.configuration, self.properties = (
            json.loads(next((SNAPSHOTS / name).glob(f"{kind}*.json")).read_text(encoding="utf-8"))
            for kind in ("conf", "props")
        )
        self.configuration["backend_name"] = self.name
        if edit is not None:
            edit(self.configuration, self.properties)
        self.jobs, self.fates, self.sessions, self.requests = [], {}, {}, []
        self.before = lambda method, path: None
        self.server_cpu_seconds, self.max_executions = 0.0, 10**7
        self.quota, self.usage_pending, self.usage, self.in_units = None, False, {}, False
        self._backend_options, self._faults = backend_options, []
        self._rng, self._lock = np.random.default_rng(seed), threading.RLock()

    def __enter__(self):
        plan = {"crn": INSTANCE, "name": "test", "plan": "open", "tags": [], "pricing_type": "free"}
        patches = [
            (Account, "list_instances", lambda _: [plan]),
            (Account, "resolve_crn", lambda _: None),
            (ClientParameters, "get_auth_handler", lambda _: None),
            (ClientParameters, "get_runtime_api_base_url", lambda _: URL),
            (requests.Session, "request", lambda _, *args, **keys: self._answer(*args, **keys)),
        ]
        with ExitStack() as stack:
            for patch in patches:
                stack.enter_context(mock.patch.object(*patch))
            # Otherwise the client inspects the whole stack for each request.
            stack.enter_context(mock.patch.dict("os.environ", USAGE_DATA_OPT_OUT="True"))
            stack.enter_context(mock.patch.object(logging.getLogger(LOGGER), "disabled", True))
            self.service = qiskit_ibm_runtime.QiskitRuntimeService(
                channel="ibm_quantum_platform", token="placeholder", instance=INSTANCE
            )
            self.backend = self.service.backend(self.name, **self._backend_options)
            self._patches = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._patches.close()

    @property
    def executions(self):
        """The shots of all completed jobs."""
        return sum(job.executions for job in self.jobs if job.state == COMPLETED)

    @property
    def seconds(self):
        """The usage of all completed jobs."""
        return sum(job.seconds for job in self.jobs if job.state == COMPLETED)

    def drop(self, method, path, times=1, *, skip=0, status=None, served=False):
        """Fail requests whose whole path matches a pattern, after letting ``skip`` of them pass.

        They fail with an HTTP ``status``, or as a broken connection. With ``served``, the service
        acts on the request and only its reply is lost. Set ``times`` of the returned fault to 0
        to end it.
        """
        self._faults.append(Fault(method, path, times, skip, status, served))
        return self._faults[-1]

    def end_session(self, session_id):
        """End a session as when its time is up: its waiting jobs fail, and it takes no more."""
        self._end(session_id, {"status": "Failed", "reason": "Session ended.", "reason_code": 1217})

    def _end(self, session_id, state):
        session = self.sessions[session_id]
        session.accepting_jobs, session.ended = False, True
        for job in self.jobs:
            if job.session == session_id and job.state == QUEUED:
                job.state = state

    def _answer(self, method, url, **keys):
        assert url.startswith(URL), f"a request left the stand-in: {url}"
        path = url.removeprefix(URL)
        self.before(method, path)
        with self._lock:
            start = time.process_time()
            self.requests.append((method, path))
            fault = self._fault(method, path)
            if fault is None or fault.served:
                status, body = self._route(method, path, keys)
            self.server_cpu_seconds += time.process_time() - start
        if fault is not None:
            if fault.status is None:
                raise requests.ConnectionError("Connection aborted.")
            status, body = fault.status, {}
        response = requests.Response()
        response.status_code, response.url, response.encoding = status, url, "utf-8"
        response._content = (body if isinstance(body, str) else json.dumps(body)).encode()  # noqa: SLF001
        return response

    def _fault(self, method, path):
        for fault in self._faults:
            if fault.times > 0 and fault.method == method and re.fullmatch(fault.path, path):
                if not fault.skip:
                    fault.times -= 1
                    return fault
                fault.skip -= 1
        return None

    def _route(self, method, path, keys):
        match method, path.strip("/").split("/"):
            case "GET", ["backends"]:
                return 200, {"devices": [{"name": self.name}]}
            case "GET", ["backends", _, "configuration"]:
                return 200, self.configuration
            case "GET", ["backends", _, "properties"]:
                return 200, self.properties
            case "GET", ["backends", _, "status"]:
                return 200, {"state": True, "status": "active"}
            case "GET", ["instances", "usage"]:
                told = {"usage_limit_seconds": self.quota, "usage_consumed_seconds": self.seconds}
                return 200, self.usage | ({} if self.quota is None else told)
            case "POST", ["sessions"]:
                name = f"session-{len(self.sessions)}"
                self.sessions[name] = SessionState(name, keys["json"]["mode"])
                return 200, {"id": name}
            case _, ["sessions", name, *_] if name in self.sessions:
                return self._session(method, self.sessions[name])
            case "POST", ["jobs"]:
                return self._submit(keys["data"])
            case "GET", ["jobs"]:
                tags = set(keys["params"].get("tags", ()))
                found = [self._describe(job) for job in self.jobs[::-1] if tags <= set(job.tags)]
                return 200, {"jobs": found, "count": len(found)}
            case _, ["jobs", name, *rest]:
                for job in self.jobs:
                    if job.id == name:
                        return self._job(job, *rest)
        return 404, {}

    def _session(self, method, session):
        if method == "PATCH":
            session.accepting_jobs = False
        if method == "DELETE":
            self._end(session.id, CANCELLED)
        busy = any(job.session == session.id and job.state == QUEUED for job in self.jobs)
        return 200, {
            "id": session.id,
            "backend_name": self.name,
            "mode": session.mode,
            "state": "active" if session.accepting_jobs or busy else "closed",
            "accepting_jobs": session.accepting_jobs,
        }

    def _job(self, job, action=None):
        if action == "results":
            result = job.result if job.state == COMPLETED else ""
            if result and job.request.get("private"):
                job.result = ""
            return 200, result
        if action == "cancel":
            if job.state != QUEUED:
                return 409, {}
            job.state = CANCELLED
            return 200, {}
        if action == "metrics":
            seconds = job.seconds if job.state == COMPLETED else 0
            status = "pending" if job.state == QUEUED or self.usage_pending else "complete"
            usage = {"qpu_charge_time_seconds": seconds, "status": status}
            if self.in_units:
                usage = {"value": 0.02 * seconds, "unit": "resource_units", "status": status}
            return 200, {"usage": usage, "timestamps": {"created": "2026-01-01T00:00:00Z"}}
        return 200, self._describe(job)

    def _describe(self, job):
        return {
            "id": job.id,
            "backend": self.name,
            "state": job.state,
            "program": {"id": "executor"},
            "session_id": job.session,
            "tags": job.tags,
            "private": job.request.get("private", False),
            "created": "2026-01-01T00:00:00Z",
        }

    def _submit(self, data):
        received, request = time.process_time(), json.loads(data)
        session = self.sessions.get(request.get("session_id"))
        if session is not None and not session.accepting_jobs:
            return 409, {"errors": [{"code": 1217, "message": "Session has been closed."}]}
        program, options = decode(request.pop("params"))
        runs = [
            run_item(item, program.shots, self._rng, self.sampler, simulate=self.simulate)
            for item in program.items
        ]
        state = self.fates.get(len(self.jobs), COMPLETED)
        for item, (values, _) in zip(program.items, runs, strict=True):
            if reason := objection(self.backend, item.circuit, values):
                state = invalid(reason)
        rows = sum(int(np.prod(item.shape)) for item in program.items)
        if rows * program.shots > self.max_executions:
            state = invalid(f"The job has more than {self.max_executions:,} executions.")
        delay = options.execution.rep_delay
        delay = self.backend.default_rep_delay if delay is None else delay
        job = Job(
            id=f"job-{len(self.jobs)}",
            state=state,
            session=request.get("session_id"),
            tags=request.get("tags", []),
            payload_bytes=len(data),
            pubs=len(program.items),
            rows=rows,
            shots=program.shots,
            seconds=JOB_SECONDS + rows * program.shots * (delay + CIRCUIT_SECONDS),
            received=received,
            request=request,
            options=options,
            circuits=[item.circuit for item in program.items],
            result=encode(program, [arrays for _, arrays in runs]),
            answered=time.process_time(),
        )
        self.jobs.append(job)
        return 200, {"id": job.id, "backend": self.name}
