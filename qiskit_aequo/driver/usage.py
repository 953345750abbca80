"""The jobs and the seconds that each parameter point has taken, and the totals of all calls."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from ..circuits.basis import Measurement, Setting
from ..devices.packing import JobSpec
from ..devices.prices import Prices
from ..devices.rows import Rows
from ..planning.loop import Loop
from ..result import counted


@dataclass(frozen=True)
class Usage:
    """The jobs that held a point's shots, and its part of their estimated seconds."""

    jobs: int = 0
    seconds: float = 0.0

    @classmethod
    def of(cls, loop: Loop, prices: Prices, *, sharers: int = 1) -> Usage:
        """Return the usage if each round of a loop had been a job, shared by ``sharers`` points."""
        rounds, ledger = len(loop.history), loop.ledger
        return cls(
            rounds,
            prices.seconds(
                jobs=rounds / sharers, circuits=len(ledger.cliques), shots=ledger.record.shots
            ),
        )

    def __add__(self, other: Usage) -> Usage:
        return Usage(self.jobs + other.jobs, self.seconds + other.seconds)


@dataclass(frozen=True, kw_only=True)
class Totals:
    """What the calls of an estimator have taken, also those that were cancelled or have failed.

    Attributes:
        calls: The calls of ``run``, ``refine`` and ``resume`` that have ended.
        shots: Their new shots, calibrations included.
        jobs: Their sampler jobs; without a sampler, their rounds.
        qpu_seconds: Their time at the device's prices, as in :class:`Report`.
    """

    calls: int = 0
    shots: int = 0
    jobs: int = 0
    qpu_seconds: float = 0.0

    def __str__(self) -> str:
        calls, jobs = counted(self.calls, "call"), counted(self.jobs, "job")
        return f"{calls}: {self.shots:,} shots in {jobs}, about {self.qpu_seconds:,.1f} QPU seconds"


def shot_price(setting: Setting, own: Prices, bare: Prices) -> float:
    """Return the seconds of a shot, given the prices with the user's circuit and without it."""
    if not isinstance(setting, Measurement):
        return bare.shot
    return own.shot + ((setting.factor or 1) - 1) * (own.shot - bare.shot)


def job_seconds(
    spec: JobSpec, prices: Sequence[Prices], bare: Prices, *, rows: bool = True
) -> float:
    """Return the price of a job, if asked without that of its ``rows``, which is only a guess."""
    return bare.job + sum(len(p.keys) * _row_price(p, prices, bare, fee=rows) for p in spec.parts)


def _row_price(part: Rows, prices: Sequence[Prices], bare: Prices, *, fee: bool = True) -> float:
    own = prices[part.program]
    return part.shots * shot_price(part.settings[0], own, bare) + (own.circuit if fee else 0)


def usage_by_task(
    specs: Sequence[JobSpec], prices: Sequence[Prices], bare: Prices
) -> dict[int, Usage]:
    """Return each task's usage of the finished jobs. Its tasks share a job's price by their rows.

    Args:
        specs: The jobs.
        prices: Those of each program.
        bare: Those of an empty circuit.
    """
    usages: dict[int, Usage] = defaultdict(Usage)
    for spec in specs:
        rows = sum(len(part.keys) for part in spec.parts)
        seconds: dict[int, float] = defaultdict(float)
        for part in spec.parts if spec.done else ():
            row = _row_price(part, prices, bare)
            for task, count in Counter(part.keys[:, 0].tolist()).items():
                seconds[task] += count * (row + bare.job / rows)
        for task, own_seconds in seconds.items():
            usages[task] += Usage(1, own_seconds)
    return usages
