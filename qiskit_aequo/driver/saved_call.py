"""What a checkpoint holds of its call, so that any process can go on without the PUBs."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ..execution.device import Device
from ..graph.terms import Terms
from ..options import AEQuOOptions
from ..storage import archive, values
from ..storage.matching import require
from ..storage.values import State
from .description import changed_options
from .origin import DeviceIdentity
from .pubs import Point, Pub
from .run import Run

KIND = "checkpoint"

# Beside those that steer the method, these options shape the circuits and the jobs.
_SAVED_OPTIONS = (
    *("resilience_level", "resilience", "execution", "dynamical_decoupling", "twirling"),
    *("environment", "max_execution_time"),
)
_OWN_OPTIONS = ("callback", "progress", "backend_options", "run_options", "max_execution_time")
_OBJECTS = ("target", "checkpoint", "executor")  # of `execution`, which only a process can give


def dump_call(run: Run) -> State | None:
    """Return the PUBs and the options, or ``None`` if QPY cannot hold a circuit."""
    circuits = [values.portable_circuit(pub.circuit) for pub in run.pubs]
    if any(circuit is None for circuit in circuits):
        return None
    tasks, pubs = iter(run.tasks), []
    for pub, circuit in zip(run.pubs, circuits, strict=True):
        names = [parameter.name for parameter in pub.circuit.parameters]
        points = [
            {
                "values": np.array([point.values[name] for name in names], float),
                "problem": task.program,
                "places": point.places,
                "columns": point.columns,
            }
            for point, task in zip(pub.points, islice(tasks, len(pub.points)), strict=True)
        ]
        pubs.append(
            {
                "circuit": circuit,
                "parameters": names,
                "shape": pub.shape,
                "precision": pub.precision,
                "metadata": values.dump_value(pub.metadata),
                "points": points,
            }
        )
    return {"pubs": pubs, "options": _dump_options(run.options)}


def dump_device(run: Run) -> State:
    """Return the ``device`` of a saved call."""
    # A real device is the same after a calibration, and a simulator not with another noise model.
    digest = run.identity().digest if run.device.simulator else ""
    return {"name": run.device.name, "digest": digest}


def _dump_options(options: AEQuOOptions) -> State:
    saved = {k: v for k, v in changed_options(options).items() if k in _SAVED_OPTIONS}
    execution = {k: v for k, v in saved.pop("execution", {}).items() if k not in _OBJECTS}
    execution.get("sampler_options", {}).pop("simulator", None)
    switches = {k: v for k, v in saved.pop("resilience", {}).items() if isinstance(v, bool)}
    zne = {"noise_factors": options.resilience.zne.noise_factors}
    groups = {"execution": execution, "resilience": {**switches, "zne": zne}}
    return {**values.dump_options(options), **saved, **groups}


class SavedCall:
    """The call in a file from ``job.detach`` or ``execution.checkpoint``.

    Attributes:
        pubs: Its PUBs.

    Raises:
        ValueError: If the file is damaged or foreign, or does not hold its PUBs.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path, state = path, archive.read(path, KIND)
        if (call := state["call"]) is None:
            raise ValueError(
                f"{path} does not hold its PUBs: it is from an earlier release, or QPY could not "
                "save a circuit. To go on, run the same PUBs with execution.checkpoint set to its "
                "folder."
            )
        self._device = call["device"]
        with archive.damage_reported(path):
            problems = [values.load_terms(each["terms"]) for each in state["problems"]]
            self.pubs = [_load_pub(each, problems) for each in call["pubs"]]
            self._options = values.load_options(call["options"])

    def options(self, own: AEQuOOptions) -> AEQuOOptions:
        """Return the saved options, with what ``own`` says about reaching the device."""
        options = AEQuOOptions.coerce(self._options)
        changed = changed_options(own)
        for name in {*_OWN_OPTIONS} & {*changed}:
            setattr(options, name, getattr(own, name))
        for group, name in _changed_fields(changed, "execution", "environment"):
            if name != "checkpoint":
                setattr(getattr(options, group), name, getattr(getattr(own, group), name))
        # Every resumption of one state then plans the same jobs, and so finds another's.
        options.warm_start = False
        return options

    def check(self, device: Device, identity: DeviceIdentity) -> None:
        """Raise a ``ValueError`` unless the run has started on this device."""
        name, digest = self._device["name"], self._device["digest"]
        if name != device.name:
            raise ValueError(
                f"The run in {self._path} started on {name}, and cannot go on on {device.name}."
            )
        if digest and digest != identity.digest:
            raise ValueError(
                f"The run in {self._path} started on another simulator of the name {name}: its "
                "noise, its target or its options have changed."
            )


def _changed_fields(changed: dict[str, Any], *groups: str) -> Iterator[tuple[str, str]]:
    return ((group, name) for group in groups for name in changed.get(group, ()))


def _load_pub(state: State, problems: list[Terms]) -> Pub:
    circuit, names = values.load_circuit(state["circuit"]), state["parameters"]
    require({each.name for each in circuit.parameters} == set(names), "it lacks a parameter")
    points = []
    for point in state["points"]:
        terms = problems[point["problem"]]
        require(terms.num_qubits == circuit.num_qubits, "a circuit does not fit its observables")
        named = dict(zip(names, point["values"].tolist(), strict=True))
        points.append(Point(named, terms, point["places"], point["columns"]))
    places = sorted(place for point in points for place in point.places.tolist())
    require(places == [*range(math.prod(state["shape"]))], "its points do not fill their PUB")
    metadata = values.load_value(state["metadata"])
    pub = Pub(circuit, tuple(state["shape"]), points, None, metadata)
    return pub.with_precision(state["precision"])
