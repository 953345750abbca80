"""Circuits of CZs between one-qubit gates of one fixed form, and their Pauli twirls.

Every one-qubit gate is a *slot*, rz(a) sx rz(b) sx rz(c). A twirl changes only the angles, so all
twirls of a circuit are rows of parameter values, and all have the same physical gates. Angles are
in quarter turns here, which keeps those of a Clifford circuit whole.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

QUARTER_TURN = np.pi / 2
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Skeleton:
    """Where the gates of a circuit stand.

    Attributes:
        gates: Pairs of qubits for CZs, and single qubits for identities. A slot precedes each of
            a gate's qubits, and the gate is twirled.
        qubits: Those that end with one more slot: all that have a gate, and any others.
    """

    gates: tuple[tuple[int, ...], ...]
    qubits: tuple[int, ...]

    @cached_property
    def slots(self) -> list[int]:
        """The qubit of each slot."""
        return [*(qubit for gate in self.gates for qubit in gate), *self.qubits]

    @cached_property
    def following(self) -> np.ndarray:
        """For each slot before a gate, the next slot on its qubit."""
        following, upcoming = np.empty(len(self.slots), int), dict.fromkeys(self.qubits, 0)
        for slot, qubit in reversed(list(enumerate(self.slots))):
            following[slot], upcoming[qubit] = upcoming[qubit], slot
        return following[: len(self.slots) - len(self.qubits)]

    @cached_property
    def _partners(self) -> np.ndarray:
        """For each slot before a gate, that gate's other slot, or itself if there is none."""
        steps = [step for gate in self.gates for step in ((1, -1) if len(gate) == 2 else (0,))]
        return np.arange(len(steps)) + np.array(steps, int)

    def circuit(
        self, places: Sequence[int], width: int, name: str, *, fenced: bool
    ) -> QuantumCircuit:
        """Return the circuit with three parameters for each slot.

        Args:
            places: The circuit's qubit for each of the skeleton's.
            width: The circuit's width.
            name: That of the parameter vector.
            fenced: Add a barrier after each sx, so that no compiler merges or cancels gates.
        """
        circuit, angles = QuantumCircuit(width), iter(ParameterVector(name, 3 * len(self.slots)))

        def add_slots(qubits: list[int]) -> None:
            for qubit in qubits:
                circuit.rz(next(angles), qubit)
                for _ in range(2):
                    circuit.sx(qubit)
                    if fenced:
                        circuit.barrier(qubit)
                    circuit.rz(next(angles), qubit)

        for gate in self.gates:
            add_slots(qubits := [places[qubit] for qubit in gate])
            if len(qubits) == 2:
                circuit.cz(*qubits)
        add_slots([places[qubit] for qubit in self.qubits])
        return circuit

    def twirled(
        self, angles: np.ndarray, rng: np.random.Generator, flips: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the parameter values of one twirl for each row of ``angles``.

        Each gate gets random Paulis, and a CZ also random S gates, which are undone after it. Rows
        come in pairs that differ by an X on the first qubit of each gate. That cancels the first
        order of a CZ's commonest coherent error, a wrong conditional phase, within a pair.

        Args:
            angles: Rows x slots x 3.
            rng: The source of the twirls.
            flips: Rows x ``qubits``: which of them end with an X.
        """
        following, other = self.following, self._partners
        rows, own = len(angles), np.arange(len(other))
        entangled = other != own
        draws = rng.integers(2, size=(3, -(-rows // 2), len(own)), dtype=np.int8)
        x, z, s = draws.repeat(2, axis=1)[:, :rows]
        x[1::2] ^= other >= own
        s *= entangled

        x_before, x_after, turn_before, turn_after = np.zeros((4, *angles.shape[:2]), np.int8)
        x_after[:, own], turn_after[:, own] = x, 2 * z + s
        x_before[:, following], turn_before[:, following] = x, 2 * (z ^ x[:, other] & entangled) - s
        if flips is not None:
            x_after[:, len(own) :] = flips
        # An X before the slot (a, b, c) makes it (π - a, b + π, c), and one after it likewise.
        first, middle, last = angles.transpose(2, 0, 1)
        turns = (
            np.where(x_before, 2 - first, first) + turn_before,
            middle + 2 * (x_before ^ x_after),
            np.where(x_after, 2 - last, last) + turn_after,
        )
        return QUARTER_TURN * (np.stack(turns, axis=-1).reshape(rows, -1) % 4)


@dataclass(frozen=True, eq=False)
class Layers:
    """A skeleton with the angles of its slots, slots x 3."""

    skeleton: Skeleton
    angles: np.ndarray

    @classmethod
    def of(
        cls, steps: Iterable[tuple[np.ndarray | None, tuple[int, ...]]], qubits: Sequence[int]
    ) -> Layers:
        """Return the layers of some steps: a one-qubit matrix or ``None`` for a CZ, and qubits."""
        identity = np.eye(2)
        waiting = dict.fromkeys(qubits, identity)
        gates, matrices = [], []
        for matrix, at in steps:
            if matrix is None:
                gates.append((min(at), max(at)))
                matrices += [waiting[qubit] for qubit in gates[-1]]
                waiting.update(dict.fromkeys(at, identity))
            else:
                waiting[at[0]] = matrix @ waiting[at[0]]
        angles = slot_angles(np.array([*matrices, *waiting.values()], complex).reshape(-1, 2, 2))
        return cls(Skeleton(tuple(gates), tuple(qubits)), angles)


def slot_angles(matrices: np.ndarray) -> np.ndarray:
    """Return a, b and c of the slot for each of some one-qubit unitaries."""
    special = matrices / np.sqrt(np.linalg.det(matrices))[:, None, None]
    kept, flipped = special[:, 1, 1], special[:, 1, 0]
    # A phase without an amplitude is free. It is chosen so that a Clifford has whole angles.
    half_sum = np.angle(np.where(np.abs(kept) < _ROUNDING, flipped, kept))
    half_difference = np.where(np.abs(flipped) < _ROUNDING, half_sum, np.angle(flipped))
    tilt = 2 * np.arctan2(np.abs(flipped), np.abs(kept))
    turns = np.column_stack([half_sum - half_difference, tilt, half_sum + half_difference])
    turns = turns / QUARTER_TURN + [0, 2, 2]
    return np.where(np.abs(turns - turns.round()) < _ROUNDING, turns.round(), turns)


def flip_patterns(rows: int, width: int, rng: np.random.Generator) -> np.ndarray:
    """Return random flips in complementary pairs, which cancel each qubit's asymmetry exactly."""
    half = rng.integers(2, size=(-(-rows // 2), width)).astype(bool)
    return np.stack([half, ~half], axis=1).reshape(-1, width)[:rows]
