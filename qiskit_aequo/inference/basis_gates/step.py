"""Divide each term by the factor e^(-loss) by which the CZs of its basis damp it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...cache import Cache
from ...circuits.basis import Basis
from ...circuits.region import routed
from ..estimate import Estimate
from ..initial_state.step import InitialState
from ..profile import Pair
from ..record import BasisShots, CalibrationShots, CircuitReading, Epoch, Readings
from ..step import Step, Weighted
from .asymmetry import Asymmetries
from .losses import CouplerLosses, Paths
from .waits import UNEVEN, wait_losses

# Relative standard errors of the correction. The first is for calibrated CZs, since a calibration
# cannot tell on which side of a CZ a loss occurs. The second is for a pair without a calibration in
# the round's epoch, whose loss is the stated one (from the target), rescaled as below.
DOUBT_IF_CALIBRATED, _DOUBT_IF_EXPECTED = 0.02, 0.7
# The stated losses of the CZs are rescaled to match the latest calibration with at least this many
# shots, by a factor within this range.
_SCALING_SHOTS, _SCALE_RANGE = 200, (0.05, 20)

_PATHS: Cache[Paths] = Cache(1024)


class BasisGates(Step):
    """Scales each term by e^loss, where the loss is summed over the CZs and waits of its basis.

    Attributes:
        expected: The loss that a CZ is expected to have, for any pair.
        asymmetries: The posterior of each CZ's asymmetry.
        timed: Whether qubits decay while they wait for a basis's CZs.
    """

    def __init__(self, data: Readings, earlier: Sequence[Step]) -> None:
        super().__init__(data, earlier)
        self._couplers = {e: CouplerLosses(e, self.profile.width) for e in data.record.epochs}
        self.expected = self._expected_losses()
        self.asymmetries = self._fitted_asymmetries()
        self.timed = self.profile.start_qubits > 0  # a barrier then fixes when a basis begins
        self._wait_losses, self._wait_variances = np.zeros((2, 2))
        if self.timed:
            self._wait_losses, self._wait_variances = wait_losses(
                data.record, self.profile.width, self.profile.typical_coupler_loss
            )
        self._paths: dict[BasisShots, Paths] = {}
        self._losses: dict[BasisShots, np.ndarray] = {}  # in calibrated CZs and in others, by term
        self._lost: dict[BasisShots, np.ndarray] = {}
        for reading in data.unamplified:
            source = reading.source
            losses = self._losses[source] = np.zeros((2, len(reading.terms)))
            lost = self._lost[source] = np.zeros(len(reading.terms), bool)
            if source.twirled and (paths := self.paths_of(reading.terms, source.basis)):
                self._paths[source], couplers = paths, self._couplers[data.record.epoch_of(source)]
                for pair, kinds in zip(paths.pairs, paths.kinds.T, strict=True):
                    if pair in couplers.losses:
                        losses[0] += couplers.losses[pair][kinds]
                        lost |= couplers.lost[pair][kinds]
                    else:
                        losses[1] += self.expected[pair] * (kinds < 6)
                for pair, parts in paths.crossings():
                    losses[0] += self.asymmetries.means.get(pair, 0) * parts

    def _fitted_asymmetries(self) -> Asymmetries:
        losses: dict[Pair, np.ndarray] = {}
        for epoch in sorted(self._couplers, key=lambda epoch: epoch.shots("couplers")):
            losses |= self._couplers[epoch].losses
        start, measured = np.zeros(self.profile.width), self.data.terms.width
        for step in self.earlier:
            if isinstance(step, InitialState) and self.profile.start_qubits:
                start[:], start[:measured] = step.losses.means[-1], step.losses.means[:measured]
        return Asymmetries(self.data.record, losses, start)

    def _expected_losses(self) -> Mapping[Pair, float]:
        """Return the stated loss of each pair, scaled by what the latest calibration has found."""
        stated, scale = self.profile.coupler_losses, 1.0
        for epoch, couplers in self._couplers.items():
            if couplers.losses and epoch.shots("couplers") >= _SCALING_SHOTS:
                found = sum(kinds[:-1].mean() for kinds in couplers.losses.values())
                scale = np.clip(found / sum(stated[p] for p in couplers.losses), *_SCALE_RANGE)
        other = scale * stated[-1, -1]
        return defaultdict(lambda: other, {pair: scale * loss for pair, loss in stated.items()})

    def paths_of(self, own: np.ndarray, basis: Basis) -> Paths | None:
        """Return the paths of some terms through a basis, if it has CZs."""
        if not basis.edges:
            return None
        terms, couplers, width = self.data.terms, self.profile.couplers, self.profile.width
        opened = not self.profile.circuit_width
        return _PATHS.fetch(
            (terms.digest, own.tobytes(), basis, couplers, width, opened),
            lambda: Paths.of(
                terms.x[own], terms.z[own], routed(basis, couplers, width)[0], opened=opened
            ),
        )

    def scale(self, reading: CircuitReading) -> np.ndarray:
        """Return e^loss."""
        paths = self._paths.get(reading.source)
        waits = 0 if paths is None else self._wait_losses @ paths.waits
        return np.exp(self._losses[reading.source].sum(axis=0) + waits)

    def unreadable(self, reading: CircuitReading) -> np.ndarray:
        """Return the terms that pass a CZ whose calibration had no signal left."""
        return self._lost[reading.source]

    def with_errors(self, estimate: Estimate, weighted: Sequence[Weighted]) -> Estimate:
        """Add the variance of the calibrations, and the systematic error of the correction."""
        columns = len(estimate.values)
        (corrections, waits), variance = np.zeros((2, 2, columns)), np.zeros(columns)
        crossings: dict[Pair, np.ndarray] = defaultdict(lambda: np.zeros(columns))
        for each in weighted:
            if (paths := self._paths.get(each.reading.source)) is not None:
                parts = each.parts
                corrections += self._losses[each.reading.source] @ parts
                waits += paths.waits @ parts
                for pair, own in paths.crossings():
                    crossings[pair] += own @ parts
        for epoch, slopes in self._slopes(weighted).items():
            variance += self._couplers[epoch].variance(slopes, columns)
        doubt = np.square([DOUBT_IF_CALIBRATED, _DOUBT_IF_EXPECTED]) @ corrections**2
        doubt += (UNEVEN * self._wait_losses @ waits) ** 2
        variance += self._wait_variances @ waits**2
        for pair, slope in crossings.items():
            own = variance if pair in self.asymmetries.measured else doubt
            own += self.asymmetries.variances.get(pair, 0) * slope**2
        return replace(estimate, couplers=variance, systematic=estimate.systematic + doubt)

    def influences(
        self, weighted: Sequence[Weighted]
    ) -> Iterator[tuple[CalibrationShots, np.ndarray]]:
        """Yield each calibration of the couplers with the effect of its outcomes."""
        for epoch, slopes in self._slopes(weighted).items():
            columns = weighted[0].share.shape[1]
            for batch, masks, weights in self._couplers[epoch].sensitivities(slopes, columns):
                yield batch, batch.samples.weighted_parities(masks, weights) / batch.samples.shots

    def _slopes(self, weighted: Sequence[Weighted]) -> dict[Epoch, dict[Pair, np.ndarray]]:
        """Return ∂value/∂loss for each calibrated pair of each epoch, as kinds x observables."""
        slopes: dict[Epoch, dict[Pair, np.ndarray]] = defaultdict(dict)
        for each in weighted:
            if (paths := self._paths.get(each.reading.source)) is not None:
                epoch = self.data.record.epoch_of(each.reading.source)
                marks = paths.kinds[:, :, None] == np.arange(6)
                by_gate = np.einsum("jgk,jo->gko", marks, each.parts)
                for pair, slope in zip(paths.pairs, by_gate, strict=True):
                    if pair in self._couplers[epoch].losses:
                        slopes[epoch][pair] = slopes[epoch].get(pair, 0) + slope
        return slopes
