"""A :class:`Service` for each kind of ``mode``.

An integer seed makes a sampler draw the same random numbers in every call, which correlates the
rounds and falsifies the error bars. So each job runs on a copy of the sampler with a fresh seed.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from ..circuits.delays import Grid
from ..circuits.names import aer_gates
from ..circuits.program import Program
from ..circuits.region import has_errors
from .backends import is_simulator, runs_on_aer, submit_to_backend
from .device import Device, JobLabel, Service
from .ibm.decoupling import Decoupling
from .ibm.runtime import enclosing_session, is_runtime_mode, retrieve_job, sampler_for
from .ibm.suppression import check_suppression, run_explained
from .inspection import backend_of, is_aer_sampler, may_compile, noise_model, noisy_aer_method
from .prices import told
from .simulation.builtin import BUILTIN_GATES, submit_builtin
from .simulation.limits import STATEVECTOR_GATES
from .simulation.pieces import LocalJob, Submit, run_in_pieces

_TWIRLING_SHOTS = 64  # the least that Runtime gives one randomization by default
_MAX_TAGS = 5  # for a job, by the schema of IBM's API


def bind_mode(mode: Any) -> Any:
    """Return ``mode``, or without one the enclosing session, which only this thread can see."""
    if mode is None:
        return enclosing_session()
    if not (isinstance(mode, BackendV2 | BaseSamplerV2) or is_runtime_mode(mode)):
        raise TypeError(
            "mode must be None, a BackendV2, a Session, a Batch or a BaseSamplerV2, not "
            f"{type(mode).__name__}."
        )
    return mode


def service_for(mode: Any, *, sampler_options: Any, target: Target | None) -> Service:
    """Return the service for a mode from :func:`bind_mode`."""
    if is_runtime_mode(mode) or (isinstance(mode, BackendV2) and sampler_options is not None):
        return _Runtime(mode, target, sampler_options)
    if sampler_options is not None:
        raise ValueError(
            "execution.sampler_options is for Runtime: pass a backend, a Session or a Batch as "
            "mode, or set the options on your own sampler."
        )
    if mode is None:
        if target is not None:
            raise ValueError(
                "execution.target describes the device of a sampler, and mode is None."
            )
        return _Builtin()
    if isinstance(mode, StatevectorSampler):
        return _Statevector(mode, target)
    if isinstance(mode, BackendV2 | BackendSamplerV2):
        return _Backend(mode, target)
    return (_AerSampler if is_aer_sampler(mode) else _AnySampler)(mode, target)


def _described(mode: Any, stated: Target | None) -> Device:
    """Return what a mode, its backend and the user's ``stated`` target tell of the device."""
    backend = backend_of(mode)
    target, method = stated or getattr(backend, "target", None), noisy_aer_method(backend)
    device = Device(
        name=type(mode).__name__ if backend is None else backend.name,
        backend=backend,
        gates=_runnable(aer_gates() if target is None else target.operation_names),
        unlisted_gates=_runnable(aer_gates(method) if method and stated is None else ()),
        grid=Grid.of(target),
        noise="none" if is_simulator(backend) else "unknown",
        simulator="aer" if runs_on_aer(backend) else None,
        may_compile=may_compile(mode, backend),
        max_rows=getattr(backend, "max_circuits", None),
        rep_delay=told(backend, "default_rep_delay"),
    )
    if target is None:
        return device
    model, errs = noise_model(mode, backend), has_errors(target)
    if errs or (model is not None and not model.is_ideal()):
        device = replace(device, noise="noisy")
    constrained = errs or target.build_coupling_map() is not None
    return replace(device, target=target if constrained else None)


def _runnable(names: Iterable[str]) -> frozenset[str]:
    # Aer's multiplexer ignores that Qiskit's may be simplified, or defined up to a diagonal.
    return frozenset(names) - {"multiplexer"}


def _in_pieces(device: Device, submit: Submit, pubs: list[Any], seed: int) -> Any:
    """Start a job, which Aer gets in pieces so that it can be cancelled."""
    if not runs_on_aer(device.backend):
        return submit(pubs, seed)
    noisy = device.target.num_qubits if device.target is not None else 1
    rules: dict[str, Any] = {
        "noisy_qubits": noisy * (device.noise == "noisy"),
        "granularity": device.granularity,
    }
    return LocalJob(partial(run_in_pieces, submit, pubs, seed, **rules))


def _like(sampler: BaseSamplerV2, fresh: BaseSamplerV2) -> BaseSamplerV2:
    """Return a copy of ``sampler``, which may be of a subclass, with the settings of ``fresh``."""
    clone = copy.copy(sampler)
    vars(clone).update(vars(fresh))
    return clone


class _Builtin(Service):
    """The built-in simulation, for circuits that it has to simulate shot by shot."""

    device = Device(
        name="built-in", gates=BUILTIN_GATES, shot_rule="by_job", simulator="aer", builtin=True
    )

    def _start(self, pubs: list[Any], label: JobLabel) -> Any:
        return submit_builtin(pubs, label.seed)


