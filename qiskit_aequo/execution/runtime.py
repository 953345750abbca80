"""Qiskit Runtime: its modes, its rules for shots, and finding a job again."""

from __future__ import annotations

import contextvars
import copy
import sys
from functools import partial
from typing import Any, NamedTuple

from qiskit.providers import BackendV2

from .decoupling import Decoupling
from .quota import quota_of
from .suppression import check_suppression, run_explained

_TWIRLING_SHOTS = 64  # the least that Runtime gives one randomization by default
TAG_PREFIX = "aequo-"
_MAX_TAGS = 5  # for a job, by the schema of IBM's API


class JobLabel(NamedTuple):
    """What IBM's service is told of one job: a tag to find it by, and its most QPU seconds."""

    tag: str | None = None
    seconds: int | None = None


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


def _sampler_for(mode: Any) -> Any:
    from qiskit_ibm_runtime import SamplerV2

    # An empty context has no enclosing session: the estimator has joined one when it was made.
    return mode if isinstance(mode, SamplerV2) else contextvars.Context().run(SamplerV2, mode)


def runtime_backend(mode: Any) -> BackendV2:
    """Return the backend of a Runtime mode."""
    return _sampler_for(mode).backend()


def runtime_rules(mode: Any, sampler_options: Any) -> tuple[BackendV2, dict[str, Any]]:
    """Return the backend of a Runtime mode, its sampler's options and its ``Device``'s fields."""
    from qiskit_ibm_runtime import Batch, IBMBackend

    sampler = _sampler_for(mode)
    options = sampler.options if sampler_options is None else sampler_options
    pulsed = options.dynamical_decoupling.enable
    if options is not sampler.options or options.simulator.seed_simulator is not None or pulsed:
        sampler = copy.copy(sampler)
        sampler.options = copy.deepcopy(options)
        # Local mode gives all circuits of a job the same seed, so any seed correlates them.
        sampler.options.simulator.seed_simulator = None

    backend = sampler.backend()
    rules: dict[str, Any] = {
        "submit": lambda pubs, seed: run_explained(sampler, pubs),
        **retrieval(sampler),
        "queued": sampler.mode is None or isinstance(sampler.mode, Batch),
        "sampler_options": options,
        "rep_delay": options.execution.rep_delay,
    }
    if isinstance(backend, IBMBackend):
        _check_rep_delay(options.execution.rep_delay, backend)
        rules.update(noise="noisy", on_ibm_service=True, quota=partial(quota_of, backend.service))
        rules["submit_labelled"] = partial(_run_labelled, sampler)
        rules["takes_tag"] = len(options.environment.job_tags) < _MAX_TAGS
    twirling = sampler.finalize_options().twirling
    twirled = twirling.enable_gates or twirling.enable_measure
    if pulsed and twirled:
        sampler.options.dynamical_decoupling.skip_reset_qubits = True  # and with them unused ones
    elif pulsed:
        sampler.options.dynamical_decoupling.enable = False
        rules["decouple"] = Decoupling(copy.deepcopy(options.dynamical_decoupling), backend.target)
    rules["check"] = partial(check_suppression, sampler.finalize_options(), backend.target)
    if twirled:
        fixed = [
            count
            for count in (twirling.num_randomizations, twirling.shots_per_randomization)
            if count != "auto"
        ]
        rules["granularity"] = fixed[0] if fixed else _TWIRLING_SHOTS
        if len(fixed) == 2:
            rules["granularity"] = rules["max_row_shots"] = fixed[0] * fixed[1]
    return backend, rules


def _run_labelled(sampler: Any, pubs: list[Any], label: JobLabel) -> Any:
    own = copy.copy(sampler)
    own.options = copy.deepcopy(sampler.options)
    if label.tag is not None:
        own.options.environment.job_tags = [*sampler.options.environment.job_tags, label.tag]
    if label.seconds is not None:
        own.options.max_execution_time = label.seconds
    return run_explained(own, pubs)


def _check_rep_delay(delay: float | None, backend: Any) -> None:
    allowed = getattr(backend.configuration(), "rep_delay_range", None)
    if delay is not None and allowed and not allowed[0] <= delay <= allowed[1]:
        raise ValueError(
            f"execution.rep_delay is {delay:g} s, and {backend.name} takes {allowed[0]:g} to "
            f"{allowed[1]:g} s."
        )


def retrieval(sampler: Any) -> dict[str, Any]:
    """Return the fields of a ``Device`` by which a sampler's jobs are found again, if they can be.

    They are fetched from ``sampler.service``, or from that of its backend.
    """
    backend = getattr(sampler, "backend", None)
    backend = backend() if callable(backend) else backend
    service = getattr(sampler, "service", None) or getattr(backend, "service", None)
    if not hasattr(service, "job"):
        return {}
    return {"retrieve": partial(_retrieve_job, service), "finds_jobs": True}


def _retrieve_job(service: Any, job_id: str) -> Any:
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
