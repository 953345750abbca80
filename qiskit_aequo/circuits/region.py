"""The part of a device on which the measurement circuits of some qubits run."""

from __future__ import annotations

import math
from collections.abc import Sequence

import rustworkx as rx
from qiskit.transpiler import Target

from ..graph.commutation import Pairs
from .health import dead_parts


def gate_error(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    """Return the error that the target states for an operation, or 0."""
    properties = target[name].get(qubits) if name in target else None
    return getattr(properties, "error", None) or 0.0


def has_errors(target: Target) -> bool:
    """Return whether the target states any error rate."""
    return any(gate_error(target, name, qubits) for name in target for qubits in target[name])


class Region:
    """Measured qubits of a target, followed by the others that their circuits may pass through.

    Routing stays inside, so one readout calibration of the region serves every basis.

    Args:
        target: The device.
        measured: The qubits on which the terms end.
        routed: Whether any two of them may need a gate.
    """

    def __init__(self, target: Target, measured: Sequence[int], *, routed: bool) -> None:
        errors: dict[tuple[int, int], float] = {}
        coupling = target.build_coupling_map()
        if coupling is None:
            errors = {(a, b): 0.0 for a in measured for b in measured if a < b}
        for name in target:
            for qubits in target[name]:
                if qubits is not None and len(qubits) == 2:
                    pair = min(qubits), max(qubits)
                    errors[pair] = min(errors.get(pair, 1), gate_error(target, name, qubits))
        dead = dead_parts(target)
        errors = {pair: error for pair, error in sorted(errors.items()) if pair not in dead}

        self.width = len(measured)
        self.qubits = list(measured)
        if routed:
            self._connect(list(errors), target.num_qubits)
        wire = {qubit: index for index, qubit in enumerate(self.qubits)}
        self.errors = {
            (min(wire[a], wire[b]), max(wire[a], wire[b])): error
            for (a, b), error in errors.items()
            if a in wire and b in wire
        }

    def _connect(self, pairs: list[tuple[int, int]], num_qubits: int) -> None:
        """Add the shortest paths that join the measured qubits, one after another."""
        graph = _graph(num_qubits, dict.fromkeys(pairs, 1.0))
        distance = rx.distance_matrix(graph, null_value=math.inf)
        joined, waiting = self.qubits[:1], self.qubits[1:]
        while waiting:
            gaps = distance[joined][:, waiting]
            row, column = divmod(int(gaps.argmin()), len(waiting))
            here, end = joined[row], waiting.pop(column)
            if math.isinf(distance[here, end]):
                raise ValueError(
                    f"Qubits {here} and {end} of the device are not connected, so general cliques "
                    "cannot be routed. Use commutation='hardware' or 'qubitwise'."
                )
            while here != end:
                here = min(sorted(graph.neighbors(here)), key=lambda q: distance[q, end])
                joined.append(here)
        self.qubits += sorted(set(joined) - set(self.qubits))

    @property
    def edges(self) -> Pairs:
        """The coupled pairs among the measured qubits, by their place in the region."""
        return tuple(sorted(pair for pair in self.errors if pair[1] < self.width))


def _graph(size: int, weights: dict[tuple[int, int], float]) -> rx.PyGraph:
    graph: rx.PyGraph = rx.PyGraph()
    graph.add_nodes_from(range(size))
    graph.add_edges_from([(a, b, weight) for (a, b), weight in weights.items()])
    return graph
