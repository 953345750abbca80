"""Results in files, without pickle."""

from __future__ import annotations

import os
import warnings
from dataclasses import fields
from typing import Any, TypeAlias

import numpy as np
from qiskit.primitives import DataBin, PrimitiveResult
from qiskit.quantum_info import PauliList

from ..inference.shot_record import ShotRecord, contents_of
from ..result import (
    AEQuOPubResult,
    CliqueReport,
    Evidence,
    Extrapolation,
    Progress,
    Provenance,
    Report,
    provenance_of,
    shots_of,
)
from . import archive, values
from .fields import (
    COUNT,
    FLAG,
    NUMBER,
    State,
    array,
    converted,
    dump,
    each,
    keyed,
    listed,
    load,
    require,
    sized,
)
from .loops import COMMUTATION, PRECISION
from .origin import ORIGIN
from .records import BASIS, FACTOR, SHOT_RECORD, VALUES, samples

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
    metadata = result.metadata if whole else None
    archive.write(
        path, _KIND, dump(_RESULT, {"metadata": metadata, "pubs": [*map(_entries, results)]})
    )


def load_result(path: str | os.PathLike[str]) -> Result:
    """Return what :func:`save_result` was given, ready for ``record.estimate`` and ``refine``.

    Raises:
        ValueError: If the file is truncated, damaged, foreign or from a newer release.
    """
    state = archive.read(path, _KIND)
    with archive.damage_reported(path):
        found = load(_RESULT, state)
        results = list(map(_pub_result, found["pubs"]))
        if found["metadata"] is None:
            (only,) = results
            return only
        return PrimitiveResult(results, found["metadata"])


def _entries(result: AEQuOPubResult) -> State:
    provenance = provenance_of(result)
    if provenance is not None and provenance.origin is not None and not provenance.origin.portable:
        message = "QPY cannot hold the circuit, so the saved result cannot be refined."
        warnings.warn(message, stacklevel=3)
        provenance = provenance._replace(origin=None)
    own = {"metadata": result.metadata, "reports": result.reports, "provenance": provenance}
    return {"shape": result.data.shape, "data": dict(result.data), **own}


def _pub_result(entries: State) -> AEQuOPubResult:
    data, reports, own = (
        DataBin(**entries["data"], shape=entries["shape"]),
        entries["reports"],
        entries["provenance"],
    )
    require(data.evs.shape == data.stds.shape == data.shape, "its values lack their shape")
    if own is not None:
        sizes = len(reports), len(reports[0].evs) if reports else 0
        places = np.array([own.points, own.columns]).T
        require(
            len(places) == data.size and ((places >= 0) & (places < sizes)).all(),
            "a value has no report",
        )
        require(own.origin is None or own.origin.emphasis.shape == sizes, "a report has no origin")
    return AEQuOPubResult(data, entries["metadata"], reports, own)


def _report(shot_record: ShotRecord | None, evidence: Evidence | None, **fields: Any) -> Report:
    shots = shot_record or evidence
    if shots is None:
        raise ValueError("it has no shots")
    if shot_record is not None:
        own = contents_of(shot_record)
        require(len(own.terms.offsets) == len(fields["evs"]), "its shots are of other observables")
        require(len(own.record.round_epochs) == len(fields["history"]), "its record lacks a round")
    return Report(_evidence=shots, **fields)


def _report_entries(report: Report) -> State:
    shots = shots_of(report)
    name = "shot_record" if isinstance(shots, ShotRecord) else "evidence"
    attributes = {each.name: getattr(report, each.name) for each in fields(report)}
    return {**attributes, "shot_record": None, "evidence": None, name: shots}


# The figures of a report are saved as they were reported, and not worked out again later.
_REPORT = keyed(
    _report,
    evs=array("f", "=observables"),
    **dict.fromkeys(("stds", "worst_case_stds"), VALUES),
    **dict.fromkeys(("shots", "calibration_shots"), COUNT),
    **dict.fromkeys(("target_met", "partial", "default_goal"), FLAG),
    target_precision=PRECISION,
    commutation=COMMUTATION,
    paulis=converted(
        listed(array("b", "=terms", "=qubits"), array("b", "terms", "qubits")),
        lambda own: PauliList.from_symplectic(own[1], own[0]),
        lambda paulis: (paulis.x, paulis.z),
    ),
    coefficients=array("f", "terms", "observables"),
    cliques=each(
        keyed(
            CliqueReport,
            terms=array("i", None, below="terms"),
            shots=each(COUNT),
            two_qubit_gates=COUNT,
            variance=VALUES,
        )
    ),
    history=each(
        keyed(Progress, pub=COUNT, point=COUNT, round=COUNT, shots=COUNT, evs=VALUES, stds=VALUES)
    ),
    jobs=COUNT | None,
    qpu_seconds=NUMBER | None,
    gate_bias=VALUES | None,
    extrapolation=keyed(
        Extrapolation,
        evs=array("f", "=factors", "observables"),
        stds=array("f", "factors", "observables"),
        factors=sized(each(FACTOR), "factors"),
        shots=sized(each(COUNT), "factors"),
        decay=VALUES,
        reliable=FLAG,
    )
    | None,
    evidence=converted(
        listed(array("i", None), each(listed(BASIS, samples()), kind=list)),
        lambda own: Evidence(*own),
        lambda evidence: (evidence.qubits, evidence.readings),
    )
    | None,
    shot_record=SHOT_RECORD | None,
)
_PUB = keyed(
    dict,
    shape=each(COUNT),
    data=dict[str, Any],
    metadata=values.METADATA,
    reports=each(converted(_REPORT, lambda report: report, _report_entries)),
    provenance=keyed(
        Provenance, points=array("i", "=size"), columns=array("i", "size"), origin=ORIGIN | None
    )
    | None,
)
_RESULT = keyed(dict, metadata=values.METADATA | None, pubs=each(_PUB))
