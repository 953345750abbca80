"""The estimation of one parameter point: a state machine without circuits, threads or I/O."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ..allocation.convex import Allocation
from ..graph.commutation import Clique
from ..options import AEQuOOptions
from ..statistics.covariances import Covariances, complete_matrix
from ..statistics.estimate import Estimate, Reading
from ..statistics.priors import Prior
from ..statistics.samples import Samples
from .compiled import CompiledTerms
from .goal import Goal
from .learner import Learner
from .ledger import Ledger, Order
from .planner import Planner
from .sizing import RoundSizer, corrected_costs, hidden_flip_variances


@dataclass(frozen=True, eq=False)
class Round:
    """What the loop asks for.

    Attributes:
        orders: The shots of each clique.
        calibration: The shots of the readout calibration.
        unit: All those shots are multiples of this.
        predicted: The variance that the model expects from the orders, for each observable.
        last: Whether the estimate is complete after it.
    """

    orders: list[Order]
    calibration: int
    unit: int
    predicted: np.ndarray
    last: bool


@dataclass(frozen=True, eq=False)
class Outcome:
    """The shots of one order, with the calibrated qubit that each bit was read from."""

    samples: Samples
    wires: tuple[int, ...] | None = None


class Loop:
    """``ask`` plans a round, ``tell`` takes its bits, until ``done``.

    Args:
        compiled: The terms and their first cliques.
        options: The stages to use.
        goal: When to stop.
        rng: The source of all random choices.
        prior: A belief about the state.
        pool: Cliques to start from, with their fractions.

    Attributes:
        pending: The round that was asked for and not yet told.
        history: Shots, values and standard errors after each round.
    """

    def __init__(
        self,
        compiled: CompiledTerms,
        options: AEQuOOptions,
        goal: Goal,
        rng: np.random.Generator,
        *,
        prior: Prior | None = None,
        pool: dict[Clique, float] | None = None,
    ) -> None:
        self.compiled, self.options, self.goal, self.rng = compiled, options, goal, rng
        self.ledger = Ledger(compiled.terms, goal.calibrated)
        self.learner = Learner(compiled, self.ledger, options.statistics, prior)
        self.pool = pool
        self.inherited = pool is not None
        self.emphasis = np.ones(len(compiled.terms.offsets))
        self.pending: Round | None = None
        self.predicted = np.zeros(len(self.emphasis))
        self.expected = 1000.0
        self.history: list[tuple[int, np.ndarray, np.ndarray]] = []
        self.done = not len(compiled.terms)
        self.capped = False
        self._estimates: tuple[Estimate, Estimate] | None = None
        self._borrowed = False
        self._shares: list[np.ndarray] = []

    @property
    def _optimal(self) -> bool:
        return self.options.statistics.weighting == "optimal"

    def ask(self) -> Round:
        """Return the next round. Asking again before telling returns the same one."""
        if self.pending is None:
            self.pending = self._plan()
        return self.pending

    def follow(self, leader: Loop) -> None:
        """Build on the next round of a loop with the same terms, goal and prior.

        Before any shot both know the same, so the whole round is taken over. Later only the
        cliques are, which saves the search for them.
        """
        leader.ask()
        if self.history:
            self.pool, self._borrowed = leader.pool, True
        else:
            for name in ("pending", "pool", "emphasis", "expected", "capped"):
                setattr(self, name, getattr(leader, name))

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
        ledger, statistics = self.ledger, self.options.statistics
        if not self.done:
            self._shares = ledger.stretched_shares()
            both = ledger.estimate(
                list(map(np.hstack, zip(self._shares, ledger.shares, strict=True)))
            )
            count = len(self.emphasis)
            self._estimates = both.columns(slice(count)), both.columns(slice(count, None))
            return self._estimates

        self._shares = ledger.shares if self._optimal else ledger.stretched_shares()
        if not self._optimal and statistics.prune:
            self._shares = ledger.pruned_shares(self.learner.covariance_matrix(likely_only=True))
        if isinstance(statistics.final, Covariances):
            known = complete_matrix(statistics.final, self.compiled.terms)
            final = ledger.estimate_with(self._shares, known)
        elif statistics.final == "bayesian":
            covariance = self.learner.covariance_matrix()
            final = ledger.estimate_with(self._shares, covariance, bayesian_means=True)
        else:
            final = ledger.estimate(self._shares)
        self._estimates = final, final
        return self._estimates

    def _plan(self) -> Round:
        goal, ledger, index = self.goal, self.ledger, len(self.history)
        coefficients = self.compiled.terms.coefficients
        warm = self.learner.prior is not None
        horizon = goal.shots - ledger.shots if goal.precision is None else self.expected
        model = self.learner.model(horizon)
        balanced = goal.precision is not None and coefficients.shape[1] > 1
        if balanced and goal.precision:
            model = model.with_extra_variance(hidden_flip_variances(coefficients, goal.precision))
        planner = Planner(
            self.compiled,
            self.options,
            model,
            coefficients - ledger.accounted(),
            ledger.clique_shots(),
            ledger.opening_cliques(),
        )
        sizer = RoundSizer(
            goal,
            index,
            ledger.shots,
            ledger.calibration_shots,
            len(planner.cover),
            self.options.cliques.max_circuits is not None,
            self._optimal,
            self.estimate() if index else None,
            self._evaluate()[1].by_reading.sum(axis=0) if index else 0 * self.emphasis,
            np.minimum(_norms(planner.coefficients) / (_norms(coefficients) + 1e-300), 1),
            self.learner.prior_factor if index else 1 + warm,
        )

        allocation = planner.start(self.pool, self.emphasis, informed=warm or index > 0)
        needs = sizer.needed(self._costs(planner, allocation))
        if allocation is not None and (index or (warm and not self.inherited)):
            # In the balance between observables, each counts with all that adds to its need.
            allowances = allocation.costs / (needs + 1) + 1e-300
            allocation = planner.optimise(
                allocation,
                units=min(needs.max(), sizer.available) / goal.granularity,
                allowances=allowances if balanced else None,
                passes=0 if self._borrowed else 1 if self.inherited else 2,
                rounds_left=goal.rounds - index,
                rng=self.rng,
            )
            self.emphasis, self.pool = allocation.emphasis, allocation.pool
            if balanced:
                needs = allocation.costs / allowances
            else:
                needs = sizer.needed(self._costs(planner, allocation))

        size = sizer.size(
            min(needs.max(), 1e30),
            num_cliques=len(allocation.fractions if self.options.allocator == "convex" else planner.cover),
            opening=planner.opening,
        )
        self.capped, self.expected, self._borrowed = size.capped, size.later, False
        cliques, shots, shares, predicted = planner.orders(allocation, self.emphasis, size)
        if goal.precision is not None and index == 0 and size.later:
            # No shot has tested the model yet, so it may not risk much of the target.
            risk = sum(
                np.square(share).sum(axis=0) / m for share, m in zip(shares, shots, strict=True)
            )
            scale = np.minimum(1, 0.2 * goal.precision / np.sqrt(risk + 1e-300))
            shares, predicted = [share * scale for share in shares], predicted * scale**2
        orders = [
            Order(clique, self.compiled.basis(clique), count, share, index)
            for clique, count, share in zip(cliques, shots, shares, strict=True)
        ]
        return Round(orders, size.calibration, size.unit, predicted, not size.later)

    def _costs(self, planner: Planner, allocation: Allocation | None) -> np.ndarray:
        """Return the expected shots times variance of the coming rounds, for each observable."""
        ledger, index = self.ledger, len(self.history)
        if not self._optimal and index:
            data_shots = ledger.shots - ledger.calibration_shots
            return self.estimate().by_reading.sum(axis=0) * data_shots
        if not self._optimal:
            return self.compiled.blind_costs
        if not index:
            return planner.costs(allocation)
        latest = [order.round == index - 1 for order in ledger.orders]
        settled = self._evaluate()[1]
        seen = settled.by_reading[latest].sum(axis=0)
        return corrected_costs(
            planner.costs(allocation), predicted=self.predicted, seen=seen, doubt=2 * settled.unseen
        )


def _norms(coefficients: np.ndarray) -> np.ndarray:
    return np.linalg.norm(coefficients, axis=0)
