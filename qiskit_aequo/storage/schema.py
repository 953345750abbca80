"""What a state of format version 2 holds, as patterns for :func:`.matching.match`.

A state is checked whole as it is read, because much of it is used only in a later round, when
shots have been paid for.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..circuits.basis import GATES
from .matching import Array, Each, Maybe, match, require

Record = dict[str, Any]

_POSITIVE, _SIGNED = range(1, 2**63), range(-(2**63), 2**63)
_QPY = Array("u", (None,))
_WIRES = Maybe(Each(int))
_RNG = {
    "bit_generator": str,
    "state": {"state": int, "inc": int},
    "has_uint32": int,
    "uinteger": int,
}
_CALIBRATION = {
    "kind": {"readout", "couplers", "reference"},
    "couplers": Each((int, int, int)),
    "pauli": {"Z", "X"},
}
_GOAL = {
    "precision": Maybe(float),
    **dict.fromkeys(("shots", "rounds", "granularity", "split"), _POSITIVE),
    **dict.fromkeys(("calibrated", "top_ups", "sharers"), int),
    **dict.fromkeys(("growth", "job_price", "circuit_price"), float),
    "packed": bool,
}
_TERMS = {
    "x": Array("b", (None, None)),
    "z": lambda terms: Array("b", terms["x"].shape),
    "coefficients": lambda terms: Array("f", (len(terms["x"]), None)),
    "offsets": lambda terms: Array("f", terms["coefficients"].shape[1:]),
    "num_qubits": int,
    "qubits": lambda terms: Array("i", terms["x"].shape[1:], range(terms["num_qubits"])),
}
_PROBLEM = {
    "terms": _TERMS,
    "connectivity": {
        "commutation": {"auto", "general", "qubitwise", "hardware"},
        "edges": Each((int, int)),
    },
}


def check_estimation(state: Record) -> None:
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
        "histogram": Maybe(_samples(width)),
        "rotated": Each(((int, _gates), _samples(width))),
        "signed": bool,
    }
    pattern = {
        "circuit": _QPY,
        "metadata": dict,
        "shape": Each(_POSITIVE),
        "options": dict,
        "prior": Maybe(prior),
        "loop": _loop(terms),
        "profile": _profile(terms),
        "extrapolated": lambda state: {state["loop"]["goal"]["split"] > 1},
        "rows": Each((_SIGNED, int, Array("b", (width,)))),
        "seed": int,
    }
    match(state, pattern, "state")
    _check_pool(state["loop"], terms)
    if state["rows"]:
        shots = dict.fromkeys((number for number, _, _ in state["rows"]), 0)
        for number, own, _ in state["rows"]:
            shots[number] += own
        asked = {number: own for number, (_, own) in _requests(state["loop"]).items()}
        require(shots == asked, "state.rows are not those of the pending round")


def check_checkpoint(state: Record) -> None:
    """Do so for what a checkpoint holds apart from its tasks, which :func:`check_tasks` checks."""
    pattern = {
        "circuits": Each(Maybe({"circuit": _QPY, "places": Each(int)})),
        "problems": Each(_PROBLEM),
        "profiles": lambda state: tuple(_profile(each["terms"]) for each in state["problems"]),
        "rng": _RNG,
    }
    match(state, pattern, "state")
    match(state.get("fingerprint", ""), str, "state.fingerprint")  # 0.1.0 wrote none


def check_tasks(state: Record, programs: Sequence[int]) -> None:
    """Check the loops and jobs of a checkpoint, given the program of each task of the call."""
    match(state["problems"], (dict,) * len(set(programs)), "state.problems")
    terms = [each["terms"] for each in state["problems"]]
    loops = [_loop(each) for each in terms]
    rows = {
        "program": range(len(terms)),
        "shots": _POSITIVE,
        "keys": Array("i", (None, 2)),
        "flips": lambda rows: Array("b", (len(rows["keys"]), None)),
        "settings": Each((lambda run: _setting(run[0]), _POSITIVE)),
        "twirled": bool,
        "seed": int,
        "wires": _WIRES,
    }
    flight = {
        "tickets": Each({"parts": Each(rows, 1), "job_id": Maybe(str), "done": bool}, 1),
        "arrived": Each(((range(len(programs)), _SIGNED), _samples(), _WIRES)),
        "rounded_to": int,
    }
    pattern = {
        "loops": tuple(loops[program] for program in programs),
        "usages": ((int, float),) * len(programs),
        "flight": Maybe(flight),
    }
    match(state, pattern, "state")
    for loop, program in zip(state["loops"], programs, strict=True):
        _check_pool(loop, terms[program])
    if state["flight"] is not None:
        _check_flight(state["flight"], state["loops"])


def _check_pool(loop: Record, terms: Record) -> None:
    if loop["pool"] is not None and not loop["done"]:
        held = {term for (own, _), _ in loop["pool"] for term in own.tolist()}
        require(len(held) == len(terms["x"]), "its pool of cliques does not hold all terms")


def _check_flight(flight: Record, loops: list[Record]) -> None:
    """Check that the jobs hold whole rounds, and that the bits of the finished ones are there."""
    sent: dict[tuple[int, ...], Record] = {}
    done: set[tuple[int, ...]] = set()
    for job in flight["tickets"]:
        for part in job["parts"]:
            keys = list(map(tuple, part["keys"].tolist()))
            rows = sum(count for _, count in part["settings"])
            require(rows == len(keys), "state.flight has rows without their settings")
            settings = (setting for setting, count in part["settings"] for _ in range(count))
            sent.update(zip(keys, settings, strict=True))
            done.update(keys if job["done"] else ())
    asked = {
        (task, number): setting
        for task in {key[0] for key in sent}.intersection(range(len(loops)))
        for number, (setting, _) in _requests(loops[task]).items()
    }
    require(sent == asked, "state.flight does not hold the pending rounds")
    arrived = {tuple(key) for key, _, _ in flight["arrived"]}
    require(arrived == done, "state.flight.arrived does not hold the bits of the finished jobs")


def _requests(loop: Record) -> dict[int, tuple[Record, int]]:
    """Return the setting and the shots of each request of a loop's pending round, by its number."""
    pending = loop["pending"] or {"orders": [], "calibrations": []}
    requests = {-1 - index: tuple(own) for index, own in enumerate(pending["calibrations"])}
    for index, order in enumerate(pending["orders"]):
        for place, (factor, _, shots) in enumerate(order["levels"]):
            setting = {"basis": order["basis"], "factor": factor}
            requests[index * len(order["levels"]) + place] = setting, shots
    return requests


