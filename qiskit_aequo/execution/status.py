"""A job's status, for programs that were written for Qiskit or for Runtime."""

from __future__ import annotations

from enum import StrEnum

from qiskit.providers import JobStatus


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
