"""The files in which an estimator keeps its runs: in a folder, or one that the user names."""

from __future__ import annotations

import os
import tempfile
import threading
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

from ..circuits.digest_v1 import may_have_run_v1
from ..execution.device import Device
from ..execution.inspection import settings_suffice
from ..execution.jobs import RoundJobs
from ..execution.packing import JobSpec
from ..execution.transpilation import Prepared
from ..options import AEQuOOptions
from ..storage import archive, migration, schema, values
from ..storage.locks import locked
from ..storage.matching import require
from ..storage.values import State
from .call_names import call_name_v1, call_names, given_circuit
from .pubs import Pub
from .run import Run
from .run_state import dump_run, job_changes, restore_run
from .saved_call import KIND, dump_call, dump_device

_USER_LEVEL = 5  # from a warning about a restored run to the caller of the estimator


def _load_prepared(record: State | None, pub: Pub) -> Prepared | None:
    if record is None:
        return None
    circuit, places = values.load_circuit(record["circuit"]), record["places"]
    values.dump_circuit(circuit)  # some damaged QPY loads, and cannot be saved again
    placed = set(places).intersection(range(circuit.num_qubits))
    require(len(placed) == len(places) >= pub.circuit.num_qubits, "its layout is not the call's")
    own, given = ({each.name for each in c.parameters} for c in (circuit, pub.circuit))
    require(own <= given, "its circuit has other parameters than the call's")
    return Prepared(circuit, places, transpiled=True)


def _fixed_state(run: Run, fingerprint: str) -> State:
    """Return the part of a file that does not change during a run, without its device."""
    circuits = [
        {"circuit": values.dump_circuit(each.circuit), "places": each.places}
        if each.transpiled
        else None
        for each in run.prepared
    ]
    return {"circuits": circuits, "fingerprint": fingerprint, "call": dump_call(run)}


def _with_device(fixed: State, run: Run) -> State:
    return {**fixed, "call": fixed["call"] and {**fixed["call"], "device": dump_device(run)}}


