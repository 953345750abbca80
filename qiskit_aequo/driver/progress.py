"""The progress bar."""

from __future__ import annotations

import sys
import time
from contextlib import ExitStack
from typing import Any, Self

from ..paulis.ticks import listening
from ..result import Progress, format_estimate

_QUIET_SECONDS = 2.0


def _interactive() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())


class ProgressBar:
    """Shows round, shots and estimate: always, never, or (``None``) on long interactive runs.

    While it is open it also shows the ticks of a long plan.
    """

    def __init__(self, wanted: bool | None) -> None:
        self._wanted = wanted
        self._started = time.monotonic()
        self._bar: Any = None
        self._shots, self._total = 0, 0
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self._stack.enter_context(listening(self._show_tick))
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def show(self, progress: Progress, *, shots: int, expected: float) -> None:
        """Draw the standing, with ``expected`` shots still to come."""
        estimate = format_estimate(progress.evs[0], progress.stds[0])
        self._shots, self._total = shots, shots + round(expected)
        self._draw(f"round {progress.round}, {estimate}")

    def show_wait(self, number: int, *, queued: bool, shots: int, expected: float) -> None:
        """Draw that the job of the round ``number`` waits in the queue, or runs."""
        self._shots, self._total = shots, shots + round(expected)
        self._draw(f"round {number} is {'QUEUED' if queued else 'running'}")

    def _show_tick(self, activity: str, part: float) -> None:
        if self._long:
            self._draw(f"{activity}, {part:.0%}")

    @property
    def _long(self) -> bool:
        return time.monotonic() - self._started > _QUIET_SECONDS

    def _draw(self, label: str) -> None:
        if not (self._wanted or (self._wanted is None and self._long and _interactive())):
            return
        shots, total, bar = self._shots, self._total, self._bar
        text = "AEQuO |{bar:20}| {n:,}/{total:,} shots, {desc}" if total else "AEQuO: {desc}"
        if bar is None:
            from tqdm import tqdm

            leave = bool(self._wanted)
            bar = tqdm(desc=label, total=total, initial=shots, bar_format=text, leave=leave)
            self._bar = self._stack.enter_context(bar)
        elif (bar.desc, bar.total, bar.n) != (label, total, shots):
            bar.total, bar.n, bar.bar_format = total, shots, text
            bar.set_description_str(label)
