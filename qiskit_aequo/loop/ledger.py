"""The shots taken so far, with their weights, and the estimates that follow from them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..circuits.basis import Basis
from ..graph.cliques import Membership
from ..graph.commutation import Clique
from ..graph.terms import Terms
from ..mitigation.readout import Calibration
from ..statistics.estimate import (
    Estimate,
    Reading,
    completed_shares,
    evaluate,
    model_variances,
    sum_of_shares,
    term_totals,
    uniform_shares,
)
from ..statistics.pruning import prune
from ..statistics.samples import Samples


@dataclass(frozen=True, eq=False)
class Order:
    """Shots of one clique in one round.

    Attributes:
        clique: The terms.
        basis: The basis that measures them.
        shots: The shots asked for.
        shares: The part of each coefficient that these shots estimate (m_k w_k), fixed before
            they are taken; zero with the paper's weighting, which is fixed after them.
        round: The round, from 0.
    """

    clique: Clique
    basis: Basis
    shots: int
    shares: np.ndarray
    round: int

    def __post_init__(self) -> None:
        # Sums round differently by memory layout, and a saved order loads in row-major layout.
        object.__setattr__(self, "shares", np.ascontiguousarray(self.shares))


@dataclass(frozen=True, eq=False)
class Round:
    """What the loop asks for.

    Attributes:
        orders: The shots of each clique.
        calibration: The shots of the readout calibration.
        unit: All those shots are multiples of this.
        predicted: The variance that the model expects from the orders, for each observable.
        last: Whether the estimate is complete after it.
    """

    orders: list[Order]
    calibration: int
    unit: int
    predicted: np.ndarray
    last: bool


@dataclass(frozen=True, eq=False)
class Outcome:
    """The shots of one order, with the calibrated qubit that each bit was read from."""

    samples: Samples
    wires: tuple[int, ...] | None = None


class Ledger:
    """Every order that was carried out, with its reading, and the readout calibration."""

    def __init__(self, terms: Terms, calibrated: int) -> None:
        self.terms = terms
        self.calibrated = calibrated
        self.orders: list[Order] = []
        self.readings: list[Reading] = []
        self.calibration: Samples | None = None

    def add_calibration(self, samples: Samples) -> None:
        """Add twirled measurements of |0…0>."""
        earlier = [] if self.calibration is None else [self.calibration]
        self.calibration = Samples.merge([*earlier, samples])

    @property
    def calibration_shots(self) -> int:
        """The shots spent on calibration."""
        return 0 if self.calibration is None else self.calibration.shots

    @property
    def shots(self) -> int:
        """All shots spent."""
        return self.data_shots + self.calibration_shots

    @property
    def data_shots(self) -> int:
        """The shots spent on cliques."""
        return sum(self._reading_shots)

    @property
    def _reading_shots(self) -> list[int]:
        return [reading.samples.shots for reading in self.readings]

    @property
    def _reading_terms(self) -> list[np.ndarray]:
        return [reading.terms for reading in self.readings]

    @property
    def shares(self) -> list[np.ndarray]:
        """The shares that were fixed before their shots."""
        return [order.shares for order in self.orders]

    def clique_shots(self) -> dict[Clique, int]:
        """Return the shots of each clique measured so far."""
        totals: dict[Clique, int] = {}
        for order, shots in zip(self.orders, self._reading_shots, strict=True):
            totals[order.clique] = totals.get(order.clique, 0) + shots
        return totals

    def opening_cliques(self) -> list[Clique]:
        """Return the cliques of the first round, which hold every term if circuits are capped."""
        return [order.clique for order in self.orders if order.round == 0]

    def accounted(self) -> np.ndarray:
        """Return the part of the coefficients that the fixed shares estimate."""
        return sum_of_shares(self._reading_terms, self.shares, self.terms.coefficients.shape)

    def stretched_shares(self) -> list[np.ndarray]:
        """Return shares for an estimate before the last round, which is not exactly unbiased.

        The fixed shares are scaled up to match the coefficients as well as they can, and the
        remainder is spread evenly.
        """
        coefficients, accounted = self.terms.coefficients, self.accounted()
        norms = np.square(accounted).sum(axis=0)
        scale = (accounted * coefficients).sum(axis=0) / np.where(norms > 0, norms, 1)
        shares = [share * scale for share in self.shares]
        return completed_shares(self._reading_terms, self._reading_shots, shares, coefficients)

    def pruned_shares(self, covariance: np.ndarray) -> list[np.ndarray]:
        """Return the paper's uniform shares after its post-processing, for each observable."""
        coefficients, totals = self.terms.coefficients, self.clique_shots()
        rows = {clique: row for row, clique in enumerate(totals)}
        members = Membership(list(totals), len(self.terms)).matrix()
        shots = np.array(list(totals.values()), float)
        kept = np.zeros((*members.shape, coefficients.shape[1]), bool)
        for column, c in enumerate(coefficients.T):
            own = np.flatnonzero(c)
            contributions = np.outer(c[own], c[own]) * covariance[np.ix_(own, own)]
            kept[:, own, column] = prune(contributions, members[:, own], shots)
        counted = [
            count * kept[rows[order.clique], order.clique.terms]
            for order, count in zip(self.orders, self._reading_shots, strict=True)
        ]
        return uniform_shares(self._reading_terms, counted, coefficients)

    def estimate(self, shares: list[np.ndarray]) -> Estimate:
        """Return the estimate with these shares and its sample variance, without the offsets."""
        calibration = None
        if self.calibration is not None:
            calibration = Calibration(self.calibration, self.calibrated)
        return evaluate(self.readings, shares, num_terms=len(self.terms), calibration=calibration)

    def estimate_with(
        self, shares: list[np.ndarray], covariance: np.ndarray, *, bayesian_means: bool = False
    ) -> Estimate:
        """Return the estimate with the variance that ``covariance`` implies.

        With ``bayesian_means``, a mean over m shots is shrunk by m / (m + 2).
        """
        by_reading = model_variances(self.readings, shares, covariance)
        # Estimated covariances can be unphysical. A clique's variance still cannot be negative.
        by_reading = np.maximum(by_reading, 0)
        if bayesian_means:
            counted = [
                n * (share != 0) for n, share in zip(self._reading_shots, shares, strict=True)
            ]
            shots = sum_of_shares(self._reading_terms, counted, self.terms.coefficients.shape)
            factor = shots / (shots + 2)
            shares = [s * factor[own] for s, own in zip(shares, self._reading_terms, strict=True)]
        estimate = self.estimate(shares)
        return replace(estimate, by_reading=by_reading, unseen=0 * estimate.unseen)

    def unmeasured_bound(self) -> np.ndarray:
        """Return how far the terms without any shot can move each observable."""
        shots, _ = term_totals(self.readings, len(self.terms))
        return np.abs(self.terms.coefficients[shots == 0]).sum(axis=0)
