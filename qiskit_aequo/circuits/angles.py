"""Bring the angles of fractional gates into a device's range."""

from __future__ import annotations

import math

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.transpiler import Target

from .rewriting import blank, rewritten


def bounds_rzz(target: Target | None) -> bool:
    """Return whether the device takes RZZ only for some angles, as IBM's do from 0 to π/2."""
    return target is not None and "rzz" in target and target.gate_has_angle_bounds("rzz")


def with_rzz_in_range(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return ``circuit`` with each bound RZZ angle from 0 to π/2, by adding X and RZ gates."""
    return rewritten(circuit, _in_range)


def _in_range(step: CircuitInstruction) -> QuantumCircuit | None:
    if step.name != "rzz" or step.is_parameterized() or 0 <= step.params[0] <= math.pi / 2:
        return None
    # Up to a phase RZZ(π) is ZZ, and an X on one qubit before and after turns the sign.
    angle = math.remainder(step.params[0], math.pi)
    replacement = blank(step)
    if round((step.params[0] - angle) / math.pi) % 2:
        replacement.rz(math.pi, [0, 1])
    if angle < 0:
        replacement.x(0)
    replacement.rzz(abs(angle), 0, 1)
    if angle < 0:
        replacement.x(0)
    return replacement
