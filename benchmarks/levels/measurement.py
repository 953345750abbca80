"""Whether level 1 gives the prepared state's value under start errors, waits and drift."""

import warnings
import zlib
from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeFez

from benchmarks.common import Settings, page, span, table
from benchmarks.transmons import Physics, Transmons
from qiskit_aequo import AEQuOEstimator
from qiskit_aequo.inference.shot_record import contents_of

_RUNS, _GOALS = 200, (None, 40_000)
READOUT_ONLY = Physics(**{each.name: 0 for each in fields(Physics)} | {"readout": 1})
_ONE_BASIS = {"commutation": "general", "cliques": {"max_circuits": 1}}

_target = cache(lambda: FakeFez().target)


@dataclass(frozen=True, eq=False)
class _Case:
    """A PUB with its true value, on a device that had the ``earlier`` physics in a first call."""

    circuit: QuantumCircuit
    observable: SparsePauliOp
    truth: float
    physics: Physics
    options: dict[str, Any] = field(default_factory=dict)
    earlier: Physics | None = None


def _ghz(label: str, chance: float) -> _Case:
    """Return a string of a GHZ state that begins as one Z, and so is damped once."""
    circuit = QuantumCircuit(len(label))
    circuit.h(0)
    circuit.cx(range(len(label) - 1), range(1, len(label)))
    physics = replace(READOUT_ONLY, initial=chance)
    return _Case(circuit, SparsePauliOp(label), 1 - 2 * chance, physics)


def _zeros(label: str, chance: float) -> _Case:
    truth, physics = (1 - 2 * chance) ** label.count("Z"), replace(READOUT_ONLY, initial=chance)
    return _Case(QuantumCircuit(len(label)), SparsePauliOp(label), truth, physics)


def _waiting(idling: float) -> _Case:
    """Return two qubits in |1> that wait for the CZs of a basis on three others."""
    circuit = QuantumCircuit(5)
    circuit.x([3, 4])
    observable = SparsePauliOp(["IIXXX", "IIYYX", "IIXYY", "IIYXY", "IZIII", "ZIIII"])
    return _Case(circuit, observable, -2, replace(READOUT_ONLY, idling=idling), _ONE_BASIS)


def _drifted(factor: float) -> _Case:
    case = _zeros("ZZZZ", 0)
    return replace(case, physics=replace(case.physics, readout=factor), earlier=case.physics)


_CASES = {
    "GHZ, XXXXXX, perfect starts": lambda: _ghz("XXXXXX", 0),
    "GHZ, XXXXXX, 0.2% start errors": lambda: _ghz("XXXXXX", 0.002),
    "GHZ, XXXXXX, 1% start errors": lambda: _ghz("XXXXXX", 0.01),
    "No gates, ZZZZ, 1% start errors": lambda: _zeros("ZZZZ", 0.01),
    "No gates, ZIZ, 1% start errors": lambda: _zeros("ZIZ", 0.01),
    "Waits during a basis": lambda: _waiting(1),
    "Waits, 10 × the idle noise": lambda: _waiting(10),
    "ZZZZ, readout errors up 15% since the last call": lambda: _drifted(1.15),
}


def _run(case: _Case, pub: tuple, goal: dict[str, Any], seed: int) -> list[float]:
    device = Transmons("fez", case.earlier, seed=seed)
    options = {**case.options, **goal, "progress": False, "execution": {"target": _target()}}
    estimator = AEQuOEstimator(device, options=options, seed=seed)
    for physics in filter(None, (case.earlier, case.physics)):
        device.physics = physics
        device.begin_job()
        with warnings.catch_warnings(action="ignore"):
            (report,) = estimator.run([pub]).result()[0].reports
    start = sum(epoch.shots("start") for epoch in contents_of(report.record).record.epochs)
    return [report.evs[0] - case.truth, report.stds[0], report.shots, start / report.shots]


def _runs(settings: Settings, name: str, shots: int | None) -> np.ndarray:
    case = _CASES[name]()
    line = Transmons("fez").chip.best_line(case.circuit.num_qubits)
    isa = transpile(case.circuit, target=_target(), initial_layout=line, optimization_level=1)
    pub = isa, case.observable.apply_layout(isa.layout)
    seeds = (zlib.crc32(f"{name} {shots} {run}".encode()) for run in range(settings.runs(_RUNS)))
    return np.transpose([_run(case, pub, {"default_shots": shots}, seed) for seed in seeds])


def _cells(by_goal: list[np.ndarray]) -> list[str]:
    errors, stds = np.array(by_goal)[:, 0], np.array(by_goal)[:, 1]
    return [
        "{:+.1f} ({:+.1f})".format(*1000 * errors.mean(axis=1)),
        "{:.1f} ({:.1f})".format(*1000 * np.sqrt(np.mean(errors**2, axis=1))),
        "{:.0%} ({:.0%})".format(*np.mean(np.abs(errors) <= 1.96 * stds, axis=1)),
    ]


def measurement(settings: Settings) -> str:
    """Level 1 under start errors, waits and drift."""
    names = list(_CASES)[:1] if settings.quick else list(_CASES)
    found = settings.map(_runs, [(name, shots) for name in names for shots in _GOALS])
    rows = [[name, *_cells([found[name, shots] for shots in _GOALS])] for name in names]
    spent = span((found[name, None][2].mean() for name in names), ",.0f")
    start = [span((found[name, shots][3].mean() for name in names), ".0%") for shots in _GOALS]
    return page(
        "Level 1 on a device on which time passes",
        "The [simulated Fez](depth.md) has its readout errors, the error that a row names, and "
        "perfect gates. The truth is the value of the state that it prepares, in closed form. "
        f"Errors are in thousandths, over {settings.runs(_RUNS)} runs, so a bias is good to "
        f"{settings.runs(_RUNS) ** -0.5:.0%} of the RMSE. Figures are for the default goal, which "
        f"takes {spent} shots, and in brackets for {_GOALS[1]:,}. The start calibrations take "
        f"{start[0]} ({start[1]}) of those.",
        table(["", "bias", "RMSE", "coverage"], rows),
    )
