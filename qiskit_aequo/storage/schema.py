"""What a state of format version 7 holds, as patterns for :func:`.matching.match`.

A state is checked whole as it is read, because much of it is used only in a later round, when
shots have been paid for.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..circuits.basis import GATES
from .matching import Array, ArrayOr, Between, Each, Maybe, Trailing, match, require

State = dict[str, Any]

_POSITIVE = range(1, 2**63)
_MANY = 2**20  # more qubits than any device has
_FACTOR = Between(1, 1000)
_QPY = Array("u", (None,))
_CIRCUIT = {"circuit": _QPY, "places": Each(int)}
_METADATA = {"dict": list}
_RNG = {
    "bit_generator": str,
    "state": {"state": int, "inc": int},
    "has_uint32": int,
    "uinteger": int,
}
_CALIBRATION = {
    "kind": {"readout", "couplers", "waits", "start", "reference"},
    "couplers": Each((int, int, int)),
    "turned": Each(int),
    "width": int,
}
_COMMUTATION = {"auto", "general", "qubitwise", "hardware"}
_TERMS = {
    "x": Array("b", (None, None)),
    "z": lambda terms: Array("b", terms["x"].shape),
    "coefficients": lambda terms: Array("f", (len(terms["x"]), None)),
    "offsets": lambda terms: Array("f", terms["coefficients"].shape[1:]),
    "num_qubits": int,
    "qubits": lambda terms: Array("i", terms["x"].shape[1:], range(terms["num_qubits"])),
    "symmetries": Each(str),
}
_PROBLEM = {
    "terms": _TERMS,
    "connectivity": {"commutation": _COMMUTATION, "edges": Each((int, int))},
}


def check_estimation(state: State) -> None:
    """Raise a ``ValueError`` that says what is wrong with an estimation's state, if anything."""
    match(state, {"problem": _PROBLEM}, "state")
    terms = state["problem"]["terms"]
    count, width = terms["x"].shape
    prior = {
        "tables": (
            Array("f", (2, count)),
            Array("f", (4, None)),
            lambda tables: Array("f", (2, tables[1].shape[1])),
        ),
        "starts": Array("i", (None,), range(count)),
        "histogram": Maybe(_samples(width)),
        "rotated": Each(((int, _gates), _samples(width))),
        "signed": bool,
    }
    pattern = {
        "circuit": _QPY,
        "metadata": _METADATA,
        "shape": Each(_POSITIVE),
        "options": dict,
        "prior": Maybe(prior),
        "loop": _loop(terms),
        "rows": Each(_rows(programs=1)),
    }
    match(state, pattern, "state")
    _check_pool(state["loop"], terms)
    _check_rows(state["rows"], [state["loop"]])


def check_checkpoint(state: State) -> None:
    """Do so for what a checkpoint holds apart from its tasks, which :func:`check_tasks` checks."""
    pattern = {
        "circuits": Each(Maybe(_CIRCUIT)),
        "problems": Each(_PROBLEM),
        "rng": _RNG,
        "started": Maybe(str),
        "finished": Maybe(str),
        "job_ids": dict,
        "name": str,
        "call": lambda own: Maybe(_call([each["terms"] for each in own["problems"]])),
    }
    match(state, pattern, "state")
    match([*state["job_ids"].values()], Each(type(None)), "state.job_ids")
    match(state.get("fingerprint", ""), str, "state.fingerprint")  # 0.1.0 wrote none


def _call(problems: list[State]) -> State:
    def point(pub: State) -> State:
        def columns(own: State) -> Array:
            return Array("i", own["places"].shape, range(len(problems[own["problem"]]["offsets"])))

        return {
            "values": Array("f", (len(pub["parameters"]),)),
            "problem": range(len(problems)),
            "places": Array("i", (None,), range(math.prod(pub["shape"]))),
            "columns": columns,
        }

    def precision(pub: State) -> Maybe:
        whole = isinstance(pub["precision"], np.ndarray)
        return Maybe(Array("f", tuple(pub["shape"])) if whole else float)

    pub = {
        "circuit": _QPY,
        "parameters": Each(str),
        "shape": Each(int),
        "precision": precision,
        "metadata": _METADATA,
        "points": lambda own: Each(point(own)),
    }
    return {"pubs": Each(pub), "options": dict, "device": {"name": str, "digest": str}}


