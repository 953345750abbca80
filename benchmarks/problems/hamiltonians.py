"""Read Hamiltonians from JSON files."""

import json
import math
import os
from pathlib import Path

from qiskit.quantum_info import SparsePauliOp

_FORM = 'a list of [label, coefficient] pairs, such as [["XX", 0.5], ["ZI", -1]]'


def load(path: str | os.PathLike[str]) -> SparsePauliOp:
    """Read a JSON list of ``[label, coefficient]`` pairs.

    The file may be UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. Labels are made of
    I, X, Y and Z with qubit 0 last, and coefficients are real numbers. Terms keep their order, and
    repeated labels are not merged.

    Raises:
        OSError: If the file cannot be read.
        ValueError: If its content has another form. The message names the file and the entry.
    """
    content = Path(path).read_bytes()
    try:
        entries = json.loads(content, parse_int=float)  # detects the encoding from the bytes
    except UnicodeDecodeError as error:
        raise ValueError(
            f"{path}: byte {error.start} is not valid {error.encoding}. Save the file as UTF-8."
        ) from None
    except json.JSONDecodeError as error:
        nearby = error.doc[max(0, error.pos - 20) : error.pos + 20]
        cause = f"{error.msg} near {nearby!r}" if error.doc.strip() else "the file is empty"
        raise ValueError(
            f"{path}: invalid JSON at line {error.lineno}, column {error.colno}: {cause}. "
            f"Expected {_FORM}, with no comments or trailing commas."
        ) from None
    if not isinstance(entries, list) or not entries:
        raise ValueError(f"{path}: expected {_FORM}, but found {_excerpt(entries)}.")

    terms: list[tuple[str, float]] = []
    for number, entry in enumerate(entries, start=1):
        try:
            terms.append(_term(entry, num_qubits=len(terms[0][0]) if terms else None))
        except ValueError as error:
            raise ValueError(f"{path}: entry {number}, {_excerpt(entry)}: {error}.") from None
    return SparsePauliOp.from_list(terms)


def _term(entry: object, num_qubits: int | None) -> tuple[str, float]:
    if not isinstance(entry, list) or len(entry) != 2:
        raise ValueError("expected a [label, coefficient] pair")
    label, coefficient = entry
    if not isinstance(label, str) or not label or set(label) - set("IXYZ"):
        raise ValueError("the label must be a string of the letters I, X, Y and Z")
    if num_qubits not in (None, len(label)):
        raise ValueError(f"the label has {len(label)} qubits, but that of entry 1 has {num_qubits}")
    if not isinstance(coefficient, float) or not math.isfinite(coefficient):
        raise ValueError("the coefficient must be a finite real number, without quotes")
    return label, coefficient


def _excerpt(value: object) -> str:
    text = json.dumps(value)
    return text if len(text) <= 80 else f"{text[:77]}..."
