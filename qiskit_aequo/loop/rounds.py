"""What a loop asks for in a round, and what it is told."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from ..circuits.basis import Basis
from ..circuits.routing import Wires
from ..circuits.settings import Calibration, Measurement, Setting
from ..graph.commutation import Clique
from ..record.shots import BasisShots, CalibrationShots
from ..statistics.samples import Samples


class NoiseLevel(NamedTuple):
    """The shots of a clique at one noise factor, and their gain γ in the extrapolation."""

    factor: int | None
    gain: float
    shots: int


@dataclass(frozen=True, eq=False)
class CliquePlan:
    """The shots that one clique is to get in one round.

    Attributes:
        clique: The terms.
        basis: The basis that measures them.
        levels: The shots asked for: at each noise factor, or once without amplification.
        shares: The part of each coefficient that these shots estimate (m_k w_k), fixed before
            they are taken; zero with the paper's weighting, which is fixed after them.
        round: The round, from 0.
        twirled: Whether the CZs of the basis are twirled, so that their noise can be divided out.
    """

    clique: Clique
    basis: Basis
    levels: tuple[NoiseLevel, ...]
    shares: np.ndarray
    round: int
    twirled: bool

    def __post_init__(self) -> None:
        # Sums round differently by memory layout, and a saved plan loads in row-major layout.
        object.__setattr__(self, "shares", np.ascontiguousarray(self.shares))

    @property
    def shots(self) -> int:
        """The shots of all levels."""
        return sum(level.shots for level in self.levels)

    def taken(self, *samples: Samples, wires: Wires | None = None) -> BasisShots:
        """Return the record of these shots, given the bits of each level."""
        factors, gains, _ = zip(*self.levels, strict=True)
        return BasisShots(self.round, self.basis, factors, gains, samples, wires, self.twirled)


@dataclass(frozen=True, eq=False)
class Round:
    """What the loop asks for.

    Attributes:
        plans: The shots of each clique.
        calibrations: The shots of each calibration circuit, that of the readout first.
        unit: All those shots are multiples of this.
        predicted: The variance that the model expects from the cliques, for each observable.
        last: Whether the estimate is complete after it, unless it misses a precision.
    """

    plans: list[CliquePlan]
    calibrations: dict[Calibration, int]
    unit: int
    predicted: np.ndarray
    last: bool

    def requests(self) -> list[tuple[Setting, int]]:
        """Return each circuit with its shots: the calibrations, then each clique at each level."""
        measurements = [
            (Measurement(plan.basis, level.factor), level.shots)
            for plan in self.plans
            for level in plan.levels
        ]
        return [*self.calibrations.items(), *measurements]

    def received(
        self, bits: Mapping[int, tuple[Samples, Wires | None]]
    ) -> tuple[list[BasisShots | None], list[CalibrationShots]]:
        """Return each plan's shots if it has them all, and the calibrations that have come back.

        ``bits`` holds what there is for the :meth:`requests`, by their places in that list.
        """
        places, bases = count(), []
        calibrations = [
            CalibrationShots(circuit, bits[place][0])
            for circuit, place in zip(self.calibrations, places, strict=False)
            if place in bits
        ]
        for plan in self.plans:
            own = [bits[place] for place in islice(places, len(plan.levels)) if place in bits]
            whole = len(own) == len(plan.levels)
            bases.append(plan.taken(*(s for s, _ in own), wires=own[0][1]) if whole else None)
        return bases, calibrations
