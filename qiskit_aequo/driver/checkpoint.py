"""The folder in which an estimator keeps its runs."""

from __future__ import annotations

import hashlib
import json
import os
import threading
import warnings
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError

from ..circuits.digest import content_digest
from ..circuits.digest_v1 import digest_v1, may_have_run_v1
from ..execution.device import Device
from ..execution.transpilation import Prepared
from ..options import AEQuOOptions
from ..options.resilience import wants_extrapolation, wants_readout_mitigation
from ..storage import archive, records
from ..storage.records import Record
from .pubs import Pub
from .run import Run
from .run_records import dump_run, restore_run

KIND = "checkpoint"


def fingerprint(pubs: list[Pub], options: AEQuOOptions, device: Device) -> str:
    """Return a name for what a call asks, the same in every process."""
    asked = wants_readout_mitigation(options)
    mitigated = device.noise == "noisy" if asked is None else asked
    place = f"{device.name} {device.conditions()} {mitigated} {wants_extrapolation(options)}"
    return _name([content_digest(pub.circuit) for pub in pubs], pubs, options, place)


def _given(pub: Pub) -> QuantumCircuit:
    return pub.circuit if pub.given is None else pub.given


def _name_v1(pubs: list[Pub], options: AEQuOOptions, device: Device) -> str | None:
    """Return the name that release 0.1.0 gave the call, which other calls may share."""
    if wants_extrapolation(options):
        return None
    try:
        circuits = [digest_v1(_given(pub)) for pub in pubs]
    except (QiskitError, LookupError):  # that release failed here too
        return None
    return _name(circuits, pubs, options, device.name)


def _name(circuits: list[str], pubs: list[Pub], options: AEQuOOptions, device: str) -> str:
    settings = json.dumps(records.dump_options(options), sort_keys=True, default=np.ndarray.tolist)
    digest = hashlib.sha256(f"{device} {settings}".encode())
    contents = {}
    for circuit, pub in zip(circuits, pubs, strict=True):
        digest.update(f"{circuit} {pub.shape} {pub.precision}".encode())
        for point in pub.points:
            terms = point.terms
            if terms not in contents:
                rows = sorted(
                    zip(terms.paulis().to_labels(), terms.coefficients.tolist(), strict=True)
                )
                contents[terms] = hashlib.sha256(
                    repr((rows, terms.offsets.tolist())).encode()
                ).digest()
            digest.update(contents[terms] + repr((point.values, point.columns.tolist())).encode())
    return digest.hexdigest()[:24]


class Claims:
    """Gives the n-th equal call of a process the n-th file with that call's fingerprint.

    A restarted program thus finds each of its calls again, and a repeated call gets fresh shots.
    """

    def __init__(self) -> None:
        self._taken: set[Path] = set()
        self._lock = threading.Lock()

    def claim(
        self, folder: str | os.PathLike[str], nth: Callable[[Path, int], Path], own: Path | None
    ) -> Path:
        """Return a call's ``own`` file, or the first ``nth(folder, n)`` that is not taken."""
        folder = Path(folder).absolute()
        if folder.is_file():
            raise ValueError(f"execution.checkpoint must be a folder, and {folder} is a file.")
        folder.mkdir(parents=True, exist_ok=True)
        with self._lock:
            number = 0
            while (path := nth(folder, number)) in self._taken:
                number += 1
            path = own if own is not None and own.parent == folder else path
            self._taken.add(path)
        return path

    def release(self, path: Path) -> None:
        """Let the next equal call take up the file of a call that did not finish."""
        with self._lock:
            self._taken.discard(path)


class File:
    """The checkpoint of one call. Without ``execution.checkpoint`` it does nothing."""

    def __init__(
        self,
        claims: Claims,
        pubs: list[Pub],
        options: AEQuOOptions,
        device: Device,
        earlier: Run | None,
    ) -> None:
        self._claims, self._pubs, self._options, self._device = claims, pubs, options, device
        self._path = None
        folder = options.execution.checkpoint
        if folder is not None:
            self._name = fingerprint(pubs, options, device)
            self._name_v1 = _name_v1(pubs, options, device)
            self._path = claims.claim(folder, self._nth, earlier.path if earlier else None)

    def _nth(self, folder: Path, number: int) -> Path:
        """Return the n-th file of this call. One that release 0.1.0 wrote keeps its name."""
        path, old = (folder / f"{name}-{number}.aequo" for name in (self._name, self._name_v1))
        return old if not path.exists() and old.exists() and self._owns(old) else path

    def _owns(self, old: Path) -> bool:
        """Return whether a file of 0.1.0 is this call's. The first call that fits signs it."""
        saved = archive.read(old, KIND)
        if "fingerprint" in saved:
            return saved["fingerprint"] == self._name
        with archive.damage_reported(old):
            kept = [each and records.load_circuit(each["circuit"]) for each in saved["circuits"]]
        given = [_given(pub) for pub in self._pubs]
        dt = getattr(self._device.target, "dt", None)
        if all(may_have_run_v1(*pair, dt) for pair in zip(given, kept, strict=True)):
            return True
        warnings.warn(
            f"The checkpoint {old} is not used: release 0.1.0 ran another circuit for it.",
            stacklevel=2,
        )
        return False

    @cached_property
    def _saved(self) -> Record | None:
        return archive.read(self._path, KIND) if self._path and self._path.exists() else None

    def circuit(self, index: int) -> Prepared | None:
        """Return a PUB's circuit as it was transpiled: doing it again might choose other qubits."""
        if self._saved is None:
            return None
        record = self._saved["circuits"][index]
        if not record:
            return self._device.transpiler.prepare(self._pubs[index].circuit, move=False)
        return Prepared(records.load_circuit(record["circuit"]), record["places"], transpiled=True)

    def attach(self, run: Run, *, restore: bool) -> None:
        """Give ``run`` the saved state if asked, and make it save itself from now on."""
        path = self._path
        if path is None:
            return
        if restore and self._saved is not None:
            with archive.damage_reported(path):
                restore_run(run, self._saved)
            started = any(task.loop.goal.calibrated for task in run.tasks)
            if started != run.builder.mitigated and any(run.builder.programs):
                raise ValueError(f"The run in {path} was started with mitigation={started}.")
        circuits = [
            {"circuit": records.dump_circuit(each.circuit), "places": each.places}
            if each.transpiled
            else None
            for each in run.prepared
        ]
        run.path = path
        fixed = {"circuits": circuits, "fingerprint": self._name}
        run.save = lambda: archive.write(path, KIND, {**dump_run(run), **fixed})
        run.save()  # a folder that cannot be written fails here, before any shot

    def release(self) -> None:
        """Let the next equal call take up this file."""
        if self._path is not None:
            self._claims.release(self._path)
