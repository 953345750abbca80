"""What a run will take, before any shot is spent."""

from __future__ import annotations

import math

import numpy as np

from ..circuits.preparation import operations
from ..execution.prices import Prices
from ..graph.cliques import Membership
from ..loop.loop import Loop
from ..result import Preview
from .task import TaskBuilder


def preview_of(builder: TaskBuilder) -> Preview:
    """Plan the first round of each program, and bound the rest."""
    gates, shots, rounds = [], np.zeros(3, np.int64), [0]
    ranges, rows, seconds = {}, {}, np.zeros(2)
    prices: dict[int, Prices] = {}
    for task in builder.tasks:
        loop, program = task.loop, builder.programs[task.program]
        if program is None:
            continue
        if task.program not in ranges:
            first = loop.ask()
            for basis in {order.basis for order in first.orders}:
                steps = operations(program.circuit(basis, twirled=builder.mitigated)[0])
                gates.append(sum(len(qubits) == 2 for _, qubits in steps))
            gates += [0] * bool(first.calibration)
            ranges[task.program] = _shot_range(loop)
            rounds.append(1 if first.last else loop.goal.rounds)
            prices[task.program] = builder.device.prices(program.state)
            rows[task.program] = len(first.orders) * np.array([1, rounds[-1]])
        shots += ranges[task.program]
        price = prices[task.program]
        seconds += price.shot * np.array(ranges[task.program][::2])
        seconds += price.circuit * rows[task.program]
    seconds += builder.device.prices().job * np.array([min(max(rounds), 2), max(rounds)])
    least, expected, most = shots.tolist()
    return Preview(
        circuits=len(gates),
        two_qubit_gates=(min(gates, default=0), max(gates, default=0)),
        shots=(least, most),
        expected_shots=expected,
        jobs=max(rounds),
        qpu_seconds=(float(seconds[0]), float(seconds[1])),
    )


def _shot_range(loop: Loop) -> tuple[int, int, int]:
    """Return the least, the expected and the most shots of one parameter point."""
    goal, compiled, first = loop.goal, loop.compiled, loop.ask()
    opening = sum(order.shots for order in first.orders) + first.calibration
    if goal.precision is None:
        # Packing may leave less than one unit of the budget.
        unspent = max(first.unit, goal.shots // 4 if goal.packed else 0) - 1
        return max(opening, goal.shots - unspent), goal.shots, goal.shots
    cliques = compiled.start.first
    members, fractions = (
        Membership(list(cliques), len(compiled.terms)),
        np.array(list(cliques.values())),
    )
    weights = np.abs(compiled.terms.coefficients) / members.sum_by_term(fractions)[:, None]
    worst = (fractions @ members.sum_by_clique(weights) ** 2).max()
    # Calibration takes up to half of the shots, and the planner leaves a margin.
    scale = (2 if goal.calibrated else 1) / goal.precision**2
    expected = opening + compiled.blind_costs.max() * scale
    # Each round may cover every term, and a state without noise still has to show that.
    floor = goal.rounds * opening + 8 * weights.max() / goal.precision
    most = floor + 2 * worst * scale
    return opening, math.ceil(min(expected, goal.shots)), math.ceil(min(most, goal.shots))
