"""Turn a loop's state into what users read."""

from __future__ import annotations

import importlib.metadata
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from qiskit.primitives import DataBin

from ..devices.prices import Prices
from ..inference.estimate import worst_case_variances
from ..inference.reuse import WeightedRecord
from ..inference.shot_record import ShotRecord, contents_of
from ..inference.symmetries.lacking import symmetry_warnings
from ..options.estimator import AEQuOOptions
from ..options.pubs import Precision, Pub
from ..options.validation import changed_options
from ..paulis.commutation import Clique
from ..planning.loop import Loop
from ..result import (
    AEQuOPubResult,
    CliqueReport,
    Extrapolation,
    Progress,
    Provenance,
    Report,
    format_precision,
)
from ..storage.origin import Origin
from ..storage.run_state import Log
from .usage import Usage

_PACKAGES = ("qiskit-aequo", "qiskit", "qiskit-aer", "qiskit-ibm-runtime")
_BIAS_WARNING = 3  # a gate bias of this many times the precision makes that precision pointless


def progress_of(loop: Loop, index: int = -1, *, pub: int = 0, point: int = 0) -> Progress:
    """Return the standing after the round ``index``."""
    shots, evs, stds = loop.history[index]
    number = index % len(loop.history) + 1
    return Progress(
        pub=pub, point=point, round=number, shots=shots, evs=evs.copy(), stds=stds.copy()
    )


def report_of(
    loop: Loop,
    usage: Usage | None = None,
    *,
    pub: int = 0,
    point: int = 0,
    layout: Sequence[int] = (),
) -> Report:
    """Return the report of a loop, which is partial if the loop is not done.

    ``layout`` is where the qubits of the user's circuit have gone, if it was transpiled before.
    """
    terms, ledger, precision = loop.compiled.terms, loop.ledger, loop.goal.precision
    evs, stds, worst = terms.offsets.copy(), *np.zeros((2, len(terms.offsets)))
    cliques: dict[Clique, tuple[np.ndarray, np.ndarray, int]] = {}
    gate_bias, extrapolation, usage = None, None, usage or Usage.of(loop, Prices())
    if loop.history:
        estimate = loop.estimate()
        # A saved run keeps the figures that it had, whatever a later release would make of them.
        evs, stds = (each.copy() for each in loop.history[-1][1:])
        worst = np.sqrt(worst_case_variances(ledger.readings, loop.shares()))
        gate_bias, extrapolation = ledger.analysis.gate_bias(), _extrapolation(loop)
        for clique, taken, part in zip(
            ledger.cliques, ledger.record.bases, estimate.by_reading, strict=True
        ):
            empty = np.zeros(len(loop.history), int), 0 * part, len(taken.basis.edges)
            shots, variance, _ = cliques.setdefault(clique, empty)
            shots[taken.round] += taken.shots
            variance += part
    if not loop.done:
        unmeasured = ledger.unmeasured_bound()
        stds, worst = stds if loop.history else unmeasured, np.hypot(worst, unmeasured)
    reports = [
        CliqueReport(
            terms=clique.terms.copy(),
            shots=tuple(shots.tolist()),
            two_qubit_gates=gates,
            variance=variance,
        )
        for clique, (shots, variance, gates) in cliques.items()
    ]
    capped = loop.remaining.capped and precision is not None and (stds > precision).any()
    met = loop.goal.is_met(stds) and not capped
    before = {qubit: index for index, qubit in enumerate(layout)}
    bits = np.argsort([before.get(q, len(before) + q) for q in terms.qubits.tolist()]).tolist()
    kept = WeightedRecord(ledger.record, terms, tuple(ledger.cliques), loop.shares(), tuple(bits))
    return Report(
        evs=evs,
        stds=stds,
        worst_case_stds=worst,
        shots=ledger.record.shots,
        calibration_shots=ledger.record.calibration_shots,
        target_precision=precision,
        target_met=loop.done and met,
        partial=not loop.done,
        commutation=loop.compiled.connectivity.commutation,
        paulis=terms.paulis(),
        coefficients=terms.coefficients.copy(),
        cliques=tuple(sorted(reports, key=lambda clique: -sum(clique.shots))),
        history=tuple(progress_of(loop, i, pub=pub, point=point) for i in range(len(loop.history))),
        _evidence=ShotRecord(kept),
        jobs=usage.jobs,
        qpu_seconds=usage.seconds,
        gate_bias=gate_bias,
        extrapolation=extrapolation,
        default_goal=loop.goal.matches_peer,
    )


