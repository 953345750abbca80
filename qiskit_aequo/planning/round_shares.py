"""The default weights: the best linear ones, fixed before their shots and so without bias."""

from __future__ import annotations

import numpy as np

from ..inference.estimate import Estimate, completed_shares
from ..inference.shares import Shares
from .allocation import Allocation
from .interim import InterimState
from .ledger import Ledger

# A first round's weights rest on no shot, which can harm the estimate. For a precision, its shares
# are scaled down until independent terms of variance 1 would have this part of the precision as
# their error. Where the shots to come are not those that such terms need, each also counts as this
# many in choosing the shares. More caution wastes more of the round's shots.
_UNTESTED_RISK, _UNTESTED_PREMIUM = 0.3, 20
# The model's costs are corrected by at most these factors, which bounds the effect of chance.
_CORRECTION_RANGE = (0.3, 10)
_LASTING_MODEL = 0.5  # a correction holds fully if this part of the model's shots is older


def expected_costs(known: InterimState, allocation: Allocation) -> np.ndarray:
    """Return the model's costs, corrected by how its latest prediction turned out."""
    if known.goal.matches_peer:  # whose variance comes from the model too, without a correction
        return allocation.costs
    if known.settled is not None:
        # A pilot changes the model altogether, and so can each of a few priced rounds.
        behind = known.prior_factor if known.goal.job_price or known.round == 1 else None
        return allocation.costs * correction(known.ledger, known.settled, known.predicted, behind)
    return allocation.costs * (1 if known.experience is None else known.experience.correction)


def optimal_shares(
    known: InterimState, allocation: Allocation, shots: np.ndarray, later: float
) -> tuple[Shares, np.ndarray]:
    """Return the best shares for these shots and the ``later`` ones, and their variance.

    Without later shots they add up to what is left of the coefficients, exactly.
    """
    goal = known.goal
    blind = not (
        known.informed or goal.precision is None or goal.matches_peer or goal.mitigation.folds
    )
    later *= 1 if known.round or blind else _UNTESTED_PREMIUM
    y = allocation.system.solve(shots + later * allocation.fractions, known.coefficients)
    system, shots = allocation.system.subset(shots > 0), shots[shots > 0]
    terms = [clique.terms for clique in system.cliques]
    shares = Shares(m * w for m, w in zip(shots, system.weights(y), strict=True))
    parts = ((share * y[own]).sum(axis=0) for own, share in zip(terms, shares, strict=True))
    predicted = sum(parts, np.zeros(y.shape[1]))
    if not later:
        return completed_shares(terms, shots.tolist(), shares, known.coefficients), predicted
    if goal.precision is None or known.round:
        return shares, predicted
    risk = sum(np.square(share).sum(axis=0) / m for share, m in zip(shares, shots, strict=True))
    scale = np.minimum(1, _UNTESTED_RISK * np.sqrt(goal.variance) / np.sqrt(risk + 1e-300))
    return shares.times(scale), predicted * scale**2


def correction(
    ledger: Ledger, settled: Estimate, predicted: np.ndarray, prior_factor: float | None = None
) -> np.ndarray:
    """Return the factor on the model's costs, from the variance that the latest round has had.

    The comparison counts for less where a few flips could change it. Given the ``prior_factor``, it
    also does where that round's shots have replaced most of the model which made the prediction.
    """
    latest, doubt = ledger.in_latest_round, 2 * settled.seldom
    seen, expected = settled.by_reading[latest].sum(axis=0) + doubt, predicted + doubt
    ratio = np.divide(seen, expected, out=np.ones(len(seen)), where=predicted > 0)
    ratio = np.clip(ratio, *_CORRECTION_RANGE)
    if prior_factor is None:
        return ratio
    older = max(1 - latest @ ledger.basis_shots / (ledger.record.data_shots * prior_factor), 0)
    return ratio ** min(older / _LASTING_MODEL, 1)
