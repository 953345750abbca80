"""What one estimation has to reach, and within which limits."""

from __future__ import annotations

from dataclasses import dataclass

from ..options import AEQuOOptions

MIN_CALIBRATION_SHOTS = 32
# The ratio of a round to the one before, with two rounds (the paper's l) and with more. A larger
# one leaves more shots to the best-informed plan, and fewer to inform it.
_TWO_ROUND_GROWTH, _GROWTH = 9.0, 4.0


@dataclass(frozen=True)
class Goal:
    """The target of one parameter point.

    Attributes:
        precision: The standard error to reach, or ``None`` to spend ``shots``.
        shots: The budget, or with a precision the cap.
        rounds: The most rounds.
        growth: The ratio of a round to the one before, with a budget.
        packed: Whether the shots of a round must be multiples of a common unit.
        granularity: What that unit must be a multiple of.
        calibrated: The number of qubits whose readout is calibrated; 0 without mitigation.
    """

    precision: float | None
    shots: int
    rounds: int
    growth: float
    packed: bool = False
    granularity: int = 1
    calibrated: int = 0

    @classmethod
    def of(
        cls,
        options: AEQuOOptions,
        precision: float | None,
        *,
        default_cap: int = 10**6,
        queued: bool = False,
        sweep: bool = False,
        packed: bool = False,
        granularity: int = 1,
        calibrated: int = 0,
    ) -> Goal:
        """Return the goal for a precision, or for the options' default if that is ``None``.

        With ``queued``, every round waits in a queue, so there are the fewest. A ``sweep``
        of many points has fewer too, to bound the time for planning.
        """
        if precision is None and options.default_shots is not None:
            shots, rounds = options.default_shots, 2 if queued else 3 if sweep else 4
        else:
            precision = precision or options.default_precision
            shots, rounds = options.max_shots or default_cap, 3 if queued or sweep else 5
        rounds = options.rounds or rounds
        growth = options.growth or (_TWO_ROUND_GROWTH if rounds == 2 else _GROWTH)
        if calibrated:
            granularity *= 2  # twirling patterns come in complementary pairs
        return cls(precision, shots, rounds, growth, packed, granularity, calibrated)

    def balances(self, observables: int) -> bool:
        """Return whether shots are balanced between observables, so that each meets the goal."""
        return self.precision is not None and observables > 1

    def calibration_floor(self, granularity: int) -> int:
        """Return the fewest calibration shots, in multiples of ``granularity``."""
        return -(-MIN_CALIBRATION_SHOTS // granularity) * granularity if self.calibrated else 0

    def minimum(self, cover: int) -> int:
        """Return the fewest shots that measure ``cover`` cliques."""
        return cover * self.granularity + self.calibration_floor(self.granularity)
