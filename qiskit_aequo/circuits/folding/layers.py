"""The user's circuit as blocks of layers, in which every wait has a fixed place and length.

A *layer* is CZs on disjoint pairs, after their *slots* (one-qubit gates; see ``twirling``).
Barriers keep layers apart, so that a device schedules each copy of one alike. A *block* is a few
layers that are folded together. It opens with a slot on every qubit that has left |0>, which twirls
the waiting qubits too.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from ..delays import Grid
from ..twirling import QUARTER_TURN, Op, slot_angles
from .events import Event, Events, Pulse, seconds

# A qubit that only waits in a block still needs an opening slot. A block ends once those slots are
# at most this fraction of the slots before its CZs, or at this many layers. Shorter blocks twirl
# waits more often, and their slots add more noise.
_WAITING_SLOTS, _MAX_DEPTH = 0.25, 8
_HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)

Layer = list[tuple[Event | None, list[Op]]]  # operations, with the event that they begin, if any


@dataclass(frozen=True, eq=False)
class Block:
    """Layers that are folded together.

    Attributes:
        opening: Its first slot on each of its qubits.
        body: The operations after those slots, each with its slot index, or ``None`` if it is no
            slot.
    """

    opening: dict[int, int]
    body: list[tuple[Op, int | None]]


class LayeredCircuit:
    """A circuit as blocks. Its CZs run as late as the user's barriers let them.

    Attributes:
        circuit: Its gates, as CZs and one-qubit gates.
        qubits: The qubits that it acts on, ascending.
        pairs: The pairs of qubits that it has CZs on.
        blocks: The blocks.
        closing: The last slot on each qubit.

    Raises:
        ValueError: If the circuit has an instruction that is not made of gates.
    """

    def __init__(
        self, circuit: QuantumCircuit, measured: Sequence[int], target: Target | None = None
    ) -> None:
        self._grid = Grid.of(target)
        self._events = events = Events(circuit, measured, self._grid, _layer_seconds(target))
        self.circuit, self.qubits = events.circuit, events.qubits
        self.pairs = sorted({e.qubits for e in events.events if e.runs and not e.wait})
        self._runs: list[int] = []  # each slot's index in ``Events.runs``; -1 for an identity
        self.blocks: list[Block] = []
        layers, begun = self._layers(), set[int]()
        beginning = [[event for event, _ in layer if event is not None] for layer in layers]
        for start, stop in pairwise(_block_bounds(beginning)):
            begun.update(q for own in beginning[start:stop] for event in own for q in event.qubits)
            qubits = self.qubits if stop == len(layers) else sorted(begun)
            self.blocks.append(self._block(layers[start:stop], qubits))
        self.closing = {qubit: self._slot(run) for qubit, run in events.last_runs.items()}

    def _layers(self) -> list[Layer]:
        """Return the layers. A wait is spread over all layers since its qubit's previous event."""
        heights, from_end = dict.fromkeys(self.qubits, 0), []
        for event in reversed(self._events.events):
            height = max(heights[qubit] for qubit in event.qubits) + bool(event.runs)
            heights.update(dict.fromkeys(event.qubits, height))
            if event.runs:
                from_end.append((event, height))
        depth = max(heights.values(), default=0)
        layers: list[Layer] = [[] for _ in range(depth)]
        free = dict.fromkeys(self.qubits, 0)
        for event, height in reversed(from_end):
            last = depth - height
            if event.wait:
                first = free[event.qubits[0]]
                pieces = _cut(event.wait, last + 1 - first, self._grid)
                for layer, piece in enumerate(pieces, first):
                    layers[layer].append((event if layer == first else None, piece))
            else:
                layers[last].append((event, [Op("cz", event.qubits)]))
            free.update(dict.fromkeys(event.qubits, last + 1))
        return layers

    def _block(self, layers: list[Layer], qubits: Sequence[int]) -> Block:
        opening = {qubit: self._slot(-1) for qubit in qubits}
        barrier, unused = (Op("barrier", tuple(opening)), None), dict(opening)
        body: list[tuple[Op, int | None]] = [barrier] if opening else []
        for layer in layers:
            for event, ops in layer:
                for qubit, run in zip(event.qubits, event.runs, strict=True) if event else ():
                    if qubit in unused:
                        self._runs[unused.pop(qubit)] = run
                    elif self._events.runs[run] or not (event and event.wait):
                        body.append((Op("slot", (qubit,)), self._slot(run)))
                for op in ops:
                    unused.pop(op.qubits[0], None)
                    body.append((op, None))
            body.append(barrier)
        return Block(opening, body)

    def _slot(self, run: int) -> int:
        self._runs.append(run)
        return len(self._runs) - 1

    @property
    def slots(self) -> int:
        """The number of slots."""
        return len(self._runs)

    def angles(self, values: Mapping[str, float]) -> np.ndarray:
        """Return the angles of the slots for these parameter values, slots x 3."""
        return slot_angles(np.array([*self._events.matrices(values), np.eye(2)])[self._runs])

    def reference_angles(self, turned: Sequence[int]) -> np.ndarray:
        """Return the angles at which the qubits ``turned`` stay in |+>, and the others in |0>."""
        matrices = np.tile(np.eye(2, dtype=complex), (self.slots, 1, 1))
        for qubit in set(turned).intersection(self.qubits):
            matrices[[self._first_slots[qubit], self.closing[qubit]]] = _HADAMARD
        return slot_angles(matrices)

    @cached_property
    def _first_slots(self) -> dict[int, int]:
        return {q: slot for block in reversed(self.blocks) for q, slot in block.opening.items()}