def _extrapolation(loop: Loop) -> Extrapolation | None:
    """Return the value at each noise factor that has measured every term, if there are factors."""
    analysis, offsets = loop.ledger.analysis, loop.compiled.terms.offsets
    if (decay := analysis.decay()) is None:
        return None
    found = list(analysis.by_factor(loop.shares()))
    shape = len(found), len(offsets)
    return Extrapolation(
        factors=tuple(factor for factor, _, _ in found),
        shots=tuple(shots for _, shots, _ in found),
        evs=np.reshape([estimate.values + offsets for *_, estimate in found], shape),
        stds=np.sqrt([estimate.variances for *_, estimate in found]).reshape(shape),
        decay=decay,
        reliable=analysis.reliable,
    )


def result_of(
    pub: Pub,
    loops: list[Loop],
    usages: Sequence[Usage | None],
    index: int,
    precision: Precision | None,
    origin: Origin | None = None,
) -> AEQuOPubResult:
    """Return the result of the PUB at ``index``, from the loop of each of its points."""
    layout = () if pub.circuit.layout is None else pub.circuit.layout.final_index_layout()
    reports = tuple(
        report_of(loop, usage, pub=index, point=point, layout=layout)
        for point, (loop, usage) in enumerate(zip(loops, usages, strict=True))
    )
    evs, stds, ensemble = (np.zeros(pub.shape) for _ in range(3))
    points, columns = np.zeros((2, evs.size), int)
    for number, (point, loop, report) in enumerate(zip(pub.points, loops, reports, strict=True)):
        evs.flat[point.places] = report.evs[point.columns]
        stds.flat[point.places] = report.stds[point.columns]
        ensemble.flat[point.places] = _shot_noise(loop, report.stds)[point.columns]
        points[point.places], columns[point.places] = number, point.columns
    metadata: dict[str, Any] = {
        "target_precision": precision,
        "shots": sum(report.shots for report in reports),
        "circuit_metadata": pub.metadata,
        "partial": any(report.partial for report in reports),
    }
    fields = {"evs": evs, "stds": stds, "ensemble_standard_error": ensemble}
    if any(loop.goal.mitigation.folds for loop in loops):
        metadata["noise_factors"], by_factor = _by_noise_factor(pub, reports)
        fields.update(by_factor)
    data = DataBin(**fields, shape=pub.shape)
    return AEQuOPubResult(data, metadata, reports, Provenance(points, columns, origin))


def _by_noise_factor(
    pub: Pub, reports: Sequence[Report]
) -> tuple[list[float], dict[str, np.ndarray]]:
    """Return the factors of all points, and the values at each under Runtime's names."""
    found = [report.extrapolation for report in reports]
    factors = sorted({factor for each in found if each for factor in each.factors})
    evs, stds = np.full((2, math.prod(pub.shape), len(factors)), np.nan)
    for point, report, each in zip(pub.points, reports, found, strict=True):
        if each is not None:
            where = np.ix_(point.places, np.searchsorted(factors, each.factors))
            evs[where], stds[where] = each.evs.T[point.columns], each.stds.T[point.columns]
        elif not len(report.paulis):  # a constant
            evs[point.places], stds[point.places] = report.evs[point.columns, None], 0
    shape = *pub.shape, len(factors)
    return factors, {
        "evs_noise_factors": evs.reshape(shape),
        "stds_noise_factors": stds.reshape(shape),
    }


