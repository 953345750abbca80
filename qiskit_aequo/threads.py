"""What threads must agree on: one thread for BLAS while planning, and a fake backend's start.

Planning factors many small matrices in turn with NumPy and SciPy, whose two thread pools then
slow each other severalfold. One thread also makes a seed give the same result on any executor.
"""

from __future__ import annotations

import importlib
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# Held during a fake backend's first run, in which it builds its noise model. Another thread would
# meanwhile find it started, and without noise.
STARTING_FAKE = threading.Lock()


class _SharedLimit:
    """The limit is global, so the first thread to need it sets it and the last one restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._restore = ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._restore.enter_context(_controller().limit(limits=1))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._restore.close()


@cache
def _controller() -> ThreadpoolController:
    importlib.import_module("scipy.linalg")  # a controller sees only the libraries loaded so far
    return ThreadpoolController().select(user_api="blas")


single_blas_thread = _SharedLimit()
