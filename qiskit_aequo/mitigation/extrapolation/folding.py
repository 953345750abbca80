"""The user's circuit with the noise of every physical gate amplified."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate, Instruction
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import TranspilerError

from ...circuits.preparation import translated
from ..twirling import Layers, Skeleton, slot_angles

IDENTITY_SLOT = slot_angles(np.eye(2, dtype=complex)[None])[0]
_BEFORE, _ITSELF, _AFTER = range(3)

_FOLDED_GATES = frozenset(
    name
    for name, gate in get_standard_gate_name_mapping().items()
    if isinstance(gate, Gate) and (gate.num_qubits == 1 or name == "cz")
)


class FoldableCircuit:
    """A unitary circuit as CZs and one-qubit gates.

    Delays and barriers do not change the noiseless state, and are left out. So are the resets of
    qubits that are still in |0>, with which ``initialize`` begins.

    Attributes:
        circuit: Those gates.
        skeleton: Where its CZs stand.

    Raises:
        ValueError: If the circuit has an instruction that is not made of gates.
    """

    def __init__(self, circuit: QuantumCircuit) -> None:
        gates, used = QuantumCircuit(circuit.qubits), set()
        for whole in circuit.data:
            for step in _parts(whole):
                idle = step.name in ("barrier", "delay") or not step.qubits
                if idle or (step.name == "reset" and step.qubits[0] not in used):
                    continue
                if _is_no_gate(step):
                    cause = "resets a used qubit" if step.name == "reset" else "is no gate"
                    raise _refusal(f"has the instruction {whole.name!r}, which {cause}")
                used.update(step.qubits)
                gates.append(step, copy=False)
        try:
            self.circuit = translated(gates, _FOLDED_GATES)
        except (TranspilerError, ValueError) as error:
            raise _refusal(f"has a gate without a definition ({error})") from error
        place = {qubit: index for index, qubit in enumerate(self.circuit.qubits)}
        self._places = [tuple(place[q] for q in step.qubits) for step in self.circuit.data]
        qubits = sorted({qubit for at in self._places for qubit in at})
        pairs = tuple((min(at), max(at)) for at in self._places if len(at) == 2)
        self.skeleton = Skeleton(pairs, tuple(qubits))

    def angles(self, values: Mapping[str, float]) -> np.ndarray:
        """Return the angles of the skeleton's slots for these parameter values."""
        circuit = self.circuit
        bound = circuit.assign_parameters([values[each.name] for each in circuit.parameters])
        steps = (
            (step.matrix if len(at) == 1 else None, at)
            for step, at in zip(bound.data, self._places, strict=True)
        )
        return Layers.of(steps, self.skeleton.qubits).angles


def _is_no_gate(step: CircuitInstruction) -> bool:
    """Operations that are no instructions, such as a ``Clifford``, are unitary too."""
    return not step.is_standard_gate() and (
        isinstance(step.operation, Instruction) and not isinstance(step.operation, Gate)
    )


def _parts(step: CircuitInstruction) -> Iterator[CircuitInstruction]:
    """Yield a step, or what it is made of if it is a composite that is no gate."""
    definition = step.operation.definition if _is_no_gate(step) else None
    if definition is None:
        yield step
        return
    place = dict(zip(definition.qubits, step.qubits, strict=True))
    for inner in definition.data:
        yield from _parts(inner.replace(qubits=[place[qubit] for qubit in inner.qubits]))


def _refusal(cause: str) -> ValueError:
    return ValueError(
        f"Zero-noise extrapolation (resilience_level=2) cannot fold the circuit: it {cause}. "
        "Use a unitary circuit, or resilience_level=1."
    )


class Folding:
    """A skeleton with ``factor`` times each CZ and each slot, for an odd factor.

    A CZ is repeated, with identities in the slots between its copies. Half of those see the state
    before the CZ and half after it, so a slot between two CZs is amplified by both. The first and
    the last slot of a qubit have only one such neighbour, and get further identities outside.

    Noise often has a preferred axis. So an identity begins as the slot that it precedes, or ends
    as the one that it follows, and between its two sx gates the state is the same as in that slot.

    Attributes:
        skeleton: The folded skeleton.
    """

    def __init__(self, skeleton: Skeleton, factor: int) -> None:
        half, inner = factor // 2, 2 * len(skeleton.gates)
        padding = [(qubit,) for qubit in skeleton.qubits for _ in range(half)]
        repeated = [gate for gate in skeleton.gates for _ in range(factor)]
        self.skeleton = Skeleton((*padding, *repeated, *padding), skeleton.qubits)

        # For each slot: the original that it stands for, and on which side of that it is.
        firsts = [skeleton.slots.index(qubit) for qubit in skeleton.qubits]
        slots = [(first, _BEFORE) for first in firsts for _ in range(half)]
        for start in range(0, inner, 2):
            own = (start, start + 1)
            slots += [(slot, _ITSELF) for slot in own]
            between = [(skeleton.following[slot], _BEFORE) for slot in own]
            slots += (between + [(slot, _AFTER) for slot in own]) * half
        lasts, sides = range(inner, len(skeleton.slots)), [_ITSELF, *[_AFTER] * half]
        slots += [(last, side) for last in lasts for side in sides[:-1]]
        slots += [(last, sides[-1]) for last in lasts]
        self._originals, self._sides = np.array(slots, int).reshape(-1, 2).T

    def angles(self, originals: np.ndarray) -> np.ndarray:
        """Return the angles of all slots, given those of the original ones, each slots x 3."""
        angles = originals[self._originals]
        before, after = self._sides == _BEFORE, self._sides == _AFTER
        turn = IDENTITY_SLOT[0] + IDENTITY_SLOT[2]
        angles[before | after, 1] = IDENTITY_SLOT[1]
        angles[before, 2], angles[after, 0] = turn - angles[before, 0], turn - angles[after, 2]
        return angles
