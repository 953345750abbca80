"""What a run will take, and whether there is quota for it, before any shot is spent."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..circuits.basis import Measurement, Setting
from ..circuits.preparation import operations
from ..circuits.program import Program
from ..devices.ibm.quota import quota_of
from ..devices.packing import JobSpec, round_specs
from ..devices.rows import Demand
from ..paulis.cliques import Membership
from ..planning.loop import Loop
from ..planning.sizing import packing_unit
from ..result import Preview
from .builder import TaskBuilder
from .usage import shot_price

_CIRCUIT_GROWTH = 2  # later rounds have at most about this many times the circuits of the first
# The default goal's plan leaves rare outcomes to top-ups. Those add nothing on a generic state, and
# about double the shots near a ground state, so a forecast takes the geometric mean.
_RARE_TOP_UPS = math.sqrt(2)

_Requests = tuple[int, list[tuple[Setting, int]]]  # a round's unit, and the shots of each circuit

_USER_LEVEL = 4  # from a warning in here to the caller of the estimator


class Shots(NamedTuple):
    """The least, the expected and the most shots that one parameter point has still to take."""

    least: int
    expected: int
    most: int


class Forecast:
    """Plans the next round of each program's first point, and bounds the rest of a call by it.

    Attributes:
        loops: That point's loop, by program.
        shots: Its shots.
        total: The shots of all points, as in :class:`Shots`.
        seconds: Their QPU seconds, without the prices of jobs and rows.
    """

    def __init__(self, builder: TaskBuilder) -> None:
        self.loops: dict[int, Loop] = {}
        self.shots: dict[int, Shots] = {}
        self.total, self.seconds = np.zeros(3, np.int64), np.zeros(3)
        self._bare, seconds = builder.device.prices(), {}
        builder.share_round()
        for task in (task for task in builder.tasks if not task.loop.done):
            if (index := task.program) not in self.loops:
                self.loops[index], self.shots[index] = task.loop, _shot_range(task.loop)
                settings, shots = zip(*task.loop.ask().requests(), strict=True)
                each = [shot_price(one, builder.prices[index], self._bare) for one in settings]
                each = [min(each), float(np.average(each, weights=shots)), max(each)]
                seconds[index] = np.multiply(each, self.shots[index])
            self.total += self.shots[index]
            self.seconds += seconds[index]

    @property
    def fewest_rounds(self) -> int:
        """The rounds that are sure to come."""
        return max((1 if loop.ask().last else 2 for loop in self.loops.values()), default=0)

    @property
    def least_seconds(self) -> float:
        """The QPU seconds that the call takes in any case."""
        return float(self.seconds[0] + self.fewest_rounds * self._bare.job)

    @property
    def expected_seconds(self) -> float:
        """Those with the expected shots, which unless :attr:`informed` are an upper estimate."""
        return float(self.seconds[1] + self.fewest_rounds * self._bare.job)

    @property
    def informed(self) -> bool:
        """Whether the expected shots are fixed beforehand, or follow from a guess at each state."""
        return all(_is_informed(loop) for loop in self.loops.values())


def preview_of(builder: TaskBuilder) -> Preview:
    """Return what the call of a builder's tasks will take."""
    forecast, bare = Forecast(builder), builder.device.prices()
    loops = forecast.loops
    gates = [
        _two_qubit_gates(builder.programs[index], setting)
        for index, loop in loops.items()
        for setting in {setting for setting, _ in loop.ask().requests()}
    ]
    rounds = max(map(_most_rounds, loops.values()), default=0)
    first = _specs(builder, {i: (own.ask().unit, own.ask().requests()) for i, own in loops.items()})
    later = {i: _rest(own, forecast.shots[i]) for i, own in loops.items() if not own.ask().last}
    rest = _specs(builder, later)
    # Rounds between the first and the last, and top-ups, are about as small as the first.
    small = rounds - bool(rest)
    jobs = max(small * len(first) + len(rest), rounds)
    rows = [sum(len(part.keys) for spec in own for part in spec.parts) for own in (first, rest)]
    most_rows = _CIRCUIT_GROWTH * (small * rows[0] + rows[1])
    further = max(len(first) + len(rest) - forecast.fewest_rounds, 0)
    least, expected, most = forecast.total.tolist()
    return Preview(
        circuits=len(gates),
        two_qubit_gates=(min(gates, default=0), max(gates, default=0)),
        shots=(least, most),
        expected_shots=expected,
        jobs=jobs,
        qpu_seconds=(
            forecast.least_seconds + bare.seconds(jobs=max(len(first) - 1, 0), circuits=rows[0]),
            float(forecast.seconds[2]) + bare.seconds(jobs=jobs, circuits=most_rows),
        ),
        expected_seconds=forecast.expected_seconds + bare.seconds(jobs=further, circuits=sum(rows)),
        informed=forecast.informed,
    )


