"""The rows of a round as plain values and arrays, and back."""

from __future__ import annotations

from itertools import groupby

from ..execution.rows import Rows
from . import values
from .values import State


def dump_rows(rows: Rows) -> State:
    """Return some rows without their wires. Equal settings in a row stand once, with a count."""
    return {
        "program": rows.program,
        "settings": [[values.dump_setting(s), len(list(run))] for s, run in groupby(rows.settings)],
        "shots": rows.shots,
        "keys": rows.keys,
        "flips": rows.flips,
        "variants": rows.variants,
        "seed": rows.seed,
    }


def load_rows(state: State) -> Rows:
    """Invert :func:`dump_rows`."""
    runs = [(values.load_setting(setting), count) for setting, count in state["settings"]]
    return Rows(
        program=state["program"],
        settings=[setting for setting, count in runs for _ in range(count)],
        shots=state["shots"],
        keys=state["keys"],
        flips=state["flips"],
        variants=state["variants"],
        seed=state["seed"],
    )
