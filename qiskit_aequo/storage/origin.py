"""What a result keeps of its call, so that more shots can be taken of the same state."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ..devices.inspection import noise_state, settings_digest, simulator_digest
from ..devices.settings import Connection, sampler_settings
from ..devices.transpilation import Prepared
from ..options import AEQuOOptions
from ..options.pubs import Pub
from ..planning.loop import Loop
from . import archive, values
from .fields import COUNT, TEXT, State, array, converted, dump, each, keyed, load


class DeviceIdentity:
    """A device's name, and a hash of the options and the simulated noise that shape its bits.

    The hash takes seconds for a large noise model, so it is worked out only when it is needed.
    """

    def __init__(self, name: str, digest: Callable[[], str]) -> None:
        self.name, self._digest = name, digest

    @classmethod
    def of(cls, connection: Connection, options: AEQuOOptions) -> DeviceIdentity:
        """Return the identity of a device as it is now."""
        mode, device = connection.mode, connection.device
        then = noise_state(mode, device.backend)
        given = options.execution.sampler_options, sampler_settings(options)
        settings = partial(settings_digest, mode, connection.service.sampler_options)

        def digest() -> str:
            if then is not None and noise_state(mode, device.backend) != then:
                return uuid.uuid4().hex  # that noise model is gone, so nothing is known to equal it
            own = (
                ""
                if device.builtin
                else simulator_digest(mode, device.backend, *given) or settings()
            )
            return f"{device.noise} {own}"

        return cls(device.name, digest)

    @cached_property
    def digest(self) -> str:
        """The hash, which is equal in every process."""
        return self._digest()


@dataclass(frozen=True, eq=False)
class Origin:
    """A PUB without its observables, which its reports have.

    Attributes:
        circuit: The user's circuit.
        prepared: That circuit as the device has run it.
        values: The parameter values of each point, by name.
        options: Those that steer the method.
        device: Where the shots were taken.
        predicted: For each point, the variance that the model expected of its last round.
        emphasis: For each point, the weight of each observable in that round's plan.
    """

    circuit: QuantumCircuit
    prepared: Prepared
    values: Sequence[dict[str, float]]
    options: AEQuOOptions
    device: DeviceIdentity
    predicted: Sequence[np.ndarray]
    emphasis: Sequence[np.ndarray]

    @classmethod
    def of(
        cls, pub: Pub, prepared: Prepared, loops: Sequence[Loop], device: DeviceIdentity
    ) -> Origin | None:
        """Return the origin of a PUB's result, if it has any point."""
        if not loops:
            return None
        return cls(
            pub.circuit,
            prepared,
            [point.values for point in pub.points],
            loops[0].method.options,
            device,
            [loop.predicted for loop in loops],
            [loop.remaining.emphasis for loop in loops],
        )

    @property
    def portable(self) -> bool:
        """Whether QPY can hold its circuits."""
        circuits = self.circuit, self.prepared.circuit
        return all(values.portable_circuit(circuit) is not None for circuit in circuits)

    def __reduce__(self) -> tuple[Any, ...]:
        return load_origin, (dump(ORIGIN, self) if self.portable else None, archive.VERSION)


def _entries(origin: Origin) -> State:
    names = list(origin.values[0])
    rows = np.array([[point[name] for name in names] for point in origin.values], float)
    hints = {"predicted": np.array(origin.predicted), "emphasis": np.array(origin.emphasis)}
    return {**vars(origin), "parameters": names, "values": rows, **hints}


def _origin(parameters: Sequence[str], values: np.ndarray, **others: Any) -> Origin:
    return Origin(
        values=[dict(zip(parameters, row, strict=True)) for row in values.tolist()], **others
    )


PREPARED = keyed(
    partial(Prepared, transpiled=True), circuit=values.CIRCUIT, places=each(COUNT, kind=list)
)
_ENTRIES = keyed(
    _origin,
    circuit=values.CIRCUIT,
    prepared=PREPARED,
    parameters=each(TEXT),
    values=array("f", "=points", None),
    options=values.OPTIONS,
    device=keyed(lambda name, digest: DeviceIdentity(name, lambda: digest), name=TEXT, digest=TEXT),
    predicted=array("f", "points", "=columns"),
    emphasis=array("f", "points", "columns"),
)


ORIGIN = converted(_ENTRIES, lambda origin: origin, _entries)


def load_origin(state: State | None, version: int) -> Origin | None:
    """Return a pickled origin. Pickles name this function, and give their format version."""
    archive.check_version(version, "This pickled result")
    return None if state is None else load(ORIGIN, state)
