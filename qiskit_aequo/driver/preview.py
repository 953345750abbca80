"""What a run will take, before any shot is spent."""

from __future__ import annotations

import math

import numpy as np

from ..circuits.preparation import operations
from ..circuits.program import Program
from ..circuits.settings import Setting
from ..graph.cliques import Membership
from ..loop.loop import Loop
from ..result import Preview
from .builder import TaskBuilder
from .usage import shot_price

_CIRCUIT_GROWTH = 2  # later rounds have at most about this many times the circuits of the first


def preview_of(builder: TaskBuilder) -> Preview:
    """Plan the first round of each program, and bound the rest."""
    gates, shots, rounds = [], np.zeros(3, np.int64), [0]
    ranges, seconds, bare = {}, np.zeros(2), builder.device.prices()
    builder.share_round()
    for task in builder.tasks:
        loop, program = task.loop, builder.programs.get(task.program)
        if program is None:
            continue
        if task.program not in ranges:
            requests = loop.ask().requests()
            settings = {setting for setting, _ in requests}
            gates += [_two_qubit_gates(program, setting) for setting in settings]
            rounds.append(_most_rounds(loop))
            prices, shot_range = builder.prices[task.program], _shot_range(loop, rounds[-1])
            shot = [shot_price(setting, prices, bare) for setting in settings]
            own = np.array([min(shot) * shot_range[0], max(shot) * shot_range[2]])
            own += prices.circuit * len(requests) * np.array([1, rounds[-1] * _CIRCUIT_GROWTH])
            ranges[task.program] = shot_range, own, 1 if loop.ask().last else 2
        shots += ranges[task.program][0]
        seconds += ranges[task.program][1]
    fewest = max((fewest for *_, fewest in ranges.values()), default=0)
    seconds += bare.job * np.array([fewest, max(rounds)])
    least, expected, most = shots.tolist()
    return Preview(
        circuits=len(gates),
        two_qubit_gates=(min(gates, default=0), max(gates, default=0)),
        shots=(least, most),
        expected_shots=expected,
        jobs=max(rounds),
        qpu_seconds=(float(seconds[0]), float(seconds[1])),
    )


def _two_qubit_gates(program: Program, setting: Setting) -> int:
    circuit, _ = program.template(setting)
    return sum(len(qubits) == 2 for _, qubits in operations(circuit))


def _most_rounds(loop: Loop) -> int:
    goal = loop.goal
    if goal.precision is None:
        return 1 if loop.ask().last else goal.rounds
    return (1 if loop.ask().last else goal.rounds) + goal.top_ups


def _shot_range(loop: Loop, rounds: int) -> tuple[int, int, int]:
    """Return the least, the expected and the most shots of one parameter point."""
    goal, compiled, first = loop.goal, loop.compiled, loop.ask()
    opening = sum(shots for _, shots in first.requests())
    if goal.precision is None:
        # Packing may leave less than one unit of the budget.
        unspent = (
            max(
                first.unit * goal.mitigation.needs.noise_levels,
                goal.shots // 4 if goal.packed else 0,
            )
            - 1
        )
        return max(opening, goal.shots - unspent), goal.shots, goal.shots
    cliques = compiled.start.first
    members, fractions = (
        Membership(list(cliques), len(compiled.terms)),
        np.array(list(cliques.values())),
    )
    weights = np.abs(compiled.terms.coefficients) / members.sum_by_term(fractions)[:, None]
    ranges = members.sum_by_clique(weights)
    # Calibration takes up to half of the shots, and the planner leaves a margin.
    scale = (2 if goal.calibrated_qubits else 1) * loop.outlook.overhead / goal.variance
    expected = opening if first.last else opening + (compiled.blind_costs * scale).max()
    # Each round may cover every term, and a state without noise still has to show that.
    floor = rounds * opening + 8 * (ranges.max(axis=0) / np.sqrt(goal.variance)).max()
    most = floor + 2 * (fractions @ ranges**2 * scale).max()
    return opening, math.ceil(min(expected, goal.shots)), math.ceil(min(most, goal.shots))
