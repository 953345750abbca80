"""The requests for one job. Network trouble is ridden out, and never makes a second job."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from qiskit.primitives import PrimitiveJob
from qiskit.providers import JobError, QiskitBackendNotFoundError

from . import faults
from .backends import BackendJob, status_of
from .device import JobLabel, Service
from .network import (
    CLEANUP_SECONDS,
    LONGEST_POLL,
    QUICK_SECONDS,
    TRANSFER_SECONDS,
    Backoff,
    StalledError,
    answered,
)
from .prices import is_local

T = TypeVar("T")

FAILED = ("ERROR", "CANCELLED")
FINAL = ("DONE", *FAILED)
WAITING = ("INITIALIZING", "VALIDATING", "QUEUED")

_POLL_SECONDS, _QUEUE_POLL_SECONDS = 0.1, 0.5  # Runtime's own; a session bills the wait
_LISTING_SECONDS = 3.0  # the time that the service gets to list a job whose reply was lost
_READS = 4  # how often a result is fetched that arrives but cannot be read


class Cancelled(Exception):
    """The user has cancelled the run."""


class Detached(BaseException):
    """The user has asked the run to end here, and to leave its jobs on the device.

    It is no ``Exception``, because whatever handles those cancels jobs or sends them again.
    """


class JobEnded(Exception):
    """There is no job whose shots may yet arrive.

    Attributes:
        error: Why.
        retry: Whether a new job may fare better.
    """

    def __init__(self, error: Exception, *, retry: bool) -> None:
        super().__init__(error)
        self.error, self.retry = error, retry


class Client:
    """Talks to a device for one run.

    Attributes:
        stop: Set to cancel the run.
        leave: Set to stop waiting for a job that another process can fetch.
        queued: Whether the job that is waited for is in the queue.
        on_poll: Called whenever that job's status is known anew.
    """

    def __init__(self, service: Service, network_timeout: float) -> None:
        self.service, self.device, self._timeout = service, service.device, network_timeout
        self.stop, self.leave = threading.Event(), threading.Event()
        self.queued = False
        self.on_poll: Callable[[], None] = lambda: None

    def sleep(self, seconds: float) -> None:
        """Wait, and raise :class:`Cancelled` as soon as the run is cancelled."""
        if self.stop.wait(seconds):
            raise Cancelled

    def _backoff(self) -> Backoff:
        return Backoff(self._timeout, self.sleep)

    def once(self, request: Callable[[], T], *, large: bool = False) -> T:
        """Make a request. One to IBM's service is given up if it stalls."""
        if not self.device.on_ibm_service:
            return request()
        least, timeout = TRANSFER_SECONDS if large else QUICK_SECONDS, self._timeout
        usual = max(least, timeout if large else min(timeout, LONGEST_POLL))
        hurried = (self.stop,) if large else (self.stop, self.leave)
        return answered(request, lambda: least if any(e.is_set() for e in hurried) else usual)

    def ask(self, request: Callable[[], T]) -> T:
        """Return the answer to a request that does no harm if it is repeated."""
        return self._backoff().call(partial(self.once, request))

    def has_failed(self, job: Any) -> bool:
        """Return whether a job has ended without a result."""
        return self.ask(partial(status_of, job)) in FAILED

    def last_status(self, job: Any) -> str | None:
        """Return a job's status, or ``None`` if it cannot be had now."""
        try:
            return self.once(partial(status_of, job))
        except Exception:
            return None

    def submit(self, pubs: list[Any], label: JobLabel) -> Any:
        """Return a new job. If the reply is lost, it is looked for by its tag.

        Raises:
            JobEnded: If there is certainly no job. After any other error there may be one.
        """
        device, backoff = self.device, self._backoff()
        while True:
            try:
                return self.once(partial(self.service.submit, pubs, label), large=True)
            except Exception as caught:
                error = caught
            # Runtime first looks its backend up again, and reports any trouble as not finding it.
            unlisted = device.on_ibm_service and isinstance(error, QiskitBackendNotFoundError)
            if not unlisted and not faults.is_network_trouble(error):
                # Runtime's client has then failed on its own, or IBM has refused for good.
                raise JobEnded(error, retry=not device.on_ibm_service and self._may_retry(error))
            if not unlisted and faults.may_have_arrived(error):
                job = self._find(label.tag, error)
                if job is not None:
                    return job
            try:
                backoff.pause(error)
            except Exception as last:
                raise JobEnded(last, retry=False) from None

    def _find(self, tag: str | None, error: Exception) -> Any:
        """Return the job of a submission without a reply, or ``None`` if it made none."""
        if tag is not None:
            self.sleep(_LISTING_SECONDS)
            try:
                job = self.ask(lambda: self.service.retrieve(tag))
                if job is not None or not isinstance(error, StalledError):  # it may yet arrive
                    return job
            except Cancelled:
                raise
            except Exception as failure:
                error.add_note(f"Looking for the job failed too: {failure!r}")
        error.add_note("The job may have been accepted, so it was not submitted again.")
        raise error

    def fetch(self, job: Any, read: Callable[[Any], T]) -> T:
        """Wait for a job, and return what ``read`` makes of its result.

        Raises:
            JobEnded: If the job has no usable result. After any other error it may have one.
            Detached: If ``leave`` is set, and the job can be fetched by its id.
        """
        backoff, reads, failed_before = self._backoff(), 0, False
        while True:
            try:
                self._await(job, backoff)
                return read(self.once(job.result, large=True))
            except Exception as caught:
                error = caught
            self.sleep(0)
            passing = faults.is_network_trouble(error) or faults.is_wait_over(error)
            status = self.last_status(job)
            if status in FAILED and passing:
                # The first time, it may be only the reason for the failure that did not arrive.
                if failed_before:
                    error.add_note("The device may still run the job, so it was not sent again.")
                    raise JobEnded(error, retry=False)
                failed_before = True
            elif status in FAILED or (status == "" and not passing):
                retry = status != "CANCELLED" and self._may_retry(error, job)
                raise JobEnded(error, retry=retry)
            elif passing:
                if status and status != "DONE":
                    backoff.reset()  # a finished job may know its status without asking
                backoff.pause(error)
            elif status == "DONE" and getattr(job, "private", False):
                gone = JobError(
                    f"The result of the private job {job.job_id()} can be read only once, and is "
                    f"gone ({error!r}). Resuming the run pays for its shots again."
                )
                raise JobEnded(gone, retry=False)
            elif (reads := reads + 1) < _READS:
                backoff.pause(error)
            elif status == "DONE" and faults.http_status(error) is None:
                error.add_note("The job has finished, but its result cannot be read.")
                raise JobEnded(error, retry=False)
            else:
                raise error

    def _await(self, job: Any, backoff: Backoff) -> None:
        """Poll a job that can be fetched by its id, until it has ended.

        The job's own wait would tell neither of an answered poll nor of a cancel.
        """
        try:
            while self.service.finds_jobs and hasattr(job, "job_id"):
                if self.leave.is_set() and not self.stop.is_set():
                    raise Detached
                if self.device.on_ibm_service:
                    status: str | None = self.once(partial(status_of, job))
                    ended = status in FINAL
                else:
                    status = self.last_status(job)
                    ended = status not in (*WAITING, "RUNNING")
                if ended:
                    return
                self.queued = status in WAITING
                self.on_poll()
                backoff.reset()
                self.sleep(_QUEUE_POLL_SECONDS if self.device.queued else _POLL_SECONDS)
        finally:
            self.queued = False

    def _may_retry(self, error: Exception, job: Any = None) -> bool:
        backend = self.device.backend
        own = isinstance(job, PrimitiveJob | BackendJob)
        simulated = own and backend is not None and is_local(backend)
        return not (self.device.builtin or simulated) and faults.is_own_failure(error)

    def cancel(self, job: Any) -> None:
        """Cancel a job if that can be done, also after ``stop``."""
        try:
            Backoff(min(self._timeout, CLEANUP_SECONDS)).call(partial(self.once, job.cancel))
        except Exception:
            return  # the job's status tells whether it is still there
