"""What a loop asks for in a round, and what it is told."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from ..circuits.basis import Basis, Calibration, Measurement, Setting
from ..circuits.region import Wires
from ..inference.record import BasisShots, CalibrationShots
from ..inference.samples import Samples
from ..inference.shares import Share
from ..paulis.commutation import Clique


@dataclass(frozen=True, eq=False)
class CliquePlan:
    """The shots that one clique is to get in one round.

    Attributes:
        clique: The terms.
        basis: The basis that measures them.
        levels: The shots at each noise factor, ascending, or at ``None`` for no amplification.
        shares: The part of each coefficient that these shots estimate (m_k w_k), fixed before
            they are taken; zero with the paper's weighting, which is fixed after them.
        round: The round, from 0.
        twirled: Whether the CZs of the basis are twirled, so that their noise can be divided out.
        excited: Further shots at the factor 1, in which one qubit starts in |1>.
    """

    clique: Clique
    basis: Basis
    levels: dict[float | None, int]
    shares: Share
    round: int
    twirled: bool
    excited: int = 0

    @property
    def shots(self) -> int:
        """All its shots."""
        return sum(self.levels.values()) + self.excited

    def requests(self) -> list[tuple[Setting, int]]:
        """Return each circuit with its shots."""
        requests = [(Measurement(self.basis, f), shots) for f, shots in self.levels.items()]
        excited = [(Measurement(self.basis, 1, excited=True), self.excited)] if self.excited else []
        return [*requests, *excited]

    def taken(self, *samples: Samples, wires: Wires | None = None) -> BasisShots:
        """Return the record of these shots, given the bits of each request."""
        factors, excited = tuple(self.levels), samples[-1] if self.excited else None
        own = samples[: len(factors)]
        return BasisShots(self.round, self.basis, factors, own, wires, self.twirled, excited)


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
        return [*self.calibrations.items(), *(r for plan in self.plans for r in plan.requests())]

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
            asked = len(plan.requests())
            own = [bits[place] for place in islice(places, asked) if place in bits]
            whole = len(own) == asked
            bases.append(plan.taken(*(s for s, _ in own), wires=own[0][1]) if whole else None)
        return bases, calibrations
