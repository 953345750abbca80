"""What one estimation has to reach, and within which limits."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..options import AEQuOOptions
from ..options.pubs import Precision
from .mitigation.levels import Mitigation

MIN_CALIBRATION_SHOTS = 32
# The ratio of a round's shots to the previous round's, with two rounds (the paper's l) and with
# more. A larger one leaves more shots to the best-informed plan, and fewer to inform it.
_TWO_ROUND_GROWTH, _GROWTH = 9.0, 4.0
TOLERANCE = 1.1  # an error bar is itself an estimate, and may be this many times the precision
_TOP_UPS = 2
_NO_CAP = 10**15
_FINEST, _COARSEST = 1e-70, 1e70  # a precision beyond these is planned as one of them
# Where each row of parameter values has a price, a row gets _ROW_SHOTS shots. Rows are smaller if
# the remaining shots would otherwise be fewer than _LEAST_UNITS units, or than _UNITS_PER_CLIQUE
# for each clique of a cover: coarser rounding costs over 5% of the variance. If a pilot has to
# measure every term, _UNITS_PER_COVERING_PILOT replaces the latter.
_ROW_SHOTS, _LEAST_UNITS, _UNITS_PER_CLIQUE, _UNITS_PER_COVERING_PILOT = 16, 48, 4, 25


@dataclass(frozen=True, eq=False)
class Goal:
    """The target of one parameter point.

    Attributes:
        precision: The standard error to reach, or ``None`` to spend ``shots``.
        shots: The budget, or with a precision or ``matches_peer`` the cap.
        rounds: The most rounds.
        growth: With a budget, the ratio of a round's shots to those of the one before.
        packed: Whether the shots of a round must be multiples of a common unit.
        granularity: What that unit must be a multiple of, twirls and noise levels included.
        mitigation: The noise to remove.
        calibrated_qubits: How many qubits have their readout calibrated; 0 without mitigation.
        top_ups: How many rounds may follow the last one, if that has missed the precision.
        job_price: This point's part of a job's price, in shots; 0 if the rounds are not chosen
            by their price.
        circuit_price: The price of a circuit, in shots.
        sharers: How many points share their calibrations in the coming round.
        matches_peer: Whether it is the *default goal*: the error of the :class:`Peer` on this
            state, within the peer's shots. Each round is planned with the precision that the shots
            so far give for that error; see :meth:`InterimState.aimed_at_peer`.
        coarsened: By which factor :meth:`with_full_rows` has raised the granularity for one round.
    """

    precision: Precision | None
    shots: int
    rounds: int
    growth: float
    packed: bool = False
    granularity: int = 1
    mitigation: Mitigation = field(default_factory=Mitigation)
    calibrated_qubits: int = 0
    top_ups: int = 0
    job_price: float = 0.0
    circuit_price: float = 0.0
    sharers: int = 1
    matches_peer: bool = False
    coarsened: int = 1

    @classmethod
    def of(
        cls,
        options: AEQuOOptions,
        precision: Precision | None,
        mitigation: Mitigation | None = None,
        *,
        default_cap: int = 10**6,
        queued: bool = False,
        sweep: bool = False,
        simple: bool = False,
        packed: bool = False,
        granularity: int = 1,
        qubits: int = 0,
        circuit_price: float = 0.0,
    ) -> Goal:
        """Return the goal for a precision, or for the options' default if that is ``None``.

        The default number of rounds is lower with ``queued``, where each round waits in a queue;
        for a ``sweep`` of many points, to bound the time for planning; and for a folded circuit,
        whose rounds have many long circuits. A ``simple`` sweep, of few terms and with no prices,
        mitigation or prior, reaches a precision in two. ``qubits`` is how many qubits may be read.
        The cap of the default goal depends on the terms, and is set by ``CompiledTerms.fitted``.
        """
        mitigation = mitigation or Mitigation()
        few, matches_peer = sweep or mitigation.folds, False
        if precision is None and options.default_shots is not None:
            shots, rounds = options.default_shots, 2 if queued else 3 if few else 4
        else:
            precision = options.default_precision if precision is None else precision
            matches_peer = precision is None
            shots = options.max_shots or (_NO_CAP if matches_peer else default_cap)
            rounds = 3 if queued or few else 5
            if simple:
                rounds = 2
        rounds = options.rounds or rounds
        calibrated = qubits if mitigation.active else 0
        if calibrated:
            granularity *= 2 * mitigation.noise_levels  # twirls come in pairs
        return cls(
            precision,
            shots,
            rounds,
            options.growth or (_TWO_ROUND_GROWTH if rounds == 2 else _GROWTH),
            packed,
            granularity,
            mitigation,
            calibrated,
            top_ups=0 if options.rounds else _TOP_UPS,
            circuit_price=circuit_price,
            matches_peer=matches_peer,
        )

    @property
    def is_budget(self) -> bool:
        """Whether all of ``shots`` are to be spent."""
        return self.precision is None and not self.matches_peer

    @property
    def variance(self) -> Precision:
        """The squared precision, kept within the range in which sums of such squares are finite."""
        assert self.precision is not None
        return np.minimum(np.maximum(self.precision, _FINEST), _COARSEST) ** 2

    @property
    def priced_rows(self) -> bool:
        """Whether circuits are repeated as rows, of which each has a price."""
        return bool(self.packed and self.circuit_price)

    def with_full_rows(self, needed: float, spent: int, cover: int, *, covering: bool) -> Goal:
        """Return the goal for one round, with a granularity that gives priced rows enough shots.

        Args:
            needed: The shots that are still to come.
            spent: Those taken so far.
            cover: The fewest cliques that hold every term.
            covering: Whether this round has to measure them all, though others follow.
        """
        if not self.priced_rows:
            return self
        rows = 2 * self.mitigation.noise_levels if self.calibrated_qubits else 1
        each = _UNITS_PER_COVERING_PILOT if covering else _UNITS_PER_CLIQUE
        unit = min(needed, self.shots - spent) / max(_LEAST_UNITS, each * cover)
        if self.precision is not None:  # a top-up may be rounded up by a little of the shots so far
            unit = max(
                unit, min(spent, self.shots - spent) / _UNITS_PER_COVERING_PILOT / (cover + 1)
            )
        factor = int(min(unit, _ROW_SHOTS * rows) // self.granularity)
        factor = 1 << max(factor.bit_length() - 1, 0)
        return replace(self, granularity=factor * self.granularity, coarsened=factor)

    def is_met(self, stds: np.ndarray) -> bool:
        """Return whether every error bar is at most ``TOLERANCE`` times the precision."""
        return self.precision is None or bool((stds / TOLERANCE <= self.precision).all())

    def calibration_floor(self, granularity: int) -> int:
        """Return the fewest calibration shots, in multiples of ``granularity``."""
        if not self.calibrated_qubits:
            return 0
        return -(-MIN_CALIBRATION_SHOTS // granularity) * granularity

    def minimum(self, cover: int) -> int:
        """Return the fewest shots that measure ``cover`` cliques."""
        return cover * self.granularity + self.calibration_floor(self.granularity)
