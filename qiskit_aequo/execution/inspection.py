"""What a mode tells of itself: its backend, its noise, and whether either has changed."""

from __future__ import annotations

import sys
from collections.abc import Hashable
from typing import Any

from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target

from ..cache import Snapshot
from ..circuits.digest import content_digest, target_digest
from .runtime import is_runtime_mode, runtime_backend

_FAKES = ("qiskit_ibm_runtime.fake_provider.", "qiskit.providers.fake_provider.")
# Options that leave the distribution of the bits as it is. Any other one counts as a condition.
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


def _comes_from(backend: BackendV2 | None, packages: tuple[str, ...]) -> bool:
    return any(kind.__module__.startswith(packages) for kind in type(backend).__mro__)


def runs_on_aer(backend: BackendV2 | None) -> bool:
    """Return whether ``backend`` is one of Aer's, or a fake one."""
    return _comes_from(backend, ("qiskit_aer.", *_FAKES))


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


def noisy_aer_method(backend: BackendV2 | None) -> str | None:
    """Return the simulation method of ``backend``, if it is one of Aer's with a noise model."""
    if backend is None or not _comes_from(backend, ("qiskit_aer.",)):
        return None
    return None if noise_model(None, backend) is None else backend.options.get("method")


def _unless_fake(backend: BackendV2 | None) -> BackendV2 | None:
    """A fake backend sets its own noise model in its first run, from its calibration."""
    return None if _comes_from(backend, _FAKES) else backend


def noise_state(mode: Any, backend: BackendV2 | None) -> Hashable:
    """Return what changes when a noise model is replaced or added to. Its errors never change."""
    model = noise_model(mode, backend)
    return None if model is None else Snapshot(vars(model))


def device_state(mode: Any, target: Target | None, pass_manager: PassManager | None) -> Hashable:
    """Return all that a device is made from, of the objects that users may change in place."""
    backend = backend_of(mode)
    simulator = _unless_fake(backend) if runs_on_aer(backend) else None
    targets = [each for each in (target, getattr(backend, "target", None)) if each is not None]
    passes = pass_manager.to_flow_controller() if isinstance(pass_manager, PassManager) else None
    return (
        getattr(backend, "name", None),
        getattr(backend, "max_circuits", None),
        tuple(map(target_digest, targets)),
        noise_state(mode, simulator),
        None if simulator is None else Snapshot(dict(simulator.options)),
        None if passes is None else tuple(passes.tasks),
    )


def conditions(mode: Any, sampler_options: Any) -> str:
    """Return a hash of what shapes the bits beside the circuits, equal in every process.

    That is the options of the sampler and of a simulator, with their noise models. A calibration
    drifts, and does not count.
    """
    backend = _unless_fake(backend_of(mode))
    options = getattr(mode, "options", None)
    found = [
        sampler_options,
        getattr(options, "run_options", None),
        dict(backend.options) if backend is not None and runs_on_aer(backend) else None,
    ]
    return content_digest([_relevant(each) for each in found])


def _relevant(options: Any) -> Any:
    """Return the options that are set and not incidental, as plain values."""
    if hasattr(options, "is_ideal"):
        return [{**error, "id": None} for error in options.to_dict()["errors"]]
    if hasattr(options, "model_dump"):
        options = options.model_dump(exclude_defaults=True)
    if not isinstance(options, dict):
        return options
    kept = {k: _relevant(v) for k, v in sorted(options.items()) if not k.startswith(_INCIDENTAL)}
    return {name: value for name, value in kept.items() if value is not None} or None
