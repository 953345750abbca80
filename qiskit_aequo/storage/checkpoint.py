"""The files in which an estimator keeps its runs: in a folder, or one that the user names."""

from __future__ import annotations

import os
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ..devices.jobs import RoundJobs
from ..devices.packing import JobSpec
from ..devices.settings import Connection
from . import archive, values
from .call_names import call_name
from .fields import State, dump, load
from .legacy.checkpoints import EarlierNames
from .origin import DeviceIdentity
from .run_state import CIRCUITS, HEADER, KIND, RunState, dump_progress, job_changes, with_progress
from .saved_call import dump_call

_USER_LEVEL = 4  # from a warning about a restored run to the caller of the estimator


class Claims:
    """Gives the n-th equal call of a process the n-th file with that call's fingerprint.

    A restarted program thus finds each of its calls again, and a repeated call gets fresh shots.
    """

    def __init__(self) -> None:
        self._taken: set[Path] = set()
        self._lock = threading.Lock()

    def claim(
        self, folder: str | os.PathLike[str], nth: Callable[..., Path | None], own: Path | None
    ) -> Path:
        """Return a call's ``own`` file, or the first that ``nth(folder, n, taken)`` gives."""
        folder = Path(folder).absolute()
        if folder.is_file():
            raise ValueError(f"execution.checkpoint must be a folder, and {folder} is a file.")
        folder.mkdir(parents=True, exist_ok=True)
        with self._lock:
            if own is None or own.parent != folder:
                own = next(filter(None, (nth(folder, number, self._taken) for number in count())))
            self._taken.add(own)
        return own

    def release(self, path: Path) -> None:
        """Let the next equal call take up the file of a call that did not finish."""
        with self._lock:
            self._taken.discard(path)


