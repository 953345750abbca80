"""Bring the state in a file of format version 1 to version 2.

Version 1 knew one readout calibration for all rounds, no noise factors and no twirled gates. Its
priors kept bit strings only from the computational basis.
"""

from __future__ import annotations

from typing import Any

Record = dict[str, Any]

_READOUT = {"kind": "readout", "couplers": [], "pauli": "Z"}
_GOAL = {"split": 1, "top_ups": 0, "job_price": 0.0, "circuit_price": 0.0, "sharers": 1}
_JOB_SECONDS, _SHOT_SECONDS = 2.0, 0.35e-3  # the prices that its release knew


def from_version_1(kind: str, state: Record) -> Record:
    """Return ``state``, changed in place."""
    if kind == "estimation":
        _problem(state["problem"])
        _loop(state["loop"])
        if state["prior"] is not None:
            state["prior"].update(rotated=[], histogram=_samples(state["prior"]["histogram"]))
        state.update(profile=None, extrapolated=False, seed=0)
        return state
    for problem in state["problems"]:
        _problem(problem)
    state["profiles"], state["usages"] = [None] * len(state["problems"]), []
    for loop in state["loops"]:
        _loop(loop)
        jobs, shots = len(loop["history"]), loop["history"][-1][0] if loop["history"] else 0
        seconds = jobs * _JOB_SECONDS / len(state["loops"]) + shots * _SHOT_SECONDS
        state["usages"].append([jobs, seconds])
    for job in state["flight"]["tickets"] if state["flight"] else ():
        for part in job["parts"]:
            basis = part.pop("basis")
            setting = _READOUT if basis is None else {"basis": basis, "factor": None}
            part.update(settings=[[setting, len(part["keys"])]], twirled=False, seed=0)
    for entry in state["flight"]["arrived"] if state["flight"] else ():
        entry[1] = _samples(entry[1])
    return state


def _samples(samples: list[Any] | None) -> list[Any] | None:
    return None if samples is None else [*samples, None]


def _problem(problem: Record) -> None:
    for name in ("pair_errors", "state_error"):
        del problem["connectivity"][name]


def _loop(loop: Record) -> None:
    calibration, pending = _samples(loop.pop("calibration")), loop["pending"]
    loop["epochs"] = [[] if calibration is None else [[_READOUT, calibration]]]
    loop["round_epochs"] = [0] * len(loop["history"])
    loop["calibration_shots"] = 0 if calibration is None else int(calibration[1].sum())
    loop["readings"] = [[[_samples(samples)], wires] for samples, wires in loop["readings"]]
    loop["overhead"] = 1.0
    loop["goal"].update(_GOAL)
    for order in [*loop["orders"], *(pending["orders"] if pending else ())]:
        order.update(levels=[[None, 1.0, order.pop("shots")]], twirled=False)
    if pending is not None:
        shots = pending.pop("calibration")
        pending["calibrations"] = [[_READOUT, shots]] if shots else []
