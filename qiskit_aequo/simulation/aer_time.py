"""Guess how long Aer takes over a circuit.

The guess decides where a job is cut, and so which random numbers it draws. It reads no clock, so
that a seed gives the same shots on every run.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from qiskit import QuantumCircuit

from ..circuits.preparation import CONTROL_FLOW, operations

_CLIFFORD = "id x y z h s sdg sx sxdg cx cy cz swap ecr measure reset if_else"
CLIFFORD_GATES = frozenset(_CLIFFORD.split())
_CLIFFORD_STEPS = CLIFFORD_GATES | CONTROL_FLOW | {"pauli", "delay"}
_RANDOM_STEPS = CONTROL_FLOW | {"reset", "kraus", "quantum_channel"}
EXACT_METHODS = ("automatic", "statevector", "density_matrix", "stabilizer")
_MAX_DENSE_QUBITS = 34  # a wider circuit runs by another method, or fails at once
# A row stays whole if a density matrix is this much faster. More cancels sooner, and runs longer.
_DENSITY_GAIN = 2

# Seconds on one core. Higher guesses cut smaller pieces, which cancel sooner and add more runs.
_HANDOVER = 2e-5  # for each gate of a circuit that is bound and handed to Aer
_GATE = 5e-7  # for each gate that is simulated, beside its amplitudes
_AMPLITUDE = 2.5e-9  # for each gate and amplitude
_KRAUS_FACTOR = 2  # how much longer that takes where errors have to be weighed by the state
_POLYNOMIAL = 2e-5  # for each gate of a matrix product state or an extended stabilizer state
_READOUT = 3e-6  # for each shot
_MODEL_QUBIT = 0.012  # for each qubit of a device's noise model, in every run


def active_qubits(circuit: QuantumCircuit) -> set[int]:
    """Return the qubits on which something other than a barrier acts."""
    return {qubit for _, qubits in operations(circuit) for qubit in qubits}


@dataclass(eq=False)
class AerTime:
    """The speed of a simulator.

    Attributes:
        method: Its simulation method.
        model: Its noise model, if that is at hand.
        device_qubits: Otherwise, the width of the device whose errors it will simulate.
        run_for_each_pub: Whether each PUB is a run of its own, as in Runtime's local mode.
    """

    method: str = "automatic"
    model: Any = None
    device_qubits: int = 0
    run_for_each_pub: bool = False

    @property
    def start(self) -> float:
        """The seconds that each run spends on the noise model."""
        qubits = self.device_qubits if self.model is None else len(self.model.noise_qubits)
        return _MODEL_QUBIT * qubits

    @property
    def _noisy(self) -> bool:
        if self.model is None:
            return self.device_qubits > 0
        return bool(set(self.model.noise_instructions) - {"measure"})

    @cached_property
    def _clifford_noise(self) -> bool:
        if self.model is None:
            return not self.device_qubits
        return all(
            step["name"] in _CLIFFORD_STEPS
            for error in self.model.to_dict()["errors"]
            for steps in error.get("instructions", ())
            for step in steps
        )

    def row(self, pub: Any, negligible: float) -> tuple[float, float]:
        """Return the seconds for one row of a PUB: those spent once, and those for each shot.

        The noise model is not read for a PUB whose statevectors take ``negligible`` seconds.
        """
        circuit, values, shots = pub
        steps = list(operations(circuit))
        names, gates = {name for name, _ in steps}, len(steps)
        width = len({qubit for _, qubits in steps for qubit in qubits})
        dynamic = not names.isdisjoint(_RANDOM_STEPS) or _measures_midway(steps)
        each_shot = dynamic or self._noisy
        size = 2.0 ** min(width, _MAX_DENSE_QUBITS)
        vector, density = (gates * (_GATE + _AMPLITUDE * size**power) for power in (1, 2))
        tableau = gates * _GATE * (1 + width / 10)
        runs = (shots if each_shot else 1) * (1 if values is None else len(values))

        if self.method not in EXACT_METHODS:
            state = gates * _POLYNOMIAL
        elif self.method == "stabilizer" or width > _MAX_DENSE_QUBITS:
            state = tableau
        elif self.method == "density_matrix":
            state, each_shot = density, dynamic
        elif vector * runs < negligible:
            state = vector
        elif self.method == "automatic" and _is_clifford(pub, names) and self._clifford_noise:
            state = tableau
        else:
            state = vector * (1 if self._clifford_noise else _KRAUS_FACTOR)
            # Given more shots than amplitudes, Aer takes a density matrix, unless they are cut.
            mixed = self.method == "automatic" and self._noisy and not dynamic and shots > size
            if mixed and _DENSITY_GAIN * density < state * shots:
                state, each_shot = density, False
        once, shot = (0.0, state) if each_shot else (state, 0.0)
        return once + _HANDOVER * gates, shot + _READOUT


def _measures_midway(steps: list[tuple[str, tuple[int, ...]]]) -> bool:
    measured: set[int] = set()
    for name, qubits in steps:
        if name == "measure":
            measured.update(qubits)
        elif not measured.isdisjoint(qubits):
            return True
    return False


def _is_clifford(pub: Any, names: set[str]) -> bool:
    """Return whether the gates are Clifford gates, going by the first row."""
    circuit, values, _ = pub
    if not names <= _CLIFFORD_STEPS | {"rz"}:
        return False
    bound = circuit if values is None else circuit.assign_parameters(values[0])
    angles = (step.params[0] for step in bound.data if step.name == "rz")
    return all(abs(math.remainder(angle, math.pi / 2)) < 1e-9 for angle in angles)
