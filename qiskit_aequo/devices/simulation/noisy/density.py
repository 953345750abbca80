"""Exact outcome probabilities, from a density matrix held as real Pauli coefficients.

A qubit's axis has length 1 before its first gate, then 4, and after its last gate 2 if it is
measured and 1 if not. So the order of the blocks decides how large the state grows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ....cache import Cache
from .channels import Qubits
from .fusion import Block, Fusion, chunks, kron, reordered
from .reading import Operations, Template

_ZERO = np.array([[[1.0], [0], [0], [1]]])
_TRACE = np.array([[1.0, 0, 0, 0]])
_OUTCOMES = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
_OPEN = np.eye(4)[None]


@dataclass(frozen=True, eq=False)
class State:
    """A tensor with one axis for each of ``qubits``."""

    tensor: np.ndarray
    qubits: Qubits


@dataclass(frozen=True, eq=False)
class _Contraction:
    """Transposes the tensor if ``axes`` is given, then multiplies the middle axis of ``shape``."""

    axes: tuple[tuple[int, ...], list[int]] | None
    shape: tuple[int, int, int]
    matrices: np.ndarray


class Plan:
    """How to apply blocks to states with the axes of ``start``, in any row.

    Args:
        start: One of the states.
        blocks: What to apply.
        line: The qubits in an order that keeps the partners of a gate close.
        effects: What ends each qubit after its last block.
        check: Called before each block is applied, and raises to stop.
    """

    def __init__(
        self,
        start: State,
        blocks: list[Block],
        line: list[int],
        effects: dict[int, np.ndarray],
        check: Callable[[], None],
    ) -> None:
        self._check = check
        self._order = list(start.qubits)
        self._sizes = dict(zip(start.qubits, start.tensor.shape, strict=True))
        self._contractions: list[_Contraction] = []
        queues = {qubit: [b for b in reversed(blocks) if qubit in b.qubits] for qubit in line}
        for qubit in effects:
            if not queues[qubit]:
                queues[qubit].append(Block((qubit,), _OPEN))
        for place, qubit in enumerate(line):
            if queues[qubit] and qubit not in self._sizes:
                earlier = [self._order.index(q) for q in line[:place] if q in self._sizes]
                self._order.insert(earlier[-1] + 1 if earlier else 0, qubit)
                self._sizes[qubit] = 1

        def after(qubit: int) -> np.ndarray:
            return effects.get(qubit, _OPEN) if len(queues[qubit]) == 1 else _OPEN

        def growth(block: Block) -> float:
            return math.prod(after(q).shape[1] / self._sizes[q] for q in block.qubits)

        while heads := [queues[qubit][-1] for qubit in self._order if queues[qubit]]:
            ready = [b for b in heads if all(queues[qubit][-1] is b for qubit in b.qubits)]
            block = min(ready, key=growth)
            self._add(block, {qubit: after(qubit) for qubit in block.qubits})
            for qubit in block.qubits:
                queues[qubit].pop()

    def _add(self, block: Block, after: dict[int, np.ndarray]) -> None:
        order, sizes = self._order, self._sizes
        qubits = tuple(sorted(block.qubits, key=order.index))
        first = order.index(qubits[0])
        rest = [qubit for qubit in order[first:] if qubit not in qubits]
        self._order = [*order[:first], *qubits, *rest]
        axes = None
        if self._order != order:
            axes = tuple(sizes[q] for q in order), [order.index(q) for q in self._order]
        matrices = reordered(block, qubits)
        if any(sizes[qubit] == 1 for qubit in qubits):
            matrices = matrices @ reduce(kron, [_ZERO if sizes[q] == 1 else _OPEN for q in qubits])
        if any(each is not _OPEN for each in after.values()):
            matrices = reduce(kron, [after[qubit] for qubit in qubits]) @ matrices
        left, right = (math.prod(sizes[q] for q in side) for side in (order[:first], rest))
        self._contractions.append(_Contraction(axes, (left, matrices.shape[2], right), matrices))
        sizes.update({qubit: each.shape[1] for qubit, each in after.items()})

    def apply(self, state: State, row: int) -> State:
        """Return ``state`` after the blocks of one row."""
        tensor = state.tensor
        for step in self._contractions:
            self._check()
            if step.axes is not None:
                tensor = tensor.reshape(step.axes[0]).transpose(step.axes[1])
            if step.shape[2] == 1:
                tensor = tensor.reshape(step.shape[:2]) @ step.matrices[row].T
            else:
                tensor = step.matrices[row] @ tensor.reshape(step.shape)
        return State(tensor.reshape([self._sizes[q] for q in self._order]), tuple(self._order))


def _line(template: Template) -> list[int]:
    place = {qubit: index for index, qubit in enumerate(template.qubits)}
    coupled = np.zeros((len(place), len(place)))
    for qubits in {qubits for _, qubits in template.gates}:
        for first, second in pairwise(qubits):
            coupled[place[first], place[second]] = coupled[place[second], place[first]] = 1
    return [template.qubits[index] for index in reverse_cuthill_mckee(csr_array(coupled), True)]


def probabilities(
    template: Template,
    operations: Operations,
    keys: np.ndarray,
    lengths: Sequence[int],
    states: Cache[State],
    check: Callable[[], None] = lambda: None,
) -> Iterator[np.ndarray]:
    """Yield the distribution of each row, over outcomes whose bit k is the k-th measured qubit's.

    Args:
        template: The rows.
        operations: What its numbers stand for.
        keys: The key of each row's state after each gate.
        lengths: The numbers of gates after which states are looked up and kept.
        states: Where they are kept.
        check: Called now and then, and raises to stop.
    """
    line = _line(template)
    bounds = [0, *lengths, len(template.gates)]
    unread = [qubit for qubit in template.qubits if qubit not in template.clbits]
    for rows in chunks(template):
        fusion = Fusion(template, operations, rows)
        effects = {qubit: _TRACE @ fusion.ends[qubit] for qubit in unread}
        for qubit in template.clbits:
            effects[qubit] = operations.noise.readout(qubit).T @ _OUTCOMES @ fusion.ends[qubit]
        plans: dict[tuple[int, Qubits], Plan] = {}
        for row, own in enumerate(keys[rows][:, [length - 1 for length in lengths]].tolist()):
            done, state = 0, State(np.ones(()), ())
            for stage, key in enumerate(own, 1):
                if (kept := states.get(key)) is not None:
                    done, state = stage, kept
            for stage in range(done, len(own) + 1):
                if (stage, state.qubits) not in plans:
                    blocks = fusion.blocks(bounds[stage], bounds[stage + 1])
                    ends = effects if stage == len(own) else {}
                    plans[stage, state.qubits] = Plan(state, blocks, line, ends, check)
                state = plans[stage, state.qubits].apply(state, row)
                if stage < len(own):
                    states.put(own[stage], state)
            axes = [state.qubits.index(q) for q in (*unread, *reversed(template.clbits))]
            yield state.tensor.transpose(axes).ravel()


def sample(distribution: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
    """Return shots x bits."""
    cumulative = np.cumsum(np.maximum(distribution, 0))
    outcomes = np.searchsorted(cumulative, rng.random(shots) * cumulative[-1], side="right")
    octets = outcomes.astype("<u4").view(np.uint8).reshape(shots, 4)
    return np.unpackbits(octets, axis=1, count=len(cumulative).bit_length() - 1, bitorder="little")
