"""The working part of a device on which measurements run, and the routing of a basis on it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.transpiler import CouplingMap, PassManager, Target
from qiskit.transpiler.passes import SabreSwap

from ..paulis.commutation import Pairs
from .basis import Basis, Gate
from .preparation import operations

# From this stated error on, a part passes no signal. IBM states 1 for one out of service.
_DEAD_ERROR = 0.5

Wires = tuple[int, ...]


def dead_parts(target: Target) -> set[tuple[int, ...]]:
    """Return the dead qubits as ``(q,)``, and as sorted pairs the couplers that cannot be used.

    A qubit is dead if any of its operations is, and a coupler if all its gates or a qubit are.
    """
    dead: set[tuple[int, ...]] = set()
    working: set[tuple[int, ...]] = set()
    for name in target:
        for qubits, properties in target[name].items():
            if qubits is not None:
                error = getattr(properties, "error", None) or 0.0
                (dead if error >= _DEAD_ERROR else working).add(tuple(sorted(qubits)))
    dead = {part for part in dead if len(part) == 1 or part not in working}
    return dead | {part for part in working if any((qubit,) in dead for qubit in part)}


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


@lru_cache(maxsize=1024)
def routed(basis: Basis, couplers: Pairs | None, width: int) -> tuple[Basis, Wires | None]:
    """Return the gates on ``width`` qubits, and where each qubit of ``basis`` ends if any moves.

    ``couplers=None`` couples every pair.
    """
    if couplers is None or {(min(edge), max(edge)) for edge in basis.edges} <= set(couplers):
        return basis, None
    coupling = CouplingMap(couplers)
    coupling.make_symmetric()
    circuit = QuantumCircuit(width).compose(basis.circuit(), range(basis.width))
    circuit = PassManager(SabreSwap(coupling, "decay", seed=0, trials=8)).run(circuit)
    holds = list(range(width))
    gates: list[Gate] = []
    for name, qubits in operations(circuit):
        if name != "swap":
            gates.append((name, qubits))
            continue
        first, second = qubits
        holds[first], holds[second] = holds[second], holds[first]
        for target in (second, first, second):
            gates += [("h", (target,)), ("cz", qubits), ("h", (target,))]
    return Basis(width, tuple(gates)), tuple(holds.index(qubit) for qubit in range(basis.width))
