"""Apply the options to the user's mode: each one is honoured, refused or warned about."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager

from ..options import AEQuOOptions
from ..options.estimator import aer_options, wants_extrapolation, wants_readout_mitigation
from .device import Device, Service
from .ibm.runtime import is_runtime_mode, is_runtime_sampler, runtime_settings
from .inspection import device_state, settings_digest
from .modes import service_for
from .prices import is_local
from .transpilation import Transpiler

Settings = dict[str, Any]  # by their dotted names, which are those of Runtime's sampler

_SWITCHES = ("dynamical_decoupling.enable", "twirling.enable_gates", "twirling.enable_measure")
_USER_LEVEL = 4  # from a warning in here to the caller of the estimator


@dataclass(frozen=True, eq=False)
class Connection:
    """An estimator's way to its device.

    Attributes:
        mode: The user's mode, or the simulator that the options ask for.
        service: Runs its jobs.
        transpiler: Makes circuits valid for it.
    """

    mode: Any
    service: Service
    transpiler: Transpiler

    @property
    def device(self) -> Device:
        """The description."""
        return self.service.device

    def settings_digest(self) -> str:
        """Return a hash of the noise model and the options that shape the bits."""
        return (
            "" if self.device.builtin else settings_digest(self.mode, self.service.sampler_options)
        )


def device_key(mode: Any, options: AEQuOOptions, pass_manager: PassManager | None) -> Hashable:
    """Return what changes whenever :func:`connect` would give another device."""
    execution = options.execution
    unrelated = ("retries", "checkpoint", "executor", "target")
    simulator = aer_options(options)
    return (
        repr({name: value for name, value in vars(execution).items() if name not in unrelated}),
        id(execution.target),
        device_state(mode, execution.target, pass_manager),
        repr(sampler_settings(options)),
        repr(options.simulator),
        tuple((name, id(value)) for name, value in simulator.items()),
        repr(simulator),
        options.run_options.get("shots") is None,
        wants_readout_mitigation(options),
        wants_extrapolation(options),
        runtime_settings(mode),
    )


def connect(mode: Any, options: AEQuOOptions, pass_manager: PassManager | None) -> Connection:
    """Return the connection for a mode from ``bind_mode``, with all that the options say."""
    execution = options.execution
    if of_aer := aer_options(options):
        mode = simulator_for(mode, of_aer)
    base = execution.sampler_options or (mode.options if is_runtime_sampler(mode) else None)
    settings, notes = _left_for_runtime(options, base)
    if options.run_options.get("shots") is not None:
        notes.append(
            "run_options['shots']: no effect. In Aer's estimator it counts the trajectories of "
            "noise that a value averages. Here precision=0 is exact, and default_shots is a budget."
        )
    simulator = isinstance(mode, BackendV2) and is_local(mode)
    switched_on = any(settings.get(name) for name in _SWITCHES)
    sampler_options = execution.sampler_options
    if is_runtime_mode(mode) or sampler_options is not None or (simulator and switched_on):
        sampler_options = _merged(base, options, settings)
    elif simulator and settings:
        notes.append(f"{_listed(settings)}: no effect on a local simulator.")
    elif settings:
        raise ValueError(_needs_runtime(settings, mode))

    service = service_for(mode, sampler_options=sampler_options, target=execution.target)
    device = service.device = service.device.limited(execution)
    if (
        not device.on_ibm_service
        and options.simulator.seed_simulator is not None
        and (sampler_options is not None or is_runtime_mode(mode))
    ):
        notes.append(
            "simulator.seed_simulator does not fix the shots of Runtime's local mode, where one "
            "seed would correlate all circuits of a job."
        )
    undecided = wants_readout_mitigation(options) is None and device.noise == "unknown"
    if options.twirling.enable_measure and undecided:
        raise ValueError(
            "twirling.enable_measure needs Runtime's sampler. On any other, resilience_level=1 "
            "twirls the readout, and mitigates it."
        )
    for note in notes:
        warnings.warn(note, stacklevel=_USER_LEVEL)
    return Connection(mode, service, Transpiler(service, pass_manager))


def simulator_for(backend: Any, backend_options: dict[str, Any]) -> BackendV2:
    """Return Aer's simulator with these options, which mimics ``backend`` if there is one."""
    from qiskit_aer import AerError, AerSimulator

    if backend is not None and not (isinstance(backend, BackendV2) and is_local(backend)):
        raise ValueError(
            "run_options and backend_options are for Aer's simulator, and mode is a "
            f"{type(backend).__name__}. To simulate a device, use "
            "AEQuOEstimator.from_backend(backend)."
        )
    if "shots" in backend_options:
        raise ValueError("backend_options cannot set the shots. Use options.default_shots.")
    try:
        if backend is None:
            return AerSimulator(**backend_options)
        if not isinstance(backend, AerSimulator):
            return AerSimulator.from_backend(backend, **backend_options)
        simulator = copy.deepcopy(backend)
        simulator.set_options(**backend_options)
    except (AerError, AttributeError) as error:
        raise ValueError(f"Aer refuses backend_options or run_options: {error}") from error
    return simulator


