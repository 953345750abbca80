"""Check plain values and arrays against a pattern.

A pattern is one of these:

- ``int`` for a whole number from 0 on, ``float`` for any number, or another type;
- a ``range`` or a ``set`` of the values allowed;
- a tuple of patterns, for a list of just these entries;
- a dict of patterns, for a dict with at least these keys;
- :class:`Each`, :class:`Maybe`, :class:`Array` or :class:`ArrayOr`.

In a tuple or a dict, a pattern can also be a function that returns one. It is given that list or
dict, whose earlier entries have been checked.
"""

from __future__ import annotations

import reprlib
from dataclasses import dataclass
from types import FunctionType
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Each:
    """A list of any number of entries from ``least`` on, which all match ``entry``."""

    entry: Any
    least: int = 0


@dataclass(frozen=True)
class Trailing:
    """A list that matches the tuple ``entries``, or all of it but the last."""

    entries: tuple[Any, ...]


@dataclass(frozen=True)
class Maybe:
    """``None``, or what matches ``present``."""

    present: Any


@dataclass(frozen=True)
class Between:
    """A number from ``least`` to ``most``."""

    least: float
    most: float


@dataclass(frozen=True)
class Array:
    """An array.

    Attributes:
        kinds: The letters of NumPy's ``dtype.kind`` that it may have.
        shape: Its shape, with ``None`` for any length.
        values: The range of its entries, if they have one.
    """

    kinds: str
    shape: tuple[int | None, ...]
    values: range | None = None

    def fits(self, value: Any) -> bool:
        """Return whether ``value`` is such an array."""
        if not isinstance(value, np.ndarray) or value.dtype.kind not in self.kinds:
            return False
        if value.ndim != len(self.shape):
            return False
        if any(size not in (None, own) for size, own in zip(self.shape, value.shape, strict=True)):
            return False
        if self.values is None or not value.size:
            return True
        return int(value.min()) in self.values and int(value.max()) in self.values


@dataclass(frozen=True)
class ArrayOr:
    """An array that matches ``array``, or a list that matches ``entries``."""

    array: Array
    entries: tuple[Any, ...]


def match(value: Any, pattern: Any, where: str) -> None:
    """Raise a ``ValueError`` that says where ``value`` departs from ``pattern``, if it does."""
    if isinstance(pattern, Maybe):
        if value is not None:
            match(value, pattern.present, where)
        return
    if isinstance(pattern, ArrayOr):
        pattern = pattern.entries if isinstance(value, list) else pattern.array
    if isinstance(pattern, Trailing):
        short = isinstance(value, list) and len(value) < len(pattern.entries)
        pattern = pattern.entries[:-1] if short else pattern.entries
    if isinstance(pattern, dict):
        match(value, dict, where)
        for key in pattern:
            require(key in value, f"{where}.{key} is missing")
        entries = [(value[key], own, f"{where}.{key}") for key, own in pattern.items()]
    elif isinstance(pattern, tuple | Each):
        match(value, list, where)
        if isinstance(pattern, Each):
            pattern = (pattern.entry,) * max(len(value), pattern.least)
        require(len(value) == len(pattern), f"{where} has {len(value)} entries, not {len(pattern)}")
        entries = [(value[index], own, f"{where}[{index}]") for index, own in enumerate(pattern)]
    elif _fits(value, pattern):
        return
    else:
        raise ValueError(f"{where} cannot be {_described(value)}")
    for entry, own, place in entries:
        match(entry, own(value) if isinstance(own, FunctionType) else own, place)


def require(condition: object, problem: str) -> None:
    """Raise a ``ValueError`` with ``problem`` unless ``condition`` holds."""
    if not condition:
        raise ValueError(problem)


def _fits(value: Any, pattern: Any) -> bool:
    if isinstance(pattern, Array):
        return pattern.fits(value)
    if isinstance(pattern, range):
        return type(value) is int and value in pattern
    if isinstance(pattern, Between):
        return type(value) in (int, float) and pattern.least <= value <= pattern.most
    if isinstance(pattern, set):
        return any(type(value) is type(each) and value == each for each in pattern)
    if pattern is int:
        return type(value) is int and value >= 0
    return type(value) in (int, float) if pattern is float else isinstance(value, pattern)


def _described(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"this {value.dtype} array of shape {value.shape}"
    return reprlib.repr(value)
