"""Every shot that one parameter point has taken. Nothing here depends on an observable."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..circuits.basis import Basis
from ..circuits.routing import Wires
from ..circuits.settings import READOUT, Calibration
from ..graph.bits import pack, unpack
from ..statistics.samples import Samples
from .profile import NoiseProfile


@dataclass(frozen=True, eq=False)
class BasisShots:
    """The shots of the user's circuit in one basis and one round, with the readout's flips undone.

    Attributes:
        round: The round, from 0.
        basis: The basis.
        factors: The noise factors at which it ran, ascending. ``None`` is the circuit as it is.
        samples: The bits at each factor.
        wires: The calibrated qubit that each bit was read from; ``None`` if they are in order.
        twirled: Whether the CZs of the basis were twirled, so that their noise can be divided out.
        excited: Further shots at the factor 1, in which one qubit started in |1>.
    """

    round: int
    basis: Basis
    factors: tuple[float | None, ...]
    samples: tuple[Samples, ...]
    wires: Wires | None = None
    twirled: bool = False
    excited: Samples | None = None

    @cached_property
    def shots(self) -> int:
        """The shots at all factors, and the excited ones."""
        return sum(each.shots for each in (*self.samples, self.excited) if each is not None)


@dataclass(frozen=True, eq=False)
class CalibrationShots:
    """The shots of a calibration circuit in one round. Several records may share them.

    Attributes:
        circuit: The circuit.
        samples: Its bits.
        columns: The bit of each of the record's qubits, if it ran for other qubits too.
    """

    circuit: Calibration
    samples: Samples
    columns: tuple[int, ...] | None = None

    @cached_property
    def own(self) -> Samples:
        """The bits of the record's qubits, with the rows of ``samples``."""
        if self.columns is None:
            return self.samples
        bits = unpack(self.samples.outcomes, max(self.columns) + 1)[:, self.columns]
        return Samples(pack(np.ascontiguousarray(bits)), self.samples.counts)


@dataclass(frozen=True, eq=False)
class Epoch:
    """Calibrations between which no drift was seen. They correct the rounds of their time."""

    batches: tuple[CalibrationShots, ...] = ()

    def of_kind(self, kind: str) -> list[CalibrationShots]:
        """Return the calibrations of one kind."""
        return [batch for batch in self.batches if batch.circuit.kind == kind]

    def shots(self, kind: str) -> int:
        """Return the shots of one kind of calibration."""
        return sum(batch.samples.shots for batch in self.of_kind(kind))

    @cached_property
    def readout(self) -> Samples | None:
        """All shots of the readout calibration, unless an interruption came before it."""
        own = [batch.own for batch in self.of_kind(READOUT.kind)]
        return Samples.merge(own) if own else None


@dataclass(frozen=True, eq=False)
class Record:
    """The shots of one parameter point.

    Attributes:
        level: The resilience level for which they were taken.
        profile: What was stated about the noise; ``None`` if nothing is mitigated.
        bases: The shots of the user's circuit, in the order of their rounds.
        epochs: The calibrations, also those of other points.
        round_epochs: Which of them corrects each round.
        calibration_shots: The shots on calibration that this point has paid for.
        noiseless: Whether the device is known to have no noise.
        gate_loss: Without a profile, the largest loss that all gates of the circuit may cause.
    """

    level: int = 0
    profile: NoiseProfile | None = None
    bases: tuple[BasisShots, ...] = ()
    epochs: tuple[Epoch, ...] = ()
    round_epochs: tuple[int, ...] = ()
    calibration_shots: int = 0
    noiseless: bool = False
    gate_loss: float = 0.0

    def epoch_of(self, shots: BasisShots) -> Epoch:
        """Return the calibrations that correct some of ``bases``."""
        return self.epochs[self.round_epochs[shots.round]]

    def pooled(self, kind: str) -> dict[Calibration, Samples]:
        """Return the shots of each calibration of one kind, from all epochs."""
        found: dict[Calibration, list[Samples]] = {}
        for batch in (batch for epoch in self.epochs for batch in epoch.of_kind(kind)):
            found.setdefault(batch.circuit, []).append(batch.samples)
        return {circuit: Samples.merge(own) for circuit, own in found.items()}

    @cached_property
    def readout(self) -> Samples | None:
        """The shots of the readout calibration from all epochs, if there are any."""
        own = [epoch.readout for epoch in self.epochs if epoch.readout is not None]
        return Samples.merge(own) if own else None

    @cached_property
    def data_shots(self) -> int:
        """The shots of the user's circuit."""
        return sum(each.shots for each in self.bases)

    @property
    def shots(self) -> int:
        """All shots spent."""
        return self.data_shots + self.calibration_shots
