"""The file format: a ZIP of ``state.json`` and ``arrays.bin``, with no pickle.

``state.json`` holds ``format``, ``version``, ``kind`` and ``state``. An array in the state is
``{"$array": [dtype, shape, offset]}``, with its bytes at that offset in ``arrays.bin``.

Changes can be appended, so that a small one does not rewrite a large state. Each is a separator and
a ZIP of the same form, whose state is a list of ``[keys, value]``: where in the state, and what.
"""

from __future__ import annotations

import io
import json
import math
import operator
import os
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, reduce
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from . import schema
from .migration import migrated

FORMAT = "qiskit-aequo"
VERSION = 7

Change = tuple[list[Any], Any]

_SEPARATOR = b"\0qiskit-aequo change\0"
_CHECKS = {
    "estimation": schema.check_estimation,
    "checkpoint": schema.check_checkpoint,
    "result": schema.check_result,
}
_UNREADABLE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError),
    *(json.JSONDecodeError, UnicodeDecodeError),
)


def write(path: str | os.PathLike[str], kind: str, state: dict[str, Any]) -> None:
    """Write ``state`` so that ``path`` always holds the old file or the whole new one."""
    path, content = Path(path), _packed(kind, state)
    handle, temporary = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.", suffix=".tmp")
    try:
        with os.fdopen(handle, "wb") as file:
            _store(file, content)
        os.replace(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)


def append(path: str | os.PathLike[str], changes: list[Change]) -> None:
    """Add changes to a file from :func:`write`. If that is cut short, none of them counts."""
    with open(path, "r+b") as file:
        file.seek(0, os.SEEK_END)
        _store(file, _SEPARATOR + _packed("changes", changes))


def _store(file: BinaryIO, content: bytes) -> None:
    file.write(content)
    file.flush()
    os.fsync(file.fileno())


def _packed(kind: str, state: Any) -> bytes:
    data, buffer = bytearray(), io.BytesIO()
    offsets: dict[int, int] = {}  # an array that the state holds many times stands once

    def encode(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"Cannot save a {type(value).__name__}.")
        if id(value) not in offsets:
            offsets[id(value)] = len(data)
            data.extend(value.tobytes())
        return {"$array": [value.dtype.str, value.shape, offsets[id(value)]]}

    header = {"format": FORMAT, "version": VERSION, "kind": kind, "state": state}
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("state.json", json.dumps(header, default=encode))
        archive.writestr("arrays.bin", data)
    return buffer.getvalue()


def check_version(version: int, what: object) -> None:
    """Refuse a format version that only a later release can read."""
    if version > VERSION:
        raise ValueError(
            f"{what} has format version {version}, which is newer than this release reads "
            f"({VERSION}). Upgrade {FORMAT}."
        )


def read(path: str | os.PathLike[str], kind: str) -> dict[str, Any]:
    """Return the state in a file, in the present format version.

    Raises:
        ValueError: If the file is truncated, damaged, foreign, newer or of another kind.
    """
    content, *appended = Path(path).read_bytes().split(_SEPARATOR)
    try:
        header, text, data = _opened(content, path)
    except _UNREADABLE as error:
        raise ValueError(f"{path} is truncated or damaged: {error}") from error
    if header.get("kind") != kind:
        raise ValueError(f"{path} is of the kind {header.get('kind')!r}, not {kind!r}.")
    with damage_reported(path):
        state = migrated(kind, _state(text, data), header["version"])
        for content in appended:
            try:
                _, text, data = _opened(content, path)
            except (*_UNREADABLE, ValueError):
                continue  # a kill or a full disk has cut it short
            for (*keys, last), value in _state(text, data):
                reduce(operator.getitem, keys, state)[last] = value
        _CHECKS[kind](state)
    return state


def _opened(content: bytes, path: str | os.PathLike[str]) -> tuple[dict[str, Any], bytes, bytes]:
    """Return the header, the JSON and the arrays' bytes in one ZIP."""
    foreign = ValueError(f"{path} is not a {FORMAT} file.")
    if not b"PK\x03\x04".startswith(content[:4]):
        raise foreign
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "state.json" not in archive.namelist():
            raise foreign
        text = archive.read("state.json")
        header = json.loads(text)
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise foreign
        if type(header.get("version")) is not int or header["version"] < 1:
            raise ValueError(f"{path} is damaged: it states no format version.")
        check_version(header["version"], path)
        return header, text, archive.read("arrays.bin")


def _state(text: bytes, data: bytes) -> Any:
    @cache
    def array(dtype: str, shape: tuple[int, ...], offset: int) -> np.ndarray:
        return np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape).copy()

    def decode(node: dict[str, Any]) -> Any:
        if "$array" not in node:
            return node
        dtype, shape, offset = node["$array"]
        return array(dtype, tuple(shape), offset)

    return json.loads(text, object_hook=decode)["state"]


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
