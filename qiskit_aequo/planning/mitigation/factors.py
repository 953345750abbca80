"""Choose a round's noise factors, and the fraction of its shots at each.

Wide factors extrapolate with less variance, and narrow ones with less bias and with more signal
left. Each candidate is tried with the factor weights that the analysis would give it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ...circuits.folding.templates import folds
from ...inference.extrapolation.decays import Decays
from ...inference.extrapolation.reference import reference_circuits
from ...inference.extrapolation.shapes import (
    LARGE,
    TYPICAL,
    Sizes,
    best_gammas,
    guarded_squares,
    lasting_bias,
    shapes,
)
from ...inference.extrapolation.step import ZeroNoiseExtrapolation
from ...inference.profile import NoiseProfile
from .design import Design, DesignProblem

_FACTORS = (1.5, 2, 3, 4, 5, 7, 9, 13, 17)
# The most two-qubit gates in one circuit, and in all templates of a round. They bound a job's size,
# and the time that Runtime's client takes to encode it. Factors up to the third number are always
# allowed.
_MAX_FOLDED_GATES, _MAX_ROUND_GATES, _ALWAYS_ALLOWED = 1000, 40_000, 5
_BLOCKS_PER_TEMPLATE = 3  # with fewer blocks, a factor's templates would have very unequal noise
_LEAST_FRACTION, _LEAST_IN_PILOT = 0.08, 0.2  # of the shots for each factor, which test the fit
_PILOT_CAUTION = 2  # a pilot's factors still leave a signal under this many times the stated noise
_COMPARED_TERMS = 256  # the heaviest ones choose the design, which bounds the time
_USUAL_OVERHEAD = 30  # ``Design.overhead`` of a deep circuit; only to guess the shots to come
_STEPS = 6  # of the iteration between factor weights, fractions and shots
# The fractions of a round for the reference circuits: in the first round, and in later ones.
_REFERENCE_IN_PILOT, _REFERENCE_LATER = 0.12, 0.02
# They get at least this many shots over all rounds, but at most this fraction of one round. With
# fewer, noise several times as strong as the stated one could be mistaken for small means.
_LEAST_REFERENCE, _LARGEST_REFERENCE = 96, 0.25


@dataclass(frozen=True, eq=False)
class _Terms:
    """The terms of a plan.

    Attributes:
        decays: Their decays.
        coefficients: Terms x observables.
        squares: See :func:`guarded_squares`.
        coverage: The fraction of the shots that measures each term.
        sharper: The factor by which further shots are expected to lower the variances of the fit.
    """

    decays: Decays
    coefficients: np.ndarray
    squares: np.ndarray
    coverage: np.ndarray
    sharper: float

    def take(self, which: np.ndarray) -> _Terms:
        own = self.coefficients[which], self.squares[:, which], self.coverage[which]
        return _Terms(self.decays.take(which), *own, self.sharper)


def extrapolating(step: ZeroNoiseExtrapolation, problem: DesignProblem) -> Design:
    """Return the noise factors, and the reference circuits if they are still needed."""
    record, decays, lost = step.data.record, step.decays, step.reference.lost
    design = _best_design(decays, step.terms.coefficients, step.profile, problem, record.data_shots)
    lacking = _LEAST_REFERENCE - sum(epoch.shots("reference") for epoch in record.epochs)
    if lacking <= 0 and lost is not None and not len(lost) and not decays.hidden.any():
        return design
    part = float(np.clip(lacking / design.shots, _REFERENCE_LATER, _LARGEST_REFERENCE))
    part = max(part, _REFERENCE_IN_PILOT) if problem.pilot else part
    circuits = reference_circuits(step.profile)
    return replace(design, checks={circuit: part / len(circuits) for circuit in circuits})


def _best_design(
    decays: Decays,
    coefficients: np.ndarray,
    profile: NoiseProfile,
    problem: DesignProblem,
    spent: int,
) -> Design:
    """Return the design with the least error, or with the fewest shots for a precision."""
    if problem.pilot:
        decays = decays.stronger(_PILOT_CAUTION)
    sharper = 1.0
    if problem.variance is not None:  # else a small pilot's errors make the precision unreachable
        further = min(_USUAL_OVERHEAD * np.max(problem.costs / problem.variance), problem.available)
        sharper = np.sqrt((spent + 1) / (spent + 1 + further))
    allocation = problem.allocation
    coverage = allocation.system.members.sum_by_term(allocation.fractions)
    terms = _Terms(decays, coefficients, guarded_squares(decays, coefficients), coverage, sharper)
    heavy = terms.take(np.argsort(-np.abs(coefficients).max(axis=1))[:_COMPARED_TERMS])
    circuits = 1 + sum(bool(problem.basis(clique).edges) for clique in allocation.system.cliques)
    groups = [[problem.factors]] if problem.factors else [list(_candidates(profile, circuits))]
    # The factor 1 alone is a candidate only once shots have measured all the decays.
    if problem.weighted and not problem.factors and not decays.hidden.any():
        groups.append([(1,)])
    found = [
        each for own in groups for each in _fitted(heavy, np.array(own, float), problem, spent)
    ]
    listed = [factors for own in groups for factors in own]
    costs = np.outer([each.overhead for each in found], problem.costs)
    best = _best_choice(problem, costs, np.array([each.systematic for each in found]))
    (design,) = _fitted(terms, np.array([listed[best]], float), problem, spent)
    return replace(design, factors=listed[best])


def _templates(factors: Sequence[float]) -> int:
    return sum(folds(factor).denominator for factor in factors)


def _candidates(profile: NoiseProfile, circuits: int) -> Iterator[tuple[float, ...]]:
    usable = [f for f in _FACTORS if _BLOCKS_PER_TEMPLATE * (_templates([f]) - 1) <= profile.blocks]
    for middle, high in combinations(usable, 2):
        load = circuits * profile.gates * sum(f * _templates([f]) for f in (1, middle, high))
        short = high <= _ALWAYS_ALLOWED or high * profile.gates <= _MAX_FOLDED_GATES
        if (load <= _MAX_ROUND_GATES and short) or (middle, high) in ((2, 3), (3, 5)):
            yield 1, middle, high


def _fitted(
    terms: _Terms, factors: np.ndarray, problem: DesignProblem, spent: int
) -> Iterator[Design]:
    """Yield the best design for each row of ``factors``."""
    decays, coefficients, factors = terms.decays, terms.coefficients, factors[:, None]
    own, noise = shapes(decays, factors), decays.shot_variances(factors)
    plain = decays.shot_variances(np.ones(1))[:, 0] * decays.curves(np.ones(1))[:, 0] ** 2
    weights = np.square(coefficients).sum(axis=1) / terms.coverage
    weights /= weights @ plain
    # A budget should give the least error. A precision must be met by the error bar.
    sizes = Sizes.of(decays, TYPICAL if problem.variance is None else LARGE, terms.sharper)
    least = min(
        _LEAST_IN_PILOT if problem.pilot else _LEAST_FRACTION, 0.5 / factors.shape[-1] + 0.05
    )
    fractions = np.full(factors.shape, 1 / factors.shape[-1])
    lasting = lasting_bias(replace(decays, hidden=decays.hidden * terms.sharper), coefficients)
    shots = np.full(len(factors), float(problem.available))
    if problem.variance is not None:
        shots[:] = np.clip(np.max(problem.costs / problem.variance), 1, problem.available)
    for step in range(_STEPS):
        counts = (shots[:, None, None] + spent) * terms.coverage[:, None] * fractions
        gammas = best_gammas(noise / counts, own, terms.squares)
        needs = weights @ (gammas**2 * noise)
        parts = np.maximum(np.sqrt(needs) / np.sqrt(needs).sum(axis=1, keepdims=True), least)
        fractions = (parts / parts.sum(axis=1, keepdims=True))[:, None]
        overheads = (needs / fractions[:, 0]).sum(axis=1)
        biases = (
            sizes.squared_biases((own * gammas).sum(axis=-1), coefficients).sum(axis=0) + lasting
        )
        if problem.variance is not None:
            room = np.maximum(problem.variance - biases, problem.variance / 16)
            needed = (overheads[:, None] * problem.costs / room).max(axis=1)
            shots = np.clip(np.sqrt(shots * needed) if step else needed, 1, problem.available)
    for row, overhead, bias, total in zip(fractions[:, 0], overheads, biases, shots, strict=True):
        yield Design(fractions=tuple(row), overhead=float(overhead), systematic=bias, shots=total)


def _best_choice(problem: DesignProblem, costs: np.ndarray, biases: np.ndarray) -> int:
    """Return the index of the choice that reaches the precision with the fewest shots.

    With a fixed budget, or if no choice reaches it, return the one with the least squared
    error. Both arrays are choices x observables: shots times variance, and the squared bias.
    """
    if problem.variance is not None:
        room = np.maximum(problem.variance - biases, 1e-300)
        needs = (np.minimum(costs, room * 1e100) / room).max(axis=1)
        if needs.min() <= problem.available:
            return int(needs.argmin())
    return int((costs / problem.available + biases).sum(axis=1).argmin())