class _Backend(Service):
    """Any backend, or Qiskit's sampler on one. A noisy simulator gets our faster simulation."""

    _may_bind_on_aer = False

    def __init__(self, mode: BackendV2 | BackendSamplerV2, target: Target | None) -> None:
        self._mode, self._fast, device = mode, None, _described(mode, target)
        self._backend = backend = mode if isinstance(mode, BackendV2) else mode.backend
        plain = is_simulator(backend) and not has_errors(backend.target)
        self.device = replace(
            device, queued=not is_simulator(backend), shot_rule="by_job" if plain else "common"
        )
        if mode is backend and runs_on_aer(backend):
            from .simulation.noisy import fast_submit  # it imports Aer, which is slow

            self._fast = fast_submit(backend)

    def _start(self, pubs: list[Any], label: JobLabel) -> Any:
        if self._fast is not None:
            return self._fast(pubs, label.seed)
        options = None if self._mode is self._backend else self._mode.options.run_options
        submit = partial(submit_to_backend, self._backend, options or {})
        return _in_pieces(self.device, submit, pubs, label.seed)


class _Statevector(Service):
    """Qiskit's ``StatevectorSampler``."""

    _may_bind_on_aer = False

    def __init__(self, sampler: StatevectorSampler, target: Target | None) -> None:
        self._sampler, device = sampler, _described(sampler, target)
        if target is None:
            device = replace(device, noise="none", gates=STATEVECTOR_GATES)
        self.device = replace(device, shot_rule="free", simulator="statevector")

    def _start(self, pubs: list[Any], label: JobLabel) -> Any:
        # A generator, unlike an integer, goes on from one circuit to the next.
        fresh = StatevectorSampler(seed=np.random.default_rng(label.seed))
        return _like(self._sampler, fresh).run(pubs)


class _AerSampler(Service):
    """Aer's ``SamplerV2``."""

    def __init__(self, sampler: BaseSamplerV2, target: Target | None) -> None:
        self._sampler = sampler
        self.device = replace(_described(sampler, target), shot_rule="by_job")

    def _start(self, pubs: list[Any], label: JobLabel) -> Any:
        from qiskit_aer.primitives import SamplerV2

        def submit(piece: list[Any], seed: int) -> Any:
            options = {"run_options": dict(self._sampler.options.run_options)}
            fresh = SamplerV2.from_backend(self.device.backend, seed=seed, options=options)
            return _like(self._sampler, fresh).run(piece)

        return _in_pieces(self.device, submit, pubs, label.seed)


class _AnySampler(Service):
    """A sampler of the user's own. It may do anything with its jobs, and so gets them whole.

    They are found again by its ``service``, or by that of its backend.
    """

    def __init__(self, sampler: Any, target: Target | None) -> None:
        self._sampler, self.device = sampler, _described(sampler, target)
        backend = getattr(sampler, "backend", None)
        backend = backend() if callable(backend) else backend
        self._service = getattr(sampler, "service", None) or getattr(backend, "service", None)
        self.finds_jobs = hasattr(self._service, "job")

    def retrieve(self, job_id: str) -> Any:
        return retrieve_job(self._service, job_id) if self.finds_jobs else None

    def _start(self, pubs: list[Any], label: JobLabel) -> Any:
        return self._sampler.run(pubs)


class _Runtime(_AnySampler):
    """Runtime's sampler, on IBM's service or in its local mode."""

    def __init__(self, mode: Any, target: Target | None, options: Any) -> None:
        from qiskit_ibm_runtime import Batch, IBMBackend

        sampler = copy.copy(sampler_for(mode))
        self.sampler_options = options = sampler.options if options is None else options
        sampler.options = copy.deepcopy(options)
        # Local mode gives all circuits of a job the same seed, so any seed correlates them.
        sampler.options.simulator.seed_simulator = None
        super().__init__(sampler, target)
        backend, device = sampler.backend(), _described(mode, target)
        queued = sampler.mode is None or isinstance(sampler.mode, Batch)
        delay = options.execution.rep_delay
        device = replace(
            device, queued=queued, rep_delay=device.rep_delay if delay is None else delay
        )
        if isinstance(backend, IBMBackend):
            _check_rep_delay(delay, backend)
            device = replace(device, noise="noisy", on_ibm_service=True)
            self.takes_tag = len(options.environment.job_tags) < _MAX_TAGS

        twirling, pulses = sampler.finalize_options().twirling, sampler.options.dynamical_decoupling
        if twirling.enable_gates or twirling.enable_measure:
            counts = twirling.num_randomizations, twirling.shots_per_randomization
            fixed = [count for count in counts if count != "auto"]
            step = math.prod(fixed or [_TWIRLING_SHOTS])
            limit = step if len(fixed) == 2 else device.row_limit
            device = replace(device, granularity=step, row_limit=limit)
            pulses.skip_reset_qubits |= pulses.enable  # and with them the unused ones
        elif pulses.enable:
            self.decoupling, pulses.enable = Decoupling(copy.copy(pulses), backend.target), False
        self.device = device

    def check(self, program: Program) -> None:
        check_suppression(self._sampler.finalize_options(), self._sampler.backend().target, program)

    def _start(self, pubs: list[Any], label: JobLabel) -> Any:
        own = copy.copy(self._sampler)
        own.options = copy.deepcopy(own.options)
        if label.tag is not None:
            own.options.environment.job_tags = [*own.options.environment.job_tags, label.tag]
        if label.seconds is not None:
            own.options.max_execution_time = label.seconds
        return _in_pieces(self.device, lambda piece, _: run_explained(own, piece), pubs, label.seed)


def _check_rep_delay(delay: float | None, backend: Any) -> None:
    allowed = getattr(backend.configuration(), "rep_delay_range", None)
    if delay is not None and allowed and not allowed[0] <= delay <= allowed[1]:
        raise ValueError(
            f"execution.rep_delay is {delay:g} s, and {backend.name} takes {allowed[0]:g} to "
            f"{allowed[1]:g} s."
        )
