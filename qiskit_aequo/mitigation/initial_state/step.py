"""Take the errors of the initial state out of the readout's factors, and at level 2 out of all.

A qubit's *start loss* is -log(1 - 2p), for the probability p that it starts in |1>. The readout
calibration includes it, so the readout step has removed the start loss of the qubits that a term is
read from. This step puts those back, which gives the value of the state that the device prepares.

Level 2 then removes the loss that really applies: that of the qubits on which the term *begins*,
its support when it is propagated back to the start of the circuit. It first removes the loss of the
qubits on which the term *ends*, its support in the observable. *Excited* shots, in which one qubit
is flipped to |1> at the start, then measure how the beginning differs from the end. A *response* is
the derivative of a value by a qubit's start loss.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...graph.bits import unpack
from ...record.readings import CircuitReading, Readings
from ...record.shots import Record
from ...statistics.estimate import Estimate
from ...statistics.samples import Samples
from ..step import Design, Draft, Step, Weighted
from .losses import StartForecast, StartLosses, start_circuits

# Without excited shots, the standard error of a term's response to a qubit in its light cone is at
# least the first number times the term's mean. The second number is a floor on that mean, since a
# small mean may be a sum of larger parts that cancel.
_LEAST_DOUBT, _CANCELLING_MEAN = 0.25, 0.25
_ALIGNED = 0.3  # the fraction of those errors that has the same sign on all qubits
_EXCITED_RANGE, _EXCITED_IN_PILOT = (0.04, 0.15), 0.15  # fractions of the cliques' shots
_LARGEST_PART = 0.6  # of a round's shots, for the calibrations
_FEWEST_SHOTS, _CANDIDATES = 32, 40  # the numbers of shots that are tried for them


@dataclass(frozen=True, eq=False)
class _Responses:
    """How the values depend on each qubit's start loss. The arrays are qubits x observables.

    Attributes:
        scaled: The slope from the scales of the terms.
        measured: The further slope that excited shots have shown.
        variances: Its variance from those shots.
        doubts: The standard error of the slope from terms that have no excited shots.
    """

    scaled: np.ndarray
    measured: np.ndarray
    variances: np.ndarray
    doubts: np.ndarray


def _excited_cells(weighted: Sequence[Weighted]) -> Iterator[tuple[Weighted, int, Samples]]:
    """Yield the readings at the factor 1, with each qubit that was excited and its shots."""
    for each in weighted:
        samples = each.reading.source.excited
        if each.reading.factor == 1 and samples is not None and samples.excited is not None:
            for qubit in np.unique(samples.excited).tolist():
                own = samples.excited == qubit
                yield each, qubit, Samples(samples.outcomes[own], samples.counts[own])


class InitialState(Step):
    """Adds to each value Σ (a qubit's start loss) · (the value's response to it).

    Attributes:
        losses: The posterior of the start losses.
    """

    def __init__(self, data: Readings, earlier: Sequence[Step]) -> None:
        super().__init__(data, earlier)
        self.losses = StartLosses.of(data.record, self.profile)
        self._circuits = start_circuits(data.record, self.profile)
        self._removes = data.record.level == 2
        self._entangled = np.unique(np.array(self.profile.pairs if self._removes else (), int))
        # Terms x qubits: -1 where the term is read, plus 1 at level 2 where it ends.
        self._moves = {reading.source: self._moved(reading) for reading in data.unamplified}

    @staticmethod
    def applies(record: Record) -> bool:
        """Return whether qubits can start wrongly. Level 2 does not ask."""
        return record.profile is not None and (record.level == 2 or record.profile.start_width > 0)

    def _support(self, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return terms x qubits: 1 on the support of each of the terms ``which``."""
        ends = self.data.terms.x[which] | self.data.terms.z[which]
        return np.pad(
            ends.astype(float), [(0, 0), (0, max(len(self.losses.means) - ends.shape[1], 0))]
        )

    def _moved(self, reading: CircuitReading) -> np.ndarray | None:
        if self._removes and not (reading.source.basis.edges and self.profile.circuit_width):
            return None
        moves, width = self._support(reading.terms) * self._removes, self.data.terms.width
        for bits, wire in zip(
            unpack(reading.masks, width).T, reading.source.wires or range(width), strict=True
        ):
            moves[:, wire if wire < width else -1] -= bits
        return moves

    def scale(self, reading: CircuitReading) -> np.ndarray:
        """Return the factor that undoes the correction, or moves it to the term's own qubits."""
        moves = self._moves[reading.source]
        return super().scale(reading) if moves is None else np.exp(moves @ self.losses.means)

    def with_errors(self, estimate: Estimate, weighted: Sequence[Weighted]) -> Estimate:
        """Add the measured responses, and the variance of those and of the losses."""
        found, losses = self._responses(weighted), self.losses
        shift, values, sizes = losses.means @ found.measured, estimate.values, losses.sizes
        # The losses of several qubits multiply, which matters where the shift is a large part.
        part = np.clip(shift * values / (values**2 + 1e-300), -sizes.sum(), sizes.sum())
        means = estimate.means.copy()
        means[0] += shift * (1 + part / 2)
        slopes = found.scaled + found.measured
        unknown = sizes**2 @ (found.variances + found.doubts**2)
        unknown += (_ALIGNED * sizes @ found.doubts) ** 2
        systematic = estimate.systematic + (losses.offset * slopes.sum(axis=0)) ** 2
        start = losses.variance(slopes)
        if not self._circuits:  # so no further shots can lower it
            start, systematic = 0 * start, systematic + start
        return replace(estimate, means=means, start=start + unknown, systematic=systematic)

    def shared_errors(self, weighted: Sequence[Weighted]) -> Iterator[tuple[Hashable, np.ndarray]]:
        """Yield the errors of the losses. Records with equal losses have the same calibrations."""
        found, losses = self._responses(weighted), self.losses
        slopes = found.scaled + found.measured
        own = np.sqrt(losses.variances)[:, None] * slopes
        together = [losses.common @ slopes, losses.offset * slopes.sum(axis=0)]
        yield losses.means.tobytes(), np.vstack([own, together])

    def _responses(self, weighted: Sequence[Weighted]) -> _Responses:
        terms, shape = self.data.terms, (len(self.losses.means), weighted[0].share.shape[1])
        scaled, measured, variances, doubts = np.zeros((4, *shape))
        shares, parts = np.zeros((2, len(terms), shape[1]))
        for each in weighted:
            reading = each.reading
            if (moves := self._moves[reading.source]) is not None:
                scaled += moves.T @ each.parts
            parts[reading.terms] += each.parts
            shares[reading.terms] += each.share * (reading.factor == 1)
        if not len(qubits := self._entangled):
            return _Responses(scaled, measured, variances, doubts)

        # A term's response is the same in every basis, so it pools the excited shots of all.
        begins, ends = self.profile.light_cones(terms)[:, qubits], self._support()[:, qubits]
        cells, shots = list(_excited_cells(weighted)), np.zeros(begins.shape)
        for each, qubit, samples in cells:
            shots[each.reading.terms, qubit] += samples.shots
        seen = (shots > 0) & (begins > 0)
        # Exciting a qubit flips the sign of the part of a term that begins on the qubit.
        measured[qubits] = (seen * (0.5 - ends)).T @ parts
        for each, qubit, samples in cells:
            reading, own = each.reading, each.reading.terms
            per_shot = seen[own, qubit] * each.scales * reading.signs / shots[own, qubit] / 2
            values = samples.weighted_parities(reading.masks, shares[own] * per_shot[:, None])
            total = samples.counts @ values
            measured[qubits[qubit]] -= total
            variances[qubits[qubit]] += samples.counts @ (values - total / samples.shots) ** 2
        differs = np.sqrt(np.maximum(begins + ends - 2 * begins * ends, _LEAST_DOUBT**2))
        differs *= (begins > 0) & ~seen
        scattered = differs.T**2 @ (parts**2 + (_CANCELLING_MEAN * shares) ** 2)
        doubts[qubits] = np.sqrt((differs.T @ parts) ** 2 / 2 + scattered / 2)
        return _Responses(scaled, measured, variances, doubts)

    def forecast(self, weighted: Sequence[Weighted]) -> StartForecast:
        """Return what sizes the calibrations of another call, which has to take its own."""
        return StartForecast(self.losses.forgotten(), self._slopes(weighted))

    def _slopes(self, weighted: Sequence[Weighted]) -> np.ndarray:
        """Return about the responses, which without any reading are guessed."""
        if weighted:
            found = self._responses(weighted)
            slopes = found.scaled + found.measured
            return np.copysign(np.hypot(slopes, found.doubts / 2), slopes)
        squares = self.data.terms.coefficients**2
        if not self._removes:
            return np.sqrt(self._support().T @ squares)
        slopes = np.zeros((len(self.losses.means), squares.shape[1]))
        slopes[self._entangled] = np.sqrt(squares.sum(axis=0)) / 2
        return slopes

    def design(self, draft: Draft, design: Design) -> Design:
        """Return the design with excited shots, and the best fraction of start calibrations."""
        circuits, entangled = self._circuits, len(self._entangled)
        if self._removes and (draft.pilot or not circuits):  # a pilot finds the responses
            return replace(design, excited=_EXCITED_IN_PILOT if entangled else 0)
        losses, slopes = self.losses, self._slopes(draft.weighted)
        if draft.start is not None and not draft.weighted and not self._removes:
            losses, slopes = draft.start
        # The excited shots enter the value times the start errors, and have an ordinary shot's
        # variance. So their best fraction grows with the sum of the losses.
        excited = float(np.clip(losses.sizes[self._entangled].sum() / 3, *_EXCITED_RANGE))
        excited = excited if entangled else 0
        design = replace(
            design,
            excited=excited,
            overhead=design.overhead / (1 - excited),
            systematic=design.systematic + (losses.offset * slopes.sum(axis=0)) ** 2,
        )
        if not circuits:
            return replace(design, systematic=design.systematic + losses.variance(slopes))
        part, left = _calibrated_part(StartForecast(losses, slopes), draft, design)
        checks = {circuit: part * own for circuit, own in circuits.items() if part}
        return replace(design, checks=design.checks | checks, start=left)


