"""Tell network trouble, a service's own failure and a final refusal apart.

Providers share no exception classes, and Runtime wraps an error in others, so the whole chain of
causes is read.
"""

from __future__ import annotations

import errno
import re
import socket
import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError

from qiskit.exceptions import QiskitError
from qiskit.providers import JobError, JobTimeoutError

_NOT_TAKEN = (429, 503)  # HTTP statuses with which a server turns a request away for now
# What IBM's error code registry calls internal or says to retry, beside all codes from 9000 on.
_IBM_OWN_CODES = frozenset({1000, 1006, 1008, 1010, 1011, 1999, 5203, 5204})
_FINAL_WORDS = re.compile(r"cancel|invalid|not valid|validation|too long", re.IGNORECASE)
_REPEATABLE = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    CancelledError,
    LookupError,
    MemoryError,
    NotImplementedError,
    TypeError,
    ValueError,
)


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def http_status(error: BaseException) -> int | None:
    """Return the status with which a server answered, if one did."""
    for each in _chain(error):
        for holder in (each, getattr(each, "response", None)):
            status = getattr(holder, "status_code", None)
            if isinstance(status, int) and status > 0:
                return status
    return None


def _from_runtimes_client(error: BaseException) -> bool:
    module = sys.modules.get("qiskit_ibm_runtime.api.exceptions")
    return module is not None and isinstance(error, module.RequestsApiError)


def is_network_trouble(error: BaseException) -> bool:
    """Return whether a request failed on its way, or met a server that is down for now."""
    status = http_status(error)
    if status is not None:
        return status in (408, 429) or status >= 500
    of_files = (FileNotFoundError, FileExistsError, IsADirectoryError, PermissionError)
    of_disks = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)
    return any(
        _from_runtimes_client(each)
        or (
            isinstance(each, OSError) and not (isinstance(each, of_files) or each.errno in of_disks)
        )
        or type(each).__module__.partition(".")[0] in ("httpx", "urllib3")
        for each in _chain(error)
    )


def is_wait_over(error: BaseException) -> bool:
    """Return whether a client has only stopped waiting for a job that goes on."""
    return isinstance(error, JobTimeoutError)


def may_have_arrived(error: BaseException) -> bool:
    """Return whether a submission that met network trouble can have made a job."""
    # Runtime wraps the errors of the submission itself, and not of the requests before it.
    if _from_runtimes_client(error) or http_status(error) in _NOT_TAKEN:
        return False
    unconnected = (ConnectionRefusedError, socket.gaierror)
    return not any(isinstance(each, unconnected) for each in _chain(error))


def is_own_failure(error: BaseException) -> bool:
    """Return whether a job failed, or was refused, for a reason that a second try may not meet."""
    text = str(error)
    if isinstance(error, _REPEATABLE) or http_status(error) is not None:
        return False
    if type(error).__module__.partition(".")[0] == "samplomatic":
        return False  # Runtime's client cannot twirl a circuit
    if isinstance(error, QiskitError) and not isinstance(error, JobError):
        return False  # a simulator's error, a closed session, or max_execution_time
    if isinstance(error, JobError) and re.search(r"session (has|is|was|ended)", text, re.I):
        return False  # the job ended with its session
    if code := re.search(r"Error code (\d+)", text):
        # IBM's advice for a job that is too large ends in "try again" too.
        return int(code[1]) in _IBM_OWN_CODES or int(code[1]) >= 9000
    return not _FINAL_WORDS.search(text)
