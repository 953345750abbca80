"""A report as plain values and arrays, and back.

Its figures are saved as they were reported, and not worked out again by a later release.
"""

from __future__ import annotations

from ..analysis.shot_record import ShotRecord
from ..result import CliqueReport, Evidence, Extrapolation, Progress, Report, shots_of
from . import values
from .records import dump_shot_record, load_shot_record
from .values import State

# These are public attributes, so their names stay as they are.
_REPORT = (
    *("evs", "stds", "worst_case_stds", "shots", "calibration_shots", "target_precision"),
    *("target_met", "partial", "commutation", "coefficients", "jobs", "qpu_seconds", "gate_bias"),
    "default_goal",
)
_CLIQUE = ("terms", "shots", "two_qubit_gates", "variance")
_PROGRESS = ("pub", "point", "round", "shots", "evs", "stds")
_EXTRAPOLATION = ("factors", "shots", "evs", "stds", "decay", "reliable")


def dump_report(report: Report) -> State:
    """Return a report of any release."""
    shots, found = shots_of(report), report.extrapolation
    kept: State = {"shot_record": None, "evidence": None}
    if isinstance(shots, ShotRecord):
        kept["shot_record"] = dump_shot_record(shots)
    else:
        kept["evidence"] = [shots.qubits, values.dump_histograms(shots.readings)]
    return {
        **_attributes(report, _REPORT),
        "paulis": values.dump_paulis(report.paulis),
        "cliques": [_attributes(clique, _CLIQUE) for clique in report.cliques],
        "history": [_attributes(progress, _PROGRESS) for progress in report.history],
        "extrapolation": found and _attributes(found, _EXTRAPOLATION),
        **kept,
    }


def load_report(state: State) -> Report:
    """Invert :func:`dump_report`."""
    shots: ShotRecord | Evidence
    if state["shot_record"] is not None:
        shots = load_shot_record(state["shot_record"])
    else:
        shots = Evidence(state["evidence"][0], values.load_histograms(state["evidence"][1]))
    found = state["extrapolation"]
    return Report(
        **_arguments(state, _REPORT),
        paulis=values.load_paulis(state["paulis"]),
        cliques=tuple(CliqueReport(**_arguments(each, _CLIQUE)) for each in state["cliques"]),
        history=tuple(Progress(**_arguments(each, _PROGRESS)) for each in state["history"]),
        extrapolation=found and Extrapolation(**_arguments(found, _EXTRAPOLATION)),
        _evidence=shots,
    )


def _attributes(value: object, names: tuple[str, ...]) -> State:
    return {name: getattr(value, name) for name in names}


def _arguments(state: State, names: tuple[str, ...]) -> State:
    return {name: values.tuples(state[name]) for name in names}
