"""Let a job's status equal Runtime's word for it, and still be Qiskit's enumeration.

Programs written for Qiskit test ``status is JobStatus.DONE``, and those for Runtime test
``status == "DONE"``. Only the member itself passes the first, and only its class decides the
second. So the class gains that one equality, once a status is first asked for. A member already has
the hash of its name, and every other comparison stays as it is.
"""

from __future__ import annotations

from typing import Any

from qiskit.providers import JobStatus


def _equals(self: JobStatus, other: object) -> Any:
    if isinstance(other, str):
        return self.name == other
    return self is other or NotImplemented


def comparable(status: JobStatus) -> JobStatus:
    """Return ``status``, which from now on also equals its name."""
    if status != status.name:
        JobStatus.__eq__ = _equals
    return status
