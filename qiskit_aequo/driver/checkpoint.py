"""The folder in which an estimator keeps its runs."""

from __future__ import annotations

import hashlib
import json
import os
import threading
from functools import cached_property
from pathlib import Path

import numpy as np

from ..circuits.digest import content_digest
from ..execution.transpilation import Prepared
from ..options import AEQuOOptions
from ..storage import archive, records
from ..storage.records import Record
from .pubs import Pub
from .run import Run
from .run_records import dump_run, restore_run

KIND = "checkpoint"


def fingerprint(pubs: list[Pub], options: AEQuOOptions, device: str) -> str:
    """Return a name for what a call asks, the same in every process and release."""
    settings = json.dumps(records.dump_options(options), sort_keys=True, default=np.ndarray.tolist)
    digest = hashlib.sha256(f"{device} {settings}".encode())
    contents = {}
    for pub in pubs:
        digest.update(f"{content_digest(pub.circuit)} {pub.shape} {pub.precision}".encode())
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

    def claim(self, folder: str | os.PathLike[str], name: str, own: Path | None) -> Path:
        """Return the file for the next call with the fingerprint ``name``, or its ``own``."""
        folder = Path(folder).absolute()
        if folder.is_file():
            raise ValueError(f"execution.checkpoint must be a folder, and {folder} is a file.")
        folder.mkdir(parents=True, exist_ok=True)
        with self._lock:
            number = 0
            while (path := folder / f"{name}-{number}.aequo") in self._taken:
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
        device: str,
        earlier: Run | None,
    ) -> None:
        self._claims, self._path = claims, None
        folder = options.execution.checkpoint
        if folder is not None:
            self._path = claims.claim(
                folder, fingerprint(pubs, options, device), earlier.path if earlier else None
            )

    @cached_property
    def _saved(self) -> Record | None:
        return archive.read(self._path, KIND) if self._path and self._path.exists() else None

    def circuit(self, index: int) -> Prepared | None:
        """Return a PUB's circuit as it was transpiled: doing it again might choose other qubits."""
        record = self._saved and self._saved["circuits"][index]
        if not record:
            return None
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
        run.save = lambda: archive.write(path, KIND, {**dump_run(run), "circuits": circuits})
        run.save()  # a folder that cannot be written fails here, before any shot

    def release(self) -> None:
        """Let the next equal call take up this file."""
        if self._path is not None:
            self._claims.release(self._path)
