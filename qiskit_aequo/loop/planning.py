"""Plan one round: cliques, then its size, then their shots, then their weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress, islice

import numpy as np

from ..allocation.convex import Allocation, descend
from ..allocation.jumps import planned_jumps, ranges, weighted_jumps, with_bounded_jumps
from ..allocation.rounding import round_with_minimum
from ..circuits.settings import READOUT, Calibration
from ..graph.commutation import Clique
from ..mitigation.step import Design, Draft
from .calibration_sizing import CalibrationSizer
from .knowledge import Knowledge
from .rounds import CliquePlan, Round
from .single_clique import has_single_clique, plan_single_clique
from .sizing import RoundSizer
from .stages import Stages
from .stages.protocols import Effort

# From this many terms² x observables on, the weights of one whole block take most of the time.
_MUCH_WORK = 5e7
# The covariances between terms with different X parts are then left out of a round, if neither its
# objective nor its largest cost rises by more than this factor. A larger one saves time more often,
# for more shots.
_SLIGHT_LOSS = 1.04
# No observable's allowance is below this part of the largest. Tiny ones, and the rounding errors
# that are left of finished ones, then claim no shots, and the objective stays in range.
_NEGLIGIBLE = 1e-12
# A clique without variance needs shots only to rule out rare outcomes. It gets at most this
# fraction of a budget: if shots have shown no flip, and if only a prior says so. More narrows the
# error bar of such a state, and adds to its true error.
_QUIET_SHARE, _UNTESTED_QUIET_SHARE = 0.1, 0.5
# Optimal weights seldom make a jump more than this many times that of equal weights. The exact
# jumps are slow to compute, so that is done only if this multiple would raise the need.
_UNEQUAL_WEIGHTS = 3
_TRIAL_STEPS = 10  # of the descent that tells whether adapting can beat the peer
_HARMLESS_JUMP = 0.8  # the largest jump aimed for, in standard errors; below 1 as a margin


@dataclass(frozen=True, eq=False)
class Outlook:
    """What one plan passes on to the next.

    Attributes:
        pool: The cliques with their fractions, once they have been optimised.
        emphasis: The weight of each observable's variance in the objective.
        expected: The shots expected for cliques in later rounds.
        capped: Whether the cap on shots keeps the precision out of reach.
        overhead: The factor by which extrapolation and its checks raise the variance of its round.
        needed: The shots that were still needed before its round, without a margin.
    """

    pool: dict[Clique, float] | None
    emphasis: np.ndarray
    expected: float = 1000.0
    capped: bool = False
    overhead: float = 1.0
    needed: float = 0.0


def plan_round(
    stages: Stages, known: Knowledge, outlook: Outlook, passes: int | None, rng: np.random.Generator
) -> tuple[Round, Outlook]:
    """Return the next round, and the outlook after it.

    Args:
        stages: The method.
        known: What is known.
        outlook: From the previous plan.
        passes: How often to search for new cliques; ``None`` leaves the outlook's as they are.
        rng: The source of that search.
    """
    if not stages.dense and not known.goal.matches_peer and has_single_clique(known):
        planned, size = plan_single_clique(known)
        only = dict.fromkeys(known.taken, 1.0)
        return planned, Outlook(only, outlook.emphasis, size.later, size.capped)

    pool = outlook.pool
    allocation = known.allocation(stages.cliques.pool(known, pool), outlook.emphasis)
    if _cannot_beat_peer(known, allocation):
        known = replace(known, goal=replace(known.goal, precision=None, rounds=1))
        if peers := _peers_allocation(known, outlook.emphasis):
            allocation, passes = peers, None
    if stages.weighting.sequential:
        known, allocation = _simplified(known, allocation)
    sizer = _sizer(stages, known, allocation)
    needs = sizer.needed(stages.weighting.costs(known, allocation))
    coarse = known.with_full_rows(needs.max(), sequential=stages.weighting.sequential)
    if coarse is not known:
        known, sizer = coarse, _sizer(stages, coarse, allocation)
    # With no search, one clique and one observable, there is nothing to choose.
    if passes is not None and (passes or len(allocation.fractions) * len(needs) > 1):
        allocation, sizer, needs = _optimised(stages, known, sizer, allocation, needs, passes, rng)
        pool = allocation.pool if known.informed else pool  # a later call should search anew
    allocation, needs = _with_unseen_outcomes(stages, known, sizer, allocation, needs)
    emphasis, design = allocation.emphasis, sizer.design

    costs, count = (
        stages.weighting.costs(known, allocation),
        stages.allocator.num_cliques(known, allocation),
    )
    size = sizer.size(needs.max(), costs, num_cliques=count)
    allocation, units = stages.allocator.units(known, allocation, size)
    shares, predicted = stages.weighting.shares(known, allocation, units * size.unit, size)

    cliques, split = (
        list(compress(allocation.system.cliques, units)),
        known.goal.mitigation.needs.noise_levels,
    )
    unit, twirled = size.unit // split, known.goal.calibrated_qubits > 0
    plans = []
    for clique, own, share in zip(cliques, units[units > 0].tolist(), shares.stored, strict=True):
        levels, excited = _levels(design, split * own, unit)
        basis = known.compiled.basis(clique)
        plans.append(CliquePlan(clique, basis, levels, share, known.round, twirled, excited))
    circuits = _calibration_circuits(known, cliques)
    calibrations = _calibrations(circuits, split * size.readout, split * size.others, unit)
    if size.checks:
        own = _split(list(design.checks.values()), split * size.checks, unit)
        calibrations.update(zip(design.checks, own, strict=True))
    planned = Round(plans, calibrations, unit, predicted * design.overhead, last=not size.later)
    overhead, needed = design.total_overhead, float(needs.max()) / sizer.margin
    return planned, Outlook(pool, emphasis, size.later, size.capped, overhead, needed)


def _cannot_beat_peer(known: Knowledge, allocation: Allocation) -> bool:
    """Return whether the default goal should spend its whole cap in a first and only round.

    That is so if adapting is not expected to save shots worth a further job, or if nothing is known
    and there may be no further round.
    """
    goal = known.goal
    if not goal.matches_peer or known.round:
        return False
    if goal.mitigation.needs.pilot_roots:
        return goal.rounds == 1
    if goal.rounds == 1 and not known.informed:
        return True
    variances = np.asarray(goal.variance)
    best = descend(
        allocation, steps=_TRIAL_STEPS, allowances=variances + _NEGLIGIBLE * variances.max()
    )
    return bool((best.costs / variances).max() + goal.job_price >= goal.shots)


def _peers_allocation(known: Knowledge, emphasis: np.ndarray) -> Allocation | None:
    """Return equal shots for the peer's groups, which tie with it on any state, if they may run."""
    peer, searched = known.compiled.peer, bool(known.compiled.start.graphs)
    fits = known.goal.shots >= known.goal.minimum(len(peer.groups)) and peer.measures_all
    merged = len(known.cover) == 1  # one clique of all groups is at least as good
    if merged or not (fits and searched and known.max_circuits is None):
        return None
    return known.allocation(dict.fromkeys(peer.groups, 1.0), emphasis)


