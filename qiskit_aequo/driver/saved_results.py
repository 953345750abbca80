"""Results in files, without pickle."""

from __future__ import annotations

import os
import warnings
from typing import TypeAlias

from qiskit.primitives import DataBin, PrimitiveResult

from ..result import AEQuOPubResult, Provenance, provenance_of
from ..storage import archive, values
from ..storage.reports import dump_report, load_report
from ..storage.values import State
from .origin import load_origin

_KIND = "result"

Result: TypeAlias = PrimitiveResult[AEQuOPubResult] | AEQuOPubResult


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result with all its shots to one file, atomically.

    Args:
        result: What a job's ``result()`` returns, or one of its PUB results. Of a circuit's
            metadata, whatever is not made of numbers, text, arrays and containers becomes text.
        path: The file, which is replaced if it exists.
    """
    whole = isinstance(result, PrimitiveResult)
    results = list(result) if whole else [result]
    if not all(isinstance(each, AEQuOPubResult) for each in results):
        raise TypeError(
            "save_result takes what a job of AEQuOEstimator returns as result(), or one of its PUB "
            f"results, not {type(result).__name__}."
        )
    state = {
        "metadata": values.dump_value(result.metadata) if whole else None,
        "pubs": [_dump_pub(each) for each in results],
    }
    archive.write(path, _KIND, state)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Return what :func:`save_result` was given, ready for ``record.estimate`` and ``refine``.

    Raises:
        ValueError: If the file is truncated, damaged, foreign or from a newer release.
    """
    state = archive.read(path, _KIND)
    with archive.damage_reported(path):
        results = [_load_pub(each) for each in state["pubs"]]
        if state["metadata"] is None:
            (only,) = results
            return only
        return PrimitiveResult(results, values.load_value(state["metadata"]))


def _dump_pub(result: AEQuOPubResult) -> State:
    provenance, saved = provenance_of(result), None
    if provenance is not None:
        origin = provenance.origin and provenance.origin.dump()
        if origin is None and provenance.origin is not None:
            message = "QPY cannot hold the circuit, so the saved result cannot be refined."
            warnings.warn(message, stacklevel=4)
        saved = {"points": provenance.points, "columns": provenance.columns, "origin": origin}
    return {
        "shape": result.data.shape,
        "data": dict(result.data),
        "metadata": values.dump_value(result.metadata),
        "reports": [dump_report(report) for report in result.reports],
        "provenance": saved,
    }


def _load_pub(state: State) -> AEQuOPubResult:
    saved = state["provenance"]
    return AEQuOPubResult(
        DataBin(**state["data"], shape=tuple(state["shape"])),
        values.load_value(state["metadata"]),
        tuple(map(load_report, state["reports"])),
        saved and Provenance(saved["points"], saved["columns"], load_origin(saved["origin"])),
    )