def sampler_settings(options: AEQuOOptions) -> Settings:
    """Return the options for Runtime's sampler that differ from their defaults."""
    settings = {
        "max_execution_time": options.max_execution_time,
        "execution.rep_delay": options.execution.rep_delay,
        "execution.init_qubits": None if options.execution.init_qubits else False,
    }
    for name in ("dynamical_decoupling", "twirling", "environment"):
        group = getattr(options, name)
        default = type(group)()
        for field, value in vars(group).items():
            if value != getattr(default, field):
                settings[f"{name}.{field}"] = value
    return {name: value for name, value in settings.items() if value is not None}


def _left_for_runtime(options: AEQuOOptions, base: Any) -> tuple[Settings, list[str]]:
    """Return the settings that are left for Runtime, and warnings about those that do nothing.

    ``base`` is the options that the user has given Runtime's sampler, if any.
    """
    settings, notes = sampler_settings(options), []
    mitigated = wants_readout_mitigation(options)
    if wants_extrapolation(options) and settings.pop("twirling.enable_gates", None) is False:
        raise ValueError(
            "Zero-noise extrapolation always twirls the gates. Leave twirling.enable_gates at "
            "None, or set resilience.zne_mitigation=False."
        )
    if mitigated is not False and settings.pop("twirling.enable_measure", None) is False:
        notes.append(
            "twirling.enable_measure=False is overridden wherever readout is mitigated, which "
            "needs twirling. Set resilience.measure_mitigation=False to have neither."
        )
    twirls = any(settings.get(name) for name in _SWITCHES[1:])
    if base is not None and not wants_extrapolation(options):
        twirls = twirls or base.twirling.enable_gates or base.twirling.enable_measure
    if not twirls:
        details = [n for n in settings if n.startswith("twirling.") and n not in _SWITCHES]
        if details:
            notes.append(
                f"{_listed(details)}: no effect, because Runtime twirls nothing here. Mitigation "
                "chooses its own twirls; set their shots by precision or default_shots."
            )
        settings = {k: v for k, v in settings.items() if not k.startswith("twirling.")}
    if base is None and not options.dynamical_decoupling.enable:
        # As in Runtime, its details wait for the switch.
        settings = {k: v for k, v in settings.items() if not k.startswith("dynamical_")}
    return settings, notes


def _merged(base: Any, options: AEQuOOptions, settings: Settings) -> Any:
    """Return the options of Runtime's sampler, with ``settings`` added to ``base``."""
    from qiskit_ibm_runtime import SamplerOptions

    default = SamplerOptions()
    merged = copy.deepcopy(base or default)
    for name, value in settings.items():
        group, _, field = name.rpartition(".")
        holder, usual = (getattr(each, group) if group else each for each in (merged, default))
        if getattr(holder, field) not in (value, getattr(usual, field)):
            raise ValueError(
                f"{name} is {value!r} in the options, and {getattr(holder, field)!r} in those of "
                "the sampler. Set it in one place."
            )
        setattr(holder, field, value)
    if wants_extrapolation(options):
        # Runtime's twirls would add gates to ours, and their noise would not be amplified.
        merged.twirling.enable_gates = merged.twirling.enable_measure = None
    return options.execution.sampler_options if merged == (base or default) else merged


def _needs_runtime(settings: Settings, mode: Any) -> str:
    where = "the built-in simulation" if mode is None else f"a {type(mode).__name__}"
    advice = "Pass an IBM or fake backend, a Session or a Batch as mode, or leave it unset."
    if any(name.startswith("twirling.") for name in settings):
        advice += " resilience_level=1 twirls the readout, and 2 also the gates, on any device."
    if "max_execution_time" in settings:
        advice += " default_shots and max_shots limit a call on any device."
    return f"{_listed(settings)}: only Runtime can do that, and mode is {where}. {advice}"


def _listed(names: Any) -> str:
    return ", ".join(f"options.{name}" for name in names)
