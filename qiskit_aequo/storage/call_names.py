"""The name by which a call finds its checkpoint."""

from __future__ import annotations

import hashlib
import json

import numpy as np

from ..circuits.digest import content_digest
from ..devices.device import Device
from ..devices.inspection import simulator_digest
from ..devices.settings import Connection, sampler_settings
from ..options import AEQuOOptions
from ..options.estimator import wants_extrapolation, wants_readout_mitigation
from ..options.pubs import Pub
from . import values
from .legacy.migration import OLD_DEFAULT_PRECISION


def call_name(pubs: list[Pub], options: AEQuOOptions, connection: Connection) -> str:
    """Return a name for what a call asks, the same in every process."""
    settings = simulator_settings(options, connection) or connection.settings_digest()
    name = name_under(settings, pubs, options, connection.device)
    defaulted = options.default_shots is None and any(pub.precision is None for pub in pubs)
    if defaulted and options.default_precision in (None, OLD_DEFAULT_PRECISION):
        # ``hashed`` does not tell these two apart.
        return hashlib.sha256(f"{name} {options.default_precision}".encode()).hexdigest()[
            : len(name)
        ]
    return name


def simulator_settings(options: AEQuOOptions, connection: Connection) -> str | None:
    """Return a hash of all that shapes a simulator's bits, or ``None`` for another device."""
    given = options.execution.sampler_options, sampler_settings(options)
    return simulator_digest(connection.mode, connection.device.backend, *given)


def name_under(settings: str, pubs: list[Pub], options: AEQuOOptions, device: Device) -> str:
    """Return a name for a call on a device with these ``settings``, and for its mitigation."""
    asked = wants_readout_mitigation(options)
    mitigated = device.noise == "noisy" if asked is None else asked
    place = f"{device.name} {settings} {mitigated} {wants_extrapolation(options)}"
    if wants_extrapolation(options) and options.resilience.zne.noise_factors != "auto":
        place += f" {options.resilience.zne.noise_factors}"
    return hashed([content_digest(pub.circuit) for pub in pubs], pubs, options, place)


def hashed(circuits: list[str], pubs: list[Pub], options: AEQuOOptions, device: str) -> str:
    """Return a hash of a call, given one of each circuit. Saved names rest on every byte of it."""
    steering = values.dump_options(options)
    if options.default_precision == OLD_DEFAULT_PRECISION:
        del steering["default_precision"]
    settings = json.dumps(steering, sort_keys=True, default=np.ndarray.tolist)
    digest = hashlib.sha256(f"{device} {settings}".encode())
    contents = {}
    for circuit, pub in zip(circuits, pubs, strict=True):
        precision = np.array(pub.precision).tolist()
        digest.update(f"{circuit} {pub.shape} {precision}{pub.refines}".encode())
        for point in pub.points:
            terms = point.terms
            if terms not in contents:
                rows = sorted(
                    zip(terms.paulis().to_labels(), terms.coefficients.tolist(), strict=True)
                )
                checked = () if terms.symmetries is None else terms.symmetries.to_labels()
                text = repr((rows, terms.offsets.tolist(), *checked))
                contents[terms] = hashlib.sha256(text.encode()).digest()
            digest.update(contents[terms] + repr((point.values, point.columns.tolist())).encode())
    return digest.hexdigest()[:24]
