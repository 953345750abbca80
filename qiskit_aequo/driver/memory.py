"""What an estimator keeps from one call to the next."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from ..cache import Cache
from .priors import PriorStore
from .task import Task
from .usage import Totals

# The largest step that counts as a finite difference: within a call, and from one call to the next.
# The second is below the last steps of optimizers that take no gradient, such as COBYLA.
_STEP_IN_CALL, _STEP_BETWEEN_CALLS = 0.02, 1e-5
_ROUNDING = 1e-13  # a smaller step is the same point again
_CHANCE = 5  # standard errors by which values of nearly the same state may differ

_Value = tuple[np.ndarray, np.ndarray, np.ndarray]  # a point's parameters, evs and stds


class DifferenceWatch:
    """Remembers the latest point of each circuit and observable."""

    def __init__(self) -> None:
        self._latest: Cache[_Value] = Cache(64)

    def warning(self, tasks: Sequence[Task], circuits: Sequence[Hashable]) -> str | None:
        """Return a warning if the finished points of a call are too close to be told apart.

        ``circuits`` has a key for the circuit of each program.
        """
        groups: dict[tuple[Hashable, str], list[Task]] = {}
        for task in (task for task in tasks if task.values and task.loop.history):
            key = circuits[task.program], task.loop.compiled.terms.digest
            groups.setdefault(key, []).append(task)
        for key, own in groups.items():
            values = [(np.array([*t.values.values()]), *t.loop.history[-1][1:]) for t in own]
            earlier, limit = self._latest.get(key), _STEP_IN_CALL
            self._latest.put(key, values[-1])
            if len(values) == 1 and earlier is not None and len(earlier[0]) == len(values[0][0]):
                values, limit = [earlier, *values], _STEP_BETWEEN_CALLS
            sizes = np.abs(own[0].loop.compiled.terms.coefficients).sum(axis=0)
            if _ROUNDING < (step := _step_within_noise(values, sizes)) <= limit:
                return (
                    f"Parameter values that differ by only {step:.1g} were estimated from shots. "
                    "The differences of their values are all shot noise, and so is a gradient from "
                    "them, as SLSQP, L-BFGS-B and FiniteDiffEstimatorGradient take it. Use "
                    "ParamShiftEstimatorGradient, or an optimizer such as SPSA, NFT or COBYLA. On "
                    "a simulator, default_precision=0 gives exact values."
                )
        return None


def _step_within_noise(values: Sequence[_Value], sizes: np.ndarray) -> float:
    """Return the largest step from the first point, or 0 if steps may show in the values.

    An angle moves a value by at most the sum of its coefficients' ``sizes`` for each radian.
    """
    parameters, evs, stds = map(np.array, zip(*values, strict=True))
    steps, noise = np.abs(parameters - parameters[0]), np.hypot(stds, stds[0])
    hidden = (np.outer(steps.sum(axis=1), sizes) <= noise).all()
    return float(steps.max()) * bool(hidden and (np.abs(evs - evs[0]) <= _CHANCE * noise).all())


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