def _simplified(known: Knowledge, allocation: Allocation) -> tuple[Knowledge, Allocation]:
    """Drop the covariances between different X parts, if that saves much time for few shots."""
    model = known.model
    work = model.layout.num_terms**2 * len(allocation.emphasis)
    if work < _MUCH_WORK or not model.layout.whole or model.with_noise is not None:
        return known, allocation
    simpler = replace(known, learn=model.by_class)
    other = simpler.allocation(allocation.pool, allocation.emphasis)
    if known.informed and (
        other.cost > _SLIGHT_LOSS * allocation.cost
        or other.costs.max() > _SLIGHT_LOSS * allocation.costs.max()
    ):
        return known, allocation
    return simpler, other


def _sizer(stages: Stages, known: Knowledge, allocation: Allocation) -> RoundSizer:
    goal, costs = known.goal, stages.weighting.costs(known, allocation)
    # No bias counts towards the peer's error, so level 2 is designed for the least error.
    settled = None if goal.matches_peer else known.settled
    design = Design(systematic=0.0 if settled is None else settled.systematic)
    budget = goal.precision is None or (goal.matches_peer and goal.mitigation.needs.folds)
    for step in reversed(known.ledger.analysis.steps):
        draft = Draft(
            allocation,
            known.compiled.basis,
            costs,
            variance=None if budget else goal.variance,
            available=goal.shots - known.ledger.record.shots,
            pilot=not known.round and goal.rounds > 1,
            factors=goal.mitigation.factors,
            weighted=known.weighted,
            sharers=goal.sharers,
            start=None if known.experience is None else known.experience.start,
        )
        design = step.design(draft, design)
    circuits = _calibration_circuits(known, allocation.system.cliques)
    calibration = CalibrationSizer(known, len(circuits))
    return RoundSizer(known, design, calibration, sequential=stages.weighting.sequential)


