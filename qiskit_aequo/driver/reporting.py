"""Turn a loop's state into what users read."""

from __future__ import annotations

import numpy as np
from qiskit.primitives import DataBin

from ..graph.commutation import Clique
from ..loop.loop import Loop
from ..result import AEQuOPubResult, CliqueReport, Evidence, Progress, Report
from ..statistics.estimate import worst_case_variances
from .pubs import Pub

_TOLERANCE = 1.1


def progress_of(loop: Loop, index: int = -1, *, pub: int = 0, point: int = 0) -> Progress:
    """Return the standing after the round ``index``."""
    shots, evs, stds = loop.history[index]
    number = index % len(loop.history) + 1
    return Progress(
        pub=pub, point=point, round=number, shots=shots, evs=evs.copy(), stds=stds.copy()
    )


def report_of(loop: Loop, *, pub: int = 0, point: int = 0) -> Report:
    """Return the report of a loop, which is partial if the loop is not done."""
    terms, ledger, precision = loop.compiled.terms, loop.ledger, loop.goal.precision
    evs, stds, worst = terms.offsets.copy(), 0 * terms.offsets, 0 * terms.offsets
    cliques: dict[Clique, tuple[np.ndarray, np.ndarray, int]] = {}
    if ledger.orders:
        estimate = loop.estimate()
        evs, stds = evs + estimate.values, np.sqrt(estimate.variances)
        worst = np.sqrt(worst_case_variances(ledger.readings, loop.shares()))
        for order, reading, part in zip(
            ledger.orders, ledger.readings, estimate.by_reading, strict=True
        ):
            empty = np.zeros(len(loop.history), int), 0 * part, len(order.basis.edges)
            shots, variance, _ = cliques.setdefault(order.clique, empty)
            shots[order.round] += reading.samples.shots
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
    met = precision is None or bool(
        (stds <= precision * (1 if loop.outlook.capped else _TOLERANCE)).all()
    )
    readings = [(o.basis, r.samples) for o, r in zip(ledger.orders, ledger.readings, strict=True)]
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
    )


def result_of(
    pub: Pub, loops: list[Loop], *, index: int, precision: float | None
) -> AEQuOPubResult:
    """Return the result of the PUB at ``index``, from the loop of each of its points."""
    reports = tuple(report_of(loop, pub=index, point=point) for point, loop in enumerate(loops))
    evs, stds = np.zeros(pub.shape), np.zeros(pub.shape)
    for point, report in zip(pub.points, reports, strict=True):
        evs.flat[point.places] = report.evs[point.columns]
        stds.flat[point.places] = report.stds[point.columns]
    metadata = {
        "target_precision": precision,
        "shots": sum(report.shots for report in reports),
        "circuit_metadata": pub.metadata,
        "partial": any(report.partial for report in reports),
    }
    return AEQuOPubResult(DataBin(evs=evs, stds=stds, shape=pub.shape), metadata, reports)


def warnings_of(loops: list[Loop]) -> list[str]:
    """Return what the user should hear about finished loops."""
    messages = []
    for loop in loops:
        goal, shots = loop.goal, loop.ledger.shots
        if (
            loop.outlook.capped
            and goal.precision is not None
            and loop.history[-1][2].max() > goal.precision
        ):
            messages.append(
                f"The precision {goal.precision:g} was not reached within max_shots={goal.shots}. "
                "`stds` holds the error that was reached; raise max_shots to go further."
            )
        if shots > goal.shots:
            messages.append(
                f"The sampler returned more shots than it was asked for, beyond the limit of "
                f"{goal.shots} for a parameter point. All of them were used."
            )
    return list(dict.fromkeys(messages))