def _calibrated_part(
    start: StartForecast, draft: Draft, design: Design
) -> tuple[float, np.ndarray]:
    """Return the best fraction of a round for start calibrations, and the variance that it leaves.

    That is the one that reaches the precision with the fewest shots, or else the one that has the
    least variance with the shots that are available.
    """
    most = _LARGEST_PART * draft.available
    shots = np.r_[0, np.geomspace(min(_FEWEST_SHOTS / draft.sharers, most), most, _CANDIDATES)]
    left = np.array([start.losses.variance(start.slopes, draft.sharers * n) for n in shots])
    costs = design.overhead * draft.costs
    if draft.variance is not None:
        least = np.maximum(draft.variance, design.systematic) / 4  # as in ``RoundSizer``
        room = np.maximum(draft.variance - design.systematic, least)
        others = (costs / np.maximum(room - left, 1e-100 * (room + costs))).max(axis=1)
        totals = np.maximum(shots + others, shots / _LARGEST_PART) + 1
        if totals[best := totals.argmin()] <= draft.available:
            unused = room - costs / (totals[best] - shots[best])  # if the largest part binds
            return shots[best] / totals[best], np.maximum(left[best], unused * (costs > 0))
    best = (costs / (draft.available - shots[:, None]) + left).sum(axis=1).argmin()
    return shots[best] / draft.available, left[best]
