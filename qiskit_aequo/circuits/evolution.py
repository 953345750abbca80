"""Find the ``PauliEvolutionGate`` that a device runs as a coarse approximation."""

from __future__ import annotations

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import PauliList, SparseObservable
from qiskit.synthesis import LieTrotter

from .rewriting import rewritten

_TRIALS = 64  # random products of the terms; each misses two that anticommute half of the time


def trotter_warning(circuit: QuantumCircuit) -> str | None:
    """Return a warning if a gate of terms that do not commute has the default synthesis."""
    found: list[PauliEvolutionGate] = []

    def look(step: CircuitInstruction) -> None:
        gate = None if step.is_standard_gate() else step.operation
        if isinstance(gate, PauliEvolutionGate) and not found:
            one_step = type(gate.synthesis) is LieTrotter and gate.synthesis.reps == 1
            if one_step and not _commute(_terms(gate)):
                found.append(gate)

    rewritten(circuit, look)
    if not found:
        return None
    return (
        "The circuit has a PauliEvolutionGate of terms that do not commute. It runs as a single "
        "Trotter step, as on a device, and not as the exact exponential that StatevectorEstimator "
        "and Statevector take. To come closer to that, give the gate "
        "synthesis=SuzukiTrotter(reps=...). If one step is meant, pass circuit.decompose() or a "
        "transpiled circuit."
    )


def _terms(gate: PauliEvolutionGate) -> PauliList:
    parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    lists = [
        (part.pauli_bases() if isinstance(part, SparseObservable) else part.paulis)[
            np.asarray(part.coeffs[:]) != 0
        ]
        for part in parts
    ]
    return sum(lists[1:], lists[0])


def _commute(paulis: PauliList) -> bool:
    """Return whether all strings commute, in a time that is linear in their number."""
    x, z = paulis.x.astype(float), paulis.z.astype(float)
    chosen = np.random.default_rng(0).integers(2, size=(len(x), _TRIALS))
    return not ((x @ (z.T @ chosen) + z @ (x.T @ chosen)) % 2).any()
