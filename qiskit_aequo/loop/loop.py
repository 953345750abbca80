"""The estimation of one parameter point: a state machine without circuits, threads or I/O."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from ..graph.commutation import Clique
from ..mitigation.settings import CalibrationShots
from ..statistics.estimate import Estimate, Reading
from ..statistics.model import CovarianceModel
from ..statistics.priors import Prior
from .compiled import CompiledTerms
from .goal import Goal
from .knowledge import Experience, Knowledge, calibration_costs
from .learner import Learner
from .ledger import Ledger
from .planning import Outlook, plan_round
from .rounds import Order, Outcome, Round
from .stages import Stages
from .stages.optimal_weights import correction, lasting_part

# Searches for new cliques in a round. A second one pays only far from the best cliques.
_COLD_PASSES, _WARM_PASSES = 2, 1
# A top-up aims at this part of the target's variance, so that a second one is rare.
_TOP_UP_AIM = 0.9
_LASTING_BIAS = 0.25  # of an extrapolation's squared bias; narrower factors can remove the rest


@dataclass(frozen=True, eq=False)
class WarmStart:
    """What a loop knows before its first shot.

    Attributes:
        prior: A guess at the state.
        pool: Cliques to start from, with their fractions.
        experience: The costs that the previous call has found.
        calibrations: Those of earlier calls that are still fresh.
    """

    prior: Prior | None = None
    pool: dict[Clique, float] | None = None
    experience: Experience | None = None
    calibrations: Sequence[CalibrationShots] = ()


class Loop:
    """``ask`` plans a round, ``tell`` takes its bits, until ``done``.

    Args:
        compiled: The terms and their first cliques.
        stages: The method.
        goal: When to stop.
        rng: The source of all random choices.
        start: What is known already.

    Attributes:
        pending: The round that was asked for and not yet told.
        outlook: What the latest plan has left for the next.
        inherited: Whether the first cliques came optimised from an earlier call.
        history: Shots, values and standard errors after each round.
    """

    def __init__(
        self,
        compiled: CompiledTerms,
        stages: Stages,
        goal: Goal,
        rng: np.random.Generator,
        start: WarmStart | None = None,
    ) -> None:
        self.start = start = start or WarmStart()
        self.compiled, self.stages, self.goal, self.rng = compiled, stages, goal, rng
        self.ledger = Ledger(compiled.terms, stages.mitigation, goal.calibrated)
        if start.calibrations:
            self.ledger.add_calibrations(start.calibrations)
        self.learner = Learner(compiled, self.ledger, start.prior)
        self.outlook = Outlook(start.pool, np.ones(len(compiled.terms.offsets)))
        self.inherited = start.pool is not None
        self.pending: Round | None = None
        self.predicted = np.zeros(len(compiled.terms.offsets))
        self.history: list[tuple[int, np.ndarray, np.ndarray]] = []
        self.done = not len(compiled.terms)
        self._estimates: tuple[Estimate, Estimate] | None = None
        self._borrowed = False
        self._shares: list[np.ndarray] = []

    def ask(self) -> Round:
        """Return the next round. Asking again before telling returns the same one."""
        if self.pending is None:
            passes, self._borrowed = self._search_passes(), False
            self.pending, self.outlook = plan_round(
                self.stages, self._knowledge(), self.outlook, passes, self.rng
            )
        return self.pending

    def follow(self, leader: Loop) -> None:
        """Build on the next round of a loop with the same terms, goal and start.

        Before any shot both know the same, so the whole round is taken over. Later only the
        cliques are, which saves the search for them.
        """
        leader.ask()
        if self.history:
            self.outlook, self._borrowed = replace(self.outlook, pool=leader.outlook.pool), True
        else:
            self.pending, self.outlook = leader.pending, leader.outlook

    def interrupted(
        self, outcomes: Sequence[Outcome | None], calibrations: Sequence[CalibrationShots]
    ) -> Loop:
        """Return a copy that has been told what there is of the pending round, and is not done."""
        if self.pending is None or not any(outcomes):
            return self
        other = copy.copy(self)
        other.ledger, other.history = self.ledger.copy(), list(self.history)
        orders = list(compress(self.pending.orders, outcomes))
        other.pending = replace(self.pending, orders=orders, last=False)
        other.tell([outcome for outcome in outcomes if outcome], calibrations)
        return other

    def tell(
        self,
        outcomes: Sequence[Outcome],
        calibrations: Sequence[CalibrationShots] = (),
        paid: int | None = None,
    ) -> None:
        """Take the bits of the pending round.

        Args:
            outcomes: One for each order.
            calibrations: Those of the round, also those that other points have asked for.
            paid: How many of their shots are this point's own, if not all.
        """
        assert self.pending is not None
        ledger = self.ledger
        for order, outcome in zip(self.pending.orders, outcomes, strict=True):
            self.record(order, outcome)
        ledger.add_calibrations(calibrations)
        ledger.round_epochs.append(len(ledger.epochs) - 1)
        taken = sum(batch.samples.shots for batch in calibrations)
        ledger.calibration_shots += taken if paid is None else paid
        self.predicted = self.pending.predicted
        self.done = self.pending.last
        self.pending = self._estimates = None
        estimate = self.estimate()
        values = estimate.values + self.compiled.terms.offsets
        stds = np.hypot(np.sqrt(estimate.variances), ledger.unmeasured_bound())
        self.history.append((ledger.shots, values, stds))
        if self.done and not self.goal.is_met(stds):
            self._top_up(estimate)

    def _top_up(self, estimate: Estimate) -> None:
        """Leave a part of each observable that missed the precision to one more round.

        That part depends on the sample variance of the earlier shots, which is an exception
        to weights being fixed beforehand. Its bias falls as 1/shots.
        """
        goal = self.goal
        floor = estimate.systematic * (_LASTING_BIAS if goal.extrapolated else 1)
        room = _TOP_UP_AIM * goal.variance - floor
        curable = (estimate.variances > goal.variance) & (room > floor / 3)
        least = goal.minimum(len(self.compiled.start.smallest_cover))
        affordable = self.ledger.shots + least <= goal.shots and not self.outlook.capped
        rounds_left = goal.top_ups + goal.rounds - len(self.history)
        if not (rounds_left > 0 and affordable and curable.any()):
            return
        kept = np.divide(room, estimate.variances - floor, out=np.ones(len(room)), where=curable)
        self.ledger.scale_shares(kept)
        self.predicted = self.predicted * kept**2
        self.goal = replace(goal, rounds=len(self.history) + 1, top_ups=min(rounds_left - 1, 1))
        self.done, self._estimates = False, None

    def record(self, order: Order, outcome: Outcome) -> None:
        """Enter the shots of one order in the ledger."""
        decoder = self.compiled.decoder(order.clique, order.basis)
        terms, masks, signs = order.clique.terms, decoder.masks, decoder.signs
        self.ledger.orders.append(order)
        self.ledger.levels.append(
            tuple(Reading(terms, masks, signs, each, outcome.wires) for each in outcome.samples)
        )

    def estimate(self) -> Estimate:
        """Return the best estimate from the shots so far, without the offsets."""
        return self._evaluate()[0]

    def shares(self) -> list[np.ndarray]:
        """Return the shares of that estimate."""
        self._evaluate()
        return self._shares

    def experience(self) -> Experience:
        """Return what this finished loop has found of its costs."""
        estimate = self.estimate()
        lasting = lasting_part(self.ledger, self.learner.prior_factor())
        return Experience(
            correction(self.ledger, estimate, self.predicted) ** lasting,
            calibration_costs(estimate, self.ledger),
        )

    def _evaluate(self) -> tuple[Estimate, Estimate]:
        """Return that estimate, and the part of the final one that is settled already."""
        if self._estimates is not None:
            return self._estimates
        ledger = self.ledger
        if self.done:
            self._shares = self.stages.weighting.final_shares(self.learner)
            final = self.stages.evaluation.estimate(self.learner, self._shares)
            self._estimates = final, final
        else:
            self._shares, count = ledger.stretched_shares(), len(self.predicted)
            both = ledger.estimate(
                list(map(np.hstack, zip(self._shares, ledger.shares, strict=True)))
            )
            self._estimates = both.columns(slice(count)), both.columns(slice(count, None))
        return self._estimates

    def _search_passes(self) -> int | None:
        """Return how often the next plan searches for cliques; ``None`` if nothing is new."""
        # Where jobs have a price, a warm call's first round may be its only one.
        settled = self.inherited and not self.goal.job_price
        if not self.history and (self.learner.prior is None or settled):
            return None
        if self._borrowed:
            return 0
        return _WARM_PASSES if self.inherited else _COLD_PASSES

    def _model(self, horizon: float) -> CovarianceModel:
        model = self.stages.covariances.model(self.learner)
        return self.stages.mitigation.priced(model, self.learner, horizon)

    def _knowledge(self) -> Knowledge:
        goal, index = self.goal, len(self.history)
        horizon = goal.shots if goal.precision is None else self.outlook.expected
        estimate, settled = self._evaluate() if index else (None, None)
        return Knowledge(
            compiled=self.compiled,
            goal=goal,
            ledger=self.ledger,
            learn=partial(self._model, horizon),
            round=index,
            prior_factor=self.learner.prior_factor(),
            estimate=estimate,
            settled=settled,
            predicted=self.predicted,
            overhead=self.outlook.overhead,
            horizon=horizon,
            experience=self.start.experience if goal.job_price else None,
        )
