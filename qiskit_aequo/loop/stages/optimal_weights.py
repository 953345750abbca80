"""The default weights: the best linear ones, fixed before their shots and so without bias."""

from __future__ import annotations

import numpy as np

from ...allocation.convex import Allocation
from ...statistics.estimate import Estimate, completed_shares
from ...statistics.shares import Shares
from ..knowledge import Knowledge
from ..learner import Learner
from ..ledger import Ledger
from ..sizing import RoundSize

# Later shots will be weighted with a better model, so in choosing this round's shares each counts
# as several present shots: the *premium*. A higher one limits the harm of a poor model, and wastes
# more of this round's shots.
_UNTESTED_PREMIUM = 20  # while no shot has tested the model
_LARGE_ROUND, _LARGE_ROUND_PREMIUM = 15, 8  # a round over 1/15 of the rest gets a lower premium
_LEARNING_EXPONENT = 0.06  # afterwards the cost falls as about this power of the shots
# The first round's shares are scaled down until, for independent terms of variance 1, their
# standard error is at most this fraction of the precision.
_UNTESTED_RISK = 0.2
_LONG_PILOT_RISK = 0.35  # the same for ``Knowledge.long_pilot``, whose many shots should count
# The model's costs are corrected by at most these factors, which bounds the effect of chance.
_CORRECTION_RANGE = (0.3, 10)
_LASTING_MODEL = 0.5  # a correction holds fully if this part of the model's shots is older
_GLOOM_EXPONENT = 0.8  # an overestimated cost is corrected only in part, as the model has improved


class OptimalWeights:
    """Each round estimates a part of the coefficients, and the last round takes the rest."""

    sequential = True

    def costs(self, known: Knowledge, allocation: Allocation) -> np.ndarray:
        """Return the model's costs, corrected by how its latest prediction turned out."""
        # After a long pilot, the model that made the prediction has been replaced altogether. The
        # peer's variance comes from the model too, and is not corrected either.
        if known.long_pilot or known.goal.matches_peer:
            return allocation.costs
        if known.settled is not None:
            factor = correction(known.ledger, known.settled, known.predicted)
            # With few rounds, each can change the model altogether.
            if known.goal.job_price or (
                known.goal.rounds == 2 and known.goal.precision is not None
            ):
                factor **= lasting_part(known.ledger, known.prior_factor)
            return allocation.costs * factor
        return allocation.costs * (1 if known.experience is None else known.experience.correction)

    def shares(
        self, known: Knowledge, allocation: Allocation, shots: np.ndarray, size: RoundSize
    ) -> tuple[Shares, np.ndarray]:
        """Return the shares that are optimal for these shots plus the later ones, as planned.

        Without later shots they add up to what is left of the coefficients, exactly.
        """
        later = size.later * premium(known, shots.sum(), size.later)
        y = allocation.system.solve(shots + later * allocation.fractions, known.coefficients)
        system, shots = allocation.system.subset(shots > 0), shots[shots > 0]
        terms = [clique.terms for clique in system.cliques]
        shares = Shares(m * w for m, w in zip(shots, system.weights(y), strict=True))
        parts = ((share * y[own]).sum(axis=0) for own, share in zip(terms, shares, strict=True))
        predicted = sum(parts, np.zeros(y.shape[1]))
        if not later:
            return completed_shares(terms, shots.tolist(), shares, known.coefficients), predicted
        if known.goal.precision is None or known.round:
            return shares, predicted
        risk = sum(np.square(share).sum(axis=0) / m for share, m in zip(shares, shots, strict=True))
        allowed = _LONG_PILOT_RISK if known.long_pilot else _UNTESTED_RISK
        scale = np.minimum(1, allowed * known.goal.variance**0.5 / np.sqrt(risk + 1e-300))
        return shares.times(scale), predicted * scale**2

    def final_shares(self, learner: Learner) -> Shares:
        """Return the shares as they were fixed."""
        return learner.ledger.shares


def premium(known: Knowledge, shots: int, later: float) -> float:
    """Return how many of this round's shots one of the ``later`` ones counts for."""
    if known.taken or known.long_pilot:
        return (1 + later / shots) ** _LEARNING_EXPONENT
    return _UNTESTED_PREMIUM if later > _LARGE_ROUND * shots else _LARGE_ROUND_PREMIUM


def lasting_part(ledger: Ledger, prior_factor: float) -> float:
    """Return how much of a cost correction still holds once the model is refitted, from 0 to 1."""
    latest = ledger.in_latest_round @ ledger.basis_shots
    older = max(1 - latest / (ledger.record.data_shots * prior_factor), 0)
    return min(older / _LASTING_MODEL, 1)


def correction(ledger: Ledger, settled: Estimate, predicted: np.ndarray) -> np.ndarray:
    """Return the factor on the model's costs, from the variance that the latest round has had.

    The comparison counts for less where a few flips could change it.
    """
    latest, doubt = ledger.in_latest_round, 2 * settled.seldom
    seen, expected = settled.by_reading[latest].sum(axis=0) + doubt, predicted + doubt
    ratio = np.divide(seen, expected, out=np.ones(len(seen)), where=predicted > 0)
    ratio = np.clip(ratio, *_CORRECTION_RANGE)
    return np.where(ratio < 1, ratio**_GLOOM_EXPONENT, ratio)
