"""Resilience levels 0 and 1: no mitigation, and the removal of the noise that measuring adds."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...allocation.convex import Allocation
from ...cache import Cache
from ...circuits.basis import Basis
from ...circuits.routing import routed
from ...graph.commutation import Clique
from ...graph.terms import Terms
from ...mitigation.correction import DOUBT_IF_CALIBRATED, Attenuated, Epoch, corrected_estimate
from ...mitigation.extrapolation import Design
from ...mitigation.profile import NoiseProfile
from ...mitigation.readout import has_drifted
from ...mitigation.settings import Calibration
from ...mitigation.suffix import Pair, Paths, coupler_calibrations
from ...result import Extrapolation
from ...statistics.bayesian import posterior_mean
from ...statistics.estimate import Estimate, evaluate, term_totals
from ...statistics.model import CovarianceModel
from ..knowledge import Knowledge
from ..learner import Learner
from ..ledger import Ledger

# The stated losses of the CZs are scaled by what calibrations of this many shots have found.
_SCALING_SHOTS, _SCALE_RANGE = 200, (0.05, 20)
_NOTABLE_PART = 0.1  # of a term; a pilot's own small calibration may fail to read less than that
_LARGEST_OVERLAP = 20  # keeps the covariances of a hopeless suffix finite


class NoMitigation:
    """Outcomes count as they are read."""

    profile: NoiseProfile | None = None
    pools_calibrations = False

    def priced(self, model: CovarianceModel, learner: Learner, shots: float) -> CovarianceModel:
        """Return the model as it is."""
        return model

    def design(self, known: Knowledge, allocation: Allocation, costs: np.ndarray) -> Design:
        """Return the design without amplification."""
        return Design()

    def calibrations(self, known: Knowledge, cliques: Sequence[Clique]) -> list[Calibration]:
        """Return no circuit."""
        return []

    def continues(self, earlier: Epoch, later: Epoch) -> bool:
        """Return true: there is nothing to tell apart."""
        return True

    def estimate(self, ledger: Ledger, shares: list[np.ndarray]) -> Estimate:
        """Return the plain estimate."""
        return evaluate(ledger.readings, shares, num_terms=len(ledger.terms))

    def gate_bias(self, ledger: Ledger) -> np.ndarray | None:
        """Return ``None``: no noise is known."""
        return None

    def unreadable(self, ledger: Ledger, shares: list[np.ndarray]) -> np.ndarray:
        """Return no term."""
        return np.zeros(0, int)

    def summary(self, ledger: Ledger, shares: list[np.ndarray]) -> Extrapolation | None:
        """Return ``None``: there is one noise factor."""
        return None


class MeasurementMitigation(NoMitigation):
    """Divides out the noise of readout and suffixes, which leaves the noisy state's value."""

    profile: NoiseProfile
    pools_calibrations = True

    def __init__(self, profile: NoiseProfile) -> None:
        self.profile = profile
        self._paths: Cache[Paths] = Cache(1024)

    def priced(self, model: CovarianceModel, learner: Learner, shots: float) -> CovarianceModel:
        """Return the model with the covariances of corrected outcomes,

            F(P_i P_j) <P_i P_j> / (F(P_i) F(P_j)) - <P_i><P_j>,

        and with the doubt in the correction priced as the variance of ``shots`` shots.
        """
        if not self.profile.stated:
            return model
        compiled, means = learner.compiled, posterior_mean(*learner.tallies().terms)
        losses = self._expected_losses(learner.ledger)

        def with_noise(
            clique: Clique, part: slice, covariances: np.ndarray
        ) -> tuple[np.ndarray, np.ndarray] | None:
            paths = self._paths_of(compiled.terms, clique, compiled.basis(clique))
            if paths is None:
                return None
            overlaps = np.minimum(paths.overlaps(losses, part), _LARGEST_OVERLAP)
            own, loss = means[clique.terms[part]], overlaps.diagonal().astype(float) / 2
            doubt = DOUBT_IF_CALIBRATED * loss * own
            added = np.expm1(overlaps, dtype=float) * (covariances + np.outer(own, own))
            return covariances + added + shots * np.outer(doubt, doubt), np.exp(-loss)

        return replace(model, with_noise=with_noise)

    def design(self, known: Knowledge, allocation: Allocation, costs: np.ndarray) -> Design:
        """Return the design without amplification."""
        return Design(systematic=0.0 if known.settled is None else known.settled.systematic)

    def calibrations(self, known: Knowledge, cliques: Sequence[Clique]) -> list[Calibration]:
        """Return the circuits, besides that of the readout, which ``cliques`` need."""
        compiled = known.compiled
        paths = (self._paths_of(compiled.terms, each, compiled.basis(each)) for each in cliques)
        pairs = {pair for each in paths if each is not None for pair in each.pairs}
        return coupler_calibrations(pairs, self.profile.coupler_losses)

    def continues(self, earlier: Epoch, later: Epoch) -> bool:
        """Return whether the readout shows no drift."""
        if earlier.readout is None or later.readout is None:
            return True
        return not has_drifted(earlier.readout.samples, later.readout.samples, self.profile.width)

    def estimate(self, ledger: Ledger, shares: list[np.ndarray]) -> Estimate:
        """Return the corrected estimate."""
        readings = [levels[0] for levels in self.attenuated(ledger)]
        return corrected_estimate(readings, shares, len(ledger.terms))

    def gate_bias(self, ledger: Ledger) -> np.ndarray | None:
        """Return about how far the stated errors of the user's gates move each observable."""
        if not self.profile.stated:
            return None
        means = posterior_mean(*term_totals(ledger.readings, len(ledger.terms)))
        lost = np.clip(
            means * np.expm1(np.minimum(self.profile.exposures, _LARGEST_OVERLAP)), -1, 1
        )
        shifts = lost[:, None] * ledger.terms.coefficients
        # The losses are known only roughly, so terms do not cancel exactly.
        return np.maximum(np.abs(shifts.sum(axis=0)), np.linalg.norm(shifts, axis=0) / 2)

    def unreadable(self, ledger: Ledger, shares: list[np.ndarray]) -> np.ndarray:
        """Return the terms that rest on readings whose factors cannot be told from zero."""
        lost, whole = np.zeros((2, len(ledger.terms)))
        for (each, *_), share in zip(self.attenuated(ledger), shares, strict=True):
            sizes = np.abs(share).sum(axis=1)
            whole[each.reading.terms] += sizes
            lost[each.reading.terms] += sizes * each.unreadable
        return np.flatnonzero(lost > _NOTABLE_PART * whole)

    def attenuated(self, ledger: Ledger) -> list[list[Attenuated]]:
        """Return each order's readings, by level, with what corrects them."""
        expected, found = self._expected_losses(ledger), []
        for order, levels in zip(ledger.orders, ledger.levels, strict=True):
            paths = (
                self._paths_of(ledger.terms, order.clique, order.basis) if order.twirled else None
            )
            epoch = ledger.epoch_of(order.round)
            found.append([Attenuated(reading, epoch, paths, expected) for reading in levels])
        return found

    def _paths_of(self, terms: Terms, clique: Clique, basis: Basis) -> Paths | None:
        if not basis.edges:
            return None

        def follow() -> Paths:
            gates, _ = routed(basis, self.profile.couplers, self.profile.width)
            return Paths.of(terms.x[clique.terms], terms.z[clique.terms], gates)

        return self._paths.fetch((clique.key, basis), follow)

    def _expected_losses(self, ledger: Ledger) -> Mapping[Pair, float]:
        """Return the stated loss of each pair, scaled by what the latest calibration has found."""
        stated, scale = self.profile.coupler_losses, 1.0
        for epoch in ledger.epochs:
            if epoch.losses and epoch.shots("couplers") >= _SCALING_SHOTS:
                found = sum(kinds[:-1].mean() for kinds in epoch.losses.values())
                scale = np.clip(found / sum(stated[pair] for pair in epoch.losses), *_SCALE_RANGE)
        other = scale * stated[-1, -1]
        return defaultdict(lambda: other, {pair: scale * loss for pair, loss in stated.items()})