class File:
    """The checkpoint of a call: the file that it names, one in ``execution.checkpoint``, or none.

    Attributes:
        path: That file.

    Raises:
        ValueError: If another run is going on from the file.
    """

    def __init__(self, claims: Claims, call: RunState, connection: Connection) -> None:
        self._claims, self._call, self._lock = claims, call, ExitStack()
        self.path = call.path if call.named else None
        self._name, self._signature = "", None  # this call's, and the one in the file
        self._earlier: EarlierNames | None = None
        self._fixed: State = {}
        self._written: RoundJobs | None = None  # the round that the file holds
        self._places: dict[JobSpec, int] = {}
        if (folder := call.options.execution.checkpoint) is not None and not call.named:
            self._name = call_name(call.pubs, call.options, connection)
            self._earlier = EarlierNames(call.pubs, call.options, connection)
            self.path = claims.claim(folder, partial(self._nth, self._earlier), call.path)
        try:
            if self.path is not None:
                self._lock.enter_context(locked(self.path))
        except ValueError:
            self.release()
            raise

    def _nth(
        self, earlier: EarlierNames, folder: Path, number: int, taken: set[Path]
    ) -> Path | None:
        """Return the n-th file of this call, or ``None`` if another call has it."""
        paths = [
            folder / f"{name}-{number}.aequo"
            for name in dict.fromkeys([self._name, *earlier.names])
        ]
        for path in paths:
            if path in taken:
                return None
            if path.exists() and self._owns(path, earlier):
                return path
        return None if paths[0].exists() else paths[0]

    def _owns(self, path: Path, earlier: EarlierNames) -> bool:
        """Return whether an existing file under one of this call's names is this call's."""
        named = path.name.startswith(self._name)
        if named and not earlier.simulated:
            return True  # even if it was resumed with other options: its shots are paid for
        saved = archive.read(path, KIND)
        with archive.damage_reported(path):
            if (signature := load(HEADER, saved)["fingerprint"]) is not None:
                return signature in (self._name, *earlier.signatures)
            if named or earlier.ran_these_circuits(saved):
                return True
        warnings.warn(
            f"The checkpoint {path} is not used: release 0.1.0 ran another circuit for it.",
            stacklevel=2,
        )
        return False

    def progress(self) -> RunState | None:
        """Return the call as far as the file has it, unless this process knows as much."""
        if self.path is None or not self.path.exists():
            return None
        saved = archive.read(self.path, KIND)
        with archive.damage_reported(self.path):
            self._signature = load(HEADER, saved)["fingerprint"]
            if self._call.runner is not None:
                return None
            state = with_progress(self._call, saved)
        if self._earlier is not None and (doubt := self._earlier.doubt(self.path)):
            warnings.warn(doubt, stacklevel=_USER_LEVEL)
        return state

    def begin(self, state: RunState, device: DeviceIdentity, *, replayed: bool) -> None:
        """Save a run before its first shot. A finished one is ``replayed`` from any folder."""
        # A named file may be one of a folder's too, and then stays that of the same call.
        self._name = self._name or self._signature or ""
        self._fixed = _fixed_part(state, device, self._name)
        if not replayed:
            self.write(state)
        elif self._signature != self._name:
            with suppress(OSError):
                self.write(state)

    def write(self, state: RunState) -> None:
        """Save the whole run."""
        with self._saving() as path:
            archive.write(path, KIND, {**dump_progress(state), **self._fixed})
        self._written = state.flight
        self._places = {
            spec: i for i, spec in enumerate(state.flight.specs if state.flight else ())
        }

    def append(self, job: JobSpec, rng: Mapping[str, Any], *, sent: bool) -> bool:
        """Add what is new about a job, and return whether the file holds that job's round."""
        with self._saving() as path:
            if self._written is None or job not in self._places or not path.exists():
                return False
            archive.append(path, job_changes(self._written, self._places[job], rng, sent=sent))
        return True

    @contextmanager
    def _saving(self) -> Iterator[Path]:
        assert self.path is not None
        try:
            yield self.path
        except OSError as error:
            self._written = None
            message = (
                f"The checkpoint {self.path} cannot be saved: {error.strerror or error}. Make its "
                "folder writable, with room to spare, or set execution.checkpoint to another."
            )
            named = OSError(error.errno, message) if error.errno else type(error)(message)
            raise named from error

    def check_detachable(self, state: RunState, path: Path) -> None:
        """Raise unless :meth:`detach` can save a run, which may still be going on.

        Raises:
            ValueError: If QPY cannot hold one of its circuits.
            OSError: If no file can be written there, or that would overwrite what is still needed.
        """
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder. Name a file for the run.")
        try:
            tempfile.TemporaryFile(dir=path.parent).close()
        except OSError as error:
            raise OSError(
                error.errno, f"The run cannot be saved in {path}: {error.strerror}"
            ) from error
        if any(values.portable_circuit(pub.circuit) is None for pub in state.pubs):
            raise ValueError(
                "QPY cannot save a circuit of this run, so it cannot be detached. It goes on here."
            )
        _check_replaceable(state.name, path)

    def detach(self, state: RunState, device: DeviceIdentity, path: Path) -> None:
        """Save a run that has stopped to ``path``."""
        with locked(path):
            _check_replaceable(state.name, path)
            fixed = _fixed_part(state, device, self._name if path == self.path else "")
            archive.write(path, KIND, {**dump_progress(state), **fixed})

    def release(self, *, finished: bool = False) -> None:
        """Let another run take up this file. A repeated call does not get a finished one."""
        self._lock.close()
        if self.path is not None and not finished:
            self._claims.release(self.path)


def _fixed_part(state: RunState, device: DeviceIdentity, fingerprint: str) -> State:
    """Return the part of a file that does not change during a run."""
    circuits = [each if each and each.transpiled else None for each in state.prepared]
    call = dump_call(state, device)
    return {"circuits": dump(CIRCUITS, circuits), "fingerprint": fingerprint, "call": call}


def _check_replaceable(name: str, path: Path) -> None:
    """Raise unless ``path`` is free or empty, or holds the run of this name or a finished one."""
    if not path.exists() or not path.stat().st_size:
        return
    try:
        saved = archive.read(path, KIND)
        with archive.damage_reported(path):
            saved = load(HEADER, saved)
    except ValueError as error:
        raise FileExistsError(f"{error} It is not overwritten: name another file.") from error
    if saved["name"] != name and not saved["finished"]:
        raise FileExistsError(
            f"{path} holds another run, which has not finished. Name another file, or delete it."
        )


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
