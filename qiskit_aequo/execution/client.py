"""The requests for one job. Network trouble is ridden out, and never makes a second job."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from qiskit.primitives import PrimitiveJob
from qiskit.providers import QiskitBackendNotFoundError

from . import faults
from .device import Device
from .network import CLEANUP_SECONDS, Backoff
from .prices import is_local

T = TypeVar("T")

FAILED = ("ERROR", "CANCELLED")
FINAL = ("DONE", *FAILED)

_POLL_SECONDS, _QUEUE_POLL_SECONDS = 0.1, 0.5  # Runtime's own; a session bills the wait
_LISTING_SECONDS = 3.0  # the time that the service gets to list a job whose reply was lost
_READS = 4  # how often a result is fetched that arrives but cannot be read


class Cancelled(Exception):
    """The user has cancelled the run."""


class JobEnded(Exception):
    """There is no job whose shots may yet arrive.

    Attributes:
        error: Why.
        retry: Whether a new job may fare better.
    """

    def __init__(self, error: Exception, *, retry: bool) -> None:
        super().__init__(error)
        self.error, self.retry = error, retry


def status_of(job: Any) -> str:
    """Return a job's status as a word; some jobs give a string, others an enumeration."""
    if not hasattr(job, "status"):
        return ""
    status = job.status()
    return str(getattr(status, "name", status)).upper()


def last_status(job: Any) -> str | None:
    """Return a job's status, or ``None`` if it cannot be had now."""
    try:
        return status_of(job)
    except Exception:
        return None


class Client:
    """Talks to a device for one run, until ``stop`` is set."""

    def __init__(self, device: Device) -> None:
        self.device, self.stop = device, threading.Event()

    def sleep(self, seconds: float) -> None:
        """Wait, and raise :class:`Cancelled` as soon as the run is cancelled."""
        if self.stop.wait(seconds):
            raise Cancelled

    def _backoff(self) -> Backoff:
        return Backoff(self.device.network_timeout, self.sleep)

    def ask(self, request: Callable[[], T]) -> T:
        """Return the answer to a request that does no harm if it is repeated."""
        return self._backoff().call(request)

    def submit(self, pubs: list[Any], seed: int, tag: str | None) -> Any:
        """Return a new job. If the reply is lost, it is looked for by its ``tag``.

        Raises:
            JobEnded: If there is certainly no job. After any other error there may be one.
        """
        device, backoff = self.device, self._backoff()
        while True:
            try:
                if tag is None or device.submit_tagged is None:
                    return device.submit(pubs, seed)
                return device.submit_tagged(pubs, tag)
            except Exception as caught:
                error = caught
            # Runtime first looks its backend up again, and reports any trouble as not finding it.
            unlisted = device.on_ibm_service and isinstance(error, QiskitBackendNotFoundError)
            if not unlisted and not faults.is_network_trouble(error):
                # Runtime's client has then failed on its own, or IBM has refused for good.
                raise JobEnded(error, retry=not device.on_ibm_service and self._may_retry(error))
            if not unlisted and faults.may_have_arrived(error):
                job = self._find(tag, error)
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
                return self.ask(lambda: self.device.retrieve(tag))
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
        """
        backoff, reads, failed_before = self._backoff(), 0, False
        while True:
            try:
                # Runtime's own wait would tell neither of an answered poll nor of a cancel.
                while self.device.on_ibm_service and status_of(job) not in FINAL:
                    backoff.reset()
                    self.sleep(_QUEUE_POLL_SECONDS if self.device.queued else _POLL_SECONDS)
                return read(job.result())
            except Exception as caught:
                error = caught
            self.sleep(0)
            passing = faults.is_network_trouble(error) or faults.is_wait_over(error)
            status = last_status(job)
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
            elif (reads := reads + 1) < _READS:
                backoff.pause(error)
            elif status == "DONE" and faults.http_status(error) is None:
                error.add_note("The job has finished, but its result cannot be read.")
                raise JobEnded(error, retry=False)
            else:
                raise error

    def _may_retry(self, error: Exception, job: Any = None) -> bool:
        backend = self.device.backend
        simulated = isinstance(job, PrimitiveJob) and backend is not None and is_local(backend)
        return not (self.device.builtin or simulated) and faults.is_own_failure(error)

    def cancel(self, job: Any) -> None:
        """Cancel a job if that can be done, also after ``stop``."""
        try:
            Backoff(min(self.device.network_timeout, CLEANUP_SECONDS)).call(job.cancel)
        except Exception:
            return  # the job's status tells whether it is still there
