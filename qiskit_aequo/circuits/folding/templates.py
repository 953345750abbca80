"""The user's circuit with the noise of every gate and wait amplified, as templates and rows."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cache

import numpy as np
from qiskit import QuantumCircuit

from ...cache import Cache
from ..basis import Calibration, Measurement, Setting
from ..delays import Points
from ..program import Program
from ..twirling import Op, Skeleton, flip_patterns, slot_angles
from .layers import LayeredCircuit

_IDENTITY = slot_angles(np.eye(2, dtype=complex)[None])[0]
_ITSELF, _INVERSE, _BEFORE, _AFTER = range(4)
_MAX_TEMPLATES = 20  # for one factor, which makes every multiple of 0.1 exact


@cache
def folds(factor: float) -> Fraction:
    """Return how often a block is folded on average. Its denominator is the number of templates."""
    return Fraction((factor - 1) / 2).limit_denominator(_MAX_TEMPLATES)


def nearest_factor(factor: float) -> float:
    """Return the closest factor that folding can give, as an ``int`` if it is whole."""
    exact = 1 + 2 * folds(factor)
    return int(exact) if exact.denominator == 1 else float(exact)


def fold_counts(blocks: int, factor: float, template: int) -> list[int]:
    """Return how often one of a factor's templates folds each block.

    Together the templates fold all blocks equally often. Within each group of as many consecutive
    blocks as there are templates, the extra folds are assigned at random. With a fixed stride, a
    template could fold the same layer of every Trotter step.
    """
    share = folds(factor)
    period, rng = share.denominator, np.random.default_rng(0)
    turns = rng.permuted(np.tile(np.arange(period), (-(-blocks // period), 1)), axis=1)
    return (((turns.ravel()[:blocks] + template) % period + share.numerator) // period).tolist()


class Folding:
    """A circuit in which each block B runs as B (B† B)ⁿ, for its own n.

    B† is B backwards, with the same gates and waits. Where the direction reverses, a slot would be
    half run and then undone, so an identity slot stands there. Noise often has a preferred axis, so
    that identity takes the first angle of the slot after the block, or the last angle of the slot
    before it. The first and the last slot of a qubit have a block on one side only, and get further
    identities on the other, so that their noise is amplified as much.

    Attributes:
        skeleton: The folded circuit.
    """

    def __init__(self, circuit: LayeredCircuit, counts: list[int]) -> None:
        # Each operation. A slot also has the original slot that gives its angles, and how it does.
        steps: list[tuple[Op, int | None, int]] = []

        def add(slots: dict[int, int], way: int, times: int = 1) -> None:
            steps.extend([(Op("slot", (q,)), slot, way) for q, slot in slots.items()] * times)

        sides = [{}, *(block.opening for block in circuit.blocks), circuit.closing]
        for index, (block, count) in enumerate(zip(circuit.blocks, counts, strict=True)):
            previous, opening, following = sides[index : index + 3]
            forwards = [(op, slot, _ITSELF) for op, slot in block.body]
            add({q: slot for q, slot in opening.items() if q not in previous}, _BEFORE, count)
            add(opening, _ITSELF)
            steps += forwards
            for _ in range(count):
                add({qubit: following[qubit] for qubit in opening}, _BEFORE)
                steps += [(_inverse(op), slot, _INVERSE) for op, slot in reversed(block.body)]
                add(opening, _AFTER)
                steps += forwards
        add(circuit.closing, _ITSELF)
        add(circuit.closing, _AFTER, counts[-1])
        self.skeleton = Skeleton(tuple(op for op, _, _ in steps))
        slots = [(slot, way) for _, slot, way in steps if slot is not None]
        self._originals, self._ways = np.array(slots, int).reshape(-1, 2).T

    def angles(self, originals: np.ndarray) -> np.ndarray:
        """Return the angles of all slots, given those of the original ones, each slots x 3."""
        angles = originals[self._originals]
        inverse, before, after = (self._ways == way for way in (_INVERSE, _BEFORE, _AFTER))
        angles[inverse] = [2, 0, 2] - angles[inverse, ::-1]
        turn = _IDENTITY[0] + _IDENTITY[2]
        angles[before | after, 1] = _IDENTITY[1]
        angles[before, 2], angles[after, 0] = turn - angles[before, 0], turn - angles[after, 2]
        return angles


def _inverse(op: Op) -> Op:
    return op._replace(params=(-op.params[0],)) if op.name == "rz" else op


class FoldedTemplates:
    """The user's circuit of a ``program``, at any noise factor.

    Attributes:
        layered: That circuit as blocks of layers.
        qubits: The measured qubits, followed by the others on which it acts.
        pairs: The pairs that it has CZs on, as indices into ``qubits``.
        entangled: The indices that are in any pair, ascending.
    """

    def __init__(self, program: Program, *, fenced: bool) -> None:
        self._program, self._fenced = program, fenced
        self.layered = LayeredCircuit(program.user_circuit, program.measured, program.target)
        self.qubits = [*program.measured, *sorted({*self.layered.qubits} - {*program.measured})]
        place = {qubit: index for index, qubit in enumerate(self.qubits)}
        pairs = ((place[a], place[b]) for a, b in self.layered.pairs)
        self.pairs = tuple(sorted((min(pair), max(pair)) for pair in pairs))
        self.entangled = sorted({qubit for pair in self.pairs for qubit in pair})
        self._folds: dict[tuple[float, int], tuple[QuantumCircuit, Folding]] = {}
        self._angles: Cache[np.ndarray] = Cache(1 << 27, lambda angles: angles.nbytes + 1)
        count = program.user_circuit.count_ops().get("rzz")
        if count and program.target is not None and "rzz" in program.target:
            warnings.warn(
                f"resilience_level=2 runs each native rzz of the circuit as two CZs, because only "
                f"those can be twirled. It has {count}, so the noise factor 1 has more noise than "
                "the circuit has at level 1.",
                stacklevel=2,
            )

    def angles(self, point: Mapping[str, float]) -> np.ndarray:
        """Return the angles of the slots for the user's parameter values."""
        return self._angles.fetch(tuple(point.items()), lambda: self.layered.angles(point))

    def template(self, factor: float, template: int) -> QuantumCircuit:
        """Return one of the templates of a factor, in the device's gates."""
        return self._fold(factor, template)[0]

    def _fold(self, factor: float, template: int) -> tuple[QuantumCircuit, Folding]:
        if (factor, template) not in self._folds:
            program, blocks = self._program, len(self.layered.blocks)
            folding = Folding(self.layered, fold_counts(blocks, factor, template))
            width, name = program.user_circuit.num_qubits, f"{program.register}_state"
            circuit = folding.skeleton.circuit(range(width), width, name, fenced=self._fenced)
            self._folds[factor, template] = program.translate(circuit, optimize=False), folding
        return self._folds[factor, template]

    def values(
        self,
        fold: tuple[float, int],
        settings: Sequence[Setting],
        variants: np.ndarray,
        points: Points,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a twirl for each row, and the random Pauli that it ends with.

        That Pauli is 2 x rows x the circuit's qubits, and the suffix has to undo it.
        """
        folding, layered, rows = self._fold(*fold)[1], self.layered, len(settings)
        angles = np.empty((rows, len(folding.skeleton.slots), 3))
        start, end = np.zeros((2, 2, rows, self._program.user_circuit.num_qubits), bool)
        for row, (setting, point) in enumerate(zip(settings, points, strict=True)):
            if row and (setting, point) == (settings[row - 1], points[row - 1]):
                angles[row] = angles[row - 1]
            elif isinstance(setting, Calibration):
                turned = [self.qubits[qubit] for qubit in setting.turned]
                angles[row] = folding.angles(layered.reference_angles(turned))
            else:
                angles[row] = folding.angles(self.angles(point))
            if isinstance(setting, Measurement) and setting.excited:
                start[0, row, self.qubits[self.entangled[variants[row]]]] = True
        own = layered.qubits
        end[:, :, own] = [flip_patterns(rows, len(own), rng) for _ in range(2)]
        return folding.skeleton.twirled(angles, rng, start[:, :, own], end[:, :, own]), end
