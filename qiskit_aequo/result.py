"""What the estimator returns."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import DataBin, PubResult
from qiskit.quantum_info import PauliList

from .circuits.basis import Basis
from .inference.covariance import covariance
from .inference.samples import Samples
from .inference.shot_record import ShotRecord, contents_of
from .inference.symmetries.strings import passing


@dataclass(frozen=True, eq=False, kw_only=True)
class Progress:
    """The estimate of one parameter point (one set of parameter values) after a round.

    Before the last round the values are provisional and may be slightly biased, because their
    weights depend on the shots that they weigh.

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
    """One measured clique: a set of commuting Pauli terms that one circuit measures together.

    Attributes:
        terms: Its terms, as indices into ``Report.paulis``.
        shots: Its shots in each round.
        two_qubit_gates: The two-qubit gates that its measurement basis adds, before routing.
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
        evs: Factors x observables: the value at each, with the noise of the readout and of the
            measurement bases removed.
        stds: Their standard errors.
        decay: For each observable, the typical rate a of its terms' decay e^(-a·factor).
        reliable: Whether the noise is weak enough to extrapolate from.
    """

    factors: tuple[float, ...]
    shots: tuple[int, ...]
    evs: np.ndarray
    stds: np.ndarray
    decay: np.ndarray
    reliable: bool


@dataclass(frozen=True, eq=False)
class Evidence:
    """Every basis that was measured on ``qubits``, with its bits at the noise factor 1.

    It is all that a report of 0.1.0 or 0.2.0 has of its shots, and their pickles name this class.
    """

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
        calibration_shots: How many of those went to calibration circuits.
        target_precision: The precision asked for, or ``None`` for a fixed budget and for the
            default goal. If the PUB's was an array, it is one for each observable.
        target_met: Whether the run has ended with every standard error at most 1.1 times the
            precision, if there is one; the error bar is itself an estimate. A run that
            ``max_shots`` cut short gets no such margin.
        partial: Whether the run was interrupted. The values are then provisional.
        commutation: The commutation rule of the cliques, as in the option of this name.
        paulis: The terms, without the identity.
        coefficients: Terms x observables.
        cliques: The measured cliques, the most measured first.
        history: The estimate after each round.
        jobs: How many sampler jobs held its shots; without a sampler, the number of rounds.
        qpu_seconds: This point's share of those jobs' time, at the device's prices. The shares of
            all points add up to the time of the call.
        gate_bias: At resilience level 1, about how far the stated errors of the circuit's own
            gates move each value. It is not in ``stds``. ``None`` if no errors are stated.
        extrapolation: At resilience level 2, the value at each noise factor.
        default_goal: Whether neither a precision nor a budget was given.
    """

    evs: np.ndarray
    stds: np.ndarray
    worst_case_stds: np.ndarray
    shots: int
    calibration_shots: int
    target_precision: float | np.ndarray | None
    target_met: bool
    partial: bool
    commutation: str
    paulis: PauliList
    coefficients: np.ndarray
    cliques: tuple[CliqueReport, ...]
    history: tuple[Progress, ...]
    _evidence: ShotRecord | Evidence = field(repr=False)
    # Reports that were pickled before these fields existed read their defaults from the class.
    jobs: int | None = None
    qpu_seconds: float | None = None
    gate_bias: np.ndarray | None = None
    extrapolation: Extrapolation | None = None
    default_goal: bool = False

    @property
    def rounds(self) -> int:
        """The number of rounds."""
        return len(self.history)

    @property
    def circuits(self) -> int:
        """The number of distinct measurement bases."""
        return len({basis for basis, _ in evidence_of(self).readings})

    @property
    def record(self) -> ShotRecord:
        """All its shots, from which other observables can be estimated."""
        if not isinstance(self._evidence, ShotRecord):
            raise ValueError(
                "This report is from release 0.1.0 or 0.2.0, which kept no shot record: it lacks "
                "the calibrations, the weights and the shots at higher noise factors. So it gives "
                "no other observables, bit strings, means of terms or covariances, and cannot be "
                "refined. It still serves as a prior."
            )
        return self._evidence

    @property
    def symmetries(self) -> list[str]:
        """The independent symmetries that every shot has checked, on the PUB's qubits."""
        shots = self._evidence
        own = contents_of(shots).terms.symmetries if isinstance(shots, ShotRecord) else None
        return [] if own is None else own.to_labels()

    @property
    def pass_fraction(self) -> float | None:
        """The fraction of the shots at the noise factor 1 that read all ``symmetries`` as +1.

        It is ``None`` without symmetries or without shots.
        """
        if not self.symmetries or not (readings := evidence_of(self).readings):
            return None
        terms = contents_of(self.record).terms
        passed = sum(passing(terms, basis, samples).shots for basis, samples in readings)
        return passed / sum(samples.shots for _, samples in readings)

    @property
    def term_evs(self) -> np.ndarray:
        """The value of each of ``paulis``, at the run's resilience level; NaN if it has no shot."""
        return self._term_estimates[0]

    @property
    def term_stds(self) -> np.ndarray:
        """The standard errors of ``term_evs``."""
        return self._term_estimates[1]

    @cached_property
    def _term_estimates(self) -> tuple[np.ndarray, np.ndarray]:
        return contents_of(self.record).term_estimates()

    def __repr__(self) -> str:
        shown = [format_estimate(ev, std) for ev, std in zip(self.evs[:3], self.stds, strict=False)]
        more = f", … ({len(self.evs)} observables)" if len(self.evs) > 3 else ""
        target = "the error of Qiskit's default" if self.default_goal else "a fixed budget"
        if self.target_precision is not None:
            met = "met" if self.target_met else "NOT met"
            target = f"precision {format_precision(self.target_precision, 3)}, {met}"
        calibration = f" ({self.calibration_shots:,} for calibration)" * bool(
            self.calibration_shots
        )
        seconds = ""
        if self.jobs is not None and self.qpu_seconds is not None:
            seconds = f"; {counted(self.jobs, 'job')}, about {self.qpu_seconds:,.1f} QPU seconds"
        rounds = counted(self.rounds, "round")
        gates = max((clique.two_qubit_gates for clique in self.cliques), default=0)
        return "\n".join(
            [
                f"estimate  {', '.join(shown)}{more}{' (PARTIAL)' * self.partial}",
                f"target    {target}",
                f"shots     {self.shots:,}{calibration} in {rounds}{seconds}",
                f"circuits  {self.circuits} for {counted(len(self.paulis), 'term')}, "
                f"{self.commutation} commutation, up to {counted(gates, 'two-qubit gate')} added",
                *self._noise_lines(),
            ]
        )

    def _noise_lines(self) -> Iterator[str]:
        if (passed := self.pass_fraction) is not None:
            yield f"checked   {len(self.symmetries)} symmetries; {passed:.1%} of the shots passed"
        if self.gate_bias is not None:
            yield f"noise     gate bias of about {self.gate_bias.max():.2g}, not in the error bar"
        if self.extrapolation is not None:
            doubt = "" if self.extrapolation.reliable else ", but it is TOO STRONG for that"
            factors = ", ".join(map(str, self.extrapolation.factors))
            yield f"noise     extrapolated to zero from the factors {factors}{doubt}"


