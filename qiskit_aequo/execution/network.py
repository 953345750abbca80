"""Ride out network trouble by asking again, after ever longer pauses."""

from __future__ import annotations

import copy
import logging
import time
from collections.abc import Callable
from typing import Any, TypeVar

from qiskit.providers import BackendV2

from .faults import is_network_trouble

logger = logging.getLogger(__name__)

T = TypeVar("T")

# Seconds. Shorter pauses notice sooner that the network is back, and burden the service more.
_FIRST_PAUSE = 0.2
_PAUSE_GROWTH = 1.5
_LONGEST_PAUSE = 30.0
# The most seconds spent on cancelling a job or closing a session, for which the user waits.
CLEANUP_SECONDS = 30.0


class Backoff:
    """The pauses of one outage, which is given up after ``timeout`` seconds."""

    def __init__(self, timeout: float, sleep: Callable[[float], object] = time.sleep) -> None:
        self._timeout, self._sleep = timeout, sleep
        self.reset()

    def reset(self) -> None:
        """Note that the service has answered."""
        self._deadline: float | None = None
        self._pause = _FIRST_PAUSE

    def pause(self, error: Exception) -> None:
        """Wait before the next try, or raise ``error`` if the outage has lasted too long."""
        now = time.monotonic()
        if self._deadline is None:
            self._deadline = now + self._timeout
            logger.warning("No answer, asking again for up to %g s: %r", self._timeout, error)
        if now >= self._deadline:
            error.add_note(f"There was no answer for {self._timeout:g} s.")
            raise error
        self._sleep(min(self._pause, self._deadline - now))
        self._pause = min(self._pause * _PAUSE_GROWTH, _LONGEST_PAUSE)

    def call(self, request: Callable[[], T]) -> T:
        """Return the answer to a request that does no harm if it is repeated."""
        while True:
            try:
                return request()
            except Exception as error:
                if not is_network_trouble(error):
                    raise
                trouble = error
            self.pause(trouble)


def with_patient_jobs(backend: BackendV2, timeout: float) -> BackendV2:
    """Return a copy of ``backend`` whose jobs ride out network trouble in ``result``.

    ``BackendSamplerV2`` asks a provider's job once and hides it, so nothing else can ask again.
    """
    patient = copy.copy(backend)
    patient.run = lambda *args, **keys: _PatientJob(backend.run(*args, **keys), timeout)
    return patient


class _PatientJob:
    def __init__(self, job: Any, timeout: float) -> None:
        self._job, self._timeout = job, timeout

    def result(self) -> Any:
        backoff = Backoff(self._timeout)
        while True:
            asked = time.monotonic()
            try:
                return self._job.result()
            except Exception as error:
                if not is_network_trouble(error):
                    raise
                trouble = error
            if time.monotonic() - asked > 10 * _LONGEST_PAUSE:
                backoff.reset()  # no single request takes so long, so polls were answered
            try:
                backoff.pause(trouble)
            except Exception:
                trouble.add_note(f"The provider's job {self._job.job_id()} may still run.")
                raise