def _calibration_circuits(known: Knowledge, cliques: list[Clique]) -> dict[Calibration, float]:
    """Return the circuits, besides that of the readout, which ``cliques`` need, with weights."""
    steps, basis = known.ledger.analysis.steps, known.compiled.basis
    needed = (step.calibrations(cliques, basis, known.horizon) for step in steps)
    return {circuit: weight for own in needed for circuit, weight in own.items()}


def _optimised(
    stages: Stages,
    known: Knowledge,
    sizer: RoundSizer,
    allocation: Allocation,
    needs: np.ndarray,
    passes: int,
    rng: np.random.Generator,
) -> tuple[Allocation, RoundSizer, np.ndarray]:
    """Return a better allocation, its sizer, and the shots that each observable then needs."""
    allowances = None
    if known.goal.balances(len(needs)):
        # Derive the allowances from the needs, so that the balance between observables includes
        # everything that raises a need, such as calibrations and rare outcomes.
        allowances = allocation.costs / (needs + 1)
        allowances += _NEGLIGIBLE * allowances.max() + 1e-300
    units = min(needs.max(), sizer.available) / known.goal.granularity
    allocation = stages.cliques.improve(known, allocation, Effort(units, allowances, passes, rng))
    sizer = _sizer(stages, known, allocation)
    if allowances is None:
        return allocation, sizer, sizer.needed(stages.weighting.costs(known, allocation))
    return allocation, sizer, allocation.costs / allowances


def _with_unseen_outcomes(
    stages: Stages, known: Knowledge, sizer: RoundSizer, allocation: Allocation, needs: np.ndarray
) -> tuple[Allocation, np.ndarray]:
    """Return the allocation and the needs, with shots that rule out outcomes not seen so far."""
    weighting, means, shots = stages.weighting, known.means, min(needs.max(), sizer.available)
    if known.goal.precision is None or known.goal.matches_peer:
        if weighting.sequential and known.informed:
            allocation = _with_quiet_cliques_shown(known, allocation, shots)
        return allocation, needs
    costs = weighting.costs(known, allocation)
    if weighting.sequential:
        bounded = with_bounded_jumps(allocation, means, sizer.jump_bounds(costs, shots))
        if bounded is not allocation:
            allocation, costs = bounded, weighting.costs(known, bounded)
            needs = sizer.needed(costs)
    jumps = planned_jumps(allocation, means, allocation.fractions).max(axis=0)
    if weighting.sequential:
        if sizer.needed_for_unseen(_UNEQUAL_WEIGHTS * jumps, costs).max() <= needs.max():
            return allocation, needs
        jumps = weighted_jumps(allocation, means)
    return allocation, np.maximum(needs, sizer.needed_for_unseen(jumps, costs))


def _with_quiet_cliques_shown(known: Knowledge, allocation: Allocation, shots: float) -> Allocation:
    """Return a budget's allocation with some shots for the terms that have never flipped.

    A budget should give the least true error, so terms that do flip get no extra shots.
    """
    means, coefficients, share = known.means, allocation.coefficients, _UNTESTED_QUIET_SHARE
    if known.round:
        coefficients, share = coefficients * (np.abs(means) == 1)[:, None], _QUIET_SHARE
    quiet = replace(allocation, coefficients=coefficients)
    harmless = _HARMLESS_JUMP * np.sqrt(allocation.costs * shots) / known.jump_margin
    bounds = np.maximum(harmless, ranges(quiet, means).max(axis=0) / share)
    bounded = with_bounded_jumps(quiet, means, bounds)
    return allocation if bounded is quiet else allocation.moved(bounded.system, bounded.fractions)


def _levels(design: Design, units: int, unit: int) -> tuple[dict[float | None, int], int]:
    """Return a clique's shots at each factor of the design, and its excited ones."""
    excited = min(round(design.excited * units), units - len(design.factors))
    shots = _split(design.fractions, units - excited, unit)
    return dict(zip(design.factors, shots, strict=True)), excited * unit


def _split(fractions: Sequence[float], units: int, unit: int) -> list[int]:
    """Return the shots of some units in these proportions, with at least one unit for each."""
    if len(fractions) == 1:
        return [units * unit]
    required = np.ones(len(fractions), bool)
    return (unit * round_with_minimum(np.array(fractions), units, required)).tolist()


def _calibrations(
    circuits: dict[Calibration, float], readout: int, others: int, unit: int
) -> dict[Calibration, int]:
    """Return the shots of each calibration. ``others`` units are split over ``circuits``."""
    circuits = dict(islice(circuits.items(), others))
    if not circuits:
        readout, others = readout + others, 0
    shots = _split(list(circuits.values()), others, unit) if others else []
    return ({READOUT: readout * unit} if readout else {}) | dict(zip(circuits, shots, strict=True))
