"""The estimator's job, and the errors that it raises."""

from __future__ import annotations

import os
import threading
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import Any

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import BackendV2, JobError, JobStatus, JobTimeoutError

from .devices.backends import BackendJob
from .devices.client import Cancelled, Detached
from .driver.run import Run
from .result import AEQuOPubResult
from .storage.checkpoint import File
from .storage.run_state import now

_OF_THREADS = ("_lock", "_ended")


class Status(StrEnum):
    """Runtime's word for a status, which also equals Qiskit's ``JobStatus`` of that name."""

    QUEUED = "QUEUED"
    RUNNING = "RUNNING"
    DONE = "DONE"
    CANCELLED = "CANCELLED"
    ERROR = "ERROR"

    def __eq__(self, other: object) -> bool:
        return self.name == (other.name if isinstance(other, JobStatus | Status) else other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__  # as a ``JobStatus`` has that of its name


class InterruptedRunError(JobError):
    """A run ended early, and its shots are kept. ``__cause__`` is the error that ended it.

    Attributes:
        job: The job, which ``AEQuOEstimator.resume`` can continue.
        shots: The shots taken so far.
    """

    def __init__(self, message: str, job: AEQuOJob | None = None, shots: int = 0) -> None:
        super().__init__(message)
        self.job, self.shots = job, shots

    def __str__(self) -> str:
        return self.message

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.message, None, self.shots)  # a job stays in its process

    def partial_result(self) -> PrimitiveResult[AEQuOPubResult]:
        """Return the estimates from the shots taken so far, marked as partial."""
        if self.job is None:
            raise ValueError("The job of this error is in another process.")
        return self.job.partial_result()


class _CancelledRunError(InterruptedRunError, CancelledError):
    """Also what Qiskit's own primitive jobs raise once cancelled."""


class _WaitTimeoutError(JobTimeoutError, TimeoutError):
    """Both Qiskit's and Python's timeout."""


