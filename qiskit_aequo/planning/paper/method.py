"""The published algorithm (Shlosberg et al., Quantum 7, 906, 2023), stage by stage.

Maximal cliques are fixed at the start. Each round adds shots to them so as to lower the error

    (ΔÕ)² = Σ_ji c_j c_i Q_ji m_ji / (m_j m_i),

with the Bayesian covariances Q of the shots so far. In the end each term is the mean of all its
outcomes, less those that pruning drops.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...inference.estimate import Estimate
from ...inference.known_covariances import Covariances, complete_matrix
from ...inference.shares import Shares
from ...options.estimator import AEQuOOptions
from ...paulis.cliques import Membership
from ...paulis.commutation import Clique
from ...paulis.families import Connectivity
from ...paulis.terms import Terms
from ..allocation import Allocation, descend
from ..compiled import CliqueRules, CompiledTerms, compile_terms
from ..covariances.model import CovarianceModel
from ..interim import InterimState
from ..jumps import planned_jumps
from ..ledger import Learner
from ..method import Method
from ..mitigation.calibrations import CalibrationSizer
from ..mitigation.design import Design
from ..sizing import RoundSize, RoundSizer
from .bayesian import bayesian_covariances
from .bucket import fill_buckets
from .cliques import FixedCliques
from .neural import import_torch, train_shots
from .pruning import estimate_with, pruned_shares

_MAX_TERMS = 6000
_CONVEX_STEPS = 20  # over fixed cliques; the fractions have settled by then
# Pruning exploits covariances that are only noise, which can triple the error. So it sees each Q
# scaled by Q² / (Q² + this · δQ²); a larger number suppresses more of the real ones too.
_PRUNING_DOUBT = 4.0


class PaperMethod(Method):
    """Takes each stage from the paper if the options ask for that, and else from the default."""

    def __init__(self, options: AEQuOOptions) -> None:
        super().__init__(options)
        self._fixed = options.cliques.strategy != "adaptive"
        self._convex = options.allocator == "convex"
        self._pooled = options.statistics.covariance == "pooled"
        self._uniform = options.statistics.weighting == "uniform"
        self.takes_shortcuts = self._convex and self._pooled and not self._uniform
        if options.allocator == "neural":
            import_torch()

    def compile(self, terms: Terms, connectivity: Connectivity) -> CompiledTerms:
        own, final, dense = (
            self.options.cliques,
            self.options.statistics.final,
            not self.takes_shortcuts,
        )
        if len(terms) > _MAX_TERMS and (dense or self._fixed):
            raise ValueError(
                f"The paper's stages hold terms x terms matrices, and take at most "
                f"{_MAX_TERMS:,} terms, not {len(terms):,}. The default options take more."
            )
        if isinstance(final, Covariances) and len(terms):
            complete_matrix(final, terms)
        common = own.max_circuits, own.synthesis, dense or None, self._pooled
        rules = CliqueRules(*common)
        if self._fixed:
            rules = FixedCliques(
                *common, strategy=own.strategy, per_term=own.per_term, limit=own.limit
            )
        return compile_terms(terms, connectivity, rules)

    def pool(self, known: InterimState, earlier: dict[Clique, float] | None) -> dict[Clique, float]:
        return known.compiled.start.pool if self._fixed else super().pool(known, earlier)

    def improve(self, known: InterimState, allocation: Allocation, **effort: Any) -> Allocation:
        if not self._fixed:
            return super().improve(known, allocation, **effort)
        steps = _CONVEX_STEPS if self._convex else 0
        return descend(allocation, steps=steps, allowances=effort["allowances"])

    def model(self, learner: Learner, doubt: float = 0.0) -> CovarianceModel:
        """Return Q_ji from the shots of both terms (Appendix B); ``doubt`` shrinks noisy ones."""
        if self._pooled:
            return super().model(learner)
        layout, tallies, risk = (
            learner.compiled.layout,
            learner.tallies(),
            self.options.statistics.risk,
        )
        coefficients = learner.compiled.terms.coefficients
        table = bayesian_covariances(tallies, layout, coefficients, risk=risk, doubt=doubt)
        return CovarianceModel(layout, table, tallies.terms[0].copy())

    def _matrix(self, learner: Learner, doubt: float = 0.0) -> np.ndarray:
        return learner.compiled.layout.to_matrix(self.model(learner, doubt).table)

    def costs(self, known: InterimState, allocation: Allocation) -> np.ndarray:
        """Return shots times variance so far, or before any shot that of independent terms."""
        if not self._uniform:
            return super().costs(known, allocation)
        if known.estimate is None:
            return known.compiled.blind_costs
        variances = known.estimate.by_reading.sum(axis=0)
        return variances * known.ledger.record.data_shots / known.overhead

    def sizer(
        self, known: InterimState, design: Design, calibration: CalibrationSizer
    ) -> RoundSizer:
        return (UniformSizer if self._uniform else RoundSizer)(known, design, calibration)

    def with_unseen_outcomes(
        self, known: InterimState, sizer: RoundSizer, allocation: Allocation, needs: np.ndarray
    ) -> tuple[Allocation, np.ndarray]:
        if not self._uniform:
            return super().with_unseen_outcomes(known, sizer, allocation, needs)
        if known.goal.precision is None or known.goal.matches_peer:
            return allocation, needs
        jumps = planned_jumps(allocation, known.means, allocation.fractions).max(axis=0)
        if known.estimate is not None:  # later shots go where these have gone
            jumps = known.estimate.jump * known.ledger.record.data_shots
            jumps = jumps / sizer.design.total_overhead**0.5
        unseen = sizer.needed_for_unseen(jumps, self.costs(known, allocation))
        return allocation, np.maximum(needs, unseen)

    def num_cliques(self, known: InterimState, allocation: Allocation) -> int:
        """Return the size of a cover: most of the many maximal cliques get nothing."""
        return len(allocation.fractions if self._convex else known.cover)

    def units(
        self, known: InterimState, allocation: Allocation, size: RoundSize
    ) -> tuple[Allocation, np.ndarray]:
        """Return the cliques, and the units that are added to those of earlier rounds."""
        if self._convex:
            return super().units(known, allocation, size)
        system, emphasis = allocation.system, allocation.emphasis
        if not self._uniform:  # optimal weights need the fractions of all shots that are left
            total = size.units + int(size.later / size.unit)
            units = self._added(known, system.cliques, emphasis, total)
            allocation = allocation.moved(system.subset(units > 0), units[units > 0].astype(float))
            return super().units(known, allocation, size)
        cliques = list(dict.fromkeys([*system.cliques, *known.taken]))
        taken = np.array([known.taken.get(clique, 0) / size.unit for clique in cliques])
        units = self._added(known, cliques, emphasis, size.units, taken)
        if units.sum() > size.units:
            cliques, units = known.cover, self._added(known, known.cover, emphasis, size.units)
        return known.allocation(dict(zip(cliques, units, strict=True)), emphasis), units

    def _added(
        self,
        known: InterimState,
        cliques: list[Clique],
        emphasis: np.ndarray,
        units: int,
        taken: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return how ``units`` are added to those that ``cliques`` have ``taken``.

        Terms without a shot get one first: the error formula sees no gain in a term's first
        shot, and would leave them unmeasured.
        """
        taken = np.zeros(len(cliques)) if taken is None else taken
        membership = Membership(cliques, len(known.coefficients))
        first = membership.complete_cover(taken > 0, np.ones(len(cliques))) & (taken == 0)
        units -= int(first.sum())
        if units <= 0:
            return first.astype(np.int64)
        scaled = known.coefficients * np.sqrt(emphasis)
        contributions = scaled @ scaled.T * known.model.layout.to_matrix(known.model.table)
        problem = contributions, membership.matrix(), taken + first
        if self.options.allocator == "neural":
            return first + train_shots(*problem, shots=units, **vars(self.options.neural))
        return first + fill_buckets(*problem, shots=units)

    def shares(
        self, known: InterimState, allocation: Allocation, shots: np.ndarray, later: float
    ) -> tuple[Shares, np.ndarray]:
        """Return zeros: the weight c_j / m_j of a shot is known only after the last round."""
        if not self._uniform:
            return super().shares(known, allocation, shots, later)
        columns, lengths = len(allocation.emphasis), allocation.system.members.lengths
        return Shares(np.zeros((size, columns)) for size in lengths[shots > 0]), np.zeros(columns)

    def fixed_part(self, shares: Shares) -> Shares:
        return shares.times(0) if self._uniform else shares

    def final_shares(self, learner: Learner) -> Shares:
        """Return each coefficient split evenly over the shots that count for its term."""
        if not self._uniform:
            return super().final_shares(learner)
        if not self.options.statistics.prune:
            return learner.ledger.stretched_shares()
        return pruned_shares(learner.ledger, self._matrix(learner, _PRUNING_DOUBT))

    def estimate(self, learner: Learner, shares: Shares) -> Estimate:
        """Return the estimate with the error formula, on Bayesian or on exact covariances."""
        final, ledger = self.options.statistics.final, learner.ledger
        if isinstance(final, Covariances):
            return estimate_with(ledger, shares, complete_matrix(final, ledger.terms))
        if final == "bayesian":
            return estimate_with(ledger, shares, self._matrix(learner), bayesian_means=True)
        return super().estimate(learner, shares)


class UniformSizer(RoundSizer):
    """Sizes rounds whose shots all weigh alike in the end, so that only the first has to cover."""

    @property
    def may_cover_once(self) -> bool:
        return False

    @property
    def _reused(self) -> int:
        return self._data

    def _covers(self, *, last: bool) -> bool:
        return not self._known.round

    @property
    def _reserve(self) -> int:
        return self._goal.minimum(1) if self._goal.mitigation.folds else self._goal.granularity
