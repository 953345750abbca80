"""How many of a round's shots go to calibration circuits.

With N shots on cliques and n on a calibration, the variance is D/N + K/n. It is least for
N : n = √D : √K, and P points that share their calibrations each face the cost K/P.
"""

from __future__ import annotations

import math

import numpy as np

from ..interim import InterimState

# The fractions of all shots for the two kinds of calibration, of the readout and of the bases' CZs:
# before their costs are known, and their bounds afterwards. The lower bounds keep enough shots to
# measure those costs for later plans.
_FIRST_SHARES = np.array([0.2, 0.08])
_LEAST_SHARES, _LARGEST_SHARES = np.array([0.05, 0.02]), np.array([0.5, 0.25])
# However many calibration shots exist already, a job adds this fraction of what it would need
# alone. Less would save few more shots, and let a drift as large as the error bar go unnoticed.
_TOP_UP = 0.5
_LARGEST_CALIBRATION = 0.6  # of a round


class CalibrationSizer:
    """Sizes the readout calibration and the others, which are mostly those of the couplers.

    Args:
        known: What is known before the round.
        circuits: How many other calibration circuits the round needs.

    Attributes:
        fresh: Whether the round must calibrate the readout, however small it is.
    """

    def __init__(self, known: InterimState, circuits: int) -> None:
        pooled = not known.goal.mitigation.folds
        self._known, self._circuits, self._pooled = known, circuits, pooled
        self._wanted = np.array([known.goal.calibrated_qubits > 0, circuits > 0])
        self._data = known.ledger.record.data_shots if pooled else 0
        self.fresh = known.goal.calibrated_qubits > 0 and not self._data
        self._usable = np.zeros(2)
        if pooled and known.ledger.record.epochs:
            epoch = known.ledger.record.epochs[-1]
            self._usable += [epoch.shots("readout"), epoch.shots("couplers")]
        self._usable *= self._wanted / known.goal.sharers

    def _roots(self, costs: np.ndarray) -> np.ndarray:
        """Return √(K/P) of each kind and observable, given D."""
        typical = _FIRST_SHARES / (1 - _FIRST_SHARES @ self._wanted)
        goal = self._known.goal
        if goal.matches_peer and goal.precision is None:  # the peer's plan, with its calibration
            typical[0] = 1 / len(self._known.compiled.peer.groups) / math.sqrt(goal.sharers)
        roots = np.outer(typical, np.sqrt(costs))
        if self._known.calibration_costs is not None:
            measured = np.sqrt(self._known.calibration_costs)
            roots = np.where(measured.any(axis=1, keepdims=True), measured, roots)
        return roots * self._wanted[:, None] / math.sqrt(goal.sharers)

    def allowed(self, allowances: np.ndarray) -> np.ndarray:
        """Return ``allowances`` less the variance of calibrations that served only past rounds."""
        settled = self._known.settled
        if self._pooled or settled is None or not self._known.goal.calibrated_qubits:
            return allowances
        return np.maximum(allowances - settled.readout - settled.couplers, allowances / 2)

    def needed(self, costs: np.ndarray, allowances: np.ndarray) -> np.ndarray:
        """Return the further shots that bring the variance down to ``allowances``.

        The first row is for the cliques, and with mitigation there is one more for each kind of
        calibration. ``costs`` are those of the part of the observables that is left to estimate.
        """
        if not self._known.goal.calibrated_qubits:
            return (costs / allowances)[None]
        rest = np.maximum(self._known.rest, 1e-6)
        # A pooled calibration serves the earlier rounds too.
        roots = self._roots(costs / rest**2) * (1 if self._pooled else rest)
        # For each kind, the shots that it would have alone, and those that it will have.
        alone = roots * (np.sqrt(costs) + roots.sum(axis=0)) / allowances
        further = np.maximum(alone - self._usable[:, None], _TOP_UP * rest * alone)
        used = (roots**2 / (self._usable[:, None] + further + 1e-300)).sum(axis=0)
        return np.vstack([costs / np.maximum(allowances - used, allowances * 1e-6), further])

    def shares(self, costs: np.ndarray) -> np.ndarray:
        """Return the fraction of all shots for each kind that minimizes the variance."""
        roots = np.linalg.norm(self._roots(costs), axis=1)
        shares = roots / (roots.sum() + math.sqrt(costs.sum()) + 1e-300)
        least = _LEAST_SHARES / math.sqrt(self._known.goal.sharers)
        return np.clip(shares, least, _LARGEST_SHARES) * self._wanted

    def due(self, costs: np.ndarray, shots: int) -> np.ndarray:
        """Return the shots of each kind in a round of ``shots``, given the whole ``costs``."""
        shares = self.shares(costs)
        due = shares * (self._data + self._usable.sum() + shots) - self._usable
        return np.maximum(due, _TOP_UP * shares * shots)

    def units(self, due: np.ndarray, unit: int, units: int, cliques: int) -> tuple[int, int]:
        """Return how many of a round's ``units`` go to each kind, leaving one for each clique."""
        goal, due = self._known.goal, due / unit
        room = min(units - cliques, int(_LARGEST_CALIBRATION * units))
        readout = max(
            goal.calibration_floor(unit) // unit if self.fresh else 0, min(round(due[0]), room)
        )
        # Each circuit needs a unit of its own. A round that is too small for that runs none.
        fewest = math.ceil(self._circuits / goal.mitigation.noise_levels)
        others = min(max(round(due[1]), fewest), room - readout)
        return readout, others if others >= fewest else 0