def writer(run: Run, path: Path) -> Callable[[], None]:
    """Return what saves a run to ``path``, once it has stopped.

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
    own = run.save.fingerprint if isinstance(run.save, _Saver) and run.path == path else ""
    if (fixed := _fixed_state(run, own))["call"] is None:
        raise ValueError(
            "QPY cannot save a circuit of this run, so it cannot be detached. It goes on here."
        )
    _check_replaceable(run, path)

    def write() -> None:
        with locked(path):
            _check_replaceable(run, path)
            # The device is described only now: a fake backend may have been building its noise.
            archive.write(path, KIND, {**dump_run(run), **_with_device(fixed, run)})

    return write


def _check_replaceable(run: Run, path: Path) -> None:
    """Raise unless ``path`` is free or empty, or holds this run or a finished one."""
    if not path.exists() or not path.stat().st_size:
        return
    try:
        saved = archive.read(path, KIND)
    except ValueError as error:
        raise FileExistsError(f"{error} It is not overwritten: name another file.") from error
    if saved["name"] != run.runner.name and not saved["finished"]:
        raise FileExistsError(
            f"{path} holds another run, which has not finished. Name another file, or delete it."
        )


class _Saver:
    """Writes the whole run about once a round, and in between appends what is new about a job."""

    def __init__(self, run: Run, path: Path, fixed: State) -> None:
        self._run, self._path, self._fixed = run, path, fixed
        self.fingerprint = fixed["fingerprint"]
        self._written: RoundJobs | None = None  # the round that the file holds
        self._places: dict[JobSpec, int] = {}

    def __call__(self, job: JobSpec | None) -> None:
        try:
            if job is not None and self._written is self._run.round_jobs and self._path.exists():
                archive.append(self._path, job_changes(self._run, self._places[job]))
            else:
                self._write()
        except OSError as error:
            self._written = None
            message = (
                f"The checkpoint {self._path} cannot be saved: {error.strerror or error}. Make its "
                "folder writable, with room to spare, or set execution.checkpoint to another."
            )
            named = OSError(error.errno, message) if error.errno else type(error)(message)
            raise named from error

    def _write(self) -> None:
        archive.write(self._path, KIND, {**dump_run(self._run), **self._fixed})
        self._written = jobs = self._run.round_jobs
        self._places = {spec: index for index, spec in enumerate(jobs.specs if jobs else ())}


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
    """The checkpoint of one call: the ``named`` file, or one in ``execution.checkpoint``, or none.

    Raises:
        ValueError: If another run is going on from the file.
    """

    def __init__(
        self,
        claims: Claims,
        pubs: list[Pub],
        options: AEQuOOptions,
        mode: Any,
        device: Device,
        earlier: Run | None,
        named: Path | None = None,
    ) -> None:
        self._claims, self._pubs, self._options, self._device = claims, pubs, options, device
        self._mode, self._path, self._named = mode, named, named is not None
        folder = options.execution.checkpoint
        if folder is not None and named is None:
            self._name, self._name_v6, self._name_v2 = call_names(pubs, options, mode, device)
            self._name_v1 = call_name_v1(pubs, options, device)
            self._path = claims.claim(folder, self._nth, earlier.path if earlier else None)
        self._lock = ExitStack()
        try:
            if self._path is not None:
                self._lock.enter_context(locked(self._path))
        except ValueError:
            self.release()
            raise

    @property
    def _simulated(self) -> bool:
        return self._name_v6 != self._name_v2

    @property
    def _signatures(self) -> tuple[str, ...]:
        return self._name, self._name_v6, self._name_v2

    def _nth(self, folder: Path, number: int, taken: set[Path]) -> Path | None:
        """Return the n-th file of this call, or ``None`` if another call has it.

        A file of an earlier release keeps its name, which more calls fit. The first of them signs
        it with its own name.
        """
        names = dict.fromkeys(filter(None, (*self._signatures, self._name_v1)))
        paths = [folder / f"{name}-{number}.aequo" for name in names]
        for path in paths:
            if path in taken:
                return None
            if path.exists() and self._owns(path):
                return path
        return None if paths[0].exists() else paths[0]

    def _owns(self, path: Path) -> bool:
        """Return whether an existing file under one of this call's names is this call's."""
        named = path.name.startswith(self._name)
        if named and not self._simulated:
            return True  # even if it was resumed with other options: its shots are paid for
        saved = archive.read(path, KIND)
        if "fingerprint" in saved:
            return saved["fingerprint"] in self._signatures
        return named or self._ran_these_circuits(path, saved)

    def _ran_these_circuits(self, old: Path, saved: State) -> bool:
        """Return whether release 0.1.0 can have run this call's circuits for a file."""
        kept = [each and each.circuit for each in self._transpiled(old, saved)]
        given = [given_circuit(pub) for pub in self._pubs]
        dt = getattr(self._device.target, "dt", None)
        if all(may_have_run_v1(*pair, dt) for pair in zip(given, kept, strict=True)):
            return True
        warnings.warn(
            f"The checkpoint {old} is not used: release 0.1.0 ran another circuit for it.",
            stacklevel=2,
        )
        return False

    @cached_property
    def _saved(self) -> State | None:
        return archive.read(self._path, KIND) if self._path and self._path.exists() else None

    def _transpiled(self, path: Path, saved: State) -> list[Prepared | None]:
        """Return the circuit in a file for each PUB that needed transpiling."""
        with archive.damage_reported(path):
            require(len(saved["circuits"]) == len(self._pubs), "it has not one circuit a PUB")
            return list(map(_load_prepared, saved["circuits"], self._pubs))

    def circuits(self) -> list[Prepared] | None:
        """Return the circuits as they were transpiled: doing it again might choose other qubits."""
        if self._path is None or self._saved is None:
            return None
        return [
            kept or self._device.transpiler.prepare(pub.circuit, move=False)
            for kept, pub in zip(self._transpiled(self._path, self._saved), self._pubs, strict=True)
        ]

    def attach(self, run: Run, *, restore: bool) -> None:
        """Give ``run`` the saved state if asked, and make it save itself from now on."""
        path = self._path
        if path is None:
            return
        saved = self._saved if restore else None
        if saved is not None:
            self._restore(run, path, saved)
        # A named file may be one of a folder's too, and then stays that of the same call.
        name = (self._saved or {}).get("fingerprint", "") if self._named else self._name
        run.path, run.named, run.runner.saved = path, self._named, True
        run.save = _Saver(run, path, _with_device(_fixed_state(run, name), run))
        if saved is None or not all(task.loop.done for task in run.tasks):
            run.save(None)  # a folder that cannot be written fails here, before any shot
        elif saved.get("fingerprint") != name:
            with suppress(OSError):  # a finished call is replayed from a read-only folder too
                run.save(None)

    def _restore(self, run: Run, path: Path, saved: State) -> None:
        with archive.damage_reported(path):
            programs = [task.program for task in run.tasks]
            migration.with_profiles(saved, programs)
            schema.check_tasks(saved, programs)
            restore_run(run, saved)
        started = any(task.loop.goal.calibrated_qubits for task in run.tasks)
        if started != run.builder.mitigated and run.builder.programs:
            raise ValueError(f"The run in {path} was started with mitigation={started}.")
        with archive.damage_reported(path):
            run.result()  # what is saved must make sense together
        if not self._named and self._may_be_of_another_simulator(path):
            warnings.warn(
                f"The checkpoint {path} is used, but the release that wrote it does not record all "
                "of a simulator's noise. If the noise model, the options or the target of "
                f"{self._device.name} have changed since, delete the file.",
                stacklevel=_USER_LEVEL,
            )

    def _may_be_of_another_simulator(self, path: Path) -> bool:
        name, backend = path.name.partition("-")[0], self._device.backend
        if backend is None or not self._simulated or name in (self._name, self._name_v6):
            return False
        return name != self._name_v2 or not settings_suffice(self._mode, backend)

    def release(self, *, finished: bool = False) -> None:
        """Let another run take up this file. A repeated call does not get a finished one."""
        self._lock.close()
        if self._path is not None and not finished:
            self._claims.release(self._path)