def _samples(width: int | None = None) -> tuple[Any, ...]:
    words = None if width is None else max(1, -(-width // 64))
    return (
        Array("u", (None, words)),
        lambda samples: Array("iuf", (len(samples[0]),)),
        lambda samples: Maybe(Array("iu", (len(samples[0]),))),
    )


def _gates(basis: list[Any]) -> Each:
    return Each((set(GATES), lambda gate: (range(basis[0]),) * GATES[gate[0]].num_qubits))


def _setting(setting: Any) -> Record:
    measures = isinstance(setting, dict) and "basis" in setting
    return {"basis": (int, _gates), "factor": Maybe(_POSITIVE)} if measures else _CALIBRATION


def _profile(terms: Record) -> Maybe:
    return Maybe(
        {
            "width": int,
            "couplers": Maybe(Each((int, int))),
            "errors": lambda own: (float,) * len(own["couplers"] or ()) if own["errors"] else (),
            "exposures": Array("f", (len(terms["x"]),)),
            "stated": bool,
            "reference_loss": float,
            "gates": int,
        }
    )


def _loop(terms: Record) -> Record:
    (count, width), observables = terms["x"].shape, len(terms["offsets"])
    values, samples = Array("f", (observables,)), _samples(width)
    clique = (Array("i", (None,), range(count)), Maybe(Each((range(width), range(width)))))

    def order(rounds: range) -> Record:
        return {
            "clique": clique,
            "basis": (int, _gates),
            "levels": Each((Maybe(_POSITIVE), float, int), 1),
            "shares": lambda order: Array("f", (len(order["clique"][0]), observables)),
            "round": rounds,
            "twirled": bool,
        }

    def readings(loop: Record) -> tuple[Any, ...]:
        wires = Maybe((int,) * width)
        return tuple(((samples,) * len(order["levels"]), wires) for order in loop["orders"])

    def pending(loop: Record) -> Maybe:
        told = len(loop["history"])
        return Maybe(
            {
                "orders": Each(order(range(told, told + 1)), 1),
                "calibrations": Each((_CALIBRATION, int)),
                "unit": int,
                "predicted": values,
                "last": bool,
            }
        )

    return {
        **dict.fromkeys(("done", "inherited", "capped"), bool),
        **dict.fromkeys(("expected", "overhead"), float),
        **dict.fromkeys(("predicted", "emphasis"), values),
        "goal": _GOAL,
        "rng": _RNG,
        "pool": Maybe(Each((clique, float), 1)),
        "history": Each((int, values, values)),
        "orders": lambda loop: Each(order(range(len(loop["history"]))), len(loop["history"])),
        "readings": readings,
        "epochs": Each(Each((_CALIBRATION, _samples()))),
        "round_epochs": lambda loop: (range(len(loop["epochs"])),) * len(loop["history"]),
        "calibration_shots": int,
        "pending": pending,
    }
