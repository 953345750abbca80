"""``python -m qiskit_aequo --check``: try the estimator's error bars and prices on a device."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives import PrimitiveResult
from qiskit.providers import BackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector

from .devices.prices import is_local
from .estimator import AEQuOEstimator
from .inference.initial_state.losses import StartLosses
from .inference.shot_record import contents_of
from .job import AEQuOJob, InterruptedRunError
from .result import AEQuOPubResult, Preview, format_estimate
from .storage.results import save_result

_MOST_SECONDS = {1: 17, 2: 42}  # by level; the service is told to stop there
_PLANNED_PART = 0.85  # of those, so that a somewhat higher bill still lets the check end
_MOST_SHOTS, _FEWER_SHOTS = 40_000, 0.85  # for a case, and the step down until its price fits
_LEAST_SHOTS = 1000  # fewer would tell too little
_LARGEST_SCORE = 3.5  # error bars; true ones are exceeded by one of five values in 400 checks
_LARGEST_BILL = 1.5  # times the predicted seconds


@dataclass(frozen=True, eq=False)
class Case:
    """One value to estimate.

    Attributes:
        name: What it is called in the output.
        doubt: What is wrong with the device, or with our model of it, if the value is off.
        circuit: Prepares the state.
        observable: What is estimated.
    """

    name: str
    doubt: str
    circuit: QuantumCircuit
    observable: SparsePauliOp

    @property
    def value(self) -> float:
        """The noiseless value."""
        return float(Statevector(self.circuit).expectation_value(self.observable).real)


def cases_by_level() -> dict[int, list[Case]]:
    """Return the cases. Level 1 leaves the noise of a circuit's gates, so its circuits have few.

    They have no two-qubit gate, and the start error of each qubit damps their values.
    """
    product, pair = QuantumCircuit(3), QuantumCircuit(2)
    product.x(0)
    product.h(1)
    product.ry(0.5, 2)
    pair.h(0)

    ghz, chain, waiting = QuantumCircuit(4), QuantumCircuit(4), QuantumCircuit(3)
    ghz.h(0)
    ghz.cx([0, 1, 2], [1, 2, 3])
    for _ in range(4):
        chain.rx(0.3, range(4))
        for first in (0, 2, 1):
            chain.rzz(-1.2, first, first + 1)
    waiting.h(0)
    waiting.cx(0, 1)
    for _ in range(10):
        waiting.barrier()
        waiting.cz(1, 2)

    mean_z = SparsePauliOp(["IIIZ", "IIZI", "IZII", "ZIII"]) / 4
    return {
        1: [
            Case(
                "readout",
                "The readout errs in a circuit other than in its calibration.",
                product,
                SparsePauliOp("ZXZ"),
            ),
            Case(
                "entangled basis",
                "A CZ errs in a basis other than in its calibration.",
                pair,
                SparsePauliOp(["ZX", "XZ"]),
            ),
        ],
        2: [
            Case(
                "GHZ state",
                "Qubits start wrongly, or CZs err, in a way that the calibrations do not show.",
                ghz,
                SparsePauliOp("XXXX"),
            ),
            Case(
                "kicked Ising chain",
                "Folding does not multiply the noise of the gates, or that noise drifts in a job.",
                chain,
                mean_z,
            ),
            Case(
                "waiting qubit",
                "Folding does not multiply the noise of a qubit that waits for other gates.",
                waiting,
                SparsePauliOp("IXX"),
            ),
        ],
    }


@dataclass(frozen=True, eq=False)
class _Call:
    """The cases of one level, priced."""

    level: int
    cases: list[Case]
    estimator: AEQuOEstimator
    preview: Preview


def backend_named(name: str) -> BackendV2:
    """Return one of Runtime's fake backends, or else a device of the saved IBM account.

    Raises:
        ValueError: If there is none of that name.
    """
    import qiskit_ibm_runtime as runtime
    from qiskit_ibm_runtime import fake_provider

    plain = name.lower().replace("_", "").removesuffix("v2")
    if plain.startswith("fake"):
        for each, kind in vars(fake_provider).items():
            matches = each.lower().removesuffix("v2") == plain
            if matches and isinstance(kind, type) and issubclass(kind, BackendV2):
                return kind()
        raise ValueError(f"Runtime has no fake backend {name!r}. One of its names is fake_fez.")
    try:
        return runtime.QiskitRuntimeService().backend(name)
    except Exception as error:  # no account, no network, no such device
        raise ValueError(
            f"{name!r} cannot be had with your saved IBM account: {error} Save an account with "
            "QiskitRuntimeService.save_account, or name a fake backend such as fake_fez."
        ) from error


def check_device(backend: BackendV2, path: Path, *, ask: bool, seed: int | None) -> int:
    """Run the check, and return the exit status: 0 only if it ran and found nothing.

    Raises:
        ValueError: If it cannot run on this device, or its results could not be saved.
    """
    if path.exists() or not os.access(path.absolute().parent, os.W_OK):
        reason = "exists already" if path.exists() else "cannot be written"
        raise ValueError(f"{path} {reason}. Name another file with --out.")
    calls = [_priced(backend, level, cases, seed) for level, cases in cases_by_level().items()]
    most = sum(call.preview.qpu_seconds[1] for call in calls)
    print(
        f"The check runs {sum(len(call.cases) for call in calls)} circuits on {backend.name}, "
        f"with {sum(call.preview.shots[1] for call in calls):,} shots in "
        f"{sum(call.preview.jobs for call in calls)} jobs. That should take at most {most:.0f} QPU "
        f"seconds, and is stopped at {sum(_MOST_SECONDS.values())}."
        + (" This is a simulation, which costs nothing." if is_local(backend) else "")
    )
    if ask and not _agreed():
        print("Nothing was run.")
        return 1

    lines = [f"{'':20}{'level':>6}{'exact':>9}{'estimate':>19}{'error bars off':>16}"]
    results, findings, bills, metadata = [], [], [], []
    for call, job, result, messages in _finished(calls):
        findings += messages
        if result is not None:
            results += result
            metadata.append(result.metadata)
            for case, own in zip(call.cases, result, strict=True):
                lines.append(_line(case, call.level, own, findings))
            bills.append(_bill(call.level, job, result, findings))
    verdict = ["The check found:", *(f"- {each}" for each in dict.fromkeys(findings))]
    passed = [f"Every value is within {_LARGEST_SCORE} error bars of the exact one."]
    text = "\n".join([*lines, "", *bills, "", *(verdict if findings else passed)])
    print(text)
    save_result(PrimitiveResult(results, {"check": text, "calls": metadata}), path)
    print(f"The results are in {path}, for a bug report. It holds job ids, and no credentials.")
    return int(bool(findings))


def _priced(backend: BackendV2, level: int, cases: list[Case], seed: int | None) -> _Call:
    """Return the call with the most shots that fit its seconds."""
    options: dict[str, Any] = {"resilience_level": level, "rounds": 2, "default_shots": _MOST_SHOTS}
    if level == 1:
        options["commutation"] = "general"  # or the planner might avoid the CZ that is to be tried
    if not is_local(backend):
        options["max_execution_time"] = _MOST_SECONDS[level]
    estimator = AEQuOEstimator(backend, options=options, seed=seed)
    allowed, shots = _PLANNED_PART * _MOST_SECONDS[level], _MOST_SHOTS
    while (preview := estimator.preview(_pubs(cases))).qpu_seconds[1] > allowed:
        shots = int(shots * min(allowed / preview.qpu_seconds[1], _FEWER_SHOTS))
        if shots < _LEAST_SHOTS:
            raise ValueError(f"The shots of {backend.name} are too slow for a check in a minute.")
        estimator.options.default_shots = shots
    return _Call(level, cases, estimator, preview)


def _pubs(cases: list[Case]) -> list[Any]:
    return [(case.circuit, case.observable) for case in cases]


def _agreed() -> bool:
    with suppress(EOFError):
        return input("Run it? [y/N] ").strip().lower() in ("y", "yes")
    return False


def _finished(
    calls: list[_Call],
) -> Iterator[tuple[_Call, AEQuOJob, PrimitiveResult[AEQuOPubResult] | None, list[str]]]:
    """Run the calls side by side, and yield each with what there is of its result and warnings."""
    jobs: list[AEQuOJob] = []
    try:
        for call in calls:
            jobs.append(call.estimator.run(_pubs(call.cases)))
        for call, job in zip(calls, jobs, strict=True):
            result, messages = None, []
            with warnings.catch_warnings(
                record=True, action="always", category=UserWarning
            ) as caught:
                try:
                    result = job.result()
                except Exception as error:
                    messages.append(f"Level {call.level} did not finish: {job.error_message()}")
                    if isinstance(error, InterruptedRunError):
                        result = error.partial_result()
            yield call, job, result, messages + [str(each.message) for each in caught]
    finally:
        for job in jobs:
            job.cancel()


def _line(case: Case, level: int, result: AEQuOPubResult, findings: list[str]) -> str:
    value, error = float(result.data.evs), float(result.data.stds)
    exact, record = case.value, contents_of(result.reports[0].record).record
    if level == 1 and record.profile is not None and record.profile.start_width:
        losses = StartLosses.of(record, record.profile).means
        exact *= math.exp(-losses[: case.circuit.num_qubits].sum())
    score = (value - exact) / error
    if abs(score) > _LARGEST_SCORE:
        findings.append(
            f"The {case.name} is off by {abs(score):.1f} error bars, so do not trust `stds` at "
            f"level {level} on this device. A likely cause: {case.doubt}"
        )
    estimate = format_estimate(value, error)
    return f"{case.name:20}{level:6}{exact:9.4f}{estimate:>19}{score:+16.1f}"


def _bill(
    level: int, job: AEQuOJob, result: PrimitiveResult[AEQuOPubResult], findings: list[str]
) -> str:
    predicted = sum(report.qpu_seconds or 0 for each in result for report in each.reports)
    backend, billed = job.backend(), "none, on a simulator"
    if backend is not None and not is_local(backend):
        billed = "not known yet; see the jobs on IBM's platform"
        with suppress(Exception):  # the results matter more
            if (usage := job.metrics()["usage"])["status"] == "complete":
                billed = f"{(seconds := usage['qpu_charge_time_seconds']):.1f}"
                if seconds > _LARGEST_BILL * predicted:
                    findings.append(
                        f"Level {level} was billed {seconds / predicted:.1f} times the predicted "
                        "seconds. Correct the prices in execution.prices."
                    )
    return f"QPU seconds at level {level}: predicted {predicted:.1f}, billed {billed}"
