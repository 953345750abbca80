"""Plan one round: cliques, then its size, then their shots, then their weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress, islice

import numpy as np

from ..circuits.basis import READOUT, Calibration
from ..inference.basis_gates.step import BasisGates
from ..inference.extrapolation.step import ZeroNoiseExtrapolation
from ..inference.initial_state.step import InitialState
from ..paulis.commutation import Clique
from .allocation import Allocation, descend
from .interim import InterimState
from .method import Method
from .mitigation.basis_gates import gate_calibrations
from .mitigation.calibrations import CalibrationSizer
from .mitigation.design import Design, DesignProblem
from .mitigation.factors import extrapolating
from .mitigation.start_errors import with_start_errors
from .rounding import round_with_minimum
from .rounds import CliquePlan, Round
from .single_clique import has_single_clique, plan_single_clique
from .sizing import RoundSizer

# No observable's allowance is below this part of the largest. Tiny ones, and the rounding errors
# that are left of finished ones, then claim no shots, and the objective stays in range.
_NEGLIGIBLE = 1e-12
_TRIAL_STEPS = 10  # of a descent over the start's cliques


@dataclass(frozen=True, eq=False)
class RemainingPlan:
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
    method: Method,
    known: InterimState,
    remaining: RemainingPlan,
    passes: int | None,
    rng: np.random.Generator,
) -> tuple[Round, RemainingPlan]:
    """Return the next round, and the outlook after it.

    Args:
        method: The method.
        known: What is known.
        remaining: From the previous plan.
        passes: How often to search for new cliques; ``None`` leaves the outlook's as they are.
        rng: The source of that search.
    """
    if method.takes_shortcuts and not known.goal.matches_peer and has_single_clique(known):
        planned, size = plan_single_clique(known)
        only = dict.fromkeys(known.taken, 1.0)
        return planned, RemainingPlan(only, remaining.emphasis, size.later, size.capped)

    pool = remaining.pool
    allocation = known.allocation(method.pool(known, pool), remaining.emphasis)
    if _cannot_beat_peer(known, allocation):
        known = replace(known, goal=replace(known.goal, precision=None, rounds=1))
        if peers := _peers_allocation(known, remaining.emphasis):
            allocation, passes = peers, None
    elif passes is None and pool is None and np.ptp(remaining.emphasis):
        # The start's fractions go by the coefficients alone, and can starve an observable whose
        # coefficients and precision are both small. A lone shot would then get a large share of it.
        allocation = descend(allocation, steps=_TRIAL_STEPS)
    sizer = _sizer(method, known, allocation)
    needs = sizer.needed(method.costs(known, allocation))
    coarse = known.with_full_rows(needs.max(), covers_once=sizer.may_cover_once)
    if coarse is not known:
        known, sizer = coarse, _sizer(method, coarse, allocation)
    # With no search, one clique and one observable, there is nothing to choose.
    if passes is not None and (passes or len(allocation.fractions) * len(needs) > 1):
        allocation, sizer, needs = _optimised(method, known, sizer, allocation, needs, passes, rng)
        pool = allocation.pool if known.informed else pool  # a later call should search anew
    allocation, needs = method.with_unseen_outcomes(known, sizer, allocation, needs)
    emphasis, design, costs = allocation.emphasis, sizer.design, method.costs(known, allocation)
    size = sizer.size(needs.max(), costs, num_cliques=method.num_cliques(known, allocation))
    allocation, units = method.units(known, allocation, size)
    shares, predicted = method.shares(known, allocation, units * size.unit, size.later)

    cliques = list(compress(allocation.system.cliques, units))
    split = known.goal.mitigation.noise_levels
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
    return planned, RemainingPlan(pool, emphasis, size.later, size.capped, overhead, needed)


def _cannot_beat_peer(known: InterimState, allocation: Allocation) -> bool:
    """Return whether the default goal should spend its whole cap in a first and only round.

    That is so if adapting is not expected to save shots worth a further job, or if nothing is known
    and there may be no further round.
    """
    goal = known.goal
    if not goal.matches_peer or known.round:
        return False
    if goal.mitigation.folds:
        return goal.rounds == 1
    if goal.rounds == 1 and not known.informed:
        return True
    variances = np.asarray(goal.variance)
    best = descend(
        allocation, steps=_TRIAL_STEPS, allowances=variances + _NEGLIGIBLE * variances.max()
    )
    return bool((best.costs / variances).max() + goal.job_price >= goal.shots)


def _peers_allocation(known: InterimState, emphasis: np.ndarray) -> Allocation | None:
    """Return equal shots for the peer's groups, which tie with it on any state, if they may run."""
    peer, searched = known.compiled.peer, bool(known.compiled.start.graphs)
    fits = known.goal.shots >= known.goal.minimum(len(peer.groups)) and peer.measures_all
    merged = len(known.cover) == 1  # one clique of all groups is at least as good
    if merged or not (fits and searched and known.max_circuits is None):
        return None
    return known.allocation(dict.fromkeys(peer.groups, 1.0), emphasis)


