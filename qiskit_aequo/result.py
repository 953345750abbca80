"""What the estimator returns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit.primitives import DataBin, PubResult
from qiskit.quantum_info import PauliList

from .circuits.basis import Basis
from .statistics.samples import Samples


@dataclass(frozen=True, eq=False, kw_only=True)
class Progress:
    """Where a parameter point stands after a round.

    Before the last round the values are provisional: their weights have seen their own shots.

    Attributes:
        pub: The index of the PUB.
        point: The flat index of the parameter point in it.
        round: The rounds so far.
        shots: The shots so far.
        evs: The value of each of the point's observables.
        stds: Their standard errors.
    """

    pub: int
    point: int
    round: int
    shots: int
    evs: np.ndarray
    stds: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class CliqueReport:
    """One measured clique.

    Attributes:
        terms: Its terms, as indices into ``Report.paulis``.
        shots: Its shots in each round.
        two_qubit_gates: Those of its circuit, before routing.
        variance: What it adds to the variance of each observable.
    """

    terms: np.ndarray
    shots: tuple[int, ...]
    two_qubit_gates: int
    variance: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Extrapolation:
    """The values from which a zero-noise extrapolation was made.

    Attributes:
        factors: The noise factors at which every term was measured.
        shots: The shots at each.
        evs: Factors x observables: the value at each, with readout and suffix noise removed.
        stds: Their standard errors.
        decay: For each observable, the a with which its terms typically decay as e^(-a·factor).
        reliable: Whether the noise is weak enough to extrapolate from.
    """

    factors: tuple[int, ...]
    shots: tuple[int, ...]
    evs: np.ndarray
    stds: np.ndarray
    decay: np.ndarray
    reliable: bool


@dataclass(frozen=True, eq=False)
class Evidence:
    """Every basis that was measured on ``qubits``, with its bits."""

    qubits: np.ndarray
    readings: list[tuple[Basis, Samples]]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Report:
    """How one parameter point was estimated. It prints as a short summary.

    Attributes:
        evs: The value of each of the point's observables.
        stds: Their standard errors.
        worst_case_stds: The largest standard errors that any state could have with these shots
            and weights (the paper's a-priori bound).
        shots: All shots spent.
        calibration_shots: Those on calibration.
        target_precision: The precision asked for, or ``None`` for a fixed budget.
        target_met: Whether the budget was spent, or every standard error is at most 1.1 times the
            precision; the error bar is itself an estimate.
        partial: Whether the run was interrupted. The values are then provisional.
        commutation: The rule that the cliques follow.
        paulis: The terms, without the identity.
        coefficients: Terms x observables.
        cliques: The measured cliques, the most measured first.
        history: The standing after each round.
        jobs: The sampler jobs that held its shots; without a sampler, its rounds.
        qpu_seconds: Its part of their time at the device's prices; the parts of a call add up.
        gate_bias: At resilience level 1, about how far the stated errors of the circuit's own
            gates move each value. It is not in ``stds``. ``None`` if no errors are stated.
        extrapolation: At resilience level 2, the value at each noise factor.
    """

    evs: np.ndarray
    stds: np.ndarray
    worst_case_stds: np.ndarray
    shots: int
    calibration_shots: int
    target_precision: float | None
    target_met: bool
    partial: bool
    commutation: str
    paulis: PauliList
    coefficients: np.ndarray
    cliques: tuple[CliqueReport, ...]
    history: tuple[Progress, ...]
    _evidence: Evidence = field(repr=False)
    # Reports that were pickled before these fields existed read their defaults from the class.
    jobs: int | None = None
    qpu_seconds: float | None = None
    gate_bias: np.ndarray | None = None
    extrapolation: Extrapolation | None = None

    @property
    def rounds(self) -> int:
        """The number of rounds."""
        return len(self.history)

    @property
    def circuits(self) -> int:
        """The number of distinct measurement bases."""
        return len({basis for basis, _ in self._evidence.readings})

    def __repr__(self) -> str:
        shown = [format_estimate(ev, std) for ev, std in zip(self.evs[:3], self.stds, strict=False)]
        more = f", … ({len(self.evs)} observables)" if len(self.evs) > 3 else ""
        target = "a fixed budget"
        if self.target_precision is not None:
            target = (
                f"precision {self.target_precision:.3g}, {'' if self.target_met else 'NOT '}met"
            )
        calibration = f" ({self.calibration_shots:,} for calibration)" * bool(
            self.calibration_shots
        )
        seconds = ""
        if self.qpu_seconds is not None:
            seconds = f"; {self.jobs} jobs of about {self.qpu_seconds:,.1f} QPU seconds in all"
        gates = max((clique.two_qubit_gates for clique in self.cliques), default=0)
        return "\n".join(
            [
                f"estimate  {', '.join(shown)}{more}{' (PARTIAL)' * self.partial}",
                f"target    {target}",
                f"shots     {self.shots:,}{calibration} in {self.rounds} rounds{seconds}",
                f"circuits  {self.circuits} for {len(self.paulis)} terms, {self.commutation} "
                f"commutation, up to {gates} two-qubit gates",
                *self._noise_lines(),
            ]
        )

    def _noise_lines(self) -> Iterator[str]:
        if self.gate_bias is not None:
            yield f"noise     gate bias of about {self.gate_bias.max():.2g}, not in the error bar"
        if self.extrapolation is not None:
            doubt = "" if self.extrapolation.reliable else ", but it is TOO STRONG for that"
            factors = ", ".join(map(str, self.extrapolation.factors))
            yield f"noise     extrapolated to zero from the factors {factors}{doubt}"


def evidence_of(report: Report) -> Evidence:
    """Return the bits behind a report, from which it serves as a prior."""
    return report._evidence  # noqa: SLF001


def format_estimate(value: float, error: float) -> str:
    """Return ``value ± error``, to two digits of the error."""
    if not 1e-9 < error < 1e6:
        return f"{value:.12g} ± {error:.2g}"
    digits = max(0, 1 - int(np.floor(np.log10(error))))
    return f"{value:.{digits}f} ± {error:.{digits}f}"


class AEQuOPubResult(PubResult):
    """A ``PubResult`` with ``data.evs`` and ``data.stds``, and a report for each parameter point.

    ``metadata`` holds ``target_precision``, ``shots``, ``circuit_metadata`` and ``partial``.
    ``data.ensemble_standard_error`` is the part of ``stds`` that is shot noise, as in Runtime.
    """

    __slots__ = ("_reports",)

    def __init__(
        self, data: DataBin, metadata: dict[str, Any], reports: tuple[Report, ...]
    ) -> None:
        super().__init__(data, metadata)
        self._reports = reports

    @property
    def reports(self) -> tuple[Report, ...]:
        """One report for each parameter point, in the flat order of the parameter values."""
        return self._reports

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (dict(self.data), self.data.shape, self.metadata, self.reports)


def _unpickle(
    data: dict[str, Any], shape: tuple[int, ...], metadata: dict[str, Any], reports: Any
) -> AEQuOPubResult:
    return AEQuOPubResult(DataBin(**data, shape=shape), metadata, reports)


@dataclass(frozen=True, kw_only=True)
class Preview:
    """What a run will take, known before any shot. Ranges are ``(least, most)``.

    Attributes:
        circuits: Distinct measurement circuits of the first round; later rounds may add some.
        two_qubit_gates: The fewest and most in such a circuit on the device, the user's included.
        shots: In all. The most is what the worst possible state needs, or the cap.
        expected_shots: For independent terms of variance 1, which is typical of a generic state.
        jobs: The most rounds, each of which is one job unless it has to be split.
        qpu_seconds: At the device's prices for a job, a circuit and a shot.
    """

    circuits: int
    two_qubit_gates: tuple[int, int]
    shots: tuple[int, int]
    expected_shots: int
    jobs: int
    qpu_seconds: tuple[float, float]
