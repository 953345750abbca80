"""Keep a Runtime session or batch open for the runs that were started in it.

Closing one lets the jobs in it finish, and refuses new ones. A run is several jobs, each planned
from the one before, so a ``close()`` during a run is put off until the run ends. Runtime has no
hook for that, so the session's ``close`` is replaced meanwhile, on that one object.
"""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from ..network import CLEANUP_SECONDS, TRANSFER_SECONDS, Backoff, answered

logger = logging.getLogger(__name__)

_LOCK = threading.Lock()


class _DeferredClose:
    """Stands in for ``session.close`` while runs need the session."""

    def __init__(self, session: Any) -> None:
        self.session, self.replaced = session, vars(session).get("close")
        self.runs, self.asked = 0, False

    def __call__(self) -> None:
        with _LOCK:
            self.asked = True
            if self.runs:
                return
        self.session.close()

    def release(self, timeout: float) -> str | None:
        with _LOCK:
            self.runs -= 1
            if self.runs:
                return None
            del self.session.close
            if self.replaced is not None:
                self.session.close = self.replaced
            if not self.asked:
                return None
        try:
            close = partial(answered, self.session.close, lambda: TRANSFER_SECONDS)
            Backoff(min(timeout, CLEANUP_SECONDS)).call(close)
        except Exception as error:
            message = (
                f"Session {self.session.session_id} could not be closed ({error}), and may be "
                "billed until it times out. Call its close() again."
            )
            logger.warning("%s", message)
            return message
        return None


def hold_open(session: Any, timeout: float) -> Callable[[], str | None]:
    """Put off the closing of ``session``, if there is one, until the returned function is called.

    That function returns a warning if the session was to be closed and could not be.
    """
    if session is None:
        return lambda: None
    with _LOCK:
        close = session.close
        if not isinstance(close, _DeferredClose):
            close = session.close = _DeferredClose(session)
        elif close.asked:
            from qiskit_ibm_runtime.exceptions import IBMRuntimeError

            raise IBMRuntimeError("The session is closed.")
        close.runs += 1
    return lambda: close.release(timeout)
