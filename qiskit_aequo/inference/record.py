"""Every shot that one parameter point has taken, and their reading as outcomes of Pauli terms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..circuits.basis import READOUT, Basis, Calibration
from ..circuits.region import Wires
from ..paulis.bits import pack, unpack
from ..paulis.terms import Terms
from .estimate import Reading
from .profile import NoiseProfile
from .samples import Samples
from .shares import Shares

# The mitigation steps of each resilience level, in the order in which they remove their noise.
_OF_MEASURING = ("readout", "initial state", "basis gates")
STEPS = ((), _OF_MEASURING, (*_OF_MEASURING, "extrapolation"))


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
        steps: The mitigation steps for which the shots were taken, in order. By default they are
            those of the level that the device needs.
    """

    level: int = 0
    profile: NoiseProfile | None = None
    bases: tuple[BasisShots, ...] = ()
    epochs: tuple[Epoch, ...] = ()
    round_epochs: tuple[int, ...] = ()
    calibration_shots: int = 0
    noiseless: bool = False
    gate_loss: float = 0.0
    steps: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.steps:
            object.__setattr__(self, "steps", self._steps_at(self.level))

    def _steps_at(self, level: int) -> tuple[str, ...]:
        if self.profile is None:
            return ()
        exact_start = level < 2 and not self.profile.start_width  # as on Aer
        return tuple(name for name in STEPS[level] if name != "initial state" or not exact_start)

    def at_level(self, level: int) -> Record:
        """Return the record with only those of its steps that a lower level has."""
        steps = tuple(name for name in self._steps_at(level) if name in self.steps)
        return replace(self, level=level, steps=steps)

    @property
    def extrapolates(self) -> bool:
        """Whether the user's circuit runs at several noise factors."""
        return "extrapolation" in self.steps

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


@dataclass(frozen=True, eq=False, kw_only=True)
class CircuitReading(Reading):
    """A reading that knows its circuit: the ``source`` in the record, at one noise ``factor``."""

    source: BasisShots
    factor: float


def read(
    source: BasisShots, terms: np.ndarray, masks: np.ndarray, signs: np.ndarray
) -> tuple[CircuitReading, ...]:
    """Return a reading for each noise factor, given how the basis shows some terms."""
    return tuple(
        CircuitReading(terms, masks, signs, samples, source=source, factor=factor or 1)
        for factor, samples in zip(source.factors, source.samples, strict=True)
    )


@dataclass(frozen=True, eq=False)
class Readings:
    """What a record shows of some terms.

    Attributes:
        record: The record.
        terms: The terms, on its qubits.
        by_basis: For some of its bases, in order, the reading at each noise factor.
    """

    record: Record
    terms: Terms
    by_basis: tuple[tuple[CircuitReading, ...], ...] = ()

    @property
    def unamplified(self) -> list[CircuitReading]:
        """Each basis's reading at the noise factor 1."""
        return [levels[0] for levels in self.by_basis]

    def by_circuit(self, shares: Shares) -> tuple[list[CircuitReading], Shares]:
        """Return the readings at all factors, and for each the share of its basis."""
        pairs = list(zip(self.by_basis, shares.stored, strict=True))
        readings = [reading for levels, _ in pairs for reading in levels]
        return readings, Shares(share for levels, share in pairs for _ in levels)
