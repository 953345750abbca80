"""What a checkpoint holds of its call, so that any process can go on without the PUBs."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..options import AEQuOOptions
from ..options.pubs import Point, Pub, program_indices
from ..options.validation import changed_options
from . import archive, values
from .fields import COUNT, TEXT, State, array, dump, each, keyed, load, require
from .loops import PROBLEM, Problem
from .origin import DeviceIdentity
from .run_state import KIND, RunState

# Beside those that steer the method, these options shape the circuits and the jobs.
_SAVED_OPTIONS = (
    *("resilience_level", "resilience", "execution", "dynamical_decoupling", "twirling"),
    *("environment", "max_execution_time"),
)
_OWN_OPTIONS = ("callback", "progress", "backend_options", "run_options", "max_execution_time")
_OBJECTS = ("target", "checkpoint", "executor")  # of `execution`, which only a process can give


_POINT = keyed(
    dict,
    values=array("f", None),
    problem=COUNT,
    places=array("i", "=places"),
    columns=array("i", "places"),
)
_PUB = keyed(
    dict,
    circuit=values.QPY,
    parameters=each(TEXT),
    shape=each(COUNT),
    precision=Any,  # a PUB checks it
    metadata=values.METADATA,
    points=each(_POINT),
)
_PROBLEMS = each(PROBLEM)
_CALL = keyed(dict, pubs=each(_PUB), options=State, device=keyed(dict, name=TEXT, digest=TEXT))


def dump_call(state: RunState, device: DeviceIdentity) -> State | None:
    """Return the PUBs, the options and the device, or ``None`` if QPY cannot hold a circuit."""
    programs, pubs = iter(program_indices(state.pubs)), []
    for pub in state.pubs:
        if (circuit := values.portable_circuit(pub.circuit)) is None:
            return None
        names = [parameter.name for parameter in pub.circuit.parameters]
        points = [
            {
                **vars(point),
                "values": np.array([point.values[n] for n in names], float),
                "problem": own,
            }
            for point, own in zip(pub.points, programs, strict=False)
        ]
        pubs.append({**vars(pub), "circuit": circuit, "parameters": names, "points": points})
    entries = {"pubs": pubs, "options": _dump_options(state.options), "device": device}
    return dict(dump(_CALL, entries))


def _load_pub(entries: State, problems: Sequence[Problem]) -> Pub:
    circuit, names = values.load_circuit(entries["circuit"]), entries["parameters"]
    require({each.name for each in circuit.parameters} == set(names), "it lacks a parameter")
    points = []
    for point in entries["points"]:
        terms, columns = problems[point["problem"]].terms, point["columns"]
        fits = terms.num_qubits == circuit.num_qubits and {*columns} <= {*range(len(terms.offsets))}
        require(fits, "a circuit does not fit its observables")
        named = dict(zip(names, point["values"].tolist(), strict=True))
        points.append(Point(named, terms, point["places"], columns))
    places = sorted(place for point in points for place in point.places.tolist())
    require(places == [*range(math.prod(entries["shape"]))], "its points do not fill their PUB")
    pub = Pub(circuit, entries["shape"], points, None, entries["metadata"])
    return pub.with_precision(entries["precision"])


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
        if state.get("call", "") is None:
            raise ValueError(
                f"{path} does not hold its PUBs: it is from an earlier release, or QPY could not "
                "save a circuit. To go on, run the same PUBs with execution.checkpoint set to its "
                "folder."
            )
        with archive.damage_reported(path):
            call, problems = load(_CALL, state["call"]), load(_PROBLEMS, state["problems"])
            self._device = call["device"]
            self.pubs = [_load_pub(each, problems) for each in call["pubs"]]
            self._options = values.load_options(call["options"])

    def options(self, own: AEQuOOptions) -> AEQuOOptions:
        """Return the saved options, with what ``own`` says about reaching the device."""
        options = AEQuOOptions.coerce(self._options)
        changed = changed_options(own)
        for name in {*_OWN_OPTIONS} & {*changed}:
            setattr(options, name, getattr(own, name))
        for group in ("execution", "environment"):
            for name in changed.get(group, {}).keys() - {"checkpoint"}:
                setattr(getattr(options, group), name, getattr(getattr(own, group), name))
        # Every resumption of one state then plans the same jobs, and so finds another's.
        options.warm_start = False
        return options

    def check(self, identity: DeviceIdentity) -> None:
        """Raise a ``ValueError`` unless the run has started on this device."""
        name, digest = self._device["name"], self._device["digest"]
        if name != identity.name:
            raise ValueError(
                f"The run in {self._path} started on {name}, and cannot go on on {identity.name}."
            )
        if digest and digest != identity.digest:
            raise ValueError(
                f"The run in {self._path} started on another simulator of the name {name}: its "
                "noise, its target or its options have changed."
            )
