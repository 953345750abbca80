"""Qiskit Runtime's modes, recognised without importing it."""

from __future__ import annotations

import contextvars
import sys
from typing import Any

from qiskit.providers import BackendV2

TAG_PREFIX = "aequo-"


def _runtime() -> Any:
    """Return the Runtime package if the user has imported it; otherwise no object is from it."""
    return sys.modules.get("qiskit_ibm_runtime")


def enclosing_session() -> Any:
    """Return the session or batch of the ``with`` block that this thread is in, if any."""
    try:
        return None if _runtime() is None else _runtime().SamplerV2().mode
    except ValueError:
        return None


def session_of(mode: Any) -> Any:
    """Return the session or batch that ``mode`` is, or that a sampler runs in, if any."""
    kind = () if _runtime() is None else _runtime().Session
    return next(
        (each for each in (mode, getattr(mode, "mode", None)) if isinstance(each, kind)), None
    )


def joined(mode: Any) -> Any:
    """Return ``mode``, or for an IBM backend the enclosing session, as Runtime's primitives do."""
    if _runtime() is not None and isinstance(mode, _runtime().IBMBackend):
        return _runtime().SamplerV2(mode=mode).mode or mode
    return mode


def is_runtime_mode(mode: Any) -> bool:
    """Return whether ``mode`` is a session, a batch, an IBM backend or Runtime's sampler."""
    runtime = _runtime()
    return runtime is not None and isinstance(
        mode, runtime.Session | runtime.IBMBackend | runtime.SamplerV2
    )


def is_runtime_sampler(mode: Any) -> bool:
    """Return whether ``mode`` is Runtime's sampler."""
    return _runtime() is not None and isinstance(mode, _runtime().SamplerV2)


def runtime_settings(mode: Any) -> str:
    """Return the options of Runtime's sampler as text, which tells when they have changed."""
    return repr(mode.options) if is_runtime_sampler(mode) else ""


def sampler_for(mode: Any) -> Any:
    """Return Runtime's sampler for one of its modes."""
    from qiskit_ibm_runtime import SamplerV2

    # An empty context has no enclosing session: the estimator has joined one when it was made.
    return mode if isinstance(mode, SamplerV2) else contextvars.Context().run(SamplerV2, mode)


def runtime_backend(mode: Any) -> BackendV2:
    """Return the backend of a Runtime mode."""
    return sampler_for(mode).backend()


def retrieve_job(service: Any, job_id: str) -> Any:
    """Return the job with this id or tag, or ``None`` if there is none.

    Any other failure is raised, since the job may well exist, and running it again would pay for
    its shots twice.
    """
    if job_id.startswith(TAG_PREFIX):
        return next(iter(service.jobs(job_tags=[job_id])), None)
    missing = () if _runtime() is None else (_runtime().exceptions.RuntimeJobNotFound,)
    try:
        return service.job(job_id)
    except (LookupError, *missing):
        return None
