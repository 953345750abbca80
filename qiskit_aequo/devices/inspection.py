"""What a mode tells of itself: its backend, its noise, and whether either has changed."""

from __future__ import annotations

import sys
from collections.abc import Hashable
from contextlib import suppress
from types import FunctionType
from typing import Any

import numpy as np
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target

from ..cache import Cache, Snapshot
from ..circuits.digest import content_digest, target_digest
from ..circuits.region import has_errors
from ..threads import STARTING_FAKE
from .backends import FAKES, comes_from, runs_on_aer
from .ibm.runtime import is_runtime_mode, runtime_backend

_SIMULATORS = ("qiskit_aer.", "qiskit.providers.basic_provider.", *FAKES)
# Options that leave the distribution of the bits as it is. Any other one is in the digests.
_INCIDENTAL = (
    "seed",
    "shots",
    "default_shots",
    "memory",
    "executor",
    "max_parallel",
    "max_job_size",
    "max_shot_size",
    "max_memory",
    "max_execution_time",
    "environment",
)

_error_digests: Cache[str] = Cache(2)  # each takes seconds for a large device


def backend_of(mode: Any) -> BackendV2 | None:
    """Return the backend that ``mode`` is or runs on, if it tells."""
    if isinstance(mode, BackendV2):
        return mode
    if is_aer_sampler(mode):
        # Aer's sampler has no accessor for its simulator, so it is recognised by its type.
        return next(value for value in vars(mode).values() if isinstance(value, BackendV2))
    if not isinstance(mode, BaseSamplerV2) and is_runtime_mode(mode):
        return runtime_backend(mode)
    backend = getattr(mode, "backend", None)
    backend = backend() if callable(backend) else backend
    return backend if isinstance(backend, BackendV2) else None


def is_aer_sampler(mode: Any) -> bool:
    """Return whether ``mode`` is Aer's sampler."""
    aer = sys.modules.get("qiskit_aer.primitives")
    return aer is not None and isinstance(mode, aer.SamplerV2)


def may_compile(mode: Any, backend: Any) -> bool:
    """Return whether something may change circuits after they are submitted.

    Only the ``run`` of Qiskit's, Aer's and Runtime's own samplers and backends is known not to.
    """
    runs = [each.run for each in (mode, backend) if hasattr(each, "run")]
    packages = {str(getattr(run, "__module__", "")).partition(".")[0] for run in runs}
    return not packages <= {"qiskit", "qiskit_aer", "qiskit_ibm_runtime"}


def noise_model(mode: Any, backend: BackendV2 | None) -> Any:
    """Return the Aer noise model of a sampler or its backend. IonQ's option is only a name."""
    options = getattr(mode, "options", None)
    run_options = getattr(options, "run_options", None)
    models = (
        run_options.get("noise_model") if isinstance(run_options, dict) else None,
        getattr(getattr(options, "simulator", None), "noise_model", None),
        getattr(getattr(backend, "options", None), "noise_model", None),
    )
    return next((model for model in models if hasattr(model, "is_ideal")), None)


def running_noise_model(mode: Any, backend: BackendV2 | None) -> Any:
    """Return the noise model with which a simulator would run a job now, unless it is ideal."""
    if backend is not None:
        _start_fake(backend)
    model = noise_model(mode, backend)
    return None if model is None or model.is_ideal() else model


def noisy_aer_method(backend: BackendV2 | None) -> str | None:
    """Return the simulation method of ``backend``, if it is one of Aer's with a noise model."""
    if backend is None or not comes_from(backend, ("qiskit_aer.",)):
        return None
    return None if noise_model(None, backend) is None else backend.options.get("method")


def noise_state(mode: Any, backend: BackendV2 | None) -> Hashable:
    """Return what changes when a noise model is replaced or added to. Its errors never change."""
    model = noise_model(mode, backend)
    return None if model is None else Snapshot(vars(model))


