"""How many shots go to measuring the errors of the initial state, and their effect."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...inference.initial_state.step import InitialState
from ...inference.step import Weighted
from .design import Design, DesignProblem, StartForecast

_EXCITED_RANGE, _EXCITED_IN_PILOT = (0.04, 0.15), 0.15  # fractions of the cliques' shots
_LARGEST_PART = 0.6  # of a round's shots, for the calibrations
_FEWEST_SHOTS, _CANDIDATES = 32, 40  # the numbers of shots that are tried for them


def start_forecast(step: InitialState, weighted: Sequence[Weighted]) -> StartForecast:
    """Return what sizes the calibrations of another call, which has to take its own."""
    return StartForecast(step.losses.forgotten(), _slopes(step, weighted))


def _slopes(step: InitialState, weighted: Sequence[Weighted]) -> np.ndarray:
    """Return about the responses, which without any reading are guessed."""
    if weighted:
        found = step.responses(weighted)
        slopes = found.scaled + found.measured
        return np.copysign(np.hypot(slopes, found.doubts / 2), slopes)
    squares = step.data.terms.coefficients**2
    if not step.removes:
        return np.sqrt(step.support().T @ squares)
    slopes = np.zeros((len(step.losses.means), squares.shape[1]))
    slopes[step.entangled] = np.sqrt(squares.sum(axis=0)) / 2
    return slopes


def with_start_errors(step: InitialState, problem: DesignProblem, design: Design) -> Design:
    """Return the design with excited shots, and the best fraction of start calibrations."""
    circuits, entangled = step.circuits, len(step.entangled)
    if step.removes and (problem.pilot or not circuits):  # a pilot finds the responses
        return replace(design, excited=_EXCITED_IN_PILOT if entangled else 0)
    losses, slopes = step.losses, _slopes(step, problem.weighted)
    if problem.start is not None and not problem.weighted and not step.removes:
        losses, slopes = problem.start
    # The excited shots enter the value times the start errors, and have an ordinary shot's
    # variance. So their best fraction grows with the sum of the losses.
    excited = float(np.clip(losses.sizes[step.entangled].sum() / 3, *_EXCITED_RANGE))
    excited = excited if entangled else 0
    design = replace(
        design,
        excited=excited,
        overhead=design.overhead / (1 - excited),
        systematic=design.systematic + (losses.offset * slopes.sum(axis=0)) ** 2,
    )
    if not circuits:
        return replace(design, systematic=design.systematic + losses.variance(slopes))
    part, left = _calibrated_part(StartForecast(losses, slopes), problem, design)
    checks = {circuit: part * own for circuit, own in circuits.items() if part}
    return replace(design, checks=design.checks | checks, start=left)


def _calibrated_part(
    start: StartForecast, problem: DesignProblem, design: Design
) -> tuple[float, np.ndarray]:
    """Return the best fraction of a round for start calibrations, and the variance that it leaves.

    That is the one that reaches the precision with the fewest shots, or else the one that has the
    least variance with the shots that are available.
    """
    most = _LARGEST_PART * problem.available
    shots = np.r_[0, np.geomspace(min(_FEWEST_SHOTS / problem.sharers, most), most, _CANDIDATES)]
    left = np.array([start.losses.variance(start.slopes, problem.sharers * n) for n in shots])
    costs = design.overhead * problem.costs
    if problem.variance is not None:
        least = np.maximum(problem.variance, design.systematic) / 4  # as in ``RoundSizer``
        room = np.maximum(problem.variance - design.systematic, least)
        others = (costs / np.maximum(room - left, 1e-100 * (room + costs))).max(axis=1)
        totals = np.maximum(shots + others, shots / _LARGEST_PART) + 1
        if totals[best := totals.argmin()] <= problem.available:
            unused = room - costs / (totals[best] - shots[best])  # if the largest part binds
            return shots[best] / totals[best], np.maximum(left[best], unused * (costs > 0))
    best = (costs / (problem.available - shots[:, None]) + left).sum(axis=1).argmin()
    return shots[best] / problem.available, left[best]
