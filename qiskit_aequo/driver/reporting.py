"""Turn a loop's state into what users read."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from qiskit.primitives import DataBin

from ..execution.prices import Prices
from ..graph.commutation import Clique
from ..loop.loop import Loop
from ..result import AEQuOPubResult, CliqueReport, Evidence, Progress, Report
from ..statistics.estimate import worst_case_variances
from .pubs import Pub
from .usage import Usage

_BIAS_WARNING = 3  # a gate bias of this many times the precision makes that precision pointless


def progress_of(loop: Loop, index: int = -1, *, pub: int = 0, point: int = 0) -> Progress:
    """Return the standing after the round ``index``."""
    shots, evs, stds = loop.history[index]
    number = index % len(loop.history) + 1
    return Progress(
        pub=pub, point=point, round=number, shots=shots, evs=evs.copy(), stds=stds.copy()
    )


def report_of(loop: Loop, usage: Usage | None = None, *, pub: int = 0, point: int = 0) -> Report:
    """Return the report of a loop, which is partial if the loop is not done."""
    terms, ledger, precision = loop.compiled.terms, loop.ledger, loop.goal.precision
    evs, stds, worst = terms.offsets.copy(), 0 * terms.offsets, 0 * terms.offsets
    cliques: dict[Clique, tuple[np.ndarray, np.ndarray, int]] = {}
    gate_bias, extrapolation, usage = None, None, usage or Usage.of(loop, Prices())
    if ledger.orders:
        estimate = loop.estimate()
        evs, stds = evs + estimate.values, np.sqrt(estimate.variances)
        worst = np.sqrt(worst_case_variances(ledger.readings, loop.shares()))
        gate_bias = loop.stages.mitigation.gate_bias(ledger)
        extrapolation = loop.stages.mitigation.summary(ledger, loop.shares())
        for order, count, part in zip(
            ledger.orders, ledger.order_shots, estimate.by_reading, strict=True
        ):
            empty = np.zeros(len(loop.history), int), 0 * part, len(order.basis.edges)
            shots, variance, _ = cliques.setdefault(order.clique, empty)
            shots[order.round] += count
            variance += part
    if not loop.done:
        unmeasured = ledger.unmeasured_bound()
        stds, worst = np.hypot(stds, unmeasured), np.hypot(worst, unmeasured)
    reports = [
        CliqueReport(
            terms=clique.terms.copy(),
            shots=tuple(shots.tolist()),
            two_qubit_gates=gates,
            variance=variance,
        )
        for clique, (shots, variance, gates) in cliques.items()
    ]
    capped = loop.outlook.capped and precision is not None and stds.max() > precision
    met = loop.goal.is_met(stds) and not capped
    readings = [
        (o.basis, r.samples.pooled) for o, r in zip(ledger.orders, ledger.readings, strict=True)
    ]
    return Report(
        evs=evs,
        stds=stds,
        worst_case_stds=worst,
        shots=ledger.shots,
        calibration_shots=ledger.calibration_shots,
        target_precision=precision,
        target_met=loop.done and met,
        partial=not loop.done,
        commutation=loop.compiled.connectivity.commutation,
        paulis=terms.paulis(),
        coefficients=terms.coefficients.copy(),
        cliques=tuple(sorted(reports, key=lambda clique: -sum(clique.shots))),
        history=tuple(progress_of(loop, i, pub=pub, point=point) for i in range(len(loop.history))),
        _evidence=Evidence(terms.qubits, readings),
        jobs=usage.jobs,
        qpu_seconds=usage.seconds,
        gate_bias=gate_bias,
        extrapolation=extrapolation,
    )


def result_of(
    pub: Pub,
    loops: list[Loop],
    usages: Sequence[Usage | None],
    *,
    index: int,
    precision: float | None,
) -> AEQuOPubResult:
    """Return the result of the PUB at ``index``, from the loop of each of its points."""
    reports = tuple(
        report_of(loop, usage, pub=index, point=point)
        for point, (loop, usage) in enumerate(zip(loops, usages, strict=True))
    )
    evs, stds, ensemble = (np.zeros(pub.shape) for _ in range(3))
    for point, loop, report in zip(pub.points, loops, reports, strict=True):
        evs.flat[point.places] = report.evs[point.columns]
        stds.flat[point.places] = report.stds[point.columns]
        ensemble.flat[point.places] = _shot_noise(loop, report.stds)[point.columns]
    metadata = {
        "target_precision": precision,
        "shots": sum(report.shots for report in reports),
        "circuit_metadata": pub.metadata,
        "partial": any(report.partial for report in reports),
    }
    data = DataBin(evs=evs, stds=stds, ensemble_standard_error=ensemble, shape=pub.shape)
    return AEQuOPubResult(data, metadata, reports)


def _shot_noise(loop: Loop, stds: np.ndarray) -> np.ndarray:
    """Return ``stds`` without what the twirls and the mitigation's models add."""
    if not loop.ledger.orders:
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
        if loop.ledger.shots > loop.goal.shots:
            messages.append(
                f"The sampler returned more shots than it was asked for, beyond the limit of "
                f"{loop.goal.shots} for a parameter point. All of them were used."
            )
    return list(dict.fromkeys(messages))


def noise_warnings(loop: Loop, report: Report) -> Iterator[str]:
    """Yield a warning for each kind of noise that is too strong to be removed."""
    if not loop.ledger.orders:
        return
    lost = report.paulis[loop.stages.mitigation.unreadable(loop.ledger, loop.shares())]
    if len(lost):
        qubits = np.flatnonzero(lost.x[0] | lost.z[0]).tolist()
        letters = "".join(lost[0][qubit].to_label() for qubit in qubits)
        others = f", and {len(lost) - 1} more," if len(lost) > 1 else ""
        yield (
            f"The term {letters} on the qubits {qubits}{others} is too damped to read: its "
            "calibration cannot tell what the measurement leaves of it from zero. `stds` includes "
            "its whole coefficient. Use better qubits or shorter terms, or take more shots."
        )
    if report.extrapolation is not None and not report.extrapolation.reliable:
        yield (
            "The gate noise is too strong for a reliable zero-noise extrapolation: less than half "
            "of the signal is left. `stds` allows for that. Use a shallower circuit or better "
            "qubits."
        )


def _missed_precision(loop: Loop) -> str:
    goal, estimate = loop.goal, loop.estimate()
    assert goal.precision is not None
    if estimate.systematic.max() > goal.variance / 2:
        limit, remedy = (
            ", because the noise cannot be removed that exactly",
            "more shots do not help",
        )
    elif loop.outlook.capped or len(loop.history) < goal.rounds + goal.top_ups:
        limit, remedy = f" within max_shots={goal.shots}", "raise max_shots to go further"
    else:
        limit, remedy = " in the rounds allowed", "raise rounds to go further"
    return (
        f"The precision {goal.precision:g} was not reached{limit}. `stds` holds the error that "
        f"was reached; {remedy}."
    )


def gate_bias_warning(reports: list[Report]) -> str | None:
    """Return a warning if a precision is far below the bias that the circuit's gates leave."""
    for report in reports:
        precision, bias = report.target_precision, report.gate_bias
        if precision is not None and bias is not None and bias.max() > _BIAS_WARNING * precision:
            return (
                f"The circuit's gate noise biases the value by about {bias.max():.2g}, far more "
                f"than the precision {precision:g}, and `stds` does not include that. Set "
                "resilience_level=2 to remove it, or ask for less precision to save shots."
            )
    return None
