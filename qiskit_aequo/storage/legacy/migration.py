"""Bring the state in a file of an earlier format version to the present one.

Version 1 knew one readout calibration for all rounds, no noise factors and no twirled gates. Its
priors kept bit strings only from the computational basis.

Version 2 had no record apart from the plans, and no gates in its noise profiles. It numbered a
round's calibrations from -1 down, and kept the bits of all jobs of a round together.

Version 3 had only odd noise factors, with gains that were fixed beforehand, and nothing on the
initial state. A calibration had all its qubits in |0> or all in |+>.

Version 4 had no symmetries. The checkpoints of version 5 did not hold their PUBs and options.

In version 6 the default precision was 1/64, and level 1 left start errors and waits as they were.

Version 7 had no sparse shares, and did not state the blocks of a prior's tables. Its
option ``execution.mitigation`` meant ``resilience.measure_mitigation``.

The records of version 8 did not name their steps, and its goals did not hold their mitigation.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from ...inference.profile import MANY_BRANCHINGS, NoiseProfile
from ...planning.loop import LoopState
from ..fields import State
from ..values import dump_value

OLD_DEFAULT_PRECISION = 1 / 64  # up to version 6, which saved and named it by leaving it out

_READOUT = {"kind": "readout", "couplers": [], "pauli": "Z"}
_GOAL = {"split": 1, "top_ups": 0, "job_price": 0.0, "circuit_price": 0.0, "sharers": 1}
_REMAINING = ("pool", "emphasis", "expected", "capped", "overhead")
_JOB_SECONDS, _SHOT_SECONDS = 2.0, 0.35e-3  # the prices that its release knew


def migrated(kind: str, state: State, version: int) -> State:
    """Return ``state``, which is changed in place."""
    steps = _from_version_1, _from_version_2, _from_version_3, _from_version_4, _from_version_5
    for step in (*steps, _from_version_6, _from_version_7, _from_version_8)[version - 1 :]:
        state = step(kind, state)
    return state


def _from_version_1(kind: str, state: State) -> State:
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


def _problem(problem: State) -> None:
    for name in ("pair_errors", "state_error"):
        del problem["connectivity"][name]


def _loop(loop: State) -> None:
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


def _from_version_2(kind: str, state: State) -> State:
    if kind == "estimation":
        loop = _with_record(state["loop"], state.pop("profile"))
        state["rows"] = _estimation_rows(state["rows"], state.pop("seed"), loop)
        state["metadata"] = dump_value(state["metadata"])
        del state["extrapolated"]  # the loop's goal tells it
        return state
    # A profile belonged to a program, and only the call tells each loop's: see `with_profiles`.
    for loop in state["loops"]:
        _with_record(loop, None)
    state["profiles"] = [_with_gates(profile) for profile in state["profiles"]]
    if (flight := state["flight"]) is not None:
        arrived = [[_key(key, state["loops"]), bits] for key, bits, _ in flight.pop("arrived")]
        flight["jobs"] = [_job(job, state["loops"]) for job in flight.pop("tickets")]
        for job in flight["jobs"]:
            if job["bits"] is not None:
                job["bits"], arrived = arrived, []
    state.update(started=None, finished=None, job_ids={})
    return state


def with_profiles(state: State, programs: list[int]) -> None:
    """Give each loop of a migrated checkpoint its profile, given the program of each."""
    if "profiles" in state:
        profiles = state.pop("profiles")
        for loop, program in zip(state["loops"], programs, strict=True):
            loop["record"]["profile"] = profiles[program]
            loop["record"]["steps"] = _steps(loop["record"])


def _with_gates(profile: State | None) -> State | None:
    none = {"gate_qubits": np.zeros((0, 1), np.int32), "gate_losses": np.zeros(0)}
    return None if profile is None else {**profile, **none}


def _with_record(loop: State, profile: State | None) -> State:
    goal, orders, pending = loop["goal"], loop.pop("orders"), loop["pending"]
    goal["calibrated_qubits"] = goal.pop("calibrated")
    bases = [
        {
            **{name: order[name] for name in ("round", "basis", "twirled")},
            "factors": [factor for factor, _, _ in order["levels"]],
            "gains": [gain for _, gain, _ in order["levels"]],
            "samples": samples,
            "wires": wires,
        }
        for order, (samples, wires) in zip(orders, loop.pop("readings"), strict=True)
    ]
    loop["record"] = {
        "level": 2 if goal.pop("split") > 1 else int(goal["calibrated_qubits"] > 0),
        "profile": _with_gates(profile),
        "bases": bases,
        "epochs": [[[*batch, None] for batch in epoch] for epoch in loop.pop("epochs")],
        "round_epochs": loop.pop("round_epochs"),
        "calibration_shots": loop.pop("calibration_shots"),
    }
    loop["cliques"] = [order["clique"] for order in orders]
    loop["shares"] = [order["shares"] for order in orders]
    if pending is not None:
        pending["plans"] = pending.pop("orders")
        for plan in pending["plans"]:
            del plan["round"]
    return loop


def _key(key: list[int], loops: list[State]) -> list[int]:
    task, number = key
    return [
        task,
        -1 - number if number < 0 else len(loops[task]["pending"]["calibrations"]) + number,
    ]


def _job(job: State, loops: list[State]) -> State:
    for part in job["parts"]:
        part["keys"] = np.array([_key(key, loops) for key in part["keys"].tolist()])
        del part["twirled"]
    wires = [part.pop("wires") for part in job["parts"]]
    bits: list[Any] | None = [] if job["done"] else None
    return {"parts": job["parts"], "id": job["job_id"], "wires": wires, "bits": bits}


def _estimation_rows(rows: list[Any], seed: int, loop: State) -> list[State]:
    """Return the requests of a pending round in their order, with other twirls of their gates."""
    parts: list[State] = []
    pending = loop["pending"] or {"plans": [], "calibrations": []}
    asked = [circuit for circuit, _ in pending["calibrations"]] + [
        {"basis": plan["basis"], "factor": factor}
        for plan in pending["plans"]
        for factor, _, _ in plan["levels"]
    ]
    for (number, shots), run in groupby(rows, key=lambda row: row[:2]):
        flips, key = np.array([own for _, _, own in run]), _key([0, number], [loop])
        parts.append(
            {
                "program": 0,
                "settings": [[asked[key[1]], len(flips)]],
                "shots": shots,
                "keys": np.array([key] * len(flips)),
                "flips": flips if loop["goal"]["calibrated_qubits"] else flips[:, :0],
                "seed": seed + len(parts),
            }
        )
    return parts


def _loops(kind: str, state: State) -> list[State]:
    return [state["loop"]] if kind == "estimation" else state.get("loops", [])


def _reports(kind: str, state: State) -> list[State]:
    return [each for pub in state["pubs"] for each in pub["reports"]] if kind == "result" else []


def _records(kind: str, state: State) -> list[State]:
    holders = [*_loops(kind, state), *(each["shot_record"] for each in _reports(kind, state))]
    return [each["record"] for each in ([state] if kind == "shot record" else holders) if each]


def _from_version_3(kind: str, state: State) -> State:
    loops, rows = _loops(kind, state), state.get("rows", [])
    if kind == "checkpoint" and state["flight"] is not None:
        rows = [part for job in state["flight"]["jobs"] for part in job["parts"]]
    for record in _records(kind, state):
        record["profile"] = _with_layers(record["profile"])
        record["epochs"] = [[[_setting(c), *rest] for c, *rest in own] for own in record["epochs"]]
        for basis in record["bases"]:
            del basis["gains"]
            basis["excited"] = None
    if "profiles" in state:
        state["profiles"] = [_with_layers(profile) for profile in state["profiles"]]
    for loop in loops:
        loop["goal"]["factors"] = []
        if (pending := loop["pending"]) is not None:
            pending["calibrations"] = [[_setting(c), n] for c, n in pending["calibrations"]]
            for plan in pending["plans"]:
                plan.update(levels=[[factor, n] for factor, _, n in plan["levels"]], excited=0)
    for part in rows:
        part["settings"] = [[_setting(setting), count] for setting, count in part["settings"]]
        part["variants"] = np.zeros(len(part["keys"]), np.int64)
    return state


def _from_version_4(kind: str, state: State) -> State:
    if kind == "result":
        holders = [report["shot_record"] for report in _reports(kind, state)]
    elif kind == "checkpoint":
        holders = state["problems"]
    else:
        holders = [state["problem"] if kind == "estimation" else state]
    for holder in filter(None, holders):
        holder["terms"]["symmetries"] = []
    return state


def _from_version_5(kind: str, state: State) -> State:
    return {**state, "name": "", "call": None} if kind == "checkpoint" else state


def _from_version_6(kind: str, state: State) -> State:
    records = _records(kind, state)
    for record in records:
        record.update(noiseless=False, gate_loss=0.0)
    for profile in filter(None, [*(r["profile"] for r in records), *state.get("profiles", ())]):
        profile.update(start_width=0, readout_loss=0.0)
    for loop in _loops(kind, state):
        loop["goal"]["matches_peer"] = False
    for report in _reports(kind, state):
        report["default_goal"] = False
    if kind == "checkpoint" and state["call"] is not None:
        state["call"]["options"].setdefault("default_precision", OLD_DEFAULT_PRECISION)
    return state


def _from_version_7(kind: str, state: State) -> State:
    if kind == "checkpoint" and state["call"] is not None:
        options = state["call"]["options"]
        if (switch := options["execution"].pop("mitigation", None)) is not None:
            options["resilience"]["measure_mitigation"] = switch
    if kind == "estimation" and (prior := state["prior"]) is not None:
        x = state["problem"]["terms"]["x"]
        index, core, block, modelled = np.arange(len(x)), 2048, 128, 8192
        opens = index == 0  # with the paper's method, all terms were one block
        if prior["tables"][1].shape[1] < len(x) * (len(x) + 1) // 2 and len(x) > core:
            opens |= (x != np.roll(x, 1, axis=0)).any(axis=1)
            place = (index - np.maximum.accumulate(index * opens)) % block
            opens = (place == 0) | (index >= modelled)
            opens[1 : core - place[core]] = False
        prior["starts"] = np.flatnonzero(opens)
    return state


def _from_version_8(kind: str, state: State) -> State:
    for record in _records(kind, state):
        record["steps"] = _steps(record)
    for loop in _loops(kind, state):
        goal, plain = loop["goal"], not loop["goal"]["calibrated_qubits"]
        level, factors = loop["record"]["level"], goal.pop("factors")
        goal["mitigation"] = {"level": level, "noiseless": plain, "factors": factors}
        loop["remaining"] = {name: loop.pop(name) for name in _REMAINING}
        for plan in loop["pending"]["plans"] if loop["pending"] else ():
            plan["round"] = len(loop["history"])
    if kind == "checkpoint":
        state.setdefault("fingerprint", None)  # 0.1.0 wrote none
    return state


def _steps(record: State) -> list[str]:
    if (profile := record["profile"]) is None or not record["level"]:
        return []
    start = ["initial state"] if record["level"] == 2 or profile["start_width"] else []
    return ["readout", *start, "basis gates", *["extrapolation"] * (record["level"] == 2)]


def with_profile(loop: LoopState, profile: NoiseProfile | None) -> LoopState:
    """Give a mitigated loop of version 1, which has none, the ``profile`` of its circuit."""
    if profile is None or loop.record.profile or not (loop.goal and loop.goal.calibrated_qubits):
        return loop
    pairs = profile.pairs if profile.circuit_width else ()  # it began without start errors
    record = replace(loop.record, profile=replace(profile, start_width=0, pairs=pairs))
    return replace(loop, record=record)


def _with_layers(profile: State | None) -> State | None:
    unknown = {"circuit_width": 0, "pairs": [], "blocks": 0, "branchings": MANY_BRANCHINGS}
    if profile is None:
        return None
    return {name: value for name, value in profile.items() if name != "reference_loss"} | unknown


def _setting(setting: State) -> State:
    if "basis" in setting:
        return {**setting, "excited": False}
    qubits = sorted(qubit for a, b, _ in setting["couplers"] for qubit in (a, b))
    turned = {"Z": [], "X": qubits}[setting["pauli"]]
    return {"kind": setting["kind"], "couplers": setting["couplers"], "turned": turned, "width": 0}
