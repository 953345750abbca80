"""How many shots the next round takes, for a budget or for a precision."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..allocation.rounding import packing_unit
from ..allocation.schedule import (
    best_learning_round,
    long_pilot_round,
    part_saved,
    pilot_round,
    round_of_budget,
    round_towards_precision,
    safety_factor,
)
from ..mitigation.step import Design
from ..statistics.rare_outcomes import EXTRA_FLIPS, UNSEEN_FLIPS, shots_for_unseen
from .calibration_sizing import CalibrationSizer
from .goal import TOLERANCE
from .knowledge import Knowledge

# If a budget is below this many times the fewest shots that measure every term, only the last round
# measures them all.
_SMALL_BUDGET = 50
# Earlier rounds leave the last one enough shots to measure every term this many times, with a small
# budget and with a large one.
_TIGHT_RESERVE, _RESERVE = 1.2, 2
# The variance aimed for is the target over 1 + a + b / √(shots + c). The margin covers the noise
# in the variance's own estimate: a wider one misses less often, and spends more.
_MARGIN, _MARGIN_PER_ROOT_SHOT, _MARGIN_OFFSET = 0.025, 1.5, 16
_BLIND_MARGIN = 0.8  # before any shot, the model's regularization overstates the need by a quarter
_LEAST_ALLOWANCE = 1 / 4  # of the target, so that the last round is finite whatever came before
# The last round has at least this fraction of the shots before it. With only a few shots for each
# clique, a top-up's own variance would be so noisy that it could miss again.
_SMALLEST_LAST_ROUND = 1 / 25
_PRIOR_TEST = 40  # a pilot of 1/40 of the need tells whether a prior fits
_LARGEST_PILOT = 20  # and none takes over 1/20 of the cap
# Few shots can miss a rare flip, and so underestimate the need. So the expected later shots are
# multiplied by 1 + this / (shots so far), which gives the present round a smaller share.
_DOUBLING_SHOTS = 150
_LEAST_DUE_PILOT = 300  # the least pilot that a mitigation step gets, up to 1/8 of the cap
_LEAST_SAVING = 0.02  # with a budget, a round must save this fraction of the variance for its job
_LARGEST_NEED = 1e30
_POOLING_STEPS = 3  # of an iteration that lowers a need; fewer leave it a little too large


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
        sequential: Whether weights are fixed round by round. Earlier shots then keep their shares,
            and the last round must measure every term.

    Attributes:
        available: The shots left of the budget or the cap.
    """

    def __init__(
        self, known: Knowledge, design: Design, calibration: CalibrationSizer, *, sequential: bool
    ) -> None:
        self.design, self._calibration = design, calibration
        self._known, self._goal, self._sequential = known, known.goal, sequential
        self._needs = known.goal.mitigation.needs
        self._spent = known.ledger.record.shots
        self._data = known.ledger.record.data_shots
        self._tested = self._spent if known.round or not known.experience else known.known_shots
        self._used = 0.0 if known.settled is None else known.settled.by_reading.sum(axis=0)
        self._jump_scale = math.sqrt(design.total_overhead) * known.jump_margin
        self._reused = 0 if sequential else self._data
        self.available = known.goal.shots - self._spent

    @property
    def margin(self) -> float:
        """The target's variance over the one that is aimed for. It falls as shots come in."""
        if self._goal.job_price and not self._known.informed:
            return _BLIND_MARGIN
        return 1 + _MARGIN + _MARGIN_PER_ROOT_SHOT / math.sqrt(self._tested + _MARGIN_OFFSET)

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
        estimate, settled = self._known.estimate, self._known.settled
        jumps, data = jumps * self._jump_scale, self._data
        if estimate is not None and not self._sequential:  # later shots go where these have gone
            jumps = estimate.jump * data
        variances, room = costs * self.design.total_overhead, self._room_for_unseen()
        shots = shots_for_unseen(jumps, variances, room)
        if settled is not None and self._sequential:
            # The final jump is a root mean square over all shots, of which the earlier weigh less.
            for _ in range(_POOLING_STEPS):
                pooled = (jumps**2 + settled.jump**2 * data * shots) * shots / (data + shots)
                shots = shots_for_unseen(np.minimum(np.sqrt(pooled), jumps), variances, room)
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
        needed, first = min(needed, _LARGEST_NEED), known.round == 0
        total = min(needed, self.available)
        shots = self._early_round(needed)
        last = shots is None
        covers = (first or self._sequential) if last else first and not self._covers_once
        cliques = len(known.cover) if covers else 1
        least = goal.minimum(cliques) if self._calibration.fresh else cliques * grain
        if shots is None:
            wanted = max(needed * self._safety(needed), _SMALLEST_LAST_ROUND * self._data)
            shots = max(math.ceil(min(wanted, self.available)), least)

        unit = grain
        if goal.packed:
            for_cliques = shots - (least - cliques * grain)
            # A unit is split once more between the noise levels, so there can be fewer.
            count = max(int(num_cliques / ((1 + self._needs.noise_levels) / 2)), cliques)
            unit *= packing_unit(for_cliques // grain, count)
        units = shots // unit
        if last:
            units = min(-(-shots // unit), max(self.available, least) // unit)
        readout = others = 0
        if goal.calibrated_qubits:
            due = self._calibration_shots(costs, units * unit, last=last)
            readout, others = self._calibration.units(due, unit, units, cliques)
        later = 0.0 if last else self._later(total - units * unit, costs)
        capped = last and (
            needed > self.available or (goal.matches_peer and shots >= self.available)
        )
        checks = self._check_units(units - readout - others, cliques)
        units -= readout + others + checks
        return RoundSize(unit, units, readout, others, checks, later, capped, covers)

    def _check_units(self, units: int, cliques: int) -> int:
        """Return how many of ``units`` go to the design's checks: enough for them all, or none."""
        checks = self.design.checks
        fewest = math.ceil(len(checks) / self._needs.noise_levels)
        wanted = max(round(sum(checks.values()) * units), fewest)
        wanted = min(wanted, units - cliques, 2 * units // 3)
        return wanted if wanted >= fewest else 0

    def _safety(self, needed: float) -> float:
        """Return the factor that enlarges a last round, so that a paid top-up job is rare."""
        goal, known = self._goal, self._known
        if goal.precision is None or not goal.job_price or not known.informed:
            return 1.0
        return max(safety_factor(needed, known.known_shots, goal.job_price) / TOLERANCE**2, 1)

    def _calibration_shots(self, costs: np.ndarray, shots: int, *, last: bool) -> np.ndarray:
        """Return how many of a round's ``shots`` are due to each kind of calibration."""
        if self._goal.precision is None or not (last and self._sequential):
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
        rounds_left = goal.rounds - known.round
        if rounds_left <= 1:
            return None
        if goal.precision is None:
            shots = self._round_of_budget(rounds_left)
        elif goal.job_price:
            shots = self._round_worth_its_job(min(needed, self.available))
        elif known.round == 0:
            shots = pilot_round(needed, rounds=rounds_left)
            if known.long_pilot:
                shots = max(shots, long_pilot_round(needed))
            if known.informed:
                shots = max(shots, int(needed / _PRIOR_TEST))
            shots = min(shots, self.available // _LARGEST_PILOT)
        else:
            total = min(needed, self.available)
            shots = round_towards_precision(
                total, self._spent, known=known.known_shots, rounds_left=rounds_left
            )
        if shots is None:
            return None
        if self._pilot_is_due:
            shots = max(shots, min(_LEAST_DUE_PILOT, self.available // 8))
        cliques = 1
        if not known.round:
            cliques = known.probe_units + (1 if self._covers_once else len(known.cover))
        shots = max(
            shots, goal.minimum(cliques) if self._calibration.fresh else cliques * goal.granularity
        )
        return None if shots + self._reserve > self.available else shots

    def _round_of_budget(self, rounds_left: int) -> int | None:
        """Return an early round's shots of a budget; ``None`` if it is not worth a paid job."""
        goal, known = self._goal, self._known
        shots = round_of_budget(self.available, rounds_left=rounds_left, growth=goal.growth)
        if self._pilot_is_due:
            return min(shots, math.ceil(self._needs.pilot_roots * math.sqrt(self.available)))
        if not goal.job_price:
            return shots
        if len(known.cover) == 1:  # there are no weights to learn, only the calibration's share
            return shots if goal.calibrated_qubits and known.calibration_costs is None else None
        if not known.round:
            return shots
        saving = part_saved(len(known.compiled.terms), known.known_shots, shots)
        return shots if saving > _LEAST_SAVING else None

    def _round_worth_its_job(self, needed: float) -> int | None:
        goal, known = self._goal, self._known
        terms = len(known.compiled.terms)
        shots, saving = best_learning_round(
            needed, terms, known.known_shots, tested=known.round > 0
        )
        # Without a model, neither the peer's error nor a plan that reaches it is known.
        due = self._pilot_is_due or (goal.matches_peer and not known.informed)
        return shots if saving > goal.job_price or due else None

    @property
    def _pilot_is_due(self) -> bool:
        """Whether the mitigation has to see a round before it can plan the last."""
        return self._needs.pilot_roots > 0 and not self._known.round

    @property
    def _covers_once(self) -> bool:
        """Whether measuring every term takes so many shots that only the last round does it.

        With ``max_circuits`` the first round has to as well, so that later ones can reuse its
        cover.
        """
        goal, known = self._goal, self._known
        dear = goal.shots < _SMALL_BUDGET * goal.minimum(len(known.cover))
        if goal.precision is not None:
            dear = goal.coarsened > 1
        return dear and self._sequential and not known.max_circuits

    @property
    def _reserve(self) -> int:
        """The shots that a round must leave for the last one."""
        covers = _TIGHT_RESERVE if self._covers_once else _RESERVE
        cliques = math.ceil(covers * len(self._known.cover)) if self._sequential else 1
        pooled = self._needs.pools_calibrations
        return cliques * self._goal.granularity if pooled else self._goal.minimum(cliques)

    def _later(self, remaining: float, costs: np.ndarray) -> float:
        """Return the shots that cliques can expect of the ``remaining`` ones."""
        later = max(remaining, self._reserve) * self._for_cliques(costs)
        if self._goal.precision is None or self._known.long_pilot:
            return later
        return later * (1 + _DOUBLING_SHOTS / (self._spent * self._known.prior_factor + 1))
