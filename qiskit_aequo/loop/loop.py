"""The estimation of one parameter point: a state machine without circuits, threads or I/O."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ..graph.commutation import Clique
from ..statistics.estimate import Estimate, Reading
from ..statistics.priors import Prior
from ..statistics.samples import Samples
from .compiled import CompiledTerms
from .goal import Goal
from .knowledge import Knowledge
from .learner import Learner
from .ledger import Ledger, Order, Outcome, Round
from .planning import Outlook, plan_round
from .sizing import hidden_flip_variances
from .stages import Stages

# Searches for new cliques in a round. A second one pays only far from the best cliques.
_COLD_PASSES, _WARM_PASSES = 2, 1


class Loop:
    """``ask`` plans a round, ``tell`` takes its bits, until ``done``.

    Args:
        compiled: The terms and their first cliques.
        stages: The method.
        goal: When to stop.
        rng: The source of all random choices.
        prior: A belief about the state.
        pool: Cliques to start from, with their fractions.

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
        *,
        prior: Prior | None = None,
        pool: dict[Clique, float] | None = None,
    ) -> None:
        self.compiled, self.stages, self.goal, self.rng = compiled, stages, goal, rng
        self.ledger = Ledger(compiled.terms, goal.calibrated)
        self.learner = Learner(compiled, self.ledger, prior)
        self.outlook = Outlook(pool, np.ones(len(compiled.terms.offsets)))
        self.inherited = pool is not None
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
        """Build on the next round of a loop with the same terms, goal and prior.

        Before any shot both know the same, so the whole round is taken over. Later only the
        cliques are, which saves the search for them.
        """
        leader.ask()
        if self.history:
            self.outlook, self._borrowed = replace(self.outlook, pool=leader.outlook.pool), True
        else:
            self.pending, self.outlook = leader.pending, leader.outlook

    def interrupted(self, outcomes: Sequence[Outcome | None], calibration: Samples | None) -> Loop:
        """Return a copy that has been told what there is of the pending round, and is not done."""
        if self.pending is None or not any(outcomes):
            return self
        other = copy.copy(self)
        other.ledger, other.history = copy.copy(self.ledger), list(self.history)
        other.ledger.orders, other.ledger.readings = self.ledger.orders[:], self.ledger.readings[:]
        orders = list(compress(self.pending.orders, outcomes))
        other.pending = replace(self.pending, orders=orders, last=False)
        other.tell([outcome for outcome in outcomes if outcome], calibration)
        return other

    def tell(self, outcomes: Sequence[Outcome], calibration: Samples | None) -> None:
        """Take the bits of the pending round, one outcome for each order."""
        assert self.pending is not None
        for order, outcome in zip(self.pending.orders, outcomes, strict=True):
            self.record(order, outcome)
        if calibration is not None:
            self.ledger.add_calibration(calibration)
        self.predicted = self.pending.predicted
        self.done = self.pending.last
        self.pending = self._estimates = None
        estimate = self.estimate()
        values = estimate.values + self.compiled.terms.offsets
        stds = np.hypot(np.sqrt(estimate.variances), self.ledger.unmeasured_bound())
        self.history.append((self.ledger.shots, values, stds))

    def record(self, order: Order, outcome: Outcome) -> None:
        """Enter the shots of one order in the ledger."""
        decoder = self.compiled.decoder(order.clique, order.basis)
        reading = Reading(
            order.clique.terms, decoder.masks, decoder.signs, outcome.samples, outcome.wires
        )
        self.ledger.orders.append(order)
        self.ledger.readings.append(reading)

    def estimate(self) -> Estimate:
        """Return the best estimate from the shots so far, without the offsets."""
        return self._evaluate()[0]

    def shares(self) -> list[np.ndarray]:
        """Return the shares of that estimate."""
        self._evaluate()
        return self._shares

    def _evaluate(self) -> tuple[Estimate, Estimate]:
        """Return that estimate, and the part of the final one that is settled already."""
        if self._estimates is not None:
            return self._estimates
        ledger = self.ledger
        if not self.done:
            self._shares = ledger.stretched_shares()
            both = ledger.estimate(
                list(map(np.hstack, zip(self._shares, ledger.shares, strict=True)))
            )
            count = len(self.predicted)
            self._estimates = both.columns(slice(count)), both.columns(slice(count, None))
            return self._estimates

        self._shares = self.stages.weighting.final_shares(self.learner)
        final = self.stages.evaluation.estimate(self.learner, self._shares)
        self._estimates = final, final
        return self._estimates

    def _search_passes(self) -> int | None:
        """Return how often the next plan searches for cliques; ``None`` if nothing is new."""
        if not self.history and (self.learner.prior is None or self.inherited):
            return None
        if self._borrowed:
            return 0
        return _WARM_PASSES if self.inherited else _COLD_PASSES

    def _knowledge(self) -> Knowledge:
        goal, learner, index = self.goal, self.learner, len(self.history)
        coefficients = self.compiled.terms.coefficients
        horizon = (
            goal.shots - self.ledger.shots if goal.precision is None else self.outlook.expected
        )
        model = self.stages.covariances.model(learner)
        model = replace(model, surcharge=self.compiled.surcharge(learner.tallies(), horizon))
        if goal.precision is not None and goal.balances(coefficients.shape[1]):
            model = model.with_extra_variance(hidden_flip_variances(coefficients, goal.precision))
        estimate, settled = self._evaluate() if index else (None, None)
        return Knowledge(
            self.compiled,
            goal,
            self.ledger,
            model,
            index,
            learner.prior_factor(),
            estimate,
            settled,
            self.predicted,
        )
