"""The estimation of one parameter point: a state machine without circuits, threads or I/O."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from ..inference.basis_gates.step import BasisGates
from ..inference.estimate import Estimate, posterior_mean
from ..inference.initial_state.step import InitialState
from ..inference.record import BasisShots, CalibrationShots, Record
from ..inference.shares import Shares
from ..paulis.commutation import Clique
from .compiled import CompiledTerms
from .covariances.model import CovarianceModel
from .covariances.priors import Prior
from .goal import Goal
from .interim import Experience, InterimState, calibration_costs
from .ledger import Learner, Ledger
from .method import Method
from .mitigation.basis_gates import with_gate_noise
from .mitigation.start_errors import start_forecast
from .plan import RemainingPlan, plan_round
from .round_shares import correction
from .rounds import Round

# Searches for new cliques in a round. A second one pays only far from the best cliques.
_COLD_PASSES, _WARM_PASSES = 2, 1
# A top-up aims at this fraction of the target's variance, so that a second one is rare.
_TOP_UP_AIM = 0.9
_LASTING_BIAS = 0.05  # of an extrapolation's; more shots and narrower factors remove the rest
_TRUSTED_REACH = 3  # refining by over this multiple of the shots so far takes two rounds, not one


@dataclass(frozen=True, eq=False)
class WarmStart:
    """What a loop knows before its first shot.

    Attributes:
        prior: A guess at the state.
        pool: Cliques to start from, with their fractions.
        experience: The costs that the previous call has found.
    """

    prior: Prior | None = None
    pool: dict[Clique, float] | None = None
    experience: Experience | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class LoopState:
    """All of a loop but its terms, its method and its start. ``Loop`` describes the attributes.

    A finished result that is to be refined has no ``goal`` and no ``rng``.
    """

    goal: Goal | None
    rng: Mapping[str, Any] | None
    done: bool
    inherited: bool
    predicted: np.ndarray
    history: Sequence[tuple[int, np.ndarray, np.ndarray]]
    remaining: RemainingPlan
    record: Record
    cliques: Sequence[Clique]
    shares: Shares
    pending: Round | None


class Loop:
    """``ask`` plans a round, ``tell`` takes its bits, until ``done``.

    Args:
        compiled: The terms and their first cliques.
        method: The method.
        goal: When to stop.
        rng: The source of all random choices.
        start: What is known already.
        record: A record without shots, with what is stated about the noise.

    Attributes:
        pending: The round that was asked for and not yet told.
        remaining: What the latest plan passes on to the next.
        predicted: The variance that the model expected of the latest round.
        inherited: Whether the first cliques came optimised from an earlier call.
        history: Shots, values and standard errors after each round.
    """

    def __init__(
        self,
        compiled: CompiledTerms,
        method: Method,
        goal: Goal,
        rng: np.random.Generator,
        start: WarmStart | None = None,
        record: Record | None = None,
    ) -> None:
        self.start = start = start or WarmStart()
        self.compiled, self.method, self.goal, self.rng = compiled, method, goal, rng
        record = record or Record(goal.mitigation.level)
        self.learner = Learner(compiled, Ledger(compiled, record), start.prior)
        self.remaining = RemainingPlan(
            start.pool, _first_emphasis(goal, compiled.terms.coefficients)
        )
        self.inherited = start.pool is not None
        self.pending: Round | None = None
        self.predicted = np.zeros(len(compiled.terms.offsets))
        self.history: list[tuple[int, np.ndarray, np.ndarray]] = []
        self.done = not len(compiled.terms)
        self._estimates: tuple[Estimate, Estimate] | None = None
        self._borrowed = False
        self._shares = Shares()

    @property
    def ledger(self) -> Ledger:
        """The shots so far."""
        return self.learner.ledger

    @ledger.setter
    def ledger(self, ledger: Ledger) -> None:
        self.learner.ledger, self._estimates = ledger, None

    def state(self) -> LoopState:
        """Return what :meth:`restore` takes."""
        return LoopState(
            goal=self.goal,
            rng=self.rng.bit_generator.state,
            done=self.done,
            inherited=self.inherited,
            predicted=self.predicted,
            history=tuple(self.history),
            remaining=self.remaining,
            record=self.ledger.record,
            cliques=self.ledger.cliques,
            shares=self.ledger.shares,
            pending=self.pending,
        )

    def restore(self, state: LoopState) -> None:
        """Go on from the state of a loop with the same terms."""
        if state.goal is not None and state.rng is not None:
            self.goal, self.rng.bit_generator.state = state.goal, state.rng
        self.done, self.inherited, self.predicted = state.done, state.inherited, state.predicted
        self.history, self.remaining = list(state.history), state.remaining
        self.ledger = Ledger(self.compiled, state.record, state.cliques, state.shares)
        self.pending = state.pending
        for plan in self.pending.plans if self.pending else ():
            self.compiled.decoder(plan.clique, plan.basis)  # refuses a wrong basis before its shots

    def ask(self) -> Round:
        """Return the next round. Asking again before telling returns the same one."""
        if self.pending is None:
            passes, self._borrowed = self._search_passes(), False
            self.pending, self.remaining = plan_round(
                self.method, self._interim(), self.remaining, passes, self.rng
            )
        return self.pending

    def follow(self, leader: Loop) -> None:
        """Reuse the next round of a loop with the same terms, goal and start.

        Before any shot both know the same, so the whole round is taken over. Later only the
        cliques are, which saves the search for them.
        """
        leader.ask()
        if self.history:
            self.remaining, self._borrowed = (
                replace(self.remaining, pool=leader.remaining.pool),
                True,
            )
        else:
            self.pending, self.remaining = leader.pending, leader.remaining

    def interrupted(
        self, bases: Sequence[BasisShots | None], calibrations: Sequence[CalibrationShots]
    ) -> Loop:
        """Return a copy that has been told what there is of the pending round, and is not done."""
        if self.pending is None or not any(bases):
            return self
        other = copy.copy(self)
        other.learner = Learner(self.compiled, self.ledger, self.learner.prior)
        other.history, plans = list(self.history), list(compress(self.pending.plans, bases))
        other.pending = replace(self.pending, plans=plans, last=False)
        other.tell([each for each in bases if each], calibrations)
        return other

    def tell(
        self,
        bases: Sequence[BasisShots],
        calibrations: Sequence[CalibrationShots] = (),
        paid: int | None = None,
    ) -> None:
        """Take the bits of the pending round.

        Args:
            bases: The shots of each of its plans.
            calibrations: The round's calibrations, including those that other points have asked
                for.
            paid: How many of their shots are this point's own, if not all.
        """
        assert self.pending is not None
        earlier, plans, old = self.ledger, self.pending.plans, self.ledger.record
        epochs = self.goal.mitigation.epochs(old, calibrations)
        paid = sum(batch.samples.shots for batch in calibrations) if paid is None else paid
        record = replace(
            old,
            bases=(*old.bases, *bases),
            epochs=epochs,
            round_epochs=(*old.round_epochs, len(epochs) - 1),
            calibration_shots=old.calibration_shots + paid,
        )
        cliques = [*earlier.cliques, *(plan.clique for plan in plans)]
        shares = [*earlier.shares.stored, *(plan.shares for plan in plans)]
        self.ledger = Ledger(self.compiled, record, cliques, shares, earlier)
        self.predicted, self.done, self.pending = self.pending.predicted, self.pending.last, None
        estimate = self.estimate()
        values = estimate.values + self.compiled.terms.offsets
        stds = np.hypot(np.sqrt(estimate.variances), self.ledger.unmeasured_bound())
        self.history.append((record.shots, values, stds))
        goal = self.goal
        rounds_left = goal.top_ups + goal.rounds - len(self.history)
        if self.done and rounds_left > 0 and not self.remaining.capped:
            aim, reached = goal, estimate
            if goal.matches_peer:  # whose error counts no bias
                aim, reached = self._interim().goal, replace(estimate, systematic=0 * stds)
            missed = not aim.is_met(np.sqrt(reached.variances))
            if missed and self._reopen(self._part_kept(aim, reached, _TOP_UP_AIM)):
                top_ups = min(rounds_left - 1, 1)
                self.goal = replace(goal, rounds=len(self.history) + 1, top_ups=top_ups)

    def refine(self, goal: Goal) -> None:
        """Continue a finished loop, to a finer precision or a larger total budget."""
        spent = self.ledger.record.shots
        self.goal = goal = replace(goal, shots=max(goal.shots, spent))
        if goal.precision is None:
            kept = np.full(len(self.predicted), spent / goal.shots)
            rounds = 2 if goal.shots - spent > _TRUSTED_REACH * spent else 1
        else:
            kept, rounds = self._part_kept(goal, self.estimate(), 1), goal.rounds - 1
        self.goal = replace(goal, rounds=len(self.history) + max(min(rounds, goal.rounds), 1))
        self._reopen(kept)

    def _part_kept(self, goal: Goal, estimate: Estimate, aim: float) -> np.ndarray:
        """Return the factor on the shares so far that brings their variance within the target.

        Further rounds estimate the rest. The factor depends on the sample variance of the shots
        that it weighs, which is an exception to weights being fixed beforehand. Its bias falls as
        1/shots. ``aim`` is a factor on the target's variance.
        """
        floor = estimate.systematic * (_LASTING_BIAS if goal.mitigation.folds else 1)
        room = aim * goal.variance - floor
        curable = (estimate.variances > goal.variance) & (room > floor / 3)
        kept = np.divide(room, estimate.variances - floor, out=np.ones(len(room)), where=curable)
        # If the cap leaves too few shots for that, all shots should weigh alike.
        return np.maximum(kept, self.ledger.record.shots / goal.shots)

    def _reopen(self, kept: np.ndarray) -> bool:
        """Scale the shares so far by ``kept``, if another round is possible. Return whether so."""
        ledger, least = self.ledger, self.goal.minimum(len(self.compiled.start.smallest_cover))
        if (kept == 1).all() or ledger.record.shots + least > self.goal.shots:
            return False
        shares = ledger.shares.times(kept)
        self.ledger = Ledger(self.compiled, ledger.record, ledger.cliques, shares, ledger)
        self.ledger.analysis = ledger.analysis  # which does not depend on the shares
        self.predicted, self.done = self.predicted * kept**2, False
        return True

    def estimate(self) -> Estimate:
        """Return the best estimate from the shots so far, without the offsets."""
        return self._evaluate()[0]

    def shares(self) -> Shares:
        """Return the shares of that estimate."""
        if self.history:
            self._evaluate()
        return self._shares

    def experience(self) -> Experience:
        """Return the costs that this finished loop has measured, for planning the next call."""
        estimate, analysis = self.estimate(), self.ledger.analysis
        step = analysis.step(InitialState)
        return Experience(
            correction(self.ledger, estimate, self.predicted, self.learner.prior_factor()),
            calibration_costs(estimate, self.ledger.record),
            start_forecast(step, analysis.weighted(self.shares())) if step else None,
        )

    def _evaluate(self) -> tuple[Estimate, Estimate]:
        """Return the best estimate so far, and what the fixed shares add to the final one."""
        if self._estimates is not None:
            return self._estimates
        ledger = self.ledger
        if self.done:
            self._shares = self.method.final_shares(self.learner)
            final = self.method.estimate(self.learner, self._shares)
            self._estimates = final, final
        else:
            self._shares, count = ledger.stretched_shares(), len(self.predicted)
            both = ledger.analysis.estimate(self._shares.beside(ledger.shares))
            self._estimates = both.columns(slice(count)), both.columns(slice(count, None))
        return self._estimates

    def _search_passes(self) -> int | None:
        """Return the next plan's number of searches for cliques; ``None`` to not optimise."""
        # Where jobs have a price, a warm call's first round may be its only one.
        settled = self.inherited and not self.goal.job_price
        pilot = self.learner.prior is None and self.goal.rounds > 1
        if not self.history and (pilot or settled):
            return None
        if self._borrowed:
            return 0
        return _WARM_PASSES if self.inherited else _COLD_PASSES

    def _model(self, horizon: float) -> CovarianceModel:
        model = self.method.model(self.learner)
        if step := self.ledger.analysis.step(BasisGates):
            means = posterior_mean(*self.learner.tallies().terms)
            model = with_gate_noise(step, model, self.compiled.basis, means, horizon)
        return model

    def _interim(self) -> InterimState:
        goal, index = self.goal, len(self.history)
        horizon = goal.shots if goal.is_budget else self.remaining.expected
        estimate, settled = self._evaluate() if index else (None, None)
        known = InterimState(
            compiled=self.compiled,
            goal=goal,
            ledger=self.ledger,
            learn=partial(self._model, horizon),
            round=index,
            prior_factor=self.learner.prior_factor(),
            estimate=estimate,
            shares=self._shares,
            settled=settled,
            predicted=self.predicted,
            overhead=self.remaining.overhead,
            horizon=horizon,
            experience=self.start.experience if goal.job_price else None,
        )
        return known.aimed_at_peer() if goal.matches_peer else known


def _first_emphasis(goal: Goal, coefficients: np.ndarray) -> np.ndarray:
    """Return each observable's weight in the objective, before any need is known."""
    if goal.matches_peer:
        sizes = np.linalg.norm(coefficients, axis=0)
        goal = replace(goal, precision=np.where(sizes > 0, sizes, np.inf))
    if not isinstance(goal.precision, np.ndarray):
        return np.ones(coefficients.shape[1])
    return np.maximum(np.min(goal.variance) / goal.variance, 1e-12)
