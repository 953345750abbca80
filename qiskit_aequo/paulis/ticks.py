"""How a long computation tells its progress to whoever shows it, without knowing who that is."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float], None]

_LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)


def tick(activity: str, part: float) -> None:
    """Say that this ``part`` of an activity is done."""
    if (listener := _LISTENER.get()) is not None:
        listener(activity, part)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Pass the ticks of this thread to ``listener``."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)
