"""How many shots the next round takes, for a budget or for a precision.

The aim is the least expected price of reaching the goal. A further round improves the plan, and is
taken if that saves more than its job costs. The last round is enlarged until more shots would cost
as much as the top-up job that they might spare.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ..inference.rare_outcomes import EXTRA_FLIPS, UNSEEN_FLIPS, shots_for_unseen
from .goal import TOLERANCE
from .interim import InterimState
from .mitigation.calibrations import CalibrationSizer
from .mitigation.design import Design

# If a budget is below this many times the fewest shots that measure every term, only the last round
# measures them all.
_SMALL_BUDGET = 50
_RESERVE = 1.2  # earlier rounds leave the last enough shots to measure every term this many times
# The variance aimed for is the target over a + b / √shots, for the noise in its own estimate. A
# wider margin misses less often, and spends more. Before any shot the model's regularization
# overstates the need by a quarter, which a paid round cannot afford.
_MARGIN, _MARGIN_PER_ROOT_SHOT, _BLIND_MARGIN = 1.025, 1.5, 0.8
_LEAST_ALLOWANCE = 1 / 4  # of the target, so that the last round is finite whatever came before
# The last round has at least this fraction of the shots before it. With only a few shots for each
# clique, a top-up's own variance would be so noisy that it could miss again.
_SMALLEST_LAST_ROUND = 1 / 25
# A plan from k shots on T terms costs about 1 + a·√(T / (k + b)) times the best one, as measured on
# molecules, and at most c times. A larger a buys more rounds.
_EXCESS, _BLIND_SHOTS, _LARGEST_COST = 0.6, 16, 4.0
_STALE_PRIOR = 0.1  # the part of the shots that a plan from an untested prior is taken to waste
_LEAST_SAVING = 0.02  # the part of the shots that a round must save, however cheap its job
# The need before any shot can be a thousand times too large, so a pilot follows only its root: this
# many roots if one round follows, and fewer with more. It has at least the second number of shots.
_PILOT_ROOTS, _LEAST_PILOT = 5, 64
# An early round is at least the first number times all before it, or it would teach little. It is
# at most the second number times the need, which may yet fall. If it cannot be both, none is taken.
_LEAST_GROWTH, _LARGEST_PART = 1.5, 1 / 4
_PRIOR_TEST = 1 / 40  # a pilot of this part of the need tells whether a prior fits
_JOB_PART = 0.2  # of its job's price, that an early round's shots cost at least
# An extrapolation's pilot only measures the decay rates, from which the noise factors are chosen.
# Of a budget of N shots it takes at most the first number times √N, and it has at least the second.
_FOLDED_PILOT_ROOTS, _LEAST_FOLDED_PILOT = 8, 300
# The variance of the logarithm of a predicted need is a² + b/shots, for the shots behind the
# prediction and again for those that test it. Larger values buy more shots and fewer further jobs.
_NEED_DOUBT, _NEED_DOUBT_SHOTS = 0.18, 40
_FEWEST_UNITS = 48  # of a round; more lose less to rounding, and make more rows


@dataclass(frozen=True)
class RoundSize:
    """The size of a round.

    Attributes:
        unit: All its shots are multiples of this.
        units: How many units go to cliques.
        readout: How many go to the readout calibration.
        others: How many go to the other calibrations of the measurement.
        checks: How many go to the calibrations of the user's circuit.
        later: The shots expected for cliques in later rounds; 0 in the last.
        capped: Whether the cap on shots keeps the round from reaching the precision.
        covers: Whether it must measure every term.
    """

    unit: int
    units: int
    readout: int
    others: int
    checks: int
    later: float
    capped: bool
    covers: bool


class RoundSizer:
    """Sizes the next round.

    Args:
        known: What is known before it.
        design: Its noise factors.
        calibration: Sizes its calibrations.

    Attributes:
        available: The shots left of the budget or the cap.
        margin: The target's variance over the one that is aimed for.
    """

    def __init__(self, known: InterimState, design: Design, calibration: CalibrationSizer) -> None:
        self.design, self._calibration = design, calibration
        self._known, self._goal = known, known.goal
        self._spent, self._data = known.ledger.record.shots, known.ledger.record.data_shots
        self._used = 0.0 if known.settled is None else known.settled.by_reading.sum(axis=0)
        self._jump_scale = math.sqrt(design.total_overhead) * known.jump_margin
        self.available = known.goal.shots - self._spent
        tested = self._spent if known.round or not known.experience else known.known_shots
        self.margin = _MARGIN + _MARGIN_PER_ROOT_SHOT / math.sqrt(tested + _BLIND_SHOTS)
        if known.goal.job_price and not known.informed:
            self.margin = _BLIND_MARGIN

    @property
    def may_cover_once(self) -> bool:
        """Whether the last round alone may measure every term.

        With ``max_circuits`` the first has to as well, so that later ones can reuse its cover.
        """
        return self._known.max_circuits is None

    @property
    def _reused(self) -> int:
        """The shots so far that count as further ones: none, since they keep their shares."""
        return 0

    @cached_property
    def _allowances(self) -> np.ndarray:
        """The variance that further shots may add to each observable."""
        target, used = self._goal.variance / self.margin, self._used
        bias = self.design.start + (0 if self._goal.matches_peer else self.design.systematic)
        # Where a bias keeps the target out of reach, a variance far below that bias gains nothing.
        least = np.maximum(target, bias) * _LEAST_ALLOWANCE
        return self._calibration.allowed(np.maximum(target - used - bias, least))

    def needed(self, costs: np.ndarray) -> np.ndarray:
        """Return the further shots for each observable, if shots times variance is ``costs``."""
        precision, estimate = self._goal.precision, self._known.estimate
        if precision is None:
            return np.full(len(costs), float(self.available))
        costs, allowances = costs * self.design.total_overhead, self._allowances
        if self._goal.matches_peer:  # rare flips change the peer's variance as they change ours
            return np.maximum(self._shots(costs, allowances) - self._reused, 1)
        if estimate is None:
            return self._shots(costs, allowances)
        data, rest = self._data, self._known.rest
        # A small round with a large share can dominate the variance so far, which later shots will
        # not repeat. So its flips are scaled by the predicted cost over the observed one, if lower.
        seen = estimate.by_reading.sum(axis=0)
        lasting = costs / np.maximum(rest**2 * seen * data, costs + 1e-300)
        flip = lasting * estimate.seldom / EXTRA_FLIPS
        # A variance that rests on k flips, a prior's included, is taken as if it had √k + 1 more.
        behind = self._known.prior_factor
        doubt = flip / behind + np.sqrt(lasting * seen * flip / behind)
        costs = costs + rest**2 * doubt * data
        needed = np.maximum(self._shots(costs, allowances) - self._reused, 1)
        seldom = EXTRA_FLIPS * flip * (data * rest / (needed + self._reused)) ** 2
        allowances = np.maximum(allowances - seldom, allowances / 2)
        return np.maximum(self._shots(costs, allowances) - self._reused, 1)

    def jump_bounds(self, costs: np.ndarray, shots: float) -> np.ndarray:
        """Return shots times the largest jump that a precision allows, in a plan of ``shots``."""
        shots = shots * self._for_cliques(costs) + 1
        variances = costs * self.design.total_overhead / shots
        allowed = (self._room_for_unseen() + (UNSEEN_FLIPS - 1) * variances) / UNSEEN_FLIPS
        return shots * np.sqrt(allowed) / self._jump_scale

    def needed_for_unseen(self, jumps: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """Return the further shots after which outcomes never seen cannot spoil a precision.

        ``jumps`` and ``costs`` are shots times the largest jump and times the variance.
        """
        variances, room = costs * self.design.total_overhead, self._room_for_unseen()
        shots = shots_for_unseen(jumps * self._jump_scale, variances, room)
        return (shots - self._reused) / self._for_cliques(costs)

    def _room_for_unseen(self) -> np.ndarray:
        return self._allowances + UNSEEN_FLIPS * self._used

    def _for_cliques(self, costs: np.ndarray) -> float:
        """Return the fraction of the shots that goes to cliques and not to calibrations."""
        if not self._goal.calibrated_qubits:
            return 1.0
        return 1 - self._calibration.shares(self._whole_costs(costs)).sum()

    def _shots(self, costs: np.ndarray, allowances: np.ndarray) -> np.ndarray:
        return self._calibration.needed(costs, allowances).sum(axis=0)

    def size(self, needed: float, costs: np.ndarray, *, num_cliques: int) -> RoundSize:
        """Return the next round, if ``needed`` is the largest need of any observable."""
        goal, known, grain = self._goal, self._known, self._goal.granularity
        levels, capped = goal.mitigation.noise_levels, needed > self.available
        needed = min(needed, self.available)
        shots = self._early_round(needed)
        last = shots is None
        covers = self._covers(last=last)
        cliques = len(known.cover) if covers else 1
        least = self._least(cliques)
        if shots is None:
            if goal.precision is not None and known.informed:
                safety = safety_factor(needed, known.known_shots, goal.job_price) / TOLERANCE**2
                needed = max(needed * max(safety, 1), _SMALLEST_LAST_ROUND * self._data)
            shots = max(math.ceil(min(needed, self.available)), least)
        unit = grain
        if goal.packed:
            for_cliques = shots - (least - cliques * grain)
            # A unit is split once more between the noise levels, so there can be fewer.
            count = max(int(num_cliques / ((1 + levels) / 2)), cliques)
            unit *= packing_unit(for_cliques // grain, count)
        units = shots // unit
        if last:
            units = min(-(-shots // unit), max(self.available, least) // unit)
        readout = others = 0
        if goal.calibrated_qubits:
            due = self._calibration_shots(costs, units * unit, last=last)
            readout, others = self._calibration.units(due, unit, units, cliques)
        later = (
            0.0 if last else max(needed - units * unit, self._reserve) * self._for_cliques(costs)
        )
        capped = last and (capped or (goal.matches_peer and shots >= self.available))
        checks = self._check_units(units - readout - others, cliques)
        units -= readout + others + checks
        return RoundSize(unit, units, readout, others, checks, later, capped, covers)

    def _check_units(self, units: int, cliques: int) -> int:
        """Return how many of ``units`` go to the design's checks: enough for them all, or none."""
        checks = self.design.checks
        fewest = math.ceil(len(checks) / self._goal.mitigation.noise_levels)
        wanted = max(round(sum(checks.values()) * units), fewest)
        wanted = min(wanted, units - cliques, 2 * units // 3)
        return wanted if wanted >= fewest else 0

    def _calibration_shots(self, costs: np.ndarray, shots: int, *, last: bool) -> np.ndarray:
        """Return how many of a round's ``shots`` are due to each kind of calibration."""
        if self._goal.precision is None or not last or self._reused:
            return self._calibration.due(self._whole_costs(costs), shots)
        allowances = self._allowances
        needs = self._calibration.needed(costs * self.design.total_overhead, allowances).max(axis=1)
        return shots * needs[1:] / (needs.sum() + 1e-300)

    def _whole_costs(self, costs: np.ndarray) -> np.ndarray:
        """Return shots times variance of the whole observables, given that of what is left."""
        estimate = self._known.estimate
        if estimate is not None and self._goal.precision is None:
            # The checks take a fraction of the cliques' shots, and add about as much of the
            # variance.
            left = 1 - sum(self.design.checks.values())
            return estimate.by_reading.sum(axis=0) * self._data / left**2
        return costs * self.design.total_overhead / np.maximum(self._known.rest, 1e-6) ** 2

    def _early_round(self, needed: float) -> int | None:
        """Return the shots of a round that others follow, or ``None`` if it should be the last."""
        goal, known = self._goal, self._known
        if (left := goal.rounds - known.round) <= 1:
            return None
        if goal.precision is None:
            first = scipy.special.softmax(np.arange(left) * math.log(goal.growth))[0]
            shots = max(1, round(needed * first))
        else:
            if not known.round:
                size = max(_PILOT_ROOTS * math.sqrt(needed) / (left - 1) ** 2, _LEAST_PILOT)
                size = max(size, _PRIOR_TEST * needed * known.informed)
            elif _LARGEST_PART * needed < _LEAST_GROWTH * self._spent:
                return None
            else:  # the total grows geometrically to the need
                growth = (1 + needed / self._spent) ** (1 / left) - 1
                size = self._spent * max(growth, _LEAST_GROWTH)
            shots = math.ceil(min(max(size, _JOB_PART * goal.job_price), _LARGEST_PART * needed))
        if goal.mitigation.folds and not known.round:
            shots = min(shots, math.ceil(_FOLDED_PILOT_ROOTS * math.sqrt(self.available)))
            shots = max(shots, min(_LEAST_FOLDED_PILOT, self.available // 8))
        elif not self._pays(shots, needed):
            return None
        cliques = len(known.cover) if self._covers(last=False) else 1
        shots = max(shots, self._least(cliques + (0 if known.round else known.probe_units)))
        return None if shots + self._reserve > self.available else shots

    def _pays(self, shots: int, needed: float) -> bool:
        """Return whether an early round of ``shots`` saves more than its job costs."""
        goal, known = self._goal, self._known
        if goal.precision is None:  # its shots are fixed, and its rounds too unless they are priced
            if len(known.cover) == 1 and goal.job_price:  # only the calibration's share is learned
                return bool(goal.calibrated_qubits) and known.calibration_costs is None
            if not (goal.job_price and known.round):
                return True
        elif not known.informed and (goal.matches_peer or not goal.job_price):
            return True  # without a model, neither the need nor the peer's error is known

        # Further shots also narrow the margin of a plan that has one.
        excess = _EXCESS * math.sqrt(len(known.compiled.terms))
        excess += _MARGIN_PER_ROOT_SHOT * (known.informed and goal.precision is not None)

        def cost(behind: float) -> float:
            return min(1 + excess / math.sqrt(behind + _BLIND_SHOTS), _LARGEST_COST)

        # A prior does not tell which outcomes are rare in this state, so only a price is a reason
        # to count it once the call has shots of its own.
        behind = self._spent if known.round and not goal.job_price else known.known_shots
        saved = 1 - cost(behind + shots) / cost(behind)
        if known.informed and not known.round:
            saved = max(saved, _STALE_PRIOR)
        return saved > _LEAST_SAVING and (goal.precision is None or saved * needed > goal.job_price)

    def _covers(self, *, last: bool) -> bool:
        """Return whether this round has to measure every term.

        The last does, since it takes the rest of each coefficient. So does the first, unless that
        takes too many of the shots.
        """
        goal, known = self._goal, self._known
        dear = goal.shots < _SMALL_BUDGET * goal.minimum(len(known.cover))
        if goal.precision is not None:
            dear = goal.coarsened > 1
        return last or not (known.round or (dear and self.may_cover_once))

    def _least(self, cliques: int) -> int:
        """Return the fewest shots of this round, if it measures so many cliques."""
        goal = self._goal
        return goal.minimum(cliques) if self._calibration.fresh else cliques * goal.granularity

    @property
    def _reserve(self) -> int:
        """The shots that this round must leave for the last one."""
        goal, cliques = self._goal, math.ceil(_RESERVE * len(self._known.cover))
        return goal.minimum(cliques) if goal.mitigation.folds else cliques * goal.granularity


def safety_factor(needed: float, known: float, job_price: float) -> float:
    """Return the factor on a predicted need at which more shots cost what they save of a job.

    Args:
        needed: The predicted shots.
        known: The shots behind that prediction.
        job_price: In shots; it is paid again if the true need is above the shots taken.
    """
    doubt = math.sqrt(_NEED_DOUBT**2 + _NEED_DOUBT_SHOTS * (1 / (known + 1) + 1 / (needed + 1)))
    doubt = min(doubt, 1)
    odds = job_price / ((needed + 1) * doubt * math.sqrt(2 * math.pi))
    # At z doubts the slope of the shots, e^(z·doubt), has to meet that of the chance, e^(-z²/2).
    z = math.sqrt(doubt**2 + 2 * math.log(max(odds, 1))) - doubt
    return math.exp(z * doubt)


def packing_unit(shots: int, num_cliques: int) -> int:
    """Return a power of two in whose multiples a round can be planned at little cost.

    An average clique gets 4 to 8 units, or more where a few cliques may be very unequal. The bound
    by √shots keeps enough twirling patterns.
    """
    limit = min(shots / max(4 * num_cliques, _FEWEST_UNITS), 4 * shots**0.5, 2**16)
    return 1 << max(int(limit).bit_length() - 1, 0)
