"""Before a call's first job: is there quota for it?"""

from __future__ import annotations

import warnings

from .preview import Forecast
from .run import Run

_USER_LEVEL = 4  # from a warning in here to the caller of the estimator


def check_spending(run: Run) -> None:
    """Warn of a call that may exceed the quota.

    Raises:
        ValueError: If the quota cannot be enough.
    """
    device = run.device
    if not device.paid or run.round_jobs is not None or all(t.loop.done for t in run.tasks):
        return  # jobs in flight are collected, whatever is left
    quota = device.quota()
    if quota.reached:
        used = f", with {quota.used} used" if quota.used else ""
        raise ValueError(
            f"Your instance has reached its usage limit{used}, so no job would run. Raise the "
            "limit, or choose another instance."
        )
    if (left := quota.seconds) is None:
        return
    forecast = Forecast(run.builder)
    if forecast.least_seconds > left:
        raise ValueError(
            f"The call needs at least {forecast.least_seconds:,.1f} QPU seconds, and your instance "
            f"has {left:,.1f} left. Ask for fewer shots, points or a looser precision; "
            "estimator.preview(pubs) tells the price."
        )
    if forecast.expected_seconds > left:
        doubt = " That is an upper estimate: options.prior or an earlier call gives a closer one."
        warnings.warn(
            f"The call is expected to take {forecast.expected_seconds:,.0f} QPU seconds, and your "
            f"instance has {left:,.0f} left.{'' if forecast.informed else doubt} Its jobs will "
            "wait if the quota runs out. job.cancel() stops it, and max_execution_time bounds it.",
            stacklevel=_USER_LEVEL,
        )
