"""What an instance of IBM's service may still spend."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..network import QUICK_SECONDS, answered

_UNITS = {"seconds": "QPU seconds", "ru": "resource units"}  # by the ending of the service's fields


@dataclass(frozen=True)
class Quota:
    """The instance's *limit*. An *allocation* is none: it only sets the priority of jobs.

    Attributes:
        seconds: The QPU seconds that are left, if the limit is told in seconds.
        reached: Whether no job would run.
        used: How much is used, in words and in the service's own units.
    """

    seconds: float | None = None
    reached: bool = False
    used: str = ""


def quota_of(service: Any) -> Quota:
    """Return the quota of the active instance; none if the service does not tell in time."""
    try:
        told = answered(service.usage, lambda: QUICK_SECONDS)
    except Exception:
        return Quota()
    left, used = {}, []
    for ending, unit in _UNITS.items():
        limit, consumed = told.get(f"usage_limit_{ending}"), told.get(f"usage_consumed_{ending}")
        if limit:
            left[ending] = max(limit - (consumed or 0), 0)
        if consumed is not None:
            used.append(f"{consumed:,g}{f' of {limit:,g}' if limit else ''} {unit}")
    reached = bool(told.get("usage_limit_reached")) or 0 in left.values()
    return Quota(left.get("seconds"), reached, ", ".join(used))
