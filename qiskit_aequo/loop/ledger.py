"""The shots taken so far, with their weights, and the estimates that follow from them."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..graph.cliques import Membership
from ..graph.commutation import Clique
from ..graph.terms import Terms
from ..mitigation.correction import Epoch
from ..mitigation.settings import CalibrationShots
from ..statistics.estimate import (
    Estimate,
    Reading,
    model_variances,
    stretched_shares,
    sum_of_shares,
    uniform_shares,
)
from ..statistics.pruning import prune
from .rounds import Order


class Corrector(Protocol):
    """Turns readings into an estimate, with whatever mitigation."""

    def continues(self, earlier: Epoch, later: Epoch) -> bool:
        """Return whether two sets of calibrations may be pooled."""

    def estimate(self, ledger: Ledger, shares: list[np.ndarray]) -> Estimate:
        """Return the estimate with these shares and its variance, without the offsets."""


class Ledger:
    """Every order that was carried out, with its readings, and the calibrations.

    Attributes:
        levels: Each order's reading at each of its noise levels.
        epochs: The calibrations, also those of other points and of earlier calls.
        round_epochs: Which of them corrects each round.
        calibration_shots: The shots on calibration that this point has paid for.
    """

    def __init__(self, terms: Terms, corrector: Corrector, calibrated: int) -> None:
        self.terms, self.corrector, self.calibrated = terms, corrector, calibrated
        self.orders: list[Order] = []
        self.levels: list[tuple[Reading, ...]] = []
        self.epochs: list[Epoch] = []
        self.round_epochs: list[int] = []
        self.calibration_shots = 0

    def copy(self) -> Ledger:
        """Return a ledger to which rounds can be added without changing this one."""
        other = copy.copy(self)
        for name in ("orders", "levels", "epochs", "round_epochs"):
            setattr(other, name, list(getattr(self, name)))
        return other

    def add_calibrations(self, batches: Sequence[CalibrationShots]) -> None:
        """Pool calibrations with the latest ones if they agree, or else start an epoch."""
        epoch = Epoch(batches, self.calibrated)
        if not self.epochs or not self.corrector.continues(self.epochs[-1], epoch):
            self.epochs.append(epoch)
        elif batches:
            self.epochs[-1] = Epoch([*self.epochs[-1].batches, *batches], self.calibrated)

    def epoch_of(self, index: int) -> Epoch:
        """Return the calibrations that correct a round."""
        return self.epochs[self.round_epochs[index]]

    @property
    def readings(self) -> list[Reading]:
        """Each order's reading at its lowest noise level."""
        return [levels[0] for levels in self.levels]

    @property
    def shots(self) -> int:
        """All shots spent."""
        return self.data_shots + self.calibration_shots

    @property
    def data_shots(self) -> int:
        """The shots spent on cliques."""
        return sum(self.order_shots)

    @property
    def order_shots(self) -> list[int]:
        """The shots that each order has brought."""
        return [sum(reading.samples.shots for reading in levels) for levels in self.levels]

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
        for order, shots in zip(self.orders, self.order_shots, strict=True):
            totals[order.clique] = totals.get(order.clique, 0) + shots
        return totals

    def opening_cliques(self) -> list[Clique]:
        """Return the cliques of the first round, which hold every term if circuits are capped."""
        return [order.clique for order in self.orders if order.round == 0]

    def accounted(self) -> np.ndarray:
        """Return the part of the coefficients that the fixed shares estimate."""
        return sum_of_shares(self._reading_terms, self.shares, self.terms.coefficients.shape)

    def stretched_shares(self) -> list[np.ndarray]:
        """Return shares for an estimate before the last round, which is not exactly unbiased."""
        terms, coefficients = self._reading_terms, self.terms.coefficients
        return stretched_shares(terms, self.order_shots, self.shares, coefficients)

    def scale_shares(self, scale: np.ndarray) -> None:
        """Scale the fixed shares of each observable, which leaves the rest to a further round."""
        self.orders = [replace(order, shares=order.shares * scale) for order in self.orders]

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
            for order, count in zip(self.orders, self.order_shots, strict=True)
        ]
        return uniform_shares(self._reading_terms, counted, coefficients)

    def estimate(self, shares: list[np.ndarray]) -> Estimate:
        """Return the estimate with these shares and its sample variance, without the offsets."""
        return self.corrector.estimate(self, shares)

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
            counted = [n * (share != 0) for n, share in zip(self.order_shots, shares, strict=True)]
            shots = sum_of_shares(self._reading_terms, counted, self.terms.coefficients.shape)
            factor = shots / (shots + 2)
            shares = [s * factor[own] for s, own in zip(shares, self._reading_terms, strict=True)]
        estimate = self.estimate(shares)
        none = np.zeros(len(estimate.values))
        return replace(estimate, by_reading=by_reading, twirls=none, seldom=none, unseen=none)

    def unmeasured_bound(self) -> np.ndarray:
        """Return how far the terms without any shot can move each observable."""
        unmeasured = np.ones(len(self.terms), bool)
        for terms in self._reading_terms:
            unmeasured[terms] = False
        return np.abs(self.terms.coefficients[unmeasured]).sum(axis=0)
