"""The published algorithm (Shlosberg et al., Quantum 7, 906, 2023), stage by stage.

Maximal cliques are fixed at the start. Each round adds shots to them so as to lower the error

    (ΔÕ)² = Σ_ji c_j c_i Q_ji m_ji / (m_j m_i),

with the Bayesian covariances Q of the shots so far. In the end each term is the mean of all its
outcomes, less those that pruning drops.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...allocation.convex import Allocation, descend
from ...graph.cliques import Membership
from ...graph.commutation import Clique
from ...graph.families import Families
from ...graph.start import Start, fixed_start
from ...graph.terms import Terms
from ...statistics.bayesian import bayesian_covariances
from ...statistics.covariances import Covariances, complete_matrix
from ...statistics.estimate import Estimate
from ...statistics.model import CovarianceModel
from ...statistics.shares import Shares
from ..knowledge import Knowledge
from ..learner import Learner
from ..sizing import RoundSize
from .protocols import CovarianceSource, Effort

# Pruning exploits covariances that are only noise, which can triple the error. So it sees each Q
# scaled by Q² / (Q² + this · δQ²); a larger number suppresses more of the real ones too.
_PRUNING_DOUBT = 4.0


@dataclass(frozen=True)
class FixedCliques:
    """Cliques that are found before any shot. ``CliqueOptions`` describes the attributes.

    Attributes:
        convex_steps: How far their fractions are optimised, for an allocator that uses those.
    """

    strategy: str
    per_term: int
    limit: int
    max_circuits: int | None
    convex_steps: int = field(compare=False)

    def start(self, families: Families) -> Start:
        """Return the cliques."""
        return fixed_start(
            families,
            strategy=self.strategy,
            per_term=self.per_term,
            limit=self.limit,
            max_circuits=self.max_circuits,
        )

    def pool(self, known: Knowledge, earlier: dict[Clique, float] | None) -> dict[Clique, float]:
        """Return the same cliques in every round."""
        return known.compiled.start.pool

    def improve(self, known: Knowledge, allocation: Allocation, effort: Effort) -> Allocation:
        """Return the same cliques."""
        return descend(allocation, steps=self.convex_steps, allowances=effort.allowances)


@dataclass(frozen=True)
class BayesianCovariances:
    """Q_ji from the shots of both terms (Appendix B), with the risk factor's β₁, β₂ and β₃."""

    risk: tuple[float, float, float]
    pooled = False

    def model(self, learner: Learner) -> CovarianceModel:
        """Return the model for planning."""
        term_shots = learner.tallies().terms[0].copy()
        return CovarianceModel(learner.compiled.layout, self._table(learner, 0.0), term_shots)

    def matrix(self, learner: Learner, *, likely_only: bool = False) -> np.ndarray:
        """Return Q."""
        table = self._table(learner, _PRUNING_DOUBT if likely_only else 0.0)
        return learner.compiled.layout.to_matrix(table)

    def _table(self, learner: Learner, doubt: float) -> np.ndarray:
        layout, coefficients = learner.compiled.layout, learner.compiled.terms.coefficients
        return bayesian_covariances(
            learner.tallies(), layout, coefficients, risk=self.risk, doubt=doubt
        )


@dataclass(frozen=True)
class IncrementalAllocator:
    """Adds a round's shots to those of earlier rounds.

    Attributes:
        place: Bucket filling or the neural network; see ``fill_buckets`` for its arguments.
    """

    place: Callable[..., np.ndarray]

    def num_cliques(self, known: Knowledge, allocation: Allocation) -> int:
        """Return the size of a cover: most of the many maximal cliques get nothing."""
        return len(known.cover)

    def units(
        self, known: Knowledge, allocation: Allocation, size: RoundSize
    ) -> tuple[Allocation, np.ndarray]:
        """Return the cliques and their new units."""
        cliques = list(dict.fromkeys([*allocation.system.cliques, *known.taken]))
        taken = np.array([known.taken.get(clique, 0) / size.unit for clique in cliques])
        units = self.add(known, cliques, allocation.emphasis, size.units, taken)
        if units.sum() > size.units:
            cliques = known.cover
            units = self.add(
                known, cliques, allocation.emphasis, size.units, np.zeros(len(cliques))
            )
        return known.allocation(dict(zip(cliques, units, strict=True)), allocation.emphasis), units

    def add(
        self,
        known: Knowledge,
        cliques: list[Clique],
        emphasis: np.ndarray,
        units: int,
        taken: np.ndarray,
    ) -> np.ndarray:
        """Return how ``units`` are added to those that ``cliques`` have ``taken``.

        Terms without a shot get one first: the error formula sees no gain in a term's first
        shot, and would leave them unmeasured.
        """
        membership = Membership(cliques, len(known.coefficients))
        first = membership.complete_cover(taken > 0, np.ones(len(cliques))) & (taken == 0)
        units -= int(first.sum())
        if units <= 0:
            return first.astype(np.int64)
        scaled = known.coefficients * np.sqrt(emphasis)
        contributions = scaled @ scaled.T * known.model.layout.to_matrix(known.model.table)
        return first + self.place(contributions, membership.matrix(), taken + first, shots=units)


@dataclass(frozen=True)
class UniformWeights:
    """The weight c_j / m_j for every shot of a term, known only after the last round.

    Attributes:
        pruning: The covariances by which terms are then dropped from cliques, if they are.
    """

    pruning: CovarianceSource | None
    sequential = False

    def costs(self, known: Knowledge, allocation: Allocation) -> np.ndarray:
        """Return shots times variance so far, or before any shot that of independent terms."""
        if known.estimate is None:
            return known.compiled.blind_costs
        return (
            known.estimate.by_reading.sum(axis=0) * known.ledger.record.data_shots / known.overhead
        )

    def shares(
        self, known: Knowledge, allocation: Allocation, shots: np.ndarray, size: RoundSize
    ) -> tuple[Shares, np.ndarray]:
        """Return zeros: nothing is fixed yet."""
        columns, lengths = len(allocation.emphasis), allocation.system.members.lengths
        return Shares(np.zeros((size, columns)) for size in lengths[shots > 0]), np.zeros(columns)

    def final_shares(self, learner: Learner) -> Shares:
        """Return each coefficient split evenly over the shots that count for its term."""
        if self.pruning is None:
            return learner.ledger.stretched_shares()
        return learner.ledger.pruned_shares(self.pruning.matrix(learner, likely_only=True))


@dataclass(frozen=True)
class BayesianEvaluation:
    """Posterior means, with the error formula on the modelled covariances."""

    covariances: CovarianceSource

    def estimate(self, learner: Learner, shares: Shares) -> Estimate:
        """Return the estimate."""
        matrix = self.covariances.matrix(learner)
        return learner.ledger.estimate_with(shares, matrix, bayesian_means=True)

    def check(self, terms: Terms) -> None:
        """Accept any terms."""


@dataclass(frozen=True)
class KnownEvaluation:
    """Sample means, with the error formula on exact covariances, as in the paper's figures."""

    known: Covariances

    def estimate(self, learner: Learner, shares: Shares) -> Estimate:
        """Return the estimate."""
        matrix = complete_matrix(self.known, learner.compiled.terms)
        return learner.ledger.estimate_with(shares, matrix)

    def check(self, terms: Terms) -> None:
        """Refuse terms whose covariances are not all known."""
        if len(terms):
            complete_matrix(self.known, terms)