def check_tasks(state: State, programs: Sequence[int]) -> None:
    """Check the loops and jobs of a checkpoint, given the program of each task of the call."""
    match(state["problems"], (dict,) * len(set(programs)), "state.problems")
    terms = [each["terms"] for each in state["problems"]]
    loops = [_loop(each) for each in terms]
    job = {
        "parts": Each(_rows(len(terms)), 1),
        "id": Maybe(str),
        "wires": lambda job: (Maybe(Each(int)),) * len(job["parts"]),
        "bits": Maybe(Each(((range(len(programs)), int), _samples()))),
    }
    pattern = {
        "loops": tuple(loops[program] for program in programs),
        "usages": ((int, float),) * len(programs),
        "flight": Maybe({"jobs": Each(job, 1), "rounded_to": int}),
    }
    match(state, pattern, "state")
    for loop, program in zip(state["loops"], programs, strict=True):
        _check_pool(loop, terms[program])
    jobs = state["flight"]["jobs"] if state["flight"] else []
    _check_rows([part for job in jobs for part in job["parts"]], state["loops"])
    done = [job for job in jobs if job["bits"] is not None]
    sent = {tuple(key) for job in done for part in job["parts"] for key in part["keys"].tolist()}
    arrived = {tuple(key) for job in done for key, _ in job["bits"]}
    require(arrived == sent, "state.flight does not hold the bits of its finished jobs")


def check_result(state: State) -> None:
    """Do so for a result's state."""
    pub = {
        "shape": Each(int),
        "data": lambda pub: dict.fromkeys(("evs", "stds"), Array("f", tuple(pub["shape"]))),
        "metadata": _METADATA,
        "reports": Each(_REPORT),
        "provenance": lambda pub: Maybe(_provenance(pub["reports"], pub["data"]["evs"].size)),
    }
    match(state, {"metadata": Maybe(_METADATA), "pubs": Each(pub)}, "state")


def requests(loop: State) -> list[tuple[State, int]]:
    """Return the setting and the shots of each request of a loop's pending round."""
    pending = loop["pending"] or {"plans": [], "calibrations": []}
    found = [*map(tuple, pending["calibrations"])]
    for plan in pending["plans"]:
        plain = {"basis": plan["basis"], "factor": 1, "excited": False}
        found += [({**plain, "factor": factor}, shots) for factor, shots in plan["levels"]]
        if plan["excited"]:
            found.append(({**plain, "excited": True}, plan["excited"]))
    return found


def _check_pool(loop: State, terms: State) -> None:
    if loop["pool"] is not None and not loop["done"]:
        held = {term for (own, _), _ in loop["pool"] for term in own.tolist()}
        require(len(held) == len(terms["x"]), "its pool of cliques does not hold all terms")


def _check_rows(parts: list[State], loops: list[State]) -> None:
    """Check that some rows hold the whole pending round of each loop that they are for."""
    sent: dict[tuple[int, ...], tuple[State, int]] = {}
    for part in parts:
        settings = [setting for setting, count in part["settings"] for _ in range(count)]
        require(len(settings) == len(part["keys"]), "it has rows without their settings")
        for key, setting in zip(map(tuple, part["keys"].tolist()), settings, strict=True):
            sent[key] = setting, part["shots"] + (sent[key][1] if key in sent else 0)
    asked = {
        (task, place): request
        for task in {key[0] for key in sent}.intersection(range(len(loops)))
        for place, request in enumerate(requests(loops[task]))
    }
    require(sent == asked, "its rows are not those of the pending rounds")
    for part in parts:
        for key, variant in zip(part["keys"].tolist(), part["variants"].tolist(), strict=True):
            if sent[tuple(key)][0].get("excited"):
                require(
                    variant < _excitable(loops[key[0]]["record"]), "it excites an unknown qubit"
                )