def _specs(builder: TaskBuilder, rounds: dict[int, _Requests]) -> list[JobSpec]:
    """Return the jobs of a round in which all points of each program ask for the same."""
    by_unit: dict[int, list[Demand]] = defaultdict(list)
    for index, task in enumerate(builder.tasks):
        if task.program in rounds and task.simulation is None:
            unit, requests = rounds[task.program]
            by_unit[unit if task.loop.goal.packed else 0] += [
                Demand((index, place), task.program, *each) for place, each in enumerate(requests)
            ]
    return round_specs(by_unit, builder.programs, builder.device, np.random.default_rng(0))


def _rest(loop: Loop, shots: Shots) -> _Requests:
    """Return a round that gives the expected shots after the first to the starting cliques."""
    first, compiled, goal = loop.ask(), loop.compiled, loop.goal
    left = max(shots.expected - sum(count for _, count in first.requests()), 1)
    cliques, levels = compiled.start.first, first.plans[0].levels
    grain = goal.with_full_rows(left, 0, len(cliques), covering=False).granularity
    unit = grain * packing_unit(left // grain, len(cliques)) // goal.mitigation.noise_levels
    return unit, [
        (Measurement(compiled.basis(clique), factor), unit * max(round(own / unit), 1))
        for clique, fraction in cliques.items()
        for factor in levels
        for own in [left * fraction / len(levels)]
    ]


def _two_qubit_gates(program: Program, setting: Setting) -> int:
    circuit, _ = program.template(setting)
    return sum(len(qubits) == 2 for _, qubits in operations(circuit))


def _most_rounds(loop: Loop) -> int:
    goal = loop.goal
    if goal.is_budget or (loop.ask().last and loop.remaining.capped):
        return 1 if loop.ask().last else goal.rounds
    return (1 if loop.ask().last else goal.rounds) + goal.top_ups


def _is_informed(loop: Loop) -> bool:
    fixed = loop.goal.is_budget or loop.ask().last
    return fixed or bool(loop.history) or loop.learner.prior is not None


def _shot_range(loop: Loop) -> Shots:
    goal, compiled, first = loop.goal, loop.compiled, loop.ask()
    available, rounds = goal.shots - loop.ledger.record.shots, _most_rounds(loop)
    opening = sum(shots for _, shots in first.requests())
    if goal.is_budget:
        # Packing may leave less than one unit of the budget.
        unspent = (
            max(
                first.unit * goal.mitigation.noise_levels,
                available // 4 if goal.packed else 0,
            )
            - 1
        )
        return Shots(max(opening, available - unspent), available, available)
    planned = opening if first.last else min(max(loop.remaining.needed, opening), available)
    if goal.matches_peer:
        planned = planned if first.last else min(_RARE_TOP_UPS * planned, available)
        return Shots(opening, math.ceil(planned if _is_informed(loop) else available), available)
    cliques = compiled.start.first
    members, fractions = (
        Membership(list(cliques), len(compiled.terms)),
        np.array(list(cliques.values())),
    )
    weights = np.abs(compiled.terms.coefficients) / members.sum_by_term(fractions)[:, None]
    ranges = members.sum_by_clique(weights)
    # Calibration takes up to half of the shots, and the planner leaves a margin.
    scale = (2 if goal.calibrated_qubits else 1) * loop.remaining.overhead / goal.variance
    blind = opening + (compiled.blind_costs * scale).max()
    expected = planned if _is_informed(loop) else blind
    # Each round may cover every term, and a state without noise still has to show that.
    floor = rounds * opening + 8 * (ranges.max(axis=0) / np.sqrt(goal.variance)).max()
    most = max(floor + 2 * (fractions @ ranges**2 * scale).max(), expected)
    return Shots(opening, math.ceil(min(expected, available)), math.ceil(min(most, available)))


def check_spending(builder: TaskBuilder) -> None:
    """Warn of a call that may exceed the quota.

    Raises:
        ValueError: If the quota cannot be enough.
    """
    backend = builder.device.backend
    if (
        backend is None
        or not builder.device.on_ibm_service
        or all(t.loop.done for t in builder.tasks)
    ):
        return
    quota = quota_of(backend.service)
    if quota.reached:
        used = f", with {quota.used} used" if quota.used else ""
        raise ValueError(
            f"Your instance has reached its usage limit{used}, so no job would run. Raise the "
            "limit, or choose another instance."
        )
    if (left := quota.seconds) is None:
        return
    forecast = Forecast(builder)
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
