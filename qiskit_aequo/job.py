"""The estimator's job, and the errors that it raises."""

from __future__ import annotations

import threading
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobError, JobStatus, JobTimeoutError

from .driver.run import Run
from .execution.jobs import Cancelled
from .result import AEQuOPubResult


class InterruptedRunError(JobError):
    """A run ended early, and its shots are kept. ``__cause__`` is what ended it.

    Attributes:
        job: The job, which ``AEQuOEstimator.resume`` takes up again.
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


class AEQuOJob(BasePrimitiveJob[PrimitiveResult[AEQuOPubResult], JobStatus]):
    """A run in a background thread. Get one from ``AEQuOEstimator.run``."""

    def __init__(self, run: Run, *, on_failure: Callable[[], None]) -> None:
        super().__init__(str(uuid.uuid4()))
        self._run = run
        self._status = JobStatus.RUNNING
        self._result: PrimitiveResult[AEQuOPubResult] | None = None
        self._error: BaseException | None = None
        self._warnings: list[str] = []
        self._lock = threading.Lock()
        self._ended = threading.Event()
        threading.Thread(target=self._work, args=(on_failure,), name="aequo-job").start()

    def _work(self, on_failure: Callable[[], None]) -> None:
        try:
            self._run.execute()
            self._result, self._warnings = self._run.result(), self._run.warnings()
        except BaseException as error:
            self._error = error
        with self._lock:
            if self._status is JobStatus.RUNNING:
                self._status = JobStatus.DONE if self._error is None else JobStatus.ERROR
            if self._status is not JobStatus.DONE:
                on_failure()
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
        """Wait for the results. An error before any shot is raised as it is.

        Raises:
            JobTimeoutError: After ``timeout`` seconds. The job goes on.
            InterruptedRunError: If the job was cancelled, or failed after taking shots.
        """
        self._wait(timeout)
        if self._status is JobStatus.DONE:
            assert self._result is not None
            while self._warnings:
                warnings.warn(self._warnings.pop(0), stacklevel=2)
            return self._result
        shots, cancelled = self._run.shots, self.cancelled()
        if not shots and not cancelled:
            assert self._error is not None
            raise self._error
        what = (
            "was cancelled"
            if cancelled
            else f"failed ({type(self._error).__name__}: {self._error})"
        )
        message = (
            f"The run {what} after {shots:,} shots, which are kept. partial_result() gives the "
            "estimate so far. To continue, call estimator.resume(), or resume(error) on an "
            "estimator in a new session."
        )
        kind = _CancelledRunError if cancelled else InterruptedRunError
        raise kind(message, self, shots) from (
            None if isinstance(self._error, Cancelled) else self._error
        )

    def partial_result(self, timeout: float | None = None) -> PrimitiveResult[AEQuOPubResult]:
        """Wait for the job to end, however it does, and return the estimates from its shots.

        Those of unfinished points have ``metadata["partial"]`` and ``Report.partial`` set.
        """
        self._wait(timeout)
        return self._result or self._run.result()

    def status(self) -> JobStatus:
        """Return ``RUNNING``, ``DONE``, ``CANCELLED`` or ``ERROR``."""
        with self._lock:
            return self._status

    def done(self) -> bool:
        """Return whether the job has its results."""
        return self.status() is JobStatus.DONE

    def running(self) -> bool:
        """Return whether the job is running."""
        return self.status() is JobStatus.RUNNING

    def cancelled(self) -> bool:
        """Return whether the job was cancelled."""
        return self.status() is JobStatus.CANCELLED

    def in_final_state(self) -> bool:
        """Return whether the job is done, cancelled or failed."""
        return not self.running()

    def cancel(self) -> bool:
        """Cancel the sampler jobs in flight and submit no more. Return whether it was running."""
        with self._lock:
            if self._status is not JobStatus.RUNNING:
                return False
            self._status = JobStatus.CANCELLED
        self._run.runner.cancel()
        return True


def interrupted_run(job: AEQuOJob) -> Run:
    """Return the run of a job that was cancelled or has failed, once its thread has ended."""
    if job.running() or job.done():
        raise ValueError(
            f"Only a cancelled or failed job resumes; this one is {job.status().name}."
        )
    job._wait(None)  # noqa: SLF001
    return job._run  # noqa: SLF001
