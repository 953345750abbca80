"""A bounded cache that threads can share, and a key for objects that change in place."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

from cachetools import LRUCache

Value = TypeVar("Value")


class Cache(Generic[Value]):
    """Keeps the most recently used values, up to a total ``size``. It pickles as empty."""

    def __init__(self, capacity: float, size: Callable[[Value], float] | None = None) -> None:
        self._arguments = (capacity, size)
        self._values: LRUCache[Hashable, Value] = LRUCache(capacity, size)
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, self._arguments

    def get(self, key: Hashable) -> Value | None:
        """Return the value for ``key``, if it is kept."""
        with self._lock:
            return self._values.get(key)

    def put(self, key: Hashable, value: Value) -> None:
        """Keep ``value``, unless it is larger than the whole cache."""
        with self._lock:
            if self._values.getsizeof(value) <= self._values.maxsize:
                self._values[key] = value

    def fetch(self, key: Hashable, build: Callable[[], Value]) -> Value:
        """Return the value for ``key``, building it if it is not kept."""
        value = self.get(key)
        if value is None:
            value = build()
            self.put(key, value)
        return value


class Snapshot:
    """The objects in nested dicts and lists. It equals a later one if none has been replaced."""

    def __init__(self, value: Any) -> None:
        self._objects = _objects(value)  # kept, so that their ids stay their own
        self._ids = tuple(map(id, self._objects))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and self._ids == other._ids

    def __hash__(self) -> int:
        return hash(self._ids)


def _objects(value: Any) -> list[Any]:
    if not isinstance(value, dict | list):
        return [value]
    items = [*value, *value.values()] if isinstance(value, dict) else value
    return [each for item in items for each in _objects(item)]
