"""Circuits of CZs between one-qubit gates of one fixed form, and their Pauli twirls.

Every one-qubit gate is a *slot*, rz(a) sx rz(b) sx rz(c). A twirl changes only the angles, so all
twirls of a circuit are rows of parameter values, and all have the same physical gates. Angles are
in units of π/2 here, so those of a Clifford circuit are integers.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from .delays import labelled_delay

QUARTER_TURN = np.pi / 2
_ROUNDING = 1e-9


class Op(NamedTuple):
    """A ``"slot"``, a ``"cz"``, a ``"barrier"``, a ``"delay"``, or a dynamical decoupling gate.

    Between any two slots, the decoupling gates must multiply to a Pauli, so that a twirl commutes
    with them up to a sign.
    """

    name: str
    qubits: tuple[int, ...]
    params: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Skeleton:
    """The sequence of a circuit's operations, without the angles of its slots.

    Each qubit begins and ends with a slot, and has at most one CZ from one slot to the next.
    """

    ops: tuple[Op, ...]

    @cached_property
    def slots(self) -> list[int]:
        """The qubit of each slot."""
        return [op.qubits[0] for op in self.ops if op.name == "slot"]

    @cached_property
    def qubits(self) -> list[int]:
        """The qubits, ascending."""
        return sorted(set(self.slots))

    @cached_property
    def entangles(self) -> bool:
        """Whether it has a CZ."""
        return any(op.name == "cz" for op in self.ops)

    @cached_property
    def _links(self) -> _Links:
        following, partners = np.full(len(self.slots), -1), np.arange(len(self.slots))
        bare_cz, pulsed, count = np.zeros(len(self.slots), bool), [], 0
        firsts, latest = dict[int, int](), dict[int, int]()
        for name, qubits, _ in self.ops:
            if name == "slot":
                if firsts.setdefault(qubits[0], count) != count:
                    following[latest[qubits[0]]] = count
                latest[qubits[0]], count = count, count + 1
            elif name == "cz":
                pair = [latest[qubit] for qubit in qubits]
                partners[pair], bare_cz[pair] = pair[::-1], True
            elif name not in ("barrier", "delay"):
                pulsed.append(latest[qubits[0]])
        bare_cz[pulsed] = False
        ends = ([own[qubit] for qubit in self.qubits] for own in (firsts, latest))
        return _Links(following, partners, bare_cz, *ends)

    def circuit(
        self, places: Sequence[int], width: int, name: str, *, fenced: bool
    ) -> QuantumCircuit:
        """Return the circuit with three parameters for each slot.

        Args:
            places: The circuit's qubit for each of the skeleton's.
            width: The circuit's width.
            name: The name of the parameter vector.
            fenced: Add a barrier after each sx, so that no compiler merges or cancels gates.
        """
        circuit, angles = QuantumCircuit(width), iter(ParameterVector(name, 3 * len(self.slots)))
        bits = [circuit.qubits[place] for place in places]
        for op in self.ops:
            qubits = [bits[qubit] for qubit in op.qubits]
            if op.name == "slot":
                circuit.rz(next(angles), *qubits)
                for _ in range(2):
                    circuit.sx(*qubits)
                    if fenced:
                        circuit.barrier(qubits)
                    circuit.rz(next(angles), *qubits)
            elif op.name == "delay":
                circuit.append(labelled_delay(*op.params), qubits, copy=False)
            else:
                getattr(circuit, op.name)(*op.params, *qubits)
        return circuit

    def twirled(
        self,
        angles: np.ndarray,
        rng: np.random.Generator,
        before: np.ndarray | None = None,
        after: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return the parameter values of one twirl for each row of ``angles``.

        Each slot ends with a random Pauli, and before a CZ also with a random S or identity, which
        the next slot undoes. A further random Pauli acts between a slot's two sx pulses. So every
        gate and every wait is twirled, and no gate is added.

        Rows come in pairs that differ by an X on each waiting qubit and on the first qubit of each
        CZ. Within a pair that cancels the first order of the commonest coherent errors: a
        detuning, and a wrong conditional phase.

        Args:
            angles: Rows x slots x 3.
            rng: The source of the twirls.
            before: 2 x rows x ``qubits``: the X and the Z part of a Pauli that comes first.
            after: The same for a Pauli that comes last.
        """
        links, (rows, slots, _) = self._links, angles.shape
        draws = rng.integers(2, size=(4, -(-rows // 2), slots), dtype=np.int8)
        x, z, s, other_way = draws.repeat(2, axis=1)[:, :rows]
        x[1::2] ^= links.partners >= np.arange(slots)
        s *= links.bare_cz
        x[:, links.lasts], z[:, links.lasts] = (0, 0) if after is None else after

        inner, entangled = links.following >= 0, links.partners != np.arange(slots)
        x_before, turn_before = np.zeros((2, rows, slots), np.int8)
        x_before[:, links.following[inner]] = x[:, inner]
        undone = 2 * (z ^ x[:, links.partners] & entangled) - s
        turn_before[:, links.following[inner]] = undone[:, inner]
        if before is not None:
            x_before[:, links.firsts], turn_before[:, links.firsts] = before[0], 2 * before[1]
        # An X before the slot (a, b, c) makes it (π - a, b + π, c), and one after it likewise.
        # The slot (a + π, -b, c + π) is the same gate.
        first, middle, last = angles.transpose(2, 0, 1)
        turns = (
            np.where(x_before, 2 - first, first) + (turn_before + 2 * other_way),
            np.where(other_way, -middle, middle) + 2 * (x_before ^ x),
            np.where(x, 2 - last, last) + (2 * z + s + 2 * other_way),
        )
        return QUARTER_TURN * (np.stack(turns, axis=-1).reshape(rows, 3 * slots) % 4)


class _Links(NamedTuple):
    """How the slots of a skeleton are connected.

    Attributes:
        following: For each slot, the next one on its qubit, or -1.
        partners: For each slot that a CZ follows, the slot before that CZ on its other qubit. For
            any other slot, its own index.
        bare_cz: For each slot, whether a CZ is the only gate until the qubit's next slot.
        firsts: Each qubit's first slot.
        lasts: Each qubit's last slot.
    """

    following: np.ndarray
    partners: np.ndarray
    bare_cz: np.ndarray
    firsts: list[int]
    lasts: list[int]


@dataclass(frozen=True, eq=False)
class Layers:
    """A skeleton with the angles of its slots, slots x 3."""

    skeleton: Skeleton
    angles: np.ndarray

    @classmethod
    def of(
        cls, steps: Iterable[tuple[np.ndarray | None, tuple[int, ...]]], qubits: Sequence[int]
    ) -> Layers:
        """Return the layers of ``steps``, each a 2x2 matrix (``None`` for a CZ) and its qubits."""
        identity = np.eye(2)
        waiting = dict.fromkeys(qubits, identity)
        ops, matrices = [], []
        for matrix, at in steps:
            if matrix is None:
                pair = min(at), max(at)
                ops += [*(Op("slot", (qubit,)) for qubit in pair), Op("cz", pair)]
                matrices += [waiting[qubit] for qubit in pair]
                waiting.update(dict.fromkeys(at, identity))
            else:
                waiting[at[0]] = matrix @ waiting[at[0]]
        angles = slot_angles(np.array([*matrices, *waiting.values()], complex).reshape(-1, 2, 2))
        return cls(Skeleton((*ops, *(Op("slot", (qubit,)) for qubit in qubits))), angles)


def slot_angles(matrices: np.ndarray) -> np.ndarray:
    """Return a, b and c of the slot for each of some one-qubit unitaries."""
    special = matrices / np.sqrt(np.linalg.det(matrices))[:, None, None]
    kept, flipped = special[:, 1, 1], special[:, 1, 0]
    # The phase of a zero matrix entry is arbitrary. It is chosen so that a Clifford gate has
    # integer angles.
    half_sum = np.angle(np.where(np.abs(kept) < _ROUNDING, flipped, kept))
    half_difference = np.where(np.abs(flipped) < _ROUNDING, half_sum, np.angle(flipped))
    tilt = 2 * np.arctan2(np.abs(flipped), np.abs(kept))
    turns = np.column_stack([half_sum - half_difference, tilt, half_sum + half_difference])
    turns = turns / QUARTER_TURN + [0, 2, 2]
    return np.where(np.abs(turns - turns.round()) < _ROUNDING, turns.round(), turns)


def flip_patterns(rows: int, width: int, rng: np.random.Generator) -> np.ndarray:
    """Return rows x ``width`` random bit flips, each odd row the complement of the one before.

    A pair of rows cancels the difference between each qubit's 0→1 and 1→0 readout errors exactly.
    """
    half = rng.integers(2, size=(-(-rows // 2), width)).astype(bool)
    return np.stack([half, ~half], axis=1).reshape(2 * len(half), width)[:rows]
