"""What a technique of mitigation does, and how several act together.

Every technique multiplies the ±1 outcomes of each Pauli term by a *scale*, and adds the uncertainty
of that scale to the error bar. So the estimate stays linear in the outcomes. The initial state's
step also adds a measured shift to the values. A symmetry check comes last: the steps before it
correct the products of terms and symmetries (*strings*), and it combines those into terms.

A *clique* is a set of commuting terms, and its *basis* is the Clifford circuit that measures them.
A *reading* is the outcomes of those terms in one round and at one noise factor. A *pilot* is a
small first round whose purpose is to plan the later ones.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..allocation.convex import Allocation
from ..circuits.basis import Basis
from ..circuits.settings import Calibration
from ..graph.commutation import Clique
from ..record.profile import NoiseProfile
from ..record.readings import CircuitReading, Readings
from ..record.shots import CalibrationShots, Record
from ..statistics.estimate import Estimate, evaluate
from ..statistics.model import CovarianceModel
from ..statistics.shares import Shares
from .initial_state.losses import StartForecast
from .symmetries.strings import CheckedReading


@dataclass(frozen=True)
class Needs:
    """What the enabled techniques require of the planning of rounds.

    Attributes:
        noise_levels: At how many noise factors a clique may be measured in a round.
        pools_calibrations: Whether a calibration can serve other rounds than its own.
        pilot_roots: If not 0, a pilot has to come first. Of a fixed budget of N shots, it aims at
            no more than ``pilot_roots`` · √N.
        lasting_bias: The fraction of the systematic variance that no further round can remove.
        folds: Whether the user's circuit is rewritten in order to remove its own noise.
    """

    noise_levels: int = 1
    pools_calibrations: bool = True
    pilot_roots: float = 0
    lasting_bias: float = 1
    folds: bool = False


@dataclass(frozen=True, eq=False)
class Design:
    """How a round divides its shots between noise factors and checks, and what that costs.

    Attributes:
        factors: The factors; ``None`` stands for the user's circuit as it is.
        fractions: The fraction of the cliques' shots at each factor, not counting excited shots.
        excited: The fraction of the cliques' shots in which one qubit starts in |1> on purpose.
        checks: Calibrations on the qubits of the user's circuit, each with the fraction of the
            shots that it takes away from the cliques.
        overhead: The factor by which this design raises the variance, at equal shots of the
            cliques.
        systematic: The squared bias to be expected, for each observable.
        start: The variance that its calibrations of the initial state are expected to leave.
        shots: About how many more shots the cliques will take, in all rounds.
    """

    factors: tuple[float | None, ...] = (None,)
    fractions: tuple[float, ...] = (1.0,)
    excited: float = 0.0
    checks: dict[Calibration, float] = field(default_factory=dict)
    overhead: float = 1.0
    systematic: np.ndarray | float = 0.0
    start: np.ndarray | float = 0.0
    shots: float = 0.0

    @property
    def total_overhead(self) -> float:
        """The overhead, with the shots of the checks counted too."""
        return self.overhead / (1 - sum(self.checks.values()))


@dataclass(frozen=True, eq=False)
class Draft:
    """The unfinished plan for the next round, from which the steps choose a ``Design``.

    Attributes:
        allocation: The cliques, their fractions of the shots, and the part of each coefficient that
            earlier rounds have left to estimate.
        basis: Returns the basis of a clique.
        costs: Shots times variance of that allocation, for each observable.
        variance: The variance to reach, or ``None`` for a budget.
        available: The shots left of the budget or the cap.
        pilot: Whether it is the first round of several.
        factors: The noise factors that the user has chosen, if any.
        weighted: The readings of the estimate so far.
        sharers: How many points share their calibrations.
        start: What the previous call has found about the initial state, if this one may use it.
    """

    allocation: Allocation
    basis: Callable[[Clique], Basis]
    costs: np.ndarray
    variance: np.ndarray | float | None
    available: int
    pilot: bool
    factors: tuple[float, ...]
    weighted: Sequence[Weighted]
    sharers: int = 1
    start: StartForecast | None = None

    def best(self, costs: np.ndarray, biases: np.ndarray) -> int:
        """Return the index of the choice that reaches the precision with the fewest shots.

        With a fixed budget, or if no choice reaches it, return the one with the least squared
        error. Both arrays are choices x observables: shots times variance, and the squared bias.
        """
        if self.variance is not None:
            room = np.maximum(self.variance - biases, 1e-300)
            needs = (np.minimum(costs, room * 1e100) / room).max(axis=1)
            if needs.min() <= self.available:
                return int(needs.argmin())
        return int((costs / self.available + biases).sum(axis=1).argmin())


@dataclass(frozen=True, eq=False)
class Weighted:
    """A reading with its weights in an estimate. The arrays are its terms x observables.

    Attributes:
        reading: The reading.
        share: The part of each coefficient that its basis estimates.
        scales: The product of all steps' scales for each term, which removes the reading's noise.
        weights: Share x scale x extrapolation gain: the factor on each term's mean outcome.
        checked: With a symmetry check, ``reading`` holds strings, and this is the same entry for
            the terms that the check makes from them.
    """

    reading: CircuitReading
    share: np.ndarray
    scales: np.ndarray
    weights: np.ndarray
    checked: Weighted | None = None

    @property
    def of_terms(self) -> Weighted:
        """The same part of the estimate, as a sum over the observables' own terms."""
        return self.checked or self

    @property
    def parts(self) -> np.ndarray:
        """What each term adds to each value."""
        return self.weights * (self.reading.sums / self.reading.samples.shots)[:, None]


