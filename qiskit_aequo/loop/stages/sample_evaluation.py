"""The default error bars: sample variances."""

from __future__ import annotations

from ...graph.terms import Terms
from ...statistics.estimate import Estimate
from ...statistics.shares import Shares
from ..learner import Learner


class SampleEvaluation:
    """Sample means and variances, which no model enters."""

    def estimate(self, learner: Learner, shares: Shares) -> Estimate:
        """Return the estimate."""
        return learner.ledger.analysis.estimate(shares)

    def check(self, terms: Terms) -> None:
        """Accept any terms."""
