"""A check with a known answer: the circuit's layers on qubits that stay in |0> or in |+>.

A mean that noise has erased looks like a mean of zero, at every noise factor. The reference tells
them apart. A qubit in |0> shows bit flips. One in |+>, whose partners are in |0>, shows dephasing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import rustworkx as rx

from ...circuits.basis import Calibration
from ...paulis.bits import pack
from ..profile import NoiseProfile
from ..readout import attenuation, is_lost
from ..record import Record

_DOUBT = 1  # standard errors by which a mean may be too low
# A qubit is an outlier if its loss exceeds the typical one by the first number of standard errors,
# plus the second number.
_OUTLIER_DOUBT, _LEAST_OUTLIER = 3, 0.05
_UNCALIBRATED_READOUT = 0.9  # the attenuation allowed for a qubit that the terms do not act on
_LOST_SIGNAL = 0.5  # a mean is lost if it is consistent with zero and clearly below this


def reference_circuits(profile: NoiseProfile) -> list[Calibration]:
    """Return few circuits, in which each qubit is once in |+> and at least once in |0>."""
    graph: rx.PyGraph = rx.PyGraph()
    graph.add_nodes_from(range(profile.circuit_width))
    graph.add_edges_from_no_data(profile.pairs)
    colours = rx.two_color(graph) or rx.graph_greedy_color(graph)
    return [
        Calibration(
            "reference", (), tuple(sorted(q for q in colours if colours[q] == colour)), len(colours)
        )
        for colour in range(max([1, *colours.values()]) + 1 if colours else 0)
    ]


@dataclass(frozen=True, eq=False)
class Reference:
    """What the reference circuits have shown.

    Attributes:
        typical_scale: A lower bound on the measured losses over the stated ones. A *loss* is -log
            of the factor by which noise damps a mean.
        largest_scale: The same ratio, with each qubit in the worse of its two states.
        excesses: If some qubits were far worse than the typical, by which factor each was.
        lost: The qubits that had no signal left in some state; ``None`` if none was measured.
    """

    typical_scale: float = 0.0
    largest_scale: float = 0.0
    excesses: np.ndarray | None = None
    lost: np.ndarray | None = None

    @classmethod
    def of(cls, record: Record, profile: NoiseProfile, measured: int) -> Reference:
        """Read a record whose terms act on the first ``measured`` qubits."""
        pooled, readout = record.pooled("reference"), record.epochs and record.epochs[-1].readout
        if not pooled or not readout:
            return cls()
        width = profile.circuit_width or measured
        masks = pack(np.eye(max(width, profile.width), dtype=bool))
        sums, shots = np.zeros((2, 2, width))
        for circuit, samples in pooled.items():
            at = np.isin(np.arange(width), circuit.turned).astype(int), np.arange(width)
            # Pulses of dynamical decoupling may have turned the sign.
            sums[at] += np.abs(samples.parity_sums(masks[:width]))
            shots[at] += samples.shots
        clean = np.full(width, _UNCALIBRATED_READOUT)
        clean[:measured] = np.abs(attenuation(readout, masks[:measured]))
        taken, means = shots > 0, sums / (shots := np.maximum(shots, 1))
        errors = np.sqrt((1 - means**2 + 1 / shots) / shots)
        losses = taken * np.log(clean / (means + _DOUBT * errors))
        stated = profile.qubit_losses(width) + 1e-9
        lost = taken & is_lost(means, shots) & (means + 2 * errors < _LOST_SIGNAL * clean)
        typical = (losses.sum(axis=0) / np.maximum(taken.sum(axis=0), 1)).sum() / stated.sum()
        least = (taken * np.log(clean / (means + _OUTLIER_DOUBT * errors))).mean(axis=0)
        excesses = np.maximum(least / (stated * max(typical, 1) + _LEAST_OUTLIER), 1)
        return cls(
            typical,
            losses.max(axis=0).sum() / stated.sum(),
            excesses if excesses.max() > 1 and len(profile.gate_losses) else None,
            np.flatnonzero(lost.any(axis=0)),
        )