def branchings(angles: np.ndarray) -> float:
    """Return about how often slots with these angles split a Pauli string; 0 if all are Clifford.

    A rotation by θ turns two of the three Paulis into sums with the weights cos²θ and sin²θ.
    """
    return float(np.square(np.sin(2 * QUARTER_TURN * angles)).sum() / 3)


def _layer_seconds(target: Target | None) -> float:
    """Return how long the device's typical two-qubit gate and two pulses take, if it tells."""

    def typical(*names: str) -> float:
        stated = (target[name].values() for name in names if target and name in target)
        found = [each.duration for own in stated for each in own if each and each.duration]
        return float(np.median(found)) if found else 0.0

    return typical("cz", "ecr", "cx") + 2 * typical("sx")


def _block_bounds(layers: list[list[Event]]) -> list[int]:
    """Return the layers at which blocks begin, and the end. There is at least one block."""
    bounds, begun, busy, slots = [0], set[int](), set[int](), 0
    for stop, layer in enumerate(layers[:-1], 1):
        begun.update(qubit for event in layer for qubit in event.qubits)
        own = [qubit for event in layer if not event.wait for qubit in event.qubits]
        busy, slots = busy.union(own), slots + len(own)
        if len(begun - busy) <= _WAITING_SLOTS * slots or stop - bounds[-1] == _MAX_DEPTH:
            bounds.append(stop)
            busy, slots = set(), 0
    return [*bounds, len(layers)]


def _cut(wait: Sequence[Pulse], count: int, grid: Grid) -> Iterator[list[Op]]:
    """Yield a wait in ``count`` pieces of about equal length."""
    each = sum(seconds(pulse, grid) for pulse in wait) / count
    left, time = list(reversed(wait)), 0.0
    for number in range(1, count + 1):
        piece: list[Op] = []
        while left and (number == count or time + seconds(left[-1], grid) <= number * each):
            time += seconds(left[-1], grid)
            piece += left.pop()
        if left and time < number * each:  # this piece ends within a delay
            (whole,) = left[-1]
            length, unit, label = whole.params
            part = length * (number * each - time) / seconds(left[-1], grid)
            part = grid.nearest(part) if unit == "dt" else part
            if 0 < part < length:
                piece.append(whole._replace(params=(part, unit, label)))
                left[-1] = (whole._replace(params=(length - part, unit, label)),)
                time += seconds((piece[-1],), grid)
        yield piece
