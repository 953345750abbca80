"""The default method, stage by stage. ``paper.method`` replaces any of them by the paper's."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..inference.estimate import Estimate
from ..inference.shares import Shares
from ..options.estimator import AEQuOOptions
from ..paulis.commutation import Clique
from ..paulis.families import Connectivity
from ..paulis.terms import Terms
from .allocation import Allocation
from .compiled import CliqueRules, CompiledTerms, compile_terms
from .covariances.model import CovarianceModel
from .covariances.pooled import learned_model
from .interim import InterimState
from .jumps import with_unseen_outcomes
from .ledger import Learner
from .mitigation.calibrations import CalibrationSizer
from .mitigation.design import Design
from .mitigation.levels import Mitigation
from .round_shares import expected_costs, optimal_shares
from .rounding import whole_units
from .search import improved
from .sizing import RoundSize, RoundSizer

METHOD_OPTIONS = ("commutation", "allocator", "rounds", "growth", "cliques", "statistics", "neural")
STEERING_OPTIONS = ("default_precision", "default_shots", "max_shots", *METHOD_OPTIONS)


class Method:
    """What the loop asks of a method. Get one from ``method_of``.

    Attributes:
        options: The options that steer it, without what may not pickle.
        takes_shortcuts: Whether terms that all commute are planned without their covariances.
    """

    takes_shortcuts = True

    def __init__(self, options: AEQuOOptions) -> None:
        self.options = AEQuOOptions(**{name: getattr(options, name) for name in STEERING_OPTIONS})

    def compile(self, terms: Terms, connectivity: Connectivity) -> CompiledTerms:
        """Return ``terms`` as this method needs them, or refuse them before any shot."""
        cliques = self.options.cliques
        return compile_terms(
            terms, connectivity, CliqueRules(cliques.max_circuits, cliques.synthesis)
        )

    def pool(self, known: InterimState, earlier: dict[Clique, float] | None) -> dict[Clique, float]:
        """Return the cliques that a plan starts from: the previous plan's, or else the start's."""
        start = known.compiled.start
        if known.keeps_first_cover:
            return start.first
        pilot = not known.informed and known.goal.rounds > 1
        return earlier or (start.first if pilot else start.pool)

    def improve(self, known: InterimState, allocation: Allocation, **effort: Any) -> Allocation:
        """Return cliques and fractions that suit the covariances better; see :func:`improved`."""
        return improved(known, allocation, **effort)

    def model(self, learner: Learner) -> CovarianceModel:
        """Return the covariances, learned from every shot that says something about them."""
        compiled, tallies = learner.compiled, learner.tallies()
        return learned_model(compiled.terms, compiled.layout, tallies, learner.scatters)

    def costs(self, known: InterimState, allocation: Allocation) -> np.ndarray:
        """Return the expected shots times variance of the coming rounds, for each observable."""
        return expected_costs(known, allocation)

    def sizer(
        self, known: InterimState, design: Design, calibration: CalibrationSizer
    ) -> RoundSizer:
        """Return what sizes the next round."""
        return RoundSizer(known, design, calibration)

    def with_unseen_outcomes(
        self, known: InterimState, sizer: RoundSizer, allocation: Allocation, needs: np.ndarray
    ) -> tuple[Allocation, np.ndarray]:
        """Return the allocation and the needs, with shots that rule out rare outcomes."""
        return with_unseen_outcomes(known, sizer, allocation, needs)

    def num_cliques(self, known: InterimState, allocation: Allocation) -> int:
        """Return about how many cliques will get shots."""
        return len(allocation.fractions)

    def units(
        self, known: InterimState, allocation: Allocation, size: RoundSize
    ) -> tuple[Allocation, np.ndarray]:
        """Return the cliques of the round, and the units of each, which may be zero."""
        return whole_units(known, allocation, size)

    def shares(
        self, known: InterimState, allocation: Allocation, shots: np.ndarray, later: float
    ) -> tuple[Shares, np.ndarray]:
        """Return the shares fixed for the cliques with shots, and the variance expected of them."""
        return optimal_shares(known, allocation, shots, later)

    def fixed_part(self, shares: Shares) -> Shares:
        """Return what was fixed before its shots, of the shares of a finished estimate."""
        return shares

    def final_shares(self, learner: Learner) -> Shares:
        """Return the shares of all readings, after the last round."""
        return learner.ledger.shares

    def estimate(self, learner: Learner, shares: Shares) -> Estimate:
        """Return the final values and error bars: sample statistics, which no model enters."""
        return learner.ledger.analysis.estimate(shares)


def method_of(options: AEQuOOptions, mitigation: Mitigation | None = None) -> Method:
    """Return the method that ``options`` ask for, if it can serve that mitigation."""
    own = options.statistics
    if mitigation is not None and mitigation.folds and own.final != "sample":
        raise ValueError(
            "Zero-noise extrapolation takes its error bars from the shots at all noise "
            "factors, so statistics.final must be 'sample'."
        )
    stages = options.cliques.strategy, options.allocator, own.covariance, own.weighting, own.final
    if stages == ("adaptive", "convex", "pooled", "optimal", "sample"):
        return Method(options)
    from .paper.method import PaperMethod  # which builds on this module

    return PaperMethod(options)
