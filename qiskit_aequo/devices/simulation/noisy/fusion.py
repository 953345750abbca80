"""Multiply a template's gates and errors into few transfer matrices, for many rows at once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .channels import Qubits
from .reading import Operation, Operations, Template

_CHUNK = 2**14  # rows x gates fused at once: more saves Python's time, and costs 2 kB each


@dataclass(eq=False)
class Block:
    """Consecutive operations on some qubits.

    Attributes:
        qubits: Its qubits, from the first digit of an index to the last.
        matrices: Its transfer matrix in each row.
    """

    qubits: Qubits
    matrices: np.ndarray


def chunks(template: Template) -> Iterator[slice]:
    """Yield the rows in groups that fit in memory."""
    size = max(_CHUNK // (len(template.gates) + len(template.qubits) + 1), 1)
    for start in range(0, len(template.angles), size):
        yield slice(start, min(start + size, len(template.angles)))


def kron(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the Kronecker product in each row."""
    product = first[:, :, None, :, None] * second[:, None, :, None, :]
    return np.asarray(product.reshape(len(product), first.shape[1] * second.shape[1], -1))


class Fusion:
    """The blocks of some rows of a template, with or without the errors.

    Attributes:
        ends: The one-qubit operations after each qubit's last gate, as one matrix in each row.
    """

    def __init__(
        self, template: Template, operations: Operations, rows: slice, *, noisy: bool = True
    ) -> None:
        self._template, self._operations = template, operations.all
        self._rows, self._noisy = rows, noisy
        self._runs = self._multiply_runs()
        self._first_runs = np.cumsum([0, *(len(qubits) for _, qubits in template.gates)]).tolist()
        self.ends = dict(zip(template.qubits, self._runs[self._first_runs[-1] :], strict=True))

    def _matrix(self, operation: Operation, place: int) -> np.ndarray:
        ideal = operation.ideal
        if ideal is None:
            ideal = self._template.unitaries(operation.name, place, self._rows)
        return operation.error @ ideal if self._noisy else ideal

    def _multiply_runs(self) -> np.ndarray:
        """Return runs x rows x 4 x 4, taking the first steps of all runs together, and so on."""
        template = self._template
        angles = template.angles[self._rows].T
        cosines, sines = np.cos(angles)[..., None], np.sin(angles)[..., None]
        numbers, which = np.unique(template.steps[:, 1], return_inverse=True)
        table = np.zeros((len(numbers), 1, 4, 4))
        varies = np.zeros(len(numbers), bool)
        for entry, number in enumerate(numbers):
            varies[entry] = self._operations[number].ideal is None
            if not varies[entry]:
                table[entry] = self._matrix(self._operations[number], 0)

        lengths = np.diff(template.starts)
        runs = np.tile(np.eye(4), (len(lengths), angles.shape[1], 1, 1))
        for depth in range(lengths.max(initial=0)):
            live = np.flatnonzero(lengths > depth)
            places = template.starts[live] + depth
            columns = template.steps[places, 0]
            cosine, sine, turned = cosines[columns], sines[columns], runs[live]
            x, y = turned[:, :, 1], turned[:, :, 2]
            turned[:, :, 1], turned[:, :, 2] = cosine * x - sine * y, sine * x + cosine * y
            runs[live] = table[which[places]] @ turned
            for at in np.flatnonzero(varies[which[places]]):
                operation = self._operations[template.steps[places[at], 1]]
                runs[live[at]] = self._matrix(operation, int(places[at])) @ turned[at]
        return runs

    def blocks(self, start: int, stop: int) -> list[Block]:
        """Return the gates from ``start`` to ``stop``, each with the runs before it."""
        blocks: list[Block] = []
        latest: dict[int, Block] = {}
        fixed: dict[int, np.ndarray] = {}
        for place in range(start, stop):
            number, qubits = self._template.gates[place]
            gate = fixed.get(number)
            if gate is None:
                gate = self._matrix(self._operations[number], ~place)
                if gate.ndim == 2:
                    fixed[number] = gate
            first = self._first_runs[place]
            before = self._runs[first]
            for run in self._runs[first + 1 : first + len(qubits)]:
                before = kron(run, before)
            block = Block(qubits[::-1], gate @ before)
            last = latest.get(qubits[0])
            same = last is not None and all(latest.get(qubit) is last for qubit in qubits)
            if last is not None and same and len(last.qubits) == len(qubits):
                last.matrices = reordered(block, last.qubits) @ last.matrices
            else:
                blocks.append(block)
                latest.update(dict.fromkeys(qubits, block))
        return blocks


def reordered(block: Block, qubits: Qubits) -> np.ndarray:
    """Return the matrices of ``block`` with its qubits in another order."""
    if qubits == block.qubits:
        return block.matrices
    axes = [1 + block.qubits.index(qubit) for qubit in qubits]
    tensor = block.matrices.reshape(-1, *[4] * (2 * len(qubits)))
    tensor = tensor.transpose(0, *axes, *(axis + len(qubits) for axis in axes))
    return tensor.reshape(block.matrices.shape)
