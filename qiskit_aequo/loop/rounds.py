"""What a loop asks for in a round, and what it is told."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..circuits.basis import Basis
from ..circuits.routing import Wires
from ..graph.commutation import Clique
from ..mitigation.settings import Calibration, CalibrationShots, Measurement, Setting
from ..statistics.samples import Samples


class NoiseLevel(NamedTuple):
    """The shots of an order at one noise factor, and their gain γ in the extrapolation."""

    factor: int | None
    gain: float
    shots: int


@dataclass(frozen=True, eq=False)
class Order:
    """Shots of one clique in one round.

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
        # Sums round differently by memory layout, and a saved order loads in row-major layout.
        object.__setattr__(self, "shares", np.ascontiguousarray(self.shares))

    @property
    def shots(self) -> int:
        """The shots of all levels."""
        return sum(level.shots for level in self.levels)


@dataclass(frozen=True, eq=False)
class Outcome:
    """The shots of one order, by level, with the calibrated qubit that each bit was read from."""

    samples: tuple[Samples, ...]
    wires: Wires | None = None


@dataclass(frozen=True, eq=False)
class Round:
    """What the loop asks for.

    Attributes:
        orders: The shots of each clique.
        calibrations: The shots of each calibration circuit, that of the readout first.
        unit: All those shots are multiples of this.
        predicted: The variance that the model expects from the orders, for each observable.
        last: Whether the estimate is complete after it, unless it misses a precision.
    """

    orders: list[Order]
    calibrations: dict[Calibration, int]
    unit: int
    predicted: np.ndarray
    last: bool

    def requests(self) -> Iterator[tuple[int, Setting, int]]:
        """Yield a number for each circuit, negative for calibrations, with it and its shots."""
        for index, (circuit, shots) in enumerate(self.calibrations.items()):
            yield -1 - index, circuit, shots
        for index, order in enumerate(self.orders):
            for number, level in zip(_numbers(index, order), order.levels, strict=True):
                yield number, Measurement(order.basis, level.factor), level.shots

    def outcomes(
        self, samples: Mapping[int, Samples], wires: Mapping[int, Wires | None]
    ) -> list[Outcome | None]:
        """Return each order's outcome from the bits of the requests, if it has them all."""
        numbers = [_numbers(index, order) for index, order in enumerate(self.orders)]
        return [
            Outcome(tuple(samples[n] for n in own), wires.get(own[0]))
            if all(n in samples for n in own)
            else None
            for own in numbers
        ]

    def calibration_shots(self, samples: Mapping[int, Samples]) -> list[CalibrationShots]:
        """Return the calibrations among the bits of the requests."""
        return [
            CalibrationShots(circuit, samples[-1 - index])
            for index, circuit in enumerate(self.calibrations)
            if -1 - index in samples
        ]


def _numbers(index: int, order: Order) -> range:
    return range(index * len(order.levels), (index + 1) * len(order.levels))
