"""The file format: a ZIP of ``state.json`` and ``arrays.bin``, with no pickle.

``state.json`` holds ``format``, ``version``, ``kind`` and ``state``. An array in the state is
``{"$array": [dtype, shape, offset]}``, with its bytes at that offset in ``arrays.bin``.
"""

from __future__ import annotations

import json
import math
import os
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from . import schema
from .migration import from_version_1

FORMAT = "qiskit-aequo"
VERSION = 2

_CHECKS = {"estimation": schema.check_estimation, "checkpoint": schema.check_checkpoint}


def write(path: str | os.PathLike[str], kind: str, state: dict[str, Any]) -> None:
    """Write ``state`` so that ``path`` always holds the old file or the whole new one."""
    data = bytearray()

    def encode(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"Cannot save a {type(value).__name__}.")
        reference = {"$array": [value.dtype.str, value.shape, len(data)]}
        data.extend(value.tobytes())
        return reference

    text = json.dumps(
        {"format": FORMAT, "version": VERSION, "kind": kind, "state": state}, default=encode
    )
    path = Path(path)
    handle, temporary = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.", suffix=".tmp")
    try:
        with os.fdopen(handle, "wb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                archive.writestr("state.json", text)
                archive.writestr("arrays.bin", data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)


def read(path: str | os.PathLike[str], kind: str) -> dict[str, Any]:
    """Return the state in a file, in the present format version.

    Raises:
        ValueError: If the file is truncated, damaged, foreign, newer or of another kind.
    """
    foreign = ValueError(f"{path} is not a {FORMAT} file.")
    with open(path, "rb") as file:
        if not b"PK\x03\x04".startswith(file.read(4)):
            raise foreign
        try:
            with zipfile.ZipFile(file) as archive:
                if "state.json" not in archive.namelist():
                    raise foreign
                text = archive.read("state.json")
                header = json.loads(text)
                if not isinstance(header, dict) or header.get("format") != FORMAT:
                    raise foreign
                if type(header.get("version")) is not int or header["version"] < 1:
                    raise ValueError(f"{path} is damaged: it states no format version.")
                if header["version"] > VERSION:
                    raise ValueError(
                        f"{path} has format version {header.get('version')}, which is newer than "
                        f"this release reads ({VERSION}). Upgrade {FORMAT}."
                    )
                data = archive.read("arrays.bin")
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError,
                json.JSONDecodeError, UnicodeDecodeError) as error:  # fmt: skip
            raise ValueError(f"{path} is truncated or damaged: {error}") from error
    if header.get("kind") != kind:
        raise ValueError(f"{path} is of the kind {header.get('kind')!r}, not {kind!r}.")

    def decode(node: dict[str, Any]) -> Any:
        if "$array" not in node:
            return node
        dtype, shape, offset = node["$array"]
        return np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape).copy()

    with damage_reported(path):
        state = json.loads(text, object_hook=decode)["state"]
        if header["version"] < VERSION:
            state = from_version_1(kind, state)
        _CHECKS[kind](state)
    return state


@contextmanager
def damage_reported(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn whatever error a file's content causes into a ``ValueError`` that names the file."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # Qiskit's Rust code panics at some QPY, which is no Exception
        problem = error if type(error) is ValueError else repr(error)
        raise ValueError(f"{path} is damaged: {problem}") from error
