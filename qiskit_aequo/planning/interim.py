"""What is known between two rounds, from which the next one is planned."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from ..inference.estimate import Estimate, term_totals
from ..inference.record import Record
from ..inference.shares import Shares
from ..inference.step import Weighted
from ..paulis.cliques import Membership
from ..paulis.commutation import Clique
from .allocation import Allocation
from .compiled import CompiledTerms
from .covariances.model import CovarianceModel
from .goal import Goal
from .ledger import Ledger
from .mitigation.design import StartForecast
from .weights import WeightSystem

_PROBE_SHOTS = 12  # enough to tell whether the state is on few bit strings


@dataclass(frozen=True, eq=False)
class Experience:
    """The costs that a finished estimate has measured, which size the next call's first round.

    Attributes:
        correction: The variance seen over that predicted, for each observable.
        calibration_costs: See :func:`calibration_costs`.
        start: What the errors of the initial state have meant for it, if they were removed.
    """

    correction: np.ndarray
    calibration_costs: np.ndarray
    start: StartForecast | None


def calibration_costs(estimate: Estimate, record: Record) -> np.ndarray:
    """Return shots times variance of the readout's and the couplers' calibration, by observable."""
    epochs = [record.epochs[index] for index in set(record.round_epochs)]
    groups = ("readout",), ("couplers", "waits")
    shots = [[sum(epoch.shots(kind) for epoch in epochs for kind in kinds)] for kinds in groups]
    return np.array([estimate.readout, estimate.couplers]) * shots


@dataclass(frozen=True, eq=False)
class InterimState:
    """The terms, the shots so far, and what has been learned from them.

    Attributes:
        compiled: The terms.
        goal: When to stop.
        ledger: The shots so far.
        learn: Returns the covariances, which not every plan needs.
        round: The coming round, from 0.
        prior_factor: The shots that the model rests on, including a prior's equivalent, divided by
            the shots taken. It is 1 without a prior.
        estimate: The estimate from the shots so far, if there are any.
        shares: Its shares.
        settled: What the shots so far add to the final estimate, with their fixed shares.
        predicted: The variance that the model had expected of the latest round.
        overhead: The factor by which extrapolation has raised that round's variance.
        horizon: About how many shots are still to come.
        experience: What the previous call has found, if this one may take a single round.
    """

    compiled: CompiledTerms
    goal: Goal
    ledger: Ledger
    learn: Callable[[], CovarianceModel]
    round: int
    prior_factor: float
    estimate: Estimate | None
    shares: Shares
    settled: Estimate | None
    predicted: np.ndarray
    overhead: float
    horizon: float
    experience: Experience | None

    @cached_property
    def model(self) -> CovarianceModel:
        """The covariances."""
        return self.learn()

    @cached_property
    def weighted(self) -> list[Weighted]:
        """The readings of the estimate so far, if the mitigation plans by them."""
        profile = self.ledger.record.profile
        planned = self.round and profile is not None and profile.start_qubits
        return self.ledger.analysis.weighted(self.shares) if planned else []

    @property
    def informed(self) -> bool:
        """Whether the model rests on shots or on a prior."""
        return self.round > 0 or self.prior_factor > 1

    @property
    def known_shots(self) -> float:
        """About how many shots the model rests on, those of a prior included."""
        if self.round:
            return self.ledger.record.shots * self.prior_factor
        return float(self.model.term_shots.max())

    @cached_property
    def calibration_costs(self) -> np.ndarray | None:
        """The costs of the calibrations, if this call or the previous one has measured them."""
        if self.estimate is not None:
            return calibration_costs(self.estimate, self.ledger.record)
        return None if self.experience is None else self.experience.calibration_costs

    @cached_property
    def coefficients(self) -> np.ndarray:
        """What is left to estimate, terms x observables."""
        return self.compiled.terms.coefficients - self.ledger.accounted()

    @cached_property
    def means(self) -> np.ndarray:
        """The mean of each term's outcomes so far, or 0 if it has none."""
        shots, sums = term_totals(self.ledger.readings, len(self.compiled.terms))
        return sums / np.maximum(shots, 1)

    @property
    def jump_margin(self) -> float:
        """The safety factor on a planned jump: 2 before any shot, while the means are unknown."""
        return 1 if self.round else 2

    @cached_property
    def taken(self) -> dict[Clique, int]:
        """The shots of each clique in earlier rounds."""
        return self.ledger.clique_shots()

    @property
    def max_circuits(self) -> int | None:
        """The user's cap on the distinct circuits of all rounds."""
        return self.compiled.rules.max_circuits

    @cached_property
    def rest(self) -> np.ndarray:
        """The part of each observable that earlier rounds leave to later ones."""
        left = np.linalg.norm(self.coefficients, axis=0)
        whole = np.linalg.norm(self.compiled.terms.coefficients, axis=0)
        return np.minimum(left / (whole + 1e-300), 1)

    @cached_property
    def cover(self) -> list[Clique]:
        """A small cover. With ``max_circuits``, it consists of cliques of the first round."""
        opened = self.ledger.opening_cliques()
        if not opened or self.max_circuits is None:
            return self.compiled.start.smallest_cover
        members = Membership(opened, len(self.coefficients))
        kept = members.without_redundant(np.ones(len(opened), bool), range(len(opened)))
        return list(compress(opened, kept))

    @cached_property
    def probes(self) -> list[Clique]:
        """Cliques that are measured to improve the model, even if the allocation gives them none.

        The clique of the terms with only I and Z is one, at the start and while the model is a
        fitted state. The start's rivals are others: a cover that is never measured cannot show
        that it is the better one.
        """
        if not self.compiled.rules.pooled:
            return []
        start, fitted = self.compiled.start, self.model.fitted
        early = not (self.taken or fitted) or self.model.term_shots.max() < _PROBE_SHOTS
        diagonal = [start.probe] if start.probe and (fitted or not self.taken) else []
        return list(dict.fromkeys([*(start.rivals if early else []), *diagonal]))

    @property
    def probe_units(self) -> int:
        """The fewest units that the probes of a first round get together."""
        return -(-_PROBE_SHOTS // self.goal.coarsened) if self.probes else 0

    @property
    def keeps_first_cover(self) -> bool:
        """Whether this round has to leave a cover that later rounds can reuse."""
        return self.max_circuits is not None and not self.taken

    def aimed_at_peer(self) -> InterimState:
        """Return this with the peer's error as the precision, as far as the model tells it.

        The shots that this takes are a ratio of two variances, ours and the peer's. Both come from
        the one table of covariances, without each clique's own shots, so that its errors cancel.
        """
        model = replace(self.model, scatters={})
        readout = 0.0 if self.calibration_costs is None else self.calibration_costs[0]
        variances = self.compiled.peer.variances(model.table, readout, self.goal.mitigation)
        goal = replace(self.goal, precision=np.sqrt(variances))
        return replace(self, goal=goal, learn=lambda: model)

    def with_full_rows(self, needed: float, *, covers_once: bool) -> InterimState:
        """Return this with the granularity of :meth:`Goal.with_full_rows`, for ``needed`` shots.

        ``covers_once`` is whether the last round alone may measure every term.
        """
        if not self.goal.priced_rows:
            return self
        covering = not self.round and self.goal.rounds > 1 and not covers_once
        spent, cover = self.ledger.record.shots, len(self.cover)
        goal = self.goal.with_full_rows(needed, spent, cover, covering=covering)
        return self if goal.coarsened == 1 else replace(self, goal=goal, learn=lambda: self.model)

    def allocation(self, pool: dict[Clique, float], emphasis: np.ndarray) -> Allocation:
        """Return the allocation of what is left to estimate over cliques with given fractions."""
        system = WeightSystem(self.model, list(pool))
        return Allocation.at(system, np.array(list(pool.values())), self.coefficients, emphasis)

    def including(
        self, allocation: Allocation, cliques: Sequence[Clique], *, fraction: float = 0
    ) -> Allocation:
        """Add the missing ones of ``cliques``, at ``fraction`` or else at the smallest in use."""
        present = set(allocation.system.cliques)
        missing = [clique for clique in cliques if clique not in present]
        if not missing:
            return allocation
        added = np.full(len(missing), fraction or allocation.fractions.min())
        system = allocation.system.joined(WeightSystem(self.model, missing))
        return allocation.moved(system, np.r_[allocation.fractions, added])
