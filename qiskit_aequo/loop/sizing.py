"""How many shots the next round takes, for a budget or for a precision."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..allocation.rounding import packing_unit
from ..allocation.schedule import pilot_round, round_of_budget, round_towards_precision
from ..statistics.estimate import EXTRA_FLIPS
from .knowledge import Knowledge

# The calibration's part of the shots: before its need is known, and its bounds afterwards.
_FIRST_CALIBRATION_SHARE, _CALIBRATION_RANGE = 0.2, (0.05, 0.5)
# A budget below this many covers of the terms is too small to spend two rounds on covering them.
_SMALL_BUDGET = 50
# The last round keeps shots for this many covers, with a small budget and with a large one.
_TIGHT_RESERVE, _RESERVE = 1.2, 2
# The variance aimed for is the target over 1 + a + b / √(shots + c). The margin covers the noise
# in the variance's own estimate: a wider one misses less often, and spends more.
_MARGIN, _MARGIN_PER_ROOT_SHOT, _MARGIN_OFFSET = 0.025, 1.5, 16
_LEAST_ALLOWANCE = 1 / 4  # of the target, so that the last round is finite whatever came before
_PRIOR_TEST = 40  # a pilot of 1/40 of the need tells whether a prior fits
_LARGEST_PILOT = 20  # and none takes over 1/20 of the cap
# Few shots can hide a rare flip, and with it most of the need. After this many, the need of later
# rounds counts twice, which keeps weight off the present one.
_DOUBLING_SHOTS = 150
_HIDDEN_FLIP_PRECISIONS = 5  # see hidden_flip_variances; more spends more on quiet observables
_LARGEST_NEED = 1e30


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


class RoundSizer:
    """Sizes the next round.

    Args:
        known: What is known before it.
        sequential: Whether weights are fixed round by round. Earlier shots then do no more than
            they have done, and the last round must measure every term.

    Attributes:
        available: The shots left of the budget or the cap.
    """

    def __init__(self, known: Knowledge, *, sequential: bool) -> None:
        self._known, self._goal, self._sequential = known, known.goal, sequential
        self._spent, self._calibration_spent = known.ledger.shots, known.ledger.calibration_shots
        self._data = known.ledger.data_shots
        self._reused = 0 if sequential else self._data
        self.available = known.goal.shots - self._spent

    def _allowances(self, precision: float) -> np.ndarray:
        """Return the variance that each observable may still take on."""
        margin = 1 + _MARGIN + _MARGIN_PER_ROOT_SHOT / math.sqrt(self._spent + _MARGIN_OFFSET)
        target = np.clip(precision, 1e-100, 1e100) ** 2 / margin
        settled = self._known.settled
        used = 0.0 if settled is None else settled.by_reading.sum(axis=0)
        return np.maximum(target - used, target * _LEAST_ALLOWANCE)

    @cached_property
    def _rest(self) -> np.ndarray:
        """The part of each observable that earlier rounds leave to later ones."""
        left = np.linalg.norm(self._known.coefficients, axis=0)
        whole = np.linalg.norm(self._known.compiled.terms.coefficients, axis=0)
        return np.minimum(left / (whole + 1e-300), 1)

    def needed(self, costs: np.ndarray) -> np.ndarray:
        """Return the further shots for each observable, if shots times variance is ``costs``."""
        precision, estimate = self._goal.precision, self._known.estimate
        if precision is None:
            return np.full(len(costs), float(self.available))
        allowances = self._allowances(precision)
        if estimate is None:
            return costs / allowances
        data, rest = self._data, self._rest
        # A variance that rests on k flips is taken as if it had √k + 1 more.
        flip = np.maximum(estimate.hidden_flip, estimate.unseen / EXTRA_FLIPS)
        doubt = flip + np.sqrt(estimate.by_reading.sum(axis=0) * estimate.unseen / EXTRA_FLIPS)
        costs = costs + rest**2 * doubt * data
        costs = (np.sqrt(costs) + np.sqrt(estimate.calibration * self._calibration_spent)) ** 2
        counted = self._calibration_spent + self._reused
        # No shot may weigh so much that the allowance for hidden flips takes over a quarter of the
        # target. So even a state without visible noise is sampled enough.
        reach = 2 * np.sqrt(EXTRA_FLIPS * estimate.hidden_flip) * data / max(precision, 1e-100)
        floor = np.maximum(reach * rest - self._reused, 1)
        needed = np.maximum(costs / allowances - counted, floor)
        unseen = EXTRA_FLIPS * flip * (data * rest / (needed + self._reused)) ** 2
        allowances = np.maximum(allowances - unseen, allowances / 2)
        return np.maximum(costs / allowances - counted, floor)

    def size(self, needed: float, *, num_cliques: int) -> RoundSize:
        """Return the next round, if the neediest observable takes ``needed`` more shots."""
        goal, known, grain = self._goal, self._known, self._goal.granularity
        needed, first = min(needed, _LARGEST_NEED), known.round == 0
        total = min(needed, self.available)
        shots = self._early_round(needed)
        last = shots is None
        covers = (first or self._sequential) if last else first and not self._covers_once
        cliques = len(known.cover) if covers else 1
        least = goal.minimum(cliques) if first else cliques * grain
        if shots is None:
            shots = max(math.ceil(total), least)

        unit = grain
        if goal.packed:
            for_cliques = shots - goal.calibration_floor(grain) if first else shots
            unit *= packing_unit(for_cliques // grain, max(num_cliques, cliques))
        units = shots // unit
        if last:
            units = min(-(-shots // unit), max(self.available, least) // unit)
        calibration = self._calibration_units(unit, units, cliques)
        later = 0.0 if last else self._later(total - units * unit)
        capped = last and needed > self.available
        return RoundSize(unit, units - calibration, calibration * unit, later, capped, covers)

    def _early_round(self, needed: float) -> int | None:
        """Return the shots of a round that others follow, or ``None`` if it should be the last."""
        goal, known = self._goal, self._known
        rounds_left = goal.rounds - known.round
        shots: int | None
        if goal.precision is None:
            shots = round_of_budget(self.available, rounds_left=rounds_left, growth=goal.growth)
        elif known.round == 0:
            shots = pilot_round(needed, rounds=rounds_left)
            if known.informed:
                shots = max(shots, int(needed / _PRIOR_TEST))
            shots = min(shots, self.available // _LARGEST_PILOT)
        else:
            shots = round_towards_precision(
                min(needed, self.available),
                self._spent,
                known=self._spent * known.prior_factor,
                rounds_left=rounds_left,
            )
        if shots is None or rounds_left == 1:
            return None
        opening = known.probe_units + (1 if self._covers_once else len(known.cover))
        shots = max(shots, goal.granularity if known.round else goal.minimum(opening))
        return None if shots + self._reserve > self.available else shots

    @property
    def _covers_once(self) -> bool:
        """Whether the budget is so small that only the last round measures every term.

        With capped circuits the first round has to, so that it leaves a cover to reuse.
        """
        goal, known = self._goal, self._known
        small = goal.shots < _SMALL_BUDGET * goal.minimum(len(known.cover))
        return small and goal.precision is None and self._sequential and not known.max_circuits

    @property
    def _reserve(self) -> int:
        """The shots that a round must leave for the last one."""
        covers = _TIGHT_RESERVE if self._covers_once else _RESERVE
        cliques = math.ceil(covers * len(self._known.cover)) if self._sequential else 1
        return cliques * self._goal.granularity

    def _later(self, remaining: float) -> float:
        """Return the shots that cliques can expect of the ``remaining`` ones."""
        later = max(remaining, self._reserve) * (1 - self._calibration_share)
        if self._goal.precision is None:
            return later
        return later * (1 + _DOUBLING_SHOTS / (self._spent * self._known.prior_factor + 1))

    @property
    def _calibration_share(self) -> float:
        """The part of all shots at which calibration and cliques gain equally from one more."""
        estimate = self._known.estimate
        if not self._goal.calibrated:
            return 0.0
        if estimate is None:
            return _FIRST_CALIBRATION_SHARE
        data = math.sqrt(estimate.by_reading.sum() * self._data)
        calibration = math.sqrt(estimate.calibration.sum() * self._calibration_spent)
        return float(np.clip(calibration / (calibration + data + 1e-300), *_CALIBRATION_RANGE))

    def _calibration_units(self, unit: int, units: int, cliques: int) -> int:
        """Return how many of a round's ``units`` calibrate, leaving one for each of ``cliques``."""
        due = self._calibration_share * (self._spent + units * unit) - self._calibration_spent
        fewest = 0 if self._known.round else self._goal.calibration_floor(unit) // unit
        return max(fewest, min(round(due / unit), units - cliques, units // 2))


def hidden_flip_variances(coefficients: np.ndarray, precision: float) -> np.ndarray:
    """Return variance to add to each term, so that every observable can rule out rare flips.

    Among many observables, one that seems free of noise would get hardly any shots, and then an
    error bar that is all allowance for hidden flips.
    """
    norms = np.linalg.norm(coefficients, axis=0) + 1e-300
    reach = np.minimum(_HIDDEN_FLIP_PRECISIONS * precision, norms)
    return ((coefficients / norms) ** 2 * reach / norms).max(axis=1)