def _sizer(method: Method, known: InterimState, allocation: Allocation) -> RoundSizer:
    """Return the sizer of a round with these cliques, and with the best design for them."""
    goal, analysis = known.goal, known.ledger.analysis
    # No bias counts towards the peer's error, so level 2 is designed for the least error.
    settled = None if goal.matches_peer else known.settled
    design = Design(systematic=0.0 if settled is None else settled.systematic)
    if analysis.steps:
        budget = goal.precision is None or (goal.matches_peer and goal.mitigation.folds)
        problem = DesignProblem(
            allocation,
            known.compiled.basis,
            method.costs(known, allocation),
            variance=None if budget else goal.variance,
            available=goal.shots - known.ledger.record.shots,
            pilot=not known.round and goal.rounds > 1,
            factors=goal.mitigation.factors,
            weighted=known.weighted,
            sharers=goal.sharers,
            start=None if known.experience is None else known.experience.start,
        )
        if extrapolation := analysis.step(ZeroNoiseExtrapolation):
            design = extrapolating(extrapolation, problem)
        if initial_state := analysis.step(InitialState):
            design = with_start_errors(initial_state, problem, design)
    circuits = _calibration_circuits(known, allocation.system.cliques)
    return method.sizer(known, design, CalibrationSizer(known, len(circuits)))


def _calibration_circuits(known: InterimState, cliques: list[Clique]) -> dict[Calibration, float]:
    """Return the circuits, besides that of the readout, which ``cliques`` need, with weights."""
    step = known.ledger.analysis.step(BasisGates)
    return gate_calibrations(step, cliques, known.compiled.basis, known.horizon) if step else {}


def _optimised(
    method: Method,
    known: InterimState,
    sizer: RoundSizer,
    allocation: Allocation,
    needs: np.ndarray,
    passes: int,
    rng: np.random.Generator,
) -> tuple[Allocation, RoundSizer, np.ndarray]:
    """Return a better allocation, its sizer, and the shots that each observable then needs."""
    allowances = None
    if known.goal.precision is not None and len(needs) > 1:
        # Derive the allowances from the needs, so that the balance between observables includes
        # everything that raises a need, such as calibrations and rare outcomes.
        allowances = allocation.costs / (needs + 1)
        allowances += _NEGLIGIBLE * allowances.max() + 1e-300
    units = min(needs.max(), sizer.available) / known.goal.granularity
    allocation = method.improve(
        known, allocation, units=units, allowances=allowances, passes=passes, rng=rng
    )
    sizer = _sizer(method, known, allocation)
    if allowances is None:
        return allocation, sizer, sizer.needed(method.costs(known, allocation))
    return allocation, sizer, allocation.costs / allowances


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
