"""How much of the control system's memory at IBM a row of a circuit takes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

from qiskit import QuantumCircuit

from ...circuits.preparation import operations
from ...circuits.program import Program
from ..rows import Rows

MAX_INSTRUCTIONS = 26_800_000  # for one qubit, over all circuits of a job

# What an operation is taken to need on each of its qubits: those that are named here, any other
# gate, and the start of a circuit.
_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "reset": 17}
_OTHER_GATE, _START = 5, 50
_TWIRLED = 3  # times as many, once Runtime has put its twirls around each gate


def row_instructions(
    parts: Sequence[Rows], programs: Mapping[int, Program], twirl_shots: int
) -> list[int]:
    """Return a bound on the instructions of a row of each part, for its busiest qubit.

    With ``twirl_shots`` above 1, Runtime makes a twirled circuit for each so many shots of a row.
    """
    templates = [programs[p.program].template(p.settings[0], p.variants[0])[0] for p in parts]
    copies = [_TWIRLED * -(-p.shots // twirl_shots) if twirl_shots > 1 else 1 for p in parts]
    # Counting all qubits as one is far quicker, and nearly always shows that the job fits.
    rough = [own * _of_all_qubits(c) for own, c in zip(copies, templates, strict=True)]
    if sum(own * len(p.keys) for own, p in zip(rough, parts, strict=True)) <= MAX_INSTRUCTIONS:
        return rough
    return [own * _of_busiest_qubit(c) for own, c in zip(copies, templates, strict=True)]


def _of_all_qubits(circuit: QuantumCircuit) -> int:
    counts = circuit.count_ops().items()
    return _START + sum(_INSTRUCTIONS.get(name, _OTHER_GATE) * count for name, count in counts)


def _of_busiest_qubit(circuit: QuantumCircuit) -> int:
    totals: Counter[int] = Counter()
    for (name, qubits), count in Counter(operations(circuit)).items():
        totals.update(dict.fromkeys(qubits, count * _INSTRUCTIONS.get(name, _OTHER_GATE)))
    return _START + max(totals.values(), default=0)
