"""Ride out network trouble: give up on a stalled request, and ask again after longer pauses."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from .faults import is_network_trouble

logger = logging.getLogger(__name__)

T = TypeVar("T")

# Seconds. Shorter pauses notice sooner that the network is back, and burden the service more.
_FIRST_PAUSE = 0.2
_PAUSE_GROWTH = 1.5
_LONGEST_PAUSE = 30.0
# The most seconds spent on cancelling a job or closing a session, for which the user waits.
CLEANUP_SECONDS = 30.0
# The seconds without an answer after which a request counts as stalled: at the least, for a small
# one and for one that carries a job or its result, and at the most for a small one.
QUICK_SECONDS, TRANSFER_SECONDS, LONGEST_POLL = 5.0, 15.0, 60.0
_LONGEST_WORK = 600.0  # seconds of this process's own work that do not count as waiting


class StalledError(TimeoutError):
    """A request has had no answer. It may still reach the service."""


def answered(request: Callable[[], T], patience: Callable[[], float]) -> T:
    """Return the answer to a request, or raise ``StalledError`` after ``patience()`` seconds.

    Runtime's client waits for ever. So the request runs in a thread that can be left behind, and
    that does not keep the process from exiting.
    """
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(request())
        except BaseException as error:
            future.set_exception(error)

    started, worked = time.monotonic(), time.process_time()
    threading.Thread(target=work, name="aequo-request", daemon=True).start()
    while not wait([future], 0.1).done:
        # The client can take a minute to encode a job.
        waited = time.monotonic() - started - min(time.process_time() - worked, _LONGEST_WORK)
        if waited > patience():
            raise StalledError(f"A request to the service has had no answer for {waited:.0f} s.")
    return future.result()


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
