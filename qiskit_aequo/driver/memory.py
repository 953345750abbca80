"""What an estimator keeps from one call to the next."""

from __future__ import annotations

import threading
from collections.abc import Callable

from .differences import DifferenceWatch
from .priors import PriorStore
from .usage import Totals


class Memory:
    """Warm starts, the totals of all calls, and what the user has been told once."""

    def __init__(self) -> None:
        self.priors, self.differences, self.totals = PriorStore(), DifferenceWatch(), Totals()
        self._told: set[str] = set()
        self._lock = threading.Lock()

    def once(self, kind: str, warning: Callable[[], str | None]) -> list[str]:
        """Return the warning if there is one, unless one of its kind was returned before."""
        if kind in self._told or (message := warning()) is None:
            return []
        self._told.add(kind)
        return [message]

    def count_call(self, before: Totals, after: Totals) -> None:
        """Add a call to the totals, given what its run held when it began and when it ended."""
        with self._lock:
            self.totals = Totals(
                calls=self.totals.calls + 1,
                shots=self.totals.shots + after.shots - before.shots,
                jobs=self.totals.jobs + after.jobs - before.jobs,
                qpu_seconds=self.totals.qpu_seconds + after.qpu_seconds - before.qpu_seconds,
            )
