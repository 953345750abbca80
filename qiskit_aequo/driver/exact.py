"""PUBs of precision 0. A simulator gives their values, which the run then takes as constants."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, PauliList

from ..circuits.delays import assigned
from ..devices.device import Device
from ..devices.inspection import running_noise_model
from ..devices.settings import Connection
from ..devices.simulation.exact import exact_means
from ..devices.transpilation import Prepared
from ..options.pubs import Pub
from ..paulis.terms import Terms

_NO_OVERLAP = 1e-12  # with the states that pass a symmetry check


def check_exact(pubs: list[Pub], device: Device) -> None:
    """Raise a ``ValueError`` if exact values are asked of a device that has none."""
    if not device.simulated and any(pub.exact for pub in pubs):
        raise ValueError(
            f"precision=0 asks for exact values, and every value of {device.name} comes from "
            "shots. Ask for a precision above 0. Exact values need the built-in simulation, or a "
            "simulator of Qiskit or Aer, as from AEQuOEstimator.from_backend(backend)."
        )


def with_exact_values(
    pub: Pub, prepared: Prepared, connection: Connection, *, noiseless: bool
) -> Pub:
    """Return the PUB with each observable replaced by its exact value.

    Args:
        pub: The PUB.
        prepared: Its circuit, as the device would run it.
        connection: That to a simulator.
        noiseless: Whether to leave out that simulator's noise, as level 2 aims to.
    """
    device, decoupling, points = connection.device, connection.service.decoupling, []
    model = None if noiseless else running_noise_model(connection.mode, device.backend)
    for point in pub.points:
        terms, values = point.terms, point.terms.offsets
        if len(terms):
            given = {each: point.values[each.name] for each in prepared.circuit.parameters}
            circuit = device.grid.rounded(assigned(prepared.circuit, given))
            if model is not None and decoupling is not None:
                circuit = decoupling(circuit)
            values = _values(terms, circuit, [prepared.places[q] for q in terms.qubits], model)
        points.append(replace(point, terms=terms.constants(values)))
    return replace(pub, points=points)


def _values(terms: Terms, circuit: QuantumCircuit, measured: list[int], model: Any) -> np.ndarray:
    """Return the observables' values, in the state projected on the symmetries if there are any.

    That is <OΠ> / <Π>, where the projector Π is the mean of all products of the symmetries.
    """
    strings = PauliList.from_symplectic(*(np.pad(a, [(0, 1), (0, 0)]) for a in (terms.z, terms.x)))
    for symmetry in terms.symmetries or ():
        z, x = symmetry.z[terms.qubits], symmetry.x[terms.qubits]
        strings += strings.dot(Pauli((z, x, symmetry.phase)))
    means = (1.0 - strings.phase) * exact_means(circuit, measured, strings, model)
    projected = means.reshape(-1, len(terms) + 1).mean(axis=0)
    if projected[-1] < _NO_OVERLAP:
        raise ValueError("No part of the state passes the symmetries. Check their signs.")
    return terms.offsets + projected[:-1] @ terms.coefficients / projected[-1]
