"""Keep two processes from going on from one run's file."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a lock beside a file. It ends with this process at the latest.

    Raises:
        ValueError: If another run has it.
    """
    beside = path.with_name(f".{path.name}.lock")
    lock = FileLock(beside, timeout=0, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise ValueError(
            f"Another run is going on from {path}. Wait for its end, and then resume the file."
        ) from None
    except OSError:
        pass  # the folder is read-only, so the file can only be replayed
    try:
        yield
    finally:
        if lock.is_locked:
            # Removing it while it is held is safe: filelock refuses a lock on a removed file.
            with suppress(OSError):
                beside.unlink()
            lock.release()