def evidence_of(report: Report) -> Evidence:
    """Return the bits behind a report, from which it serves as a prior."""
    shots = shots_of(report)
    if isinstance(shots, Evidence):
        return shots
    contents = contents_of(shots)
    readings = [(each.basis, each.samples[0].pooled) for each in contents.record.bases]
    return Evidence(contents.terms.qubits, readings)


def shots_of(report: Report) -> ShotRecord | Evidence:
    """Return what a report of any release has of its shots."""
    return report._evidence  # noqa: SLF001


def format_precision(precision: float | np.ndarray, digits: int = 6) -> str:
    """Return a precision, or the range of several."""
    ends = (f"{end:.{digits}g}" for end in (np.min(precision), np.max(precision)))
    return " to ".join(dict.fromkeys(ends))


def format_estimate(value: float, error: float) -> str:
    """Return ``value ± error``, to two digits of the error."""
    if not 1e-9 < error < 1e6:
        return f"{value:.12g} ± {error:.2g}"
    digits = max(0, 1 - int(np.floor(np.log10(error))))
    return f"{value:.{digits}f} ± {error:.{digits}f}"


class Provenance(NamedTuple):
    """Where the values of a PUB come from. Pickles hold it as a plain tuple.

    Attributes:
        points: For each of the flat ``evs``, the index of its report.
        columns: Which of that report's observables it is.
        origin: The circuit and the device, by which more shots can be taken; see ``driver``.
    """

    points: np.ndarray
    columns: np.ndarray
    origin: Any