def _shot_noise(loop: Loop, stds: np.ndarray) -> np.ndarray:
    """Return ``stds`` without what the twirls and the mitigation's models add."""
    if not loop.history:
        return stds
    estimate = loop.estimate()
    others = estimate.twirls + estimate.systematic
    return np.sqrt(np.maximum(stds**2 - others, 0)) if others.any() else stds


def warnings_of(loops: list[Loop], reports: list[Report]) -> list[str]:
    """Return what the user should hear about finished loops with these reports."""
    messages = []
    for loop, report in zip(loops, reports, strict=True):
        if not report.target_met:
            messages.append(_missed_precision(loop))
        messages += noise_warnings(loop, report)
        if loop.ledger.record.shots > loop.goal.shots:
            messages.append(
                f"The sampler returned more shots than it was asked for, beyond the limit of "
                f"{loop.goal.shots} for a parameter point. All of them were used."
            )
    return list(dict.fromkeys(messages))


def noise_warnings(loop: Loop, report: Report) -> list[str]:
    """Return a warning for noise that is too strong to be removed, and for a lacking symmetry."""
    if not loop.history:
        return []
    analysis, shots = loop.ledger.analysis, contents_of(report.record)
    return [*analysis.warnings(loop.shares()), *symmetry_warnings(shots, analysis)]


def _missed_precision(loop: Loop) -> str:
    goal, estimate = loop.goal, loop.estimate()
    assert goal.precision is not None
    if (estimate.systematic > goal.variance / 2).any():
        limit, remedy = (
            ", because the noise cannot be removed that exactly",
            "more shots do not help",
        )
        if goal.mitigation.folds:
            limit = ", because of the bias that the extrapolation may leave"
            remedy = "more shots, as from `refine`, lower that only slowly, if at all"
    elif loop.remaining.capped or len(loop.history) < goal.rounds + goal.top_ups:
        limit, remedy = " within the default limit on shots", "set max_shots to go further"
        if (stated := loop.method.options.max_shots) is not None:
            limit, remedy = f" within max_shots={stated}", "raise max_shots to go further"
    else:
        limit, remedy = " in the rounds allowed", "raise rounds to go further"
    return (
        f"The precision {format_precision(goal.precision)} was not reached{limit}. `stds` holds "
        f"the error that was reached; {remedy}."
    )


def gate_bias_warning(reports: list[Report]) -> str | None:
    """Return a warning if a precision is far below the bias that the circuit's gates leave."""
    for report in reports:
        precision = report.stds if report.default_goal else report.target_precision
        bias = report.gate_bias
        if precision is not None and bias is not None and (bias / _BIAS_WARNING > precision).any():
            return (
                f"The circuit's gate noise biases the value by about {bias.max():.2g}, far more "
                f"than the precision {format_precision(precision, 3)}, and `stds` does not include "
                "that. Set resilience_level=2 to remove it. If the circuit keeps a parity, as a "
                "molecule's does, options.symmetries removes most of it; see find_symmetries. Or "
                "ask for less precision to save shots."
            )
    return None


def described(
    backend: str, level: int, options: AEQuOOptions, log: Log, job_ids: list[str]
) -> dict[str, Any]:
    """Return the metadata of a result. ``version`` is that of Qiskit's primitives."""
    return {
        "version": 2,
        "backend": backend,
        "resilience_level": level,
        "options": changed_options(options),
        "versions": dict(_versions()),
        "timestamps": {"started": log.started, "finished": log.finished},
        "job_ids": job_ids,
    }


@cache
def _versions() -> dict[str, str | None]:
    def version(package: str) -> str | None:
        try:
            return importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:  # a source tree that is not installed
            return None

    return {package: version(package) for package in _PACKAGES}
