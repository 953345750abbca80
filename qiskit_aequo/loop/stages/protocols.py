"""What the loop asks of each stage."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...allocation.convex import Allocation
from ...graph.commutation import Clique
from ...graph.terms import Terms
from ...statistics.estimate import Estimate
from ...statistics.model import CovarianceModel
from ...statistics.shares import Shares
from ..compiled import StartSource
from ..knowledge import Knowledge
from ..learner import Learner
from ..sizing import RoundSize


@dataclass(frozen=True, eq=False)
class Effort:
    """What an allocation is optimised for, and how hard.

    Attributes:
        units: About how many units of shots are being planned.
        allowances: If observables are balanced, the variance that each may have.
        passes: How often to search for new cliques.
        rng: The source of candidates.
    """

    units: float
    allowances: np.ndarray | None
    passes: int
    rng: np.random.Generator


class CliqueSource(StartSource, Protocol):
    """Says which cliques may be measured."""

    def pool(self, known: Knowledge, earlier: dict[Clique, float] | None) -> dict[Clique, float]:
        """Return the cliques that a plan starts from, with their fractions."""

    def improve(self, known: Knowledge, allocation: Allocation, effort: Effort) -> Allocation:
        """Return an allocation that suits the covariances better."""


class CovarianceSource(Protocol):
    """Turns tallies into covariances."""

    @property
    def pooled(self) -> bool:
        """Whether the model learns about all terms from a basis, or only about its clique."""

    def model(self, learner: Learner) -> CovarianceModel:
        """Return the model for planning."""

    def matrix(self, learner: Learner, *, likely_only: bool = False) -> np.ndarray:
        """Return the covariances of all terms, with noisy ones shrunk if ``likely_only``."""


class Allocator(Protocol):
    """Gives each clique its shots."""

    def num_cliques(self, known: Knowledge, allocation: Allocation) -> int:
        """Return about how many cliques will get shots."""

    def units(
        self, known: Knowledge, allocation: Allocation, size: RoundSize
    ) -> tuple[Allocation, np.ndarray]:
        """Return the cliques of the round, and the units of each, which may be zero."""


class Weighting(Protocol):
    """Says which part of each coefficient the shots of each clique estimate."""

    @property
    def sequential(self) -> bool:
        """Whether weights are fixed before their shots, so that no later round can change them."""

    def costs(self, known: Knowledge, allocation: Allocation) -> np.ndarray:
        """Return the expected shots times variance of the coming rounds, for each observable."""

    def shares(
        self, known: Knowledge, allocation: Allocation, shots: np.ndarray, size: RoundSize
    ) -> tuple[Shares, np.ndarray]:
        """Return the shares fixed for the cliques with shots, and the variance expected of them."""

    def final_shares(self, learner: Learner) -> Shares:
        """Return the shares of all readings, after the last round."""


class Evaluation(Protocol):
    """Gives the final values and their error bars."""

    def estimate(self, learner: Learner, shares: Shares) -> Estimate:
        """Return the estimate with these shares."""

    def check(self, terms: Terms) -> None:
        """Refuse, before any shot, terms for which :meth:`estimate` would fail."""