class AEQuOPubResult(PubResult):
    """A ``PubResult`` with ``data.evs`` and ``data.stds``, and a report for each parameter point.

    ``metadata`` holds ``target_precision``, ``shots``, ``circuit_metadata`` and ``partial``.
    ``data.ensemble_standard_error`` is ``stds`` without the spread between twirls and the
    allowance for a fit's bias.

    After an extrapolation, ``data.evs_noise_factors`` and ``data.stds_noise_factors`` have one more
    axis, for ``metadata["noise_factors"]``. They are NaN where a point has not used a factor.
    """

    __slots__ = ("_provenance", "_reports")

    def __init__(
        self,
        data: DataBin,
        metadata: dict[str, Any],
        reports: tuple[Report, ...],
        _provenance: Provenance | None = None,
    ) -> None:
        super().__init__(data, metadata)
        self._reports, self._provenance = reports, _provenance

    @property
    def reports(self) -> tuple[Report, ...]:
        """One report for each parameter point, in the flat order of the parameter values."""
        return self._reports

    def covariance(self) -> np.ndarray:
        """Return the covariance matrix of the flat ``data.evs``. Its diagonal is ``stds**2``.

        Values at one parameter point share shots, and all points can share calibrations.
        """
        points = [contents_of(report.record).own() for report in self.reports]
        if not points:
            return np.zeros((0, 0))
        if self._provenance is None:
            raise ValueError("This result does not tell which report each of its values is from.")
        stds = [report.stds for report in self.reports]
        starts = np.cumsum([0, *map(len, stds)])
        places = starts[self._provenance.points] + self._provenance.columns
        return covariance(points, stds)[np.ix_(places, places)]

    def __reduce__(self) -> tuple[Any, ...]:
        data, provenance = self.data, self._provenance and tuple(self._provenance)
        return _unpickle, (dict(data), data.shape, self.metadata, self.reports, provenance)


def provenance_of(result: AEQuOPubResult) -> Provenance | None:
    """Return where a result's values come from, unless it is of release 0.1.0 or 0.2.0."""
    return result._provenance  # noqa: SLF001


def _unpickle(
    data: dict[str, Any],
    shape: tuple[int, ...],
    metadata: dict[str, Any],
    reports: Any,
    provenance: tuple[Any, ...] | None = None,
) -> AEQuOPubResult:
    own = None if provenance is None else Provenance(*provenance)
    return AEQuOPubResult(DataBin(**data, shape=shape), metadata, reports, own)


@dataclass(frozen=True, kw_only=True)
class Preview:
    """What a run will take, known before any shot. Ranges are ``(least, most)``.

    Attributes:
        circuits: The distinct measurement circuits of the first round; later rounds may add some.
        two_qubit_gates: Those of such a circuit on the device, including the user's own gates.
        shots: The total shots. The most is what the worst possible state needs, or ``max_shots``.
        expected_shots: The shots that the state of a prior or of a warm start needs. If
            ``informed`` is false, an upper estimate: those for independent terms of variance 1,
            or with the default goal its cap.
        jobs: The most rounds, plus the extra jobs expected where a device's limits split a round.
        qpu_seconds: The total time, at the device's prices for a job, a circuit and a shot.
        expected_seconds: The time with ``expected_shots``.
        informed: Whether ``expected_shots`` is fixed, as by a budget, or rests on a known state.
    """

    circuits: int
    two_qubit_gates: tuple[int, int]
    shots: tuple[int, int]
    expected_shots: int
    jobs: int
    qpu_seconds: tuple[float, float]
    # Previews that were pickled before these fields existed read their defaults from the class.
    expected_seconds: float = math.nan
    informed: bool = False

    def __str__(self) -> str:
        (least, most), (fewest_gates, most_gates) = self.shots, self.two_qubit_gates
        shortest, longest = self.qpu_seconds
        advice = (
            "\nNothing is known of the state, and a molecule may need a hundredth of that. For a "
            "closer figure, set options.prior, or first run the PUBs with a loose precision."
        )
        return (
            f"{'About' if self.informed else 'An upper estimate is'} {self.expected_shots:,} shots "
            f"({least:,} to {most:,}) and {self.expected_seconds:,.1f} QPU seconds "
            f"({shortest:,.1f} to {longest:,.1f}), in up to {counted(self.jobs, 'job')}."
            f"{'' if self.informed else advice}\n"
            f"The first round has {counted(self.circuits, 'circuit')}, with {fewest_gates} to "
            f"{most_gates} two-qubit gates."
        )


def counted(count: int, noun: str) -> str:
    """Return a number with its noun, such as "2 jobs"."""
    return f"{count} {noun}{'s' * (count != 1)}"
