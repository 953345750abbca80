"""What a round with mitigation is designed for, and the design that results."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...circuits.basis import Basis, Calibration
from ...inference.initial_state.losses import StartLosses
from ...inference.step import Weighted
from ...paulis.commutation import Clique
from ..allocation import Allocation


@dataclass(frozen=True, eq=False)
class Design:
    """How a round divides its shots between noise factors and checks, and what that costs.

    Attributes:
        factors: The factors; ``None`` stands for the user's circuit as it is.
        fractions: The fraction of the cliques' shots at each factor, not counting excited shots.
        excited: The fraction of the cliques' shots in which one qubit starts in |1> on purpose.
        checks: Calibrations on the qubits of the user's circuit, each with the fraction of the
            shots that it takes away from the cliques.
        overhead: The factor by which this design raises the variance, at equal shots of the
            cliques.
        systematic: The squared bias to be expected, for each observable.
        start: The variance that its calibrations of the initial state are expected to leave.
        shots: About how many more shots the cliques will take, in all rounds.
    """

    factors: tuple[float | None, ...] = (None,)
    fractions: tuple[float, ...] = (1.0,)
    excited: float = 0.0
    checks: dict[Calibration, float] = field(default_factory=dict)
    overhead: float = 1.0
    systematic: np.ndarray | float = 0.0
    start: np.ndarray | float = 0.0
    shots: float = 0.0

    @property
    def total_overhead(self) -> float:
        """The overhead, with the shots of the checks counted too."""
        return self.overhead / (1 - sum(self.checks.values()))


@dataclass(frozen=True, eq=False)
class DesignProblem:
    """The unfinished plan of the next round, for which a ``Design`` is chosen.

    Attributes:
        allocation: The cliques, their fractions of the shots, and the part of each coefficient that
            earlier rounds have left to estimate.
        basis: Returns the basis of a clique.
        costs: Shots times variance of that allocation, for each observable.
        variance: The variance to reach, or ``None`` for a budget.
        available: The shots left of the budget or the cap.
        pilot: Whether it is the first round of several.
        factors: The noise factors that the user has chosen, if any.
        weighted: The readings of the estimate so far.
        sharers: How many points share their calibrations.
        start: What the previous call has found about the initial state, if this one may use it.
    """

    allocation: Allocation
    basis: Callable[[Clique], Basis]
    costs: np.ndarray
    variance: np.ndarray | float | None
    available: int
    pilot: bool
    factors: tuple[float, ...]
    weighted: Sequence[Weighted]
    sharers: int = 1
    start: StartForecast | None = None


class StartForecast(NamedTuple):
    """What sizes a calibration: the losses, and the responses as qubits x observables."""

    losses: StartLosses
    slopes: np.ndarray