def _samples(width: int | None = None, excitable: int = _MANY) -> Trailing:
    words = None if width is None else max(1, -(-width // 64))
    return Trailing(
        (
            Array("u", (None, words)),
            lambda samples: Array("iuf", (len(samples[0]),)),
            lambda samples: Maybe(Array("iu", (len(samples[0]),))),
            lambda samples: Array("i", (len(samples[0]),), range(excitable)),
        )
    )


def _gates(basis: list[Any]) -> Each:
    return Each((set(GATES), lambda gate: (range(basis[0]),) * GATES[gate[0]].num_qubits))


def _setting(setting: Any) -> State:
    measures = isinstance(setting, dict) and "basis" in setting
    measurement = {"basis": (int, _gates), "factor": Maybe(_FACTOR), "excited": bool}
    return measurement if measures else _CALIBRATION


def _rows(programs: int) -> State:
    return {
        "program": range(programs),
        "shots": _POSITIVE,
        "keys": Array("i", (None, 2)),
        "flips": lambda rows: Array("b", (len(rows["keys"]), None)),
        "settings": Each((lambda run: _setting(run[0]), _POSITIVE)),
        "variants": lambda rows: Array("i", (len(rows["keys"]),), range(_MANY)),
        "seed": int,
    }


def _precision(precision: Any, observables: int) -> Maybe:
    return Maybe(Array("f", (observables,)) if isinstance(precision, np.ndarray) else float)


def _clique(terms: State) -> tuple[Any, ...]:
    count, width = terms["x"].shape
    return Array("i", (None,), range(count)), Maybe(Each((range(width), range(width))))


def _excitable(record: State) -> int:
    pairs = record["profile"]["pairs"] if record["profile"] else ()
    return len({qubit for pair in pairs for qubit in pair})


def _record(terms: State, rounds: int) -> State:
    count, width = terms["x"].shape
    profile = {
        "width": int,
        "couplers": Maybe(Each((int, int))),
        "errors": lambda own: (float,) * len(own["couplers"] or ()) if own["errors"] else (),
        "exposures": Array("f", (count,)),
        "stated": bool,
        "gates": int,
        "gate_qubits": Array("i", (None, None), range(-1, _MANY)),
        "gate_losses": lambda own: Array("f", (len(own["gate_qubits"]),)),
        "circuit_width": range(_MANY),
        "start_width": range(_MANY),
        "readout_loss": Between(0, 2),
        "pairs": lambda own: Each((range(own["circuit_width"] or own["start_width"]),) * 2),
        "blocks": int,
        "branchings": Between(0, 1e12),
    }
    basis = {
        "round": range(rounds),
        "basis": (int, _gates),
        "factors": Each(Maybe(_FACTOR), 1),
        "samples": lambda own: (_samples(width),) * len(own["factors"]),
        "wires": Maybe((int,) * width),
        "twirled": bool,
    }
    return {
        "level": range(3),
        "profile": Maybe(profile),
        "bases": lambda own: Each(
            {**basis, "excited": Maybe(_samples(width, _excitable(own)))}, rounds
        ),
        "epochs": Each(Each((_CALIBRATION, _samples(), Maybe(Each(int))))),
        "round_epochs": lambda record: (range(len(record["epochs"])),) * rounds,
        "calibration_shots": int,
        "noiseless": bool,
        "gate_loss": float,
    }


def _share(clique: list[Any], terms: State) -> ArrayOr:
    rows, columns = len(clique[0]), len(terms["offsets"])
    places = Array("i", (None,), range(rows * columns))
    sparse = ({rows}, {columns}), places, lambda own: Array("f", own[1].shape)
    return ArrayOr(Array("f", (rows, columns)), sparse)


def _weights(terms: Any) -> State:
    """Return the patterns of a record's cliques and shares; ``terms`` finds their terms."""

    def shares(own: State) -> tuple[ArrayOr, ...]:
        return tuple(_share(clique, terms(own)) for clique in own["cliques"])

    return {
        "cliques": lambda own: (_clique(terms(own)),) * len(own["record"]["bases"]),
        "shares": shares,
    }


def _loop(terms: State) -> State:
    observables = len(terms["offsets"])
    values = Array("f", (observables,))
    goal = {
        "precision": lambda goal: _precision(goal["precision"], observables),
        **dict.fromkeys(("shots", "rounds", "granularity"), _POSITIVE),
        **dict.fromkeys(("calibrated_qubits", "top_ups", "sharers"), int),
        **dict.fromkeys(("growth", "job_price", "circuit_price"), float),
        **dict.fromkeys(("packed", "matches_peer"), bool),
        "factors": Each(_FACTOR),
    }
    plan = {
        "clique": _clique(terms),
        "basis": (int, _gates),
        "levels": Each((Maybe(_FACTOR), int), 1),
        "excited": int,
        "shares": lambda plan: _share(plan["clique"], terms),
        "twirled": bool,
    }
    pending = {
        "plans": Each(plan, 1),
        "calibrations": Each((_CALIBRATION, int)),
        "unit": int,
        "predicted": values,
        "last": bool,
    }
    return {
        **dict.fromkeys(("done", "inherited", "capped"), bool),
        **dict.fromkeys(("expected", "overhead"), float),
        **dict.fromkeys(("predicted", "emphasis"), values),
        "goal": goal,
        "rng": _RNG,
        "pool": Maybe(Each((_clique(terms), float), 1)),
        "history": Each((int, values, values)),
        "record": lambda loop: _record(terms, len(loop["history"])),
        **_weights(lambda _: terms),
        "pending": Maybe(pending),
    }


def _values(report: State) -> Array:
    return Array("f", report["evs"].shape)


def _extrapolation(report: State) -> Maybe:
    def by_factor(own: State) -> Array:
        return Array("f", (len(own["factors"]), len(report["evs"])))

    return Maybe(
        {
            "factors": Each(_FACTOR),
            "shots": lambda own: (int,) * len(own["factors"]),
            **dict.fromkeys(("evs", "stds"), by_factor),
            "decay": _values(report),
            "reliable": bool,
        }
    )


def _shot_record(report: State) -> Maybe | State:
    pattern = {
        "terms": {**_TERMS, "offsets": _values(report)},
        "record": lambda own: _record(own["terms"], len(report["history"])),
        **_weights(lambda own: own["terms"]),
        "bit_order": lambda own: (range(width := own["terms"]["x"].shape[1]),) * width,
    }
    return pattern if report["evidence"] is None else Maybe(pattern)


_REPORT = {
    "evs": Array("f", (None,)),
    **dict.fromkeys(("stds", "worst_case_stds"), _values),
    **dict.fromkeys(("shots", "calibration_shots"), int),
    **dict.fromkeys(("target_met", "partial", "default_goal"), bool),
    "target_precision": lambda own: _precision(own["target_precision"], len(own["evs"])),
    "commutation": _COMMUTATION,
    "paulis": (Array("b", (None, None)), lambda paulis: Array("b", paulis[0].shape)),
    "coefficients": lambda own: Array("f", (len(own["paulis"][0]), len(own["evs"]))),
    "cliques": lambda own: Each(
        {
            "terms": Array("i", (None,), range(len(own["coefficients"]))),
            "shots": Each(int),
            "two_qubit_gates": int,
            "variance": _values(own),
        }
    ),
    "history": lambda own: Each(
        {
            **dict.fromkeys(("pub", "point", "round", "shots"), int),
            **dict.fromkeys(("evs", "stds"), _values(own)),
        }
    ),
    "jobs": Maybe(int),
    "qpu_seconds": Maybe(float),
    "gate_bias": lambda own: Maybe(_values(own)),
    "extrapolation": _extrapolation,
    "evidence": Maybe((Array("i", (None,)), Each(((int, _gates), _samples())))),
    "shot_record": _shot_record,
}


def _provenance(reports: list[State], size: int) -> State:
    observables = len(reports[0]["evs"]) if reports else 0
    origin = {
        "circuit": _QPY,
        "prepared": _CIRCUIT,
        "parameters": Each(str),
        "values": lambda own: Array("f", (len(reports), len(own["parameters"]))),
        "options": dict,
        "device": {"name": str, "digest": str},
        **dict.fromkeys(("predicted", "emphasis"), Array("f", (len(reports), observables))),
    }
    return {
        "points": Array("i", (size,), range(len(reports))),
        "columns": Array("i", (size,), range(observables)),
        "origin": Maybe(origin),
    }
