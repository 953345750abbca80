"""How many of a round's shots calibrate.

With N shots on cliques and n on a calibration, the variance is D/N + K/n. It is least for
N : n = √D : √K, and P points that share their calibrations each face the cost K/P.
"""

from __future__ import annotations

import math

import numpy as np

from .knowledge import Knowledge

# The parts of all shots for the readout and for the couplers: before their costs are known, and
# their bounds afterwards. The lower ones let later plans know those costs.
_FIRST_SHARES = np.array([0.2, 0.08])
_LEAST_SHARES, _LARGEST_SHARES = np.array([0.05, 0.02]), np.array([0.5, 0.25])
# However much is calibrated already, a job takes this part of what it would need alone. Less would
# save few more shots, and let a drift as large as the error bar go unnoticed.
_TOP_UP = 0.5
_LARGEST_CALIBRATION = 0.6  # of a round


class CalibrationSizer:
    """Sizes the readout calibration and the others, which are mostly those of the couplers.

    Args:
        known: What is known before the round.
        circuits: How many other calibration circuits the round needs.
        pooled: Whether earlier calibrations serve this round too.

    Attributes:
        fresh: Whether the round must calibrate the readout, however small it is.
    """

    def __init__(self, known: Knowledge, circuits: int, *, pooled: bool) -> None:
        self._known, self._circuits = known, circuits
        self._wanted = np.array([known.goal.calibrated > 0, circuits > 0])
        self._data = known.ledger.data_shots if pooled else 0
        self.fresh = known.goal.calibrated > 0 and not self._data
        self._usable = np.zeros(2)
        if pooled and known.ledger.epochs:
            epoch = known.ledger.epochs[-1]
            self._usable += [epoch.shots("readout"), epoch.shots("couplers")]
        self._usable *= self._wanted / known.goal.sharers

    def _roots(self, costs: np.ndarray) -> np.ndarray:
        """Return √(K/P) of each kind and observable, given D."""
        typical = _FIRST_SHARES / (1 - _FIRST_SHARES @ self._wanted)
        roots = np.outer(typical, np.sqrt(costs))
        if self._known.calibration_costs is not None:
            measured = np.sqrt(self._known.calibration_costs)
            roots = np.where(measured.any(axis=1, keepdims=True), measured, roots)
        return roots * self._wanted[:, None] / math.sqrt(self._known.goal.sharers)

    def needed(self, costs: np.ndarray, allowances: np.ndarray) -> np.ndarray:
        """Return the further shots of all kinds that bring the variance down to ``allowances``."""
        if not self._known.goal.calibrated:
            return costs / allowances
        roots, data = self._roots(costs), np.sqrt(costs)
        # For each kind, the shots that it would have alone, and those that it will have.
        alone = roots * (data + roots.sum(axis=0)) / allowances
        further = np.maximum(alone - self._usable[:, None], _TOP_UP * alone)
        used = (roots**2 / (self._usable[:, None] + further + 1e-300)).sum(axis=0)
        return costs / np.maximum(allowances - used, allowances * 1e-6) + further.sum(axis=0)

    def shares(self, costs: np.ndarray) -> np.ndarray:
        """Return the part of all shots for each kind, at which all gain equally from one more."""
        if not self._known.goal.calibrated:
            return np.zeros(2)
        roots = np.linalg.norm(self._roots(costs), axis=1)
        shares = roots / (roots.sum() + math.sqrt(costs.sum()) + 1e-300)
        least = _LEAST_SHARES / math.sqrt(self._known.goal.sharers)
        return np.clip(shares, least, _LARGEST_SHARES) * self._wanted

    def units(self, costs: np.ndarray, unit: int, units: int, cliques: int) -> tuple[int, int]:
        """Return how many of a round's ``units`` go to each kind, leaving one for each clique."""
        if not self._known.goal.calibrated:
            return 0, 0
        goal, shares = self._known.goal, self.shares(costs)
        due = shares * (self._data + self._usable.sum() + units * unit) - self._usable
        due = np.maximum(due, _TOP_UP * shares * units * unit) / unit
        room = min(units - cliques, int(_LARGEST_CALIBRATION * units))
        readout = max(
            goal.calibration_floor(unit) // unit if self.fresh else 0, min(round(due[0]), room)
        )
        # Each circuit needs a unit of its own. A round that cannot spare them relies on others'.
        fewest = math.ceil(self._circuits / goal.split)
        others = min(max(round(due[1]), fewest), room - readout)
        return readout, others if others >= fewest else 0
