"""Divide outcomes by what readout and the suffix's CZs have left of them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..statistics.estimate import Estimate, Reading, evaluate
from ..statistics.samples import Samples
from .readout import ReadoutFactors, is_lost
from .settings import READOUT, CalibrationShots
from .suffix import CouplerLosses, Pair, Paths

# Standard errors of a suffix's correction, as parts of it. A calibration cannot tell on which side
# of a CZ a loss occurs. A pair without a calibration of its time has a loss that was measured at
# another time, or else only a stated one.
DOUBT_IF_CALIBRATED, _DOUBT_IF_EXPECTED = 0.02, 0.7


class Epoch:
    """Calibrations between which no drift was seen. They correct the rounds of their time."""

    def __init__(self, batches: Sequence[CalibrationShots], width: int) -> None:
        self.batches, self.width = tuple(batches), width

    @cached_property
    def readout(self) -> ReadoutFactors | None:
        """The readout calibration, unless an interruption came before it."""
        own = [batch.samples for batch in self.batches if batch.circuit == READOUT]
        return ReadoutFactors(Samples.merge(own), self.width) if own else None

    @cached_property
    def couplers(self) -> CouplerLosses | None:
        """The losses of the CZs."""
        return None if self.readout is None else CouplerLosses(self.batches, self.readout)

    @property
    def losses(self) -> Mapping[Pair, np.ndarray]:
        """The losses of each calibrated pair, by kind."""
        return {} if self.couplers is None else self.couplers.losses

    def shots(self, kind: str) -> int:
        """Return the shots of one kind of calibration."""
        return sum(batch.samples.shots for batch in self.batches if batch.circuit.kind == kind)


@dataclass(frozen=True, eq=False)
class Attenuated:
    """A reading with what it takes to correct it.

    Attributes:
        reading: The shots.
        epoch: The calibrations of its time.
        paths: Its terms' ways through the twirled CZs of its basis, if there are any.
        expected: The loss of a pair that the epoch has not calibrated.
    """

    reading: Reading
    epoch: Epoch
    paths: Paths | None
    expected: Mapping[Pair, float]

    @cached_property
    def masks(self) -> np.ndarray:
        """The terms' masks over the calibrated qubits."""
        readout, reading = self.epoch.readout, self.reading
        return reading.masks if readout is None else readout.masks(reading.masks, reading.wires)

    @cached_property
    def by_readout(self) -> np.ndarray:
        """The factor that readout leaves of each term."""
        readout = self.epoch.readout
        return np.ones(len(self.masks)) if readout is None else readout.attenuation(self.masks)

    @cached_property
    def losses(self) -> tuple[np.ndarray, np.ndarray]:
        """Each term's loss in the CZs that are calibrated, and in the others."""
        calibrated, others = np.zeros((2, len(self.masks)))
        if self.paths is not None:
            for pair, kinds in zip(self.paths.pairs, self.paths.kinds.T, strict=True):
                if pair in self.epoch.losses:
                    calibrated += self.epoch.losses[pair][kinds]
                else:
                    others += self.expected[pair] * (kinds < 6)
        return calibrated, others

    @cached_property
    def unreadable(self) -> np.ndarray:
        """Which terms have a factor that their calibrations cannot tell from zero."""
        readout, couplers = self.epoch.readout, self.epoch.couplers
        if readout is None or couplers is None:
            return np.zeros(len(self.masks), bool)
        lost = is_lost(self.by_readout, readout.samples.shots)
        if self.paths is not None:
            for pair, kinds in zip(self.paths.pairs, self.paths.kinds.T, strict=True):
                if pair in couplers.lost:
                    lost |= couplers.lost[pair][kinds]
        return lost

    @cached_property
    def factors(self) -> np.ndarray:
        """The factor that readout and the CZs leave of each term."""
        return self.by_readout * np.exp(-sum(self.losses))


def corrected_estimate(
    readings: Sequence[Attenuated], shares: Sequence[np.ndarray], num_terms: int
) -> Estimate:
    """Return Σ shares·(mean outcomes / factors), with the uncertainty of the factors."""
    scaled = [share / each.factors[:, None] for each, share in zip(readings, shares, strict=True)]
    estimate = evaluate([each.reading for each in readings], scaled, num_terms=num_terms)
    columns = len(estimate.values)
    by_mask: dict[Epoch, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
    by_pair: dict[Epoch, dict[Pair, np.ndarray]] = defaultdict(dict)
    corrections, unreadable = np.zeros((2, columns)), np.zeros(columns)
    for each, share, plain in zip(readings, scaled, shares, strict=True):
        parts = share * (each.reading.sums / each.reading.samples.shots)[:, None]
        by_mask[each.epoch].append((each.masks, parts / each.by_readout[:, None]))
        unreadable += np.abs(plain[each.unreadable]).sum(axis=0)
        if each.paths is not None:
            corrections += np.array(each.losses) @ parts
            slopes = np.einsum("jgk,jo->gko", each.paths.kinds[:, :, None] == np.arange(6), parts)
            for pair, slope in zip(each.paths.pairs, slopes, strict=True):
                if pair in each.epoch.losses:
                    by_pair[each.epoch][pair] = by_pair[each.epoch].get(pair, 0) + slope

    readout, couplers = np.zeros((2, columns))
    for epoch, sensitivities in by_mask.items():
        if epoch.readout is not None and epoch.couplers is not None:
            readout += epoch.readout.variance(sensitivities)
            couplers += epoch.couplers.variance(by_pair[epoch], columns)
    doubts = np.array([DOUBT_IF_CALIBRATED, _DOUBT_IF_EXPECTED])
    systematic = doubts**2 @ corrections**2 + unreadable**2
    return replace(estimate, readout=readout, couplers=couplers, systematic=systematic)