class AEQuOJob(BasePrimitiveJob[PrimitiveResult[AEQuOPubResult], Status]):
    """A run in a background thread. Get one from ``AEQuOEstimator.run``."""

    def __init__(
        self, run: Run, file: File, on_end: Callable[[], str | None], *, in_session: bool
    ) -> None:
        super().__init__(str(uuid.uuid4()))
        self._own_run: Run | None = run
        self._in_session = in_session
        self._ids: list[str] = []  # of its sampler jobs, once it has been pickled
        self._detached_to: Path | None = None
        self._status = Status.RUNNING
        self._result: PrimitiveResult[AEQuOPubResult] | None = None
        self._error: BaseException | None = None
        self._warnings: list[str] = []
        self._lock = threading.Lock()
        self._ended = threading.Event()
        self._times = dict.fromkeys(("created", "running"), now())
        threading.Thread(target=self._work, args=(file, on_end), name="aequo-job").start()

    def __getstate__(self) -> dict[str, Any]:
        """Wait for the results, as Qiskit's jobs do, and keep those without the run."""
        self.result()
        kept = {name: value for name, value in vars(self).items() if name not in _OF_THREADS}
        return {**kept, "_own_run": None, "_ids": self.job_ids()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock(), _ended=threading.Event())
        self._ended.set()

    @property
    def _run(self) -> Run:
        if self._own_run is None:
            raise ValueError("A job that was pickled has only its results, status and ids.")
        return self._own_run

    def _work(self, file: File, on_end: Callable[[], str | None]) -> None:
        try:
            self._run.execute()
            self._result = self._run.result()
            self._warnings = self._run.warnings(self._result)
        except BaseException as error:
            self._error = error
        self._warnings += filter(None, [on_end()])
        self._times["finished"] = now()
        with self._lock:
            if isinstance(self._error, Detached):
                self._status = Status.CANCELLED
            elif self._status is Status.RUNNING:
                self._status = Status.DONE if self._error is None else Status.ERROR
            file.release(finished=self._status is Status.DONE)
        self._ended.set()

    def _wait(self, timeout: float | None) -> None:
        try:
            ended = self._ended.wait(timeout)
        except KeyboardInterrupt as interrupt:
            # Left alone, the thread would go on submitting jobs that cost money.
            self.cancel()
            interrupt.add_note("The run is cancelled. estimator.resume() continues it.")
            raise
        if not ended:
            raise _WaitTimeoutError(f"The job is still running after {timeout} s.")

    def result(self, timeout: float | None = None) -> PrimitiveResult[AEQuOPubResult]:
        """Wait for the results. An error that comes before any shot is raised unwrapped.

        Raises:
            JobTimeoutError: After ``timeout`` seconds. The job goes on.
            InterruptedRunError: If the job was cancelled, or failed after taking shots or with a
                sampler job still on the device.
        """
        self._wait(timeout)
        while self._warnings:
            warnings.warn(self._warnings.pop(0), stacklevel=2)
        if self._status is Status.DONE:
            assert self._result is not None
            return self._result
        shots, cancelled, left = self._run.shots, self.cancelled(), self._run.runner.left
        if self._detached_to is not None:
            message = (
                f"The run was detached after {shots:,} shots. To continue, call "
                f"AEQuOEstimator(backend).resume({str(self._detached_to)!r})."
            )
            raise InterruptedRunError(message, self, shots)
        if not shots and not cancelled and not left:
            assert self._error is not None
            raise self._error
        what = "was cancelled" if cancelled else f"failed ({self.error_message()})"
        advice = "estimator.resume()"
        if self._in_session:
            advice = (
                "AEQuOEstimator(backend).resume(error) outside the `with` block of its session or "
                "batch, which may have ended. An estimator in a new one can resume it too"
            )
        message = (
            f"The run {what} after {shots:,} shots, which are kept. partial_result() gives the "
            f"estimate so far. To continue, call {advice}."
        )
        if left:
            message += (
                " These jobs, by id or tag, are left on the device and may be billed: "
                f"{', '.join(left)}. Resuming collects them; otherwise cancel them there."
            )
        kind = _CancelledRunError if cancelled else InterruptedRunError
        raise kind(message, self, shots) from (
            None if isinstance(self._error, Cancelled | Detached) else self._error
        )

    def partial_result(self, timeout: float | None = None) -> PrimitiveResult[AEQuOPubResult]:
        """Wait for the job to end, even by an error, and return the estimates from its shots.

        Those of unfinished points have ``metadata["partial"]`` and ``Report.partial`` set.
        """
        self._wait(timeout)
        return self._result or self._run.result()

    def detach(self, path: str | os.PathLike[str], timeout: float | None = None) -> None:
        """Save the run to a file and end it in this process, without cancelling any job.

        This waits until the current round is submitted. Where no other process could fetch its
        jobs, as on a simulator, it waits for their results. ``AEQuOEstimator.resume(path)`` goes
        on from the file. This job then counts as cancelled, unless it had ended before.

        Raises:
            JobTimeoutError: After ``timeout`` seconds. The job goes on.
            OSError: If the file cannot be written, or holds anything but this run or a finished
                one. If that is detected before the run is stopped, the job goes on.
        """
        path = Path(path).absolute()
        self._run.detach(path, lambda: self._wait(timeout))
        if isinstance(self._error, Detached):
            self._detached_to = path

    def status(self) -> Status:
        """Return ``QUEUED``, ``RUNNING``, ``DONE``, ``CANCELLED`` or ``ERROR``.

        Each equals both Runtime's string and Qiskit's ``JobStatus``. It is ``QUEUED`` while a
        round's job waits for the device.
        """
        queued = self.running() and self._run.runner.client.queued
        return Status.QUEUED if queued else self._state()

    def _state(self) -> Status:
        with self._lock:
            return self._status

    def wait_for_final_state(
        self, timeout: float | None = None, poll_interval: float | None = None
    ) -> None:
        """Wait until the job is done, cancelled or failed. ``poll_interval`` is ignored.

        Raises:
            JobTimeoutError: After ``timeout`` seconds. The job goes on.
        """
        self._wait(timeout)

    def done(self) -> bool:
        """Return whether the job has its results."""
        return self._state() is Status.DONE

    def running(self) -> bool:
        """Return whether the job has not ended; it may wait in a queue."""
        return self._state() is Status.RUNNING

    def cancelled(self) -> bool:
        """Return whether the job was cancelled."""
        return self._state() is Status.CANCELLED

    def errored(self) -> bool:
        """Return whether the job has failed."""
        return self._state() is Status.ERROR

    def error_message(self) -> str | None:
        """Return why the job has failed, if it has."""
        if not self.errored():
            return None
        notes = getattr(self._error, "__notes__", [])
        return " ".join([f"{type(self._error).__name__}: {self._error}", *notes])

    def in_final_state(self) -> bool:
        """Return whether the job is done, cancelled or failed."""
        return not self.running()

    def cancel(self) -> bool:
        """Cancel the sampler jobs in flight and submit no more. Return whether it was running."""
        with self._lock:
            if self._status is not Status.RUNNING:
                return False
            self._status = Status.CANCELLED
        self._run.runner.cancel()
        return True

    def backend(self) -> BackendV2 | None:
        """Return the backend; ``None`` for the built-in simulation or a sampler that names none."""
        return self._run.device.backend

    def job_ids(self) -> list[str]:
        """Return the ids of the sampler jobs sent so far. :meth:`job_id` is not one of them."""
        if self._own_run is None:
            return list(self._ids)
        sent = dict(self._run.runner.sent).items()
        ids = (job.job_ids() if isinstance(job, BackendJob) else [own] for own, job in sent)
        return list(chain.from_iterable(ids))

    def usage(self, partial: bool = False, resource_units: bool = False) -> float:
        """Return the QPU seconds that the service reports for the sampler jobs, or else 0.

        If it reports only resource units, this returns those, with a warning.

        Args:
            partial: Also count the jobs whose usage is not final.
            resource_units: Count in IBM's resource units.
        """
        asked = {"partial": partial, "resource_units": resource_units}
        keywords = {name: value for name, value in asked.items() if value}
        usages = [job.usage(**keywords) for job in self._jobs_with("usage").values()]
        if None in usages and not resource_units and (units := self.usage(partial, True)):
            warnings.warn(
                f"The service reports no seconds, so the usage is {units:g} resource units. Ask "
                "for those with usage(resource_units=True).",
                stacklevel=2,
            )
            return units
        return sum(filter(None, usages))

    def metrics(self) -> dict[str, Any]:
        """Return this job's ``timestamps``, and the metrics of the sampler jobs.

        Those are under ``jobs`` by id, and their ``usage`` is summed.
        """
        jobs = {job_id: job.metrics() for job_id, job in self._jobs_with("metrics").items()}
        usages = [metrics.get("usage") or {} for metrics in jobs.values()]
        total: dict[str, Any] = {} if any(usages) else {"qpu_charge_time_seconds": 0}
        for usage in usages:
            for name, value in usage.items():
                if isinstance(value, int | float):
                    total[name] = total.get(name, 0) + value
                else:
                    total[name] = value  # such as the unit
        pending = self.running() or any(usage.get("status") == "pending" for usage in usages)
        total["status"] = "pending" if pending else "complete"
        return {"timestamps": dict(self._times), "usage": total, "jobs": jobs}

    def _jobs_with(self, method: str) -> dict[str, Any]:
        sent = dict(self._run.runner.sent)
        return {job_id: job for job_id, job in sent.items() if hasattr(job, method)}


def detached_to(job: AEQuOJob) -> Path | None:
    """Return the file from which a job goes on, if it was detached."""
    return job._detached_to  # noqa: SLF001


def interrupted_run(job: AEQuOJob) -> Run:
    """Return the run of a job that was cancelled or has failed, once its thread has ended."""
    if job.running() or job.done():
        state = "RUNNING" if job.running() else "DONE"
        raise ValueError(f"Only a cancelled or failed job resumes; this one is {state}.")
    job._wait(None)  # noqa: SLF001
    return job._run  # noqa: SLF001
