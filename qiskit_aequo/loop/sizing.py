"""How many shots the next round takes, for a budget or for a precision."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..allocation.rounding import packing_unit
from ..allocation.schedule import pilot_round, round_of_budget, round_towards_precision
from ..statistics.estimate import EXTRA_FLIPS, Estimate
from .goal import Goal

_FIRST_CALIBRATION_SHARE = 0.2
_SMALL_BUDGET = 50  # times the shots that it takes to measure every term


@dataclass(frozen=True)
class RoundSize:
    """The size of a round.

    Attributes:
        unit: All its shots are multiples of this.
        units: How many go to cliques.
        calibration: The shots that go to the readout calibration.
        later: The shots expected for cliques in later rounds; 0 in the last.
        capped: Whether the cap on shots keeps the round from reaching the precision.
        covers: Whether it must measure every term.
    """

    unit: int
    units: int
    calibration: int
    later: float
    capped: bool
    covers: bool


@dataclass(frozen=True, eq=False)
class RoundSizer:
    """Where an estimation stands before a round.

    Attributes:
        goal: Its goal.
        round: The round, from 0.
        spent: The shots so far, calibration included.
        calibration_spent: Those on calibration.
        cover: How many cliques it takes to measure every term.
        few_circuits: Whether circuits are capped, so the first round must leave a cover to reuse.
        sequential: Whether weights are fixed round by round, so the last must measure every term.
        estimate: The estimate from the shots so far, if there are any.
        settled: The variance that the earlier rounds have added to the final estimate.
        rest: The part of each observable that they leave to later rounds.
        prior_factor: The shots behind the model, a prior's included, over those taken.
    """

    goal: Goal
    round: int
    spent: int
    calibration_spent: int
    cover: int
    few_circuits: bool
    sequential: bool
    estimate: Estimate | None
    settled: np.ndarray
    rest: np.ndarray
    prior_factor: float

    @property
    def available(self) -> int:
        """The shots left of the budget or the cap."""
        return self.goal.shots - self.spent

    @property
    def _allowances(self) -> np.ndarray | None:
        """With a precision, the variance that each observable may still take on.

        A margin covers the noise in the variance's own estimate. If earlier rounds have used up
        the target, a share remains, so that the last round is finite.
        """
        if self.goal.precision is None:
            return None
        target = np.clip(self.goal.precision, 1e-100, 1e100) ** 2 / (
            1.025 + 1.5 / math.sqrt(self.spent + 16)
        )
        return np.maximum(target - self.settled, target / 4)

    def needed(self, costs: np.ndarray) -> np.ndarray:
        """Return the further shots for each observable, if shots times variance is ``costs``."""
        allowances, precision = self._allowances, self.goal.precision
        if allowances is None or precision is None:
            return np.full(len(costs), float(self.available))
        if self.estimate is None:
            return costs / allowances
        estimate, data = self.estimate, self.spent - self.calibration_spent
        # A variance that rests on k flips is taken as if it had √k + 1 more.
        flip = np.maximum(estimate.hidden_flip, estimate.unseen / EXTRA_FLIPS)
        doubt = flip + np.sqrt(estimate.by_reading.sum(axis=0) * estimate.unseen / EXTRA_FLIPS)
        costs = costs + self.rest**2 * doubt * data
        costs = (np.sqrt(costs) + np.sqrt(estimate.calibration * self.calibration_spent)) ** 2
        counted = self.calibration_spent if self.sequential else self.spent
        # No shot may weigh so much that the allowance for hidden flips takes over a quarter of the
        # target. So even a state without visible noise is sampled enough.
        reach = 2 * np.sqrt(EXTRA_FLIPS * estimate.hidden_flip) * data / max(precision, 1e-100)
        floor = np.maximum(reach * self.rest - (0 if self.sequential else data), 1)
        needed = np.maximum(costs / allowances - counted, floor)
        unseen = (
            EXTRA_FLIPS * flip * (data * self.rest / (needed + data * (not self.sequential))) ** 2
        )
        allowances = np.maximum(allowances - unseen, allowances / 2)
        return np.maximum(costs / allowances - counted, floor)

    @property
    def _calibration_share(self) -> float:
        """The part of all shots at which calibration and cliques gain equally from one more."""
        if not self.goal.calibrated:
            return 0.0
        if self.estimate is None:
            return _FIRST_CALIBRATION_SHARE
        data = self.estimate.by_reading.sum() * (self.spent - self.calibration_spent)
        calibration = math.sqrt(self.estimate.calibration.sum() * self.calibration_spent)
        return min(max(calibration / (calibration + math.sqrt(data) + 1e-300), 0.05), 0.5)

    @property
    def _covers_once(self) -> bool:
        """Whether the budget is so small that only the last round measures every term."""
        goal = self.goal
        small = goal.precision is None and goal.shots < _SMALL_BUDGET * goal.minimum(self.cover)
        return small and self.sequential and not self.few_circuits

    def size(self, needed: float, *, num_cliques: int, opening: int) -> RoundSize:
        """Return the next round.

        Args:
            needed: The most that any observable needs.
            num_cliques: How many cliques the plan has.
            opening: The units that a first round should have at least, if there are later ones.
        """
        goal, available, first = self.goal, self.available, self.round == 0
        grain, rounds_left = goal.granularity, goal.rounds - self.round
        total = min(needed, available)
        shots: int | None
        if goal.precision is None:
            shots = round_of_budget(available, rounds_left=rounds_left, growth=goal.growth)
        elif first:
            shots = pilot_round(needed, rounds=rounds_left)
            if self.prior_factor > 1:
                shots = max(shots, int(needed / 40))  # enough to test the prior
            shots = min(shots, available // 20)
        else:
            shots = round_towards_precision(
                total, self.spent, known=self.spent * self.prior_factor, rounds_left=rounds_left
            )

        reserve = (2 * self.cover if self.sequential else 1) * grain
        if self._covers_once:
            reserve, opening = math.ceil(1.2 * self.cover) * grain, opening - self.cover + 1
        shots = None if shots is None else max(shots, goal.minimum(opening) if first else grain)
        last = shots is None or rounds_left == 1 or shots + reserve > available
        covers = (first or self.sequential) if last else first and not self._covers_once
        cliques = self.cover if covers else 1
        least = goal.minimum(cliques) if first else cliques * grain
        if last or shots is None:
            shots = max(math.ceil(total), least)

        unit = grain
        if goal.packed:
            for_cliques = shots - first * goal.calibration_floor(grain)
            unit *= packing_unit(for_cliques // grain, max(num_cliques, cliques))
        units = min(-(-shots // unit), max(available, least) // unit) if last else shots // unit
        share = self._calibration_share
        wanted = round((share * (self.spent + units * unit) - self.calibration_spent) / unit)
        fewest = goal.calibration_floor(unit) // unit if first else 0
        calibration = max(fewest, min(wanted, units - cliques, units // 2))
        later = 0.0 if last else max(total - units * unit, reserve) * (1 - share)
        if goal.precision is not None:
            # Few shots can hide a rare flip, and with it most of the need.
            later *= 1 + 150 / (self.spent * self.prior_factor + 1)
        capped = last and needed > available
        return RoundSize(unit, units - calibration, calibration * unit, later, capped, covers)


def corrected_costs(
    costs: np.ndarray, *, predicted: np.ndarray, seen: np.ndarray, doubt: np.ndarray
) -> np.ndarray:
    """Correct the model's costs by how the last round's variance compared with its prediction.

    The comparison counts for less where a few flips, of variance ``doubt``, could change it. A
    model that was too gloomy has learned since, so only part of that correction is made.
    """
    expected = predicted + doubt
    ratio = np.divide(seen + doubt, expected, out=np.ones(len(seen)), where=expected > 0)
    ratio = np.clip(ratio, 0.3, 10)
    return costs * np.where(ratio < 1, ratio**0.8, ratio)


def hidden_flip_variances(coefficients: np.ndarray, precision: float) -> np.ndarray:
    """Return variance to add to each term, so that every observable can rule out rare flips.

    Among many observables, one that seems free of noise would get hardly any shots, and then an
    error bar that is all allowance for hidden flips.
    """
    norms = np.linalg.norm(coefficients, axis=0) + 1e-300
    return ((coefficients / norms) ** 2 * np.minimum(5 * precision, norms) / norms).max(axis=1)
