"""The names by which a call finds its checkpoint, now and under earlier releases."""

from __future__ import annotations

import hashlib
import json
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError

from ..circuits.digest import content_digest
from ..circuits.digest_v1 import digest_v1
from ..execution.device import Device
from ..execution.inspection import simulator_digest
from ..execution.settings import sampler_settings
from ..options import AEQuOOptions
from ..options.estimator import wants_extrapolation, wants_readout_mitigation
from ..storage import values
from ..storage.migration import OLD_DEFAULT_PRECISION
from .pubs import Pub


def call_names(
    pubs: list[Pub], options: AEQuOOptions, mode: Any, device: Device
) -> tuple[str, str, str]:
    """Return a name for what a call asks, the same in every process, and those in 0.3.0 and 0.2.0.

    Those releases had one name for no ``default_precision`` and for 1/64. On a simulator, 0.2.0
    also gave one name to calls with different noise.
    """
    asked = wants_readout_mitigation(options)
    mitigated = device.noise == "noisy" if asked is None else asked
    circuits = [content_digest(pub.circuit) for pub in pubs]

    def under(settings: str) -> str:
        place = f"{device.name} {settings} {mitigated} {wants_extrapolation(options)}"
        if wants_extrapolation(options) and options.resilience.zne.noise_factors != "auto":
            place += f" {options.resilience.zne.noise_factors}"
        return _name(circuits, pubs, options, place)

    released = under(device.settings_digest())
    simulator = simulator_digest(
        mode, device.backend, options.execution.sampler_options, sampler_settings(options)
    )
    name = released if simulator is None else under(simulator)
    defaulted = options.default_shots is None and any(pub.precision is None for pub in pubs)
    if defaulted and options.default_precision in (None, OLD_DEFAULT_PRECISION):
        text = f"{name} {options.default_precision}"
        return hashlib.sha256(text.encode()).hexdigest()[: len(name)], name, released
    return name, name, released


def given_circuit(pub: Pub) -> QuantumCircuit:
    """Return a PUB's circuit as the user gave it."""
    return pub.circuit if pub.given is None else pub.given


def call_name_v1(pubs: list[Pub], options: AEQuOOptions, device: Device) -> str | None:
    """Return the name that release 0.1.0 gave the call, which other calls may share."""
    if wants_extrapolation(options):
        return None
    try:
        circuits = [digest_v1(given_circuit(pub)) for pub in pubs]
    except (QiskitError, LookupError):  # that release failed here too
        return None
    return _name(circuits, pubs, options, device.name)


def _name(circuits: list[str], pubs: list[Pub], options: AEQuOOptions, device: str) -> str:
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
