"""What a technique of mitigation does, and how several act together.

Every technique multiplies the ±1 outcomes of each Pauli term by a *scale*, and adds the uncertainty
of that scale to the error bar. So the estimate stays linear in the outcomes. The initial state's
step also adds a measured shift to the values. A symmetry check comes last: the steps before it
correct the products of terms and symmetries (*strings*), and it combines those into terms.

A *clique* is a set of commuting terms, and its *basis* is the Clifford circuit that measures them.
A *reading* is the outcomes of those terms in one round and at one noise factor. A step only infers:
``planning.mitigation`` chooses the circuits that it needs.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .estimate import Estimate, evaluate
from .profile import NoiseProfile
from .record import CalibrationShots, CircuitReading, Readings
from .shares import Shares
from .symmetries.strings import CheckedReading


@dataclass(frozen=True, eq=False)
class Weighted:
    """A reading with its weights in an estimate. The arrays are its terms x observables.

    Attributes:
        reading: The reading.
        share: The part of each coefficient that its basis estimates.
        scales: The product of all steps' scales for each term, which removes the reading's noise.
        weights: Share x scale x factor weight: the factor on each term's mean outcome.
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

    def scale(self, reading: CircuitReading) -> np.ndarray:
        """Return the factor on each term's outcomes."""
        return np.ones(len(reading.terms))

    def gamma(self, reading: CircuitReading) -> np.ndarray | None:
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
        scales, gammas = total_scale(steps, reading), np.ones(len(share))
        for gamma in (step.gamma(reading) for step in steps):
            gammas = gammas if gamma is None else gammas * gamma
        if (checked := steps[-1].checked(reading) if steps else None) is None:
            weighted.append(Weighted(reading, share, scales, share * (scales * gammas)[:, None]))
        else:
            terms = Weighted(checked, share, np.ones(len(share)), share * gammas[:, None])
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
