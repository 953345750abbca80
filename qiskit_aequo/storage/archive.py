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
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, reduce
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .legacy.migration import migrated

FORMAT = "qiskit-aequo"
VERSION = 9

Change = tuple[list[Any], Any]

_SEPARATOR = b"\0qiskit-aequo change\0"
# A file may inflate to this many bytes, or to this many times its own size if that is more.
_MOST_BYTES, _MOST_INFLATION = 2**30, 50
_NAMES = ("state.json", "arrays.bin")


class _Refused(ValueError):
    """An error that already names the file."""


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
        raise _Refused(
            f"{what} has format version {version}, which is newer than this release reads "
            f"({VERSION}). Upgrade {FORMAT}."
        )


def read(path: str | os.PathLike[str], kind: str) -> dict[str, Any]:
    """Return the state in a file, in the present format version. Its shape is not yet checked.

    Raises:
        ValueError: If the file is truncated, damaged, foreign, newer, too large or of another kind.
    """
    whole = Path(path).read_bytes()
    contents = whole.split(_SEPARATOR)
    if len(contents) > 1 and _is_cut_off(contents[-1]):
        contents.pop()  # by a kill or a full disk, after which the file is written anew
    try:
        archives = [_archive(content, path) for content in contents]
        size = sum(member.file_size for each in archives for member in each.infolist())
        if size > (limit := max(_MOST_BYTES, _MOST_INFLATION * len(whole))):
            raise _Refused(
                f"{path} would inflate to {size:,} bytes, and the limit for a file of its size is "
                f"{limit:,}. It is damaged, or not a {FORMAT} file."
            )
        (header, text, data), *changes = (_opened(each, path) for each in archives)
    except _Refused as error:
        raise ValueError(str(error)) from None
    except Exception as error:
        raise ValueError(f"{path} is truncated or damaged: {error}") from error
    if header.get("kind") != kind:
        raise ValueError(f"{path} is of the kind {header.get('kind')!r}, not {kind!r}.")
    with damage_reported(path):
        state = migrated(kind, _state(text, data), header["version"])
        for _, text, data in changes:
            for (*keys, last), value in _state(text, data):
                reduce(operator.getitem, keys, state)[last] = value
    return state


def _is_cut_off(content: bytes) -> bool:
    """Return whether a ZIP lacks both of its last two records. Damage hardly hits both."""
    name, end = _NAMES[-1].encode(), b"PK\x05\x06"  # with which the one ends and the other starts
    has_entry = content[-78:-22].startswith(b"PK\x01\x02") and content[:-22].endswith(name)
    followed = name + end in content[:-18]  # as by a part of the next separator
    return not (has_entry or content[-22:].startswith(end) or followed)


def _archive(content: bytes, path: str | os.PathLike[str]) -> zipfile.ZipFile:
    if not b"PK\x03\x04".startswith(content[:4]):
        raise _Refused(f"{path} is not a {FORMAT} file.")
    archive = zipfile.ZipFile(io.BytesIO(content))
    if _NAMES[0] not in archive.namelist():
        raise _Refused(f"{path} is not a {FORMAT} file.")
    if min(each.header_offset for each in archive.infolist()):
        raise ValueError("two of its parts are not separated")
    return archive


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Return a member, inflating no more than it declares. Only DEFLATE can be stopped there."""
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it is not compressed with DEFLATE")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)  # reaching the end checks the CRC


def _opened(
    archive: zipfile.ZipFile, path: str | os.PathLike[str]
) -> tuple[dict[str, Any], bytes, bytes]:
    """Return the header, the JSON and the arrays' bytes in one ZIP."""
    text = _member(archive, _NAMES[0])
    header = json.loads(text)
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise _Refused(f"{path} is not a {FORMAT} file.")
    if type(header.get("version")) is not int or header["version"] < 1:
        raise _Refused(f"{path} is damaged: it states no format version.")
    check_version(header["version"], path)
    return header, text, _member(archive, _NAMES[1])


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
def damage_reported(path: object) -> Iterator[None]:
    """Turn whatever error a file's content causes into a ``ValueError`` that names the file."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # Qiskit's Rust code panics at some QPY, which is no Exception
        problem = error if type(error) is ValueError else repr(error)
        raise ValueError(f"{path} is damaged: {problem}") from error
