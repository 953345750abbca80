"""Turn the user's ``mode`` into a :class:`Device`.

An integer seed makes a sampler draw the same random numbers in every call, which correlates the
rounds and falsifies the error bars. So each job runs on a copy of the sampler with a fresh seed.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target

from ..backends import is_simulator, runs_on_aer, submit_to_backend
from ..circuits.angles import bounds_rzz
from ..circuits.delays import Grid
from ..circuits.names import aer_gates
from ..circuits.region import has_errors
from ..circuits.translation import plugin
from ..simulation.aer_time import AerTime
from ..simulation.builtin import BUILTIN_GATES, submit_builtin
from ..simulation.limits import STATEVECTOR_GATES, read_in_full
from ..simulation.pieces import submit_in_pieces
from .binding import (
    Step,
    Submit,
    bound_for_aer,
    bound_for_delays,
    bound_for_plugins,
    bound_for_rzz,
    submit_after,
)
from .device import Device
from .inspection import (
    backend_of,
    is_aer_sampler,
    may_compile,
    noise_model,
    noise_state,
    noisy_aer_method,
    running_noise_model,
    settings_digest,
)
from .runtime import enclosing_session, is_runtime_mode, retrieval, runtime_rules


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


def device_for(
    mode: Any, *, sampler_options: Any, target: Target | None, pass_manager: PassManager | None
) -> Device:
    """Return the device for a mode from :func:`bind_mode`."""
    sampler, fast = mode, None
    with_options = isinstance(mode, BackendV2) and sampler_options is not None
    on_runtime = is_runtime_mode(mode) or with_options
    if on_runtime:
        backend, rules = runtime_rules(mode, sampler_options)
        rules["settings_digest"] = partial(settings_digest, mode, rules.pop("sampler_options"))
    elif sampler_options is not None:
        raise ValueError(
            "execution.sampler_options is for Runtime: pass a backend, a Session or a Batch as "
            "mode, or set the options on your own sampler."
        )
    elif mode is None:
        if target is not None:
            raise ValueError(
                "execution.target describes the device of a sampler, and mode is None."
            )
        submit: Submit = submit_builtin
        steps: list[Step] = [bound_for_aer, read_in_full, partial(bound_for_delays, Grid())]
        for step in steps:
            submit = partial(submit_after, step, submit)
        rules = {"submit": submit, "shot_rule": "by_job", "builtin": True}
        rules.update(gates=BUILTIN_GATES, simulator="aer")
        return Device(name="built-in", pass_manager=pass_manager, **rules)
    else:
        sampler = BackendSamplerV2(backend=mode) if isinstance(mode, BackendV2) else mode
        backend, rules = _sampler_rules(sampler)
        if isinstance(mode, BackendV2) and runs_on_aer(mode):
            from ..simulation.noisy import fast_submit  # it imports Aer, which is slow

            fast = fast_submit(mode)
    # A sampler of the user's own may do anything with its jobs, and so gets them whole.
    known = on_runtime or isinstance(sampler, BackendSamplerV2) or is_aer_sampler(sampler)
    if fast is None and known and runs_on_aer(backend):
        time = partial(_aer_time, sampler, backend, on_runtime=on_runtime)
        fast = partial(
            submit_in_pieces, rules["submit"], time, granularity=rules.get("granularity", 1)
        )
    rules["submit"] = fast or rules["submit"]
    if backend is not None:
        rules = {**_describe(backend.target, mode, backend), **rules}
    if target is not None:
        rules.update(_describe(target, mode, backend))
    rules.setdefault("noise", "unknown")
    rules.setdefault("gates", _runnable(aer_gates()))
    rules.setdefault("simulator", "aer" if runs_on_aer(backend) else None)
    rules.setdefault("settings_digest", partial(settings_digest, mode, None))
    if target is None and (method := noisy_aer_method(backend)):
        rules["unlisted_gates"] = _runnable(aer_gates(method))
    rules["grid"] = Grid.of(target or getattr(backend, "target", None))
    rules["may_compile"] = may_compile(mode, backend)
    rules["noise_model"] = partial(running_noise_model, mode, backend)
    rules["noise_state"] = partial(noise_state, mode, backend)
    steps = _binding_steps(sampler, backend, rules.get("target"))
    has_rz, decouple = "rz" in rules["gates"], rules.get("decouple")
    steps.append(partial(bound_for_delays, rules["grid"], has_rz=has_rz, decouple=decouple))
    for step in steps:
        for way in rules.keys() & {"submit", "submit_labelled"}:
            rules[way] = partial(submit_after, step, rules[way])
    name = type(mode).__name__ if backend is None else backend.name
    return Device(name=name, backend=backend, pass_manager=pass_manager, **rules)


def _aer_time(sampler: Any, backend: Any, *, on_runtime: bool) -> AerTime:
    """Return the speed of a simulator as it is set now."""
    from qiskit_aer import AerSimulator

    run_options = getattr(getattr(sampler, "options", None), "run_options", None) or {}
    method = run_options.get("method") or backend.options.get("method") or "automatic"
    if isinstance(backend, AerSimulator) or not has_errors(backend.target):
        return AerTime(method, noise_model(sampler, backend), run_for_each_pub=on_runtime)
    # A fake backend has no noise model before its first run, and that must not change the pieces.
    return AerTime(method, device_qubits=backend.num_qubits, run_for_each_pub=on_runtime)


def _binding_steps(sampler: Any, backend: BackendV2 | None, target: Target | None) -> list[Step]:
    """Return what PUBs go through before they are submitted, the last step first."""
    steps: list[Step] = []
    on_ibm = is_runtime_mode(backend)
    if backend and not on_ibm and (plugin(backend, "translation") or plugin(backend, "scheduling")):
        steps.append(partial(bound_for_plugins, backend))
    elif not on_ibm and not isinstance(sampler, BackendSamplerV2 | StatevectorSampler):
        steps.append(bound_for_aer)  # any other sampler may end in Aer's
    if backend is None or runs_on_aer(backend):
        steps.append(read_in_full)
    if bounds_rzz(target):
        steps.append(bound_for_rzz)
    return steps


def _runnable(names: Iterable[str]) -> frozenset[str]:
    # Aer's multiplexer ignores that Qiskit's may be simplified, or defined up to a diagonal.
    return frozenset(names) - {"multiplexer"}


def _describe(target: Target, mode: Any, backend: BackendV2 | None) -> dict[str, Any]:
    model = noise_model(mode, backend)
    noise = "none" if is_simulator(backend) else "unknown"
    if has_errors(target) or (model is not None and not model.is_ideal()):
        noise = "noisy"
    constrained = has_errors(target) or target.build_coupling_map() is not None
    limit = getattr(backend, "max_circuits", None)
    return {
        "target": target if constrained else None,
        "gates": _runnable(target.operation_names),
        "noise": noise,
        "max_rows": limit,
    }


def _sampler_rules(sampler: BaseSamplerV2) -> tuple[BackendV2 | None, dict[str, Any]]:
    """Return the backend behind a sampler, if it tells, and how to use the sampler."""
    backend = backend_of(sampler)
    rules: dict[str, Any]
    if isinstance(sampler, StatevectorSampler):
        submit = partial(_run_statevector, sampler)
        rules = {"submit": submit, "noise": "none", "shot_rule": "free"}
        return None, {**rules, "gates": STATEVECTOR_GATES, "simulator": "statevector"}
    if isinstance(sampler, BackendSamplerV2) and backend is not None:
        rules = {"submit": partial(_run_backend, sampler), "queued": not is_simulator(backend)}
        plain = is_simulator(backend) and not has_errors(backend.target)
        return backend, {**rules, "shot_rule": "by_job" if plain else "common"}
    if is_aer_sampler(sampler):
        return backend, {"submit": partial(_run_aer, sampler, backend), "shot_rule": "by_job"}
    return backend, {
        "submit": lambda pubs, seed: sampler.run(pubs),
        **retrieval(sampler),
    }


def _like(sampler: BaseSamplerV2, fresh: BaseSamplerV2) -> BaseSamplerV2:
    """Return a copy of ``sampler``, which may be of a subclass, with the settings of ``fresh``."""
    clone = copy.copy(sampler)
    vars(clone).update(vars(fresh))
    return clone


def _run_statevector(sampler: StatevectorSampler, pubs: list[Any], seed: int) -> Any:
    # A generator, unlike an integer, goes on from one circuit to the next.
    return _like(sampler, StatevectorSampler(seed=np.random.default_rng(seed))).run(pubs)


def _run_backend(sampler: BackendSamplerV2, pubs: list[Any], seed: int) -> Any:
    return submit_to_backend(sampler.backend, sampler.options.run_options or {}, pubs, seed)


def _run_aer(sampler: Any, backend: BackendV2, pubs: list[Any], seed: int) -> Any:
    from qiskit_aer.primitives import SamplerV2

    options = {"run_options": dict(sampler.options.run_options)}
    return _like(sampler, SamplerV2.from_backend(backend, seed=seed, options=options)).run(pubs)
