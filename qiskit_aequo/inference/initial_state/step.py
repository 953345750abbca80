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

from ...paulis.bits import unpack
from ..estimate import Estimate
from ..record import CircuitReading, Readings
from ..samples import Samples
from ..step import Step, Weighted
from .losses import StartLosses, start_circuits

# Without excited shots, the standard error of a term's response to a qubit in its light cone is at
# least the first number times the term's mean. The second number is a floor on that mean, since a
# small mean may be a sum of larger parts that cancel.
_LEAST_DOUBT, _CANCELLING_MEAN = 0.25, 0.25
_ALIGNED = 0.3  # the fraction of those errors that has the same sign on all qubits


@dataclass(frozen=True, eq=False)
class Responses:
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
        circuits: The calibrations that measure them, with their fractions of the shots.
        removes: Whether they are removed from the values, as at level 2.
        entangled: If so, the qubits that have a CZ.
    """

    def __init__(self, data: Readings, earlier: Sequence[Step]) -> None:
        super().__init__(data, earlier)
        self.losses = StartLosses.of(data.record, self.profile)
        self.circuits = start_circuits(data.record, self.profile)
        self.removes = data.record.level == 2
        self.entangled = np.unique(np.array(self.profile.pairs if self.removes else (), int))
        # Terms x qubits: -1 where the term is read, plus 1 at level 2 where it ends.
        self._moves = {reading.source: self._moved(reading) for reading in data.unamplified}

    def support(self, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return terms x qubits: 1 on the support of each of the terms ``which``."""
        ends = self.data.terms.x[which] | self.data.terms.z[which]
        return np.pad(
            ends.astype(float), [(0, 0), (0, max(len(self.losses.means) - ends.shape[1], 0))]
        )

    def _moved(self, reading: CircuitReading) -> np.ndarray | None:
        if self.removes and not (reading.source.basis.edges and self.profile.circuit_width):
            return None
        moves, width = self.support(reading.terms) * self.removes, self.data.terms.width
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
        found, losses = self.responses(weighted), self.losses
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
        if not self.circuits:  # so no further shots can lower it
            start, systematic = 0 * start, systematic + start
        return replace(estimate, means=means, start=start + unknown, systematic=systematic)

    def shared_errors(self, weighted: Sequence[Weighted]) -> Iterator[tuple[Hashable, np.ndarray]]:
        """Yield the errors of the losses. Records with equal losses have the same calibrations."""
        found, losses = self.responses(weighted), self.losses
        slopes = found.scaled + found.measured
        own = np.sqrt(losses.variances)[:, None] * slopes
        together = [losses.common @ slopes, losses.offset * slopes.sum(axis=0)]
        yield losses.means.tobytes(), np.vstack([own, together])

    def responses(self, weighted: Sequence[Weighted]) -> Responses:
        """Return how the values of these readings depend on the start losses."""
        terms, shape = self.data.terms, (len(self.losses.means), weighted[0].share.shape[1])
        scaled, measured, variances, doubts = np.zeros((4, *shape))
        shares, parts = np.zeros((2, len(terms), shape[1]))
        for each in weighted:
            reading = each.reading
            if (moves := self._moves[reading.source]) is not None:
                scaled += moves.T @ each.parts
            parts[reading.terms] += each.parts
            shares[reading.terms] += each.share * (reading.factor == 1)
        if not len(qubits := self.entangled):
            return Responses(scaled, measured, variances, doubts)

        # A term's response is the same in every basis, so it pools the excited shots of all.
        begins, ends = self.profile.light_cones(terms)[:, qubits], self.support()[:, qubits]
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
        return Responses(scaled, measured, variances, doubts)
