"""Qiskit Runtime: its modes, its rules for shots, and finding a job again."""

from __future__ import annotations

import copy
import sys
from functools import partial
from typing import Any

from qiskit.providers import BackendV2

_TWIRLING_SHOTS = 64  # the least that Runtime gives one randomization by default


def _runtime() -> Any:
    """Return the Runtime package if the user has imported it; otherwise no object is from it."""
    return sys.modules.get("qiskit_ibm_runtime")


def enclosing_session() -> Any:
    """Return the session or batch of the ``with`` block that this thread is in, if any."""
    try:
        return None if _runtime() is None else _runtime().SamplerV2().mode
    except ValueError:
        return None


def is_runtime_mode(mode: Any) -> bool:
    """Return whether ``mode`` is a session, a batch, an IBM backend or Runtime's sampler."""
    runtime = _runtime()
    return runtime is not None and isinstance(
        mode, runtime.Session | runtime.IBMBackend | runtime.SamplerV2
    )


def runtime_settings(mode: Any) -> str:
    """Return the options of Runtime's sampler as text, which tells when they have changed."""
    return repr(mode.options) if _runtime() and isinstance(mode, _runtime().SamplerV2) else ""


def runtime_rules(mode: Any, sampler_options: Any) -> tuple[BackendV2, dict[str, Any]]:
    """Return the backend of a Runtime mode, and the fields of its ``Device``."""
    from qiskit_ibm_runtime import Batch, IBMBackend, SamplerV2

    sampler = mode if isinstance(mode, SamplerV2) else SamplerV2(mode=mode)
    options = sampler.options if sampler_options is None else sampler_options
    if options is not sampler.options or options.simulator.seed_simulator is not None:
        sampler = copy.copy(sampler)
        sampler.options = copy.deepcopy(options)
        # Local mode gives all circuits of a job the same seed, so any seed correlates them.
        sampler.options.simulator.seed_simulator = None

    backend = sampler.backend()
    rules: dict[str, Any] = {
        "submit": lambda pubs, seed: sampler.run(pubs),
        "retrieve": partial(retrieve_job, sampler),
        "queued": sampler.mode is None or isinstance(sampler.mode, Batch),
        "rep_delay": options.execution.rep_delay,
    }
    if isinstance(backend, IBMBackend):
        rules["noise"] = "noisy"
    twirling = sampler.finalize_options().twirling
    if twirling.enable_gates or twirling.enable_measure:
        fixed = [
            count
            for count in (twirling.num_randomizations, twirling.shots_per_randomization)
            if count != "auto"
        ]
        rules["granularity"] = fixed[0] if fixed else _TWIRLING_SHOTS
        if len(fixed) == 2:
            rules["granularity"] = rules["max_row_shots"] = fixed[0] * fixed[1]
    return backend, rules


def retrieve_job(sampler: Any, job_id: str) -> Any:
    """Return the job with this id from the sampler's service, or ``None`` if there is no such job.

    The service is ``sampler.service``, or that of its backend. Any other failure is raised, since
    the job may well exist, and running it again would pay for its shots twice.
    """
    backend = getattr(sampler, "backend", None)
    backend = backend() if callable(backend) else backend
    service = getattr(sampler, "service", None) or getattr(backend, "service", None)
    if service is None or not hasattr(service, "job"):
        return None
    missing = () if _runtime() is None else (_runtime().exceptions.RuntimeJobNotFound,)
    try:
        return service.job(job_id)
    except (LookupError, *missing):
        return None