class Step:
    """A technique, fitted to a record. This base class leaves everything as it is.

    Args:
        data: The readings, of which there may be none yet.
        earlier: The steps before it, whose noise is already removed from what it sees.
    """

    def __init__(self, data: Readings, earlier: Sequence[Step]) -> None:
        self.data, self.earlier = data, tuple(earlier)

    @property
    def profile(self) -> NoiseProfile:
        """The *stated* noise: what the target's error rates imply, before any calibration."""
        assert self.data.record.profile is not None
        return self.data.record.profile

    @staticmethod
    def applies(record: Record) -> bool:
        """Return whether the device of a record can have the noise that this technique removes."""
        return True

    @staticmethod
    def needs(needs: Needs) -> Needs:
        """Return ``needs`` with the requirements of this technique added."""
        return needs

    def priced(
        self,
        model: CovarianceModel,
        basis: Callable[[Clique], Basis],
        means: np.ndarray,
        shots: float,
    ) -> CovarianceModel:
        """Return the covariance model of the corrected outcomes, to plan about ``shots`` shots."""
        return model

    def design(self, draft: Draft, design: Design) -> Design:
        """Return the next round's design, given the ``design`` that the later steps have made."""
        return design

    def calibrations(
        self, cliques: Sequence[Clique], basis: Callable[[Clique], Basis], shots: float
    ) -> dict[Calibration, float]:
        """Return the circuits, besides that of the readout, which a round of ``cliques`` needs.

        Each maps to its relative number of shots. About ``shots`` shots remain in the run.
        """
        return {}

    def scale(self, reading: CircuitReading) -> np.ndarray:
        """Return the factor on each term's outcomes."""
        return np.ones(len(reading.terms))

    def gain(self, reading: CircuitReading) -> np.ndarray | None:
        """Return each term's extrapolation weight at this reading's noise factor, if it has one."""
        return None

    def mixture(self) -> np.ndarray | None:
        """Return terms x symmetry group: the weights of a check, or ``None`` for equal ones."""
        return None

    def checked(self, reading: CircuitReading) -> CheckedReading | None:
        """Return the outcomes of the terms, if this step makes them from those of strings."""
        return None

    def unreadable(self, reading: CircuitReading) -> np.ndarray | None:
        """Return which terms have too little signal left to scale, if a calibration tells."""
        return None

    def with_errors(self, estimate: Estimate, weighted: Sequence[Weighted]) -> Estimate:
        """Return ``estimate`` with the variance from the uncertainty of the scales added."""
        return estimate

    def influences(
        self, weighted: Sequence[Weighted]
    ) -> Iterator[tuple[CalibrationShots, np.ndarray]]:
        """Yield each calibration, with how far one shot of each outcome moves the values.

        The covariances between values that share a calibration are computed from this.
        """
        return iter(())

    def shared_errors(self, weighted: Sequence[Weighted]) -> Iterator[tuple[Hashable, np.ndarray]]:
        """Yield other errors that records with the same key share, as errors x observables.

        Each row is how far one standard deviation of an independent error moves the values.
        """
        return iter(())

    def decay_rates(self) -> np.ndarray | None:
        """Return how fast each term decays with the noise factor, if this step has fitted that."""
        return None


def total_scale(steps: Sequence[Step], reading: CircuitReading) -> np.ndarray:
    """Return the factor that all of ``steps`` put on each term's outcomes."""
    total = np.ones(len(reading.terms))
    for step in steps:
        total = total * step.scale(reading)
    return total


def weigh(
    steps: Sequence[Step], readings: Sequence[CircuitReading], shares: Shares
) -> list[Weighted]:
    """Return the readings with their shares and weights."""
    weighted = []
    for reading, share in zip(readings, shares, strict=True):
        scales, gains = total_scale(steps, reading), np.ones(len(share))
        for gain in (step.gain(reading) for step in steps):
            gains = gains if gain is None else gains * gain
        if (checked := steps[-1].checked(reading) if steps else None) is None:
            weighted.append(Weighted(reading, share, scales, share * (scales * gains)[:, None]))
        else:
            terms = Weighted(checked, share, np.ones(len(share)), share * gains[:, None])
            weights = checked.spread(terms.weights) * scales[:, None]
            weighted.append(Weighted(reading, checked.spread(share), scales, weights, terms))
    return weighted


def mitigated_estimate(
    steps: Sequence[Step],
    readings: Sequence[CircuitReading],
    shares: Shares,
    num_terms: int,
) -> Estimate:
    """Return Σ weights·(mean outcomes), with the variance from the shots and from each step."""
    if not steps:
        return evaluate(readings, shares, num_terms=num_terms)
    weighted = weigh(steps, readings, shares)
    terms = [each.of_terms for each in weighted]
    estimate = evaluate(
        [t.reading for t in terms], Shares(t.weights for t in terms), num_terms=num_terms
    )
    for step in steps:
        estimate = step.with_errors(estimate, weighted)
    # An unreadable term may have any value, so its whole share enters the error bar, multiplied by
    # the scales of the steps that do not judge readability.
    lost = np.zeros(len(estimate.values))
    for each in weighted:
        if (unread := unreadable_terms(steps, each.reading)).any():
            others = [step for step in steps if step.unreadable(each.reading) is None]
            (scaled,) = weigh(others, [each.reading], Shares([each.of_terms.share]))
            lost += np.abs(scaled.weights[unread]).sum(axis=0)
    return replace(estimate, systematic=estimate.systematic + lost**2)


def unreadable_terms(steps: Sequence[Step], reading: CircuitReading) -> np.ndarray:
    """Return which terms of a reading some step cannot read."""
    lost = np.zeros(len(reading.terms), bool)
    for step in steps:
        if (own := step.unreadable(reading)) is not None:
            lost |= own
    return lost
