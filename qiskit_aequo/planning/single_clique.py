"""Later rounds for terms that all commute, as in QAOA and most QNNs.

One clique then holds every term, so there are no cliques or weights to choose. A round only needs
its size, for which the observables' sample variances are enough, and no covariance is learned.
"""

from __future__ import annotations

import numpy as np

from ..inference.estimate import shot_variances
from ..inference.rare_outcomes import largest_jumps
from ..inference.shares import compact
from .interim import InterimState
from .mitigation.calibrations import CalibrationSizer
from .mitigation.design import Design
from .rounds import CliquePlan, Round
from .sizing import RoundSize, RoundSizer


def has_single_clique(known: InterimState) -> bool:
    """Return whether one clique of all terms has had every shot, with no mitigation or prior."""
    if len(known.taken) != 1 or known.goal.calibrated_qubits or known.prior_factor != 1:
        return False
    (clique,) = known.taken
    return len(clique.terms) == len(known.compiled.terms)


def plan_single_clique(known: InterimState) -> tuple[Round, RoundSize]:
    """Return the next round of that clique, and its size."""
    (clique,), design = known.taken, Design()
    weighted = known.ledger.analysis.weighted(known.shares) if known.ledger.analysis.steps else ()
    readings = [each.of_terms.reading for each in weighted] or known.ledger.readings
    costs = shot_variances(readings, known.coefficients)
    sizer = RoundSizer(known, design, CalibrationSizer(known, 0))
    needs = sizer.needed(costs)
    if known.goal.precision is not None:
        (jumps,) = largest_jumps(known.coefficients, known.means, clique.terms, [len(clique.terms)])
        needs = np.maximum(needs, sizer.needed_for_unseen(jumps, costs))
    known = known.with_full_rows(needs.max(), covers_once=True)
    sizer = RoundSizer(known, design, CalibrationSizer(known, 0))
    size = sizer.size(needs.max(), costs, num_cliques=1)
    shots = size.units * size.unit
    part = shots / (shots + size.later)
    basis = known.compiled.basis(clique)
    plan = CliquePlan(
        clique, basis, {None: shots}, compact(part * known.coefficients), known.round, twirled=False
    )
    return Round([plan], {}, size.unit, costs * part**2 / shots, last=not size.later), size