def device_state(mode: Any, target: Target | None, pass_manager: PassManager | None) -> Hashable:
    """Return all that a device is made from, of the objects that users may change in place."""
    backend = backend_of(mode)
    options = dict(backend.options) if backend and comes_from(backend, _SIMULATORS) else {}
    if backend is not None and comes_from(backend, FAKES):
        # Its first run sets a noise model. A device depends only on whether there is noise.
        options.pop("noise_model", None)
        model = noise_model(mode, backend)
        noise: Hashable = has_errors(backend.target) or (model is not None and not model.is_ideal())
    else:
        noise = noise_state(mode, backend)
    targets = [each for each in (target, getattr(backend, "target", None)) if each is not None]
    passes = pass_manager.to_flow_controller() if isinstance(pass_manager, PassManager) else None
    return (
        getattr(backend, "name", None),
        getattr(backend, "max_circuits", None),
        tuple(map(target_digest, targets)),
        noise,
        Snapshot(options),
        None if passes is None else tuple(passes.tasks),
    )


def settings_digest(mode: Any, sampler_options: Any) -> str:
    """Return a hash of what shapes the bits beside the circuits.

    That is the options of the sampler and of Aer, with their noise models. It is part of the names
    of released files, so it stays as it is. For a simulator, :func:`simulator_digest` replaces it.
    """
    backend = backend_of(mode)
    options = getattr(mode, "options", None)
    found = [
        sampler_options,
        getattr(options, "run_options", None),
        dict(backend.options) if backend and is_aer(backend) else None,
    ]
    return content_digest([_relevant(each) for each in found])


def simulator_digest(mode: Any, backend: BackendV2 | None, *sampler_options: Any) -> str | None:
    """Return a hash of a simulator's target, noise and all options, equal in every process.

    It is ``None`` for a real device, whose calibration drifts and does not count.
    """
    if backend is None or not comes_from(backend, _SIMULATORS):
        return None
    _start_fake(backend)
    own = getattr(mode, "options", None)
    own = own if hasattr(own, "model_dump") else getattr(own, "run_options", None)
    # The order of a model's errors can differ between processes, so the model is read apart.
    options = [
        _relevant(each, skipped=(*_INCIDENTAL, "noise_model"))
        for each in (dict(backend.options), own, *sampler_options)
    ]
    model, noise = noise_model(mode, backend), None
    if model is not None:
        errors = _error_digests.fetch(noise_state(mode, backend), lambda: _errors_digest(model))
        noise = [errors, sorted(model.basis_gates), noise_passes(model)]
    return content_digest([target_digest(backend.target), options, noise])


def is_aer(backend: BackendV2) -> bool:
    """Return whether ``backend`` is one of Aer's, and no fake one."""
    return runs_on_aer(backend) and not comes_from(backend, FAKES)


def _start_fake(backend: BackendV2) -> None:
    """Have a fake backend set its own noise model, as it does in its first run.

    That replaces any model set before, and none set later. So a call that is replayed has to leave
    the backend started too, or the program's next noise model would be lost.
    """
    for kind in type(backend).__mro__:
        if kind.__module__.startswith(FAKES) and "run" in vars(kind):
            with STARTING_FAKE, suppress(Exception):  # by then Aer refuses a job without circuits
                vars(kind)["run"](backend, [], noise_model=None)
            return


def _errors_digest(model: Any) -> str:
    return content_digest(sorted(map(content_digest, _relevant(model))))


def noise_passes(model: Any) -> list[Any]:
    """Return the settings of the passes that add noise to delays, which ``to_dict`` leaves out."""
    passes = [each for value in vars(model).values() if isinstance(value, list) for each in value]
    settings = np.ndarray | float | str | tuple | FunctionType
    return [
        [value for value in getattr(each, "__dict__", {}).values() if isinstance(value, settings)]
        for each in passes
    ]


def _relevant(options: Any, skipped: tuple[str, ...] = _INCIDENTAL) -> Any:
    """Return the options that are set and not skipped, as plain values."""
    if hasattr(options, "is_ideal"):
        return [{**error, "id": None} for error in options.to_dict()["errors"]]
    if hasattr(options, "model_dump"):
        options = options.model_dump(exclude_defaults=True)
    if not isinstance(options, dict):
        return options
    kept = {
        k: _relevant(v, skipped) for k, v in sorted(options.items()) if not k.startswith(skipped)
    }
    return {name: value for name, value in kept.items() if value is not None} or None
