"""Read a circuit that a provider's transpiler has routed through resonators."""

from __future__ import annotations

from qiskit import QuantumCircuit

_MOVES = ("move", "swap")  # they carry a qubit's state into an empty resonator, or back


def without_resonators(
    circuit: QuantumCircuit, width: int
) -> tuple[QuantumCircuit, list[int]] | None:
    """Return ``circuit`` on its first ``width`` wires, and whose state each wire ends with.

    A gate on a resonator becomes one on the qubit whose state it holds. The provider's plugin
    routes the whole circuit again when it is submitted. ``None`` if further wires are qubits.
    """
    narrow = QuantumCircuit(width)
    narrow.add_bits(circuit.clbits)
    narrow.add_register(*circuit.cregs)
    holds = list(range(circuit.num_qubits))
    for step in circuit.data:
        wires = [circuit.find_bit(qubit).index for qubit in step.qubits]
        qubits = [holds[wire] for wire in wires if holds[wire] < width]
        if step.name in _MOVES and max(wires) >= width:
            holds[wires[0]], holds[wires[1]] = holds[wires[1]], holds[wires[0]]
        elif step.name == "barrier":
            if qubits:
                narrow.barrier(qubits)
        elif len(qubits) == len(wires):
            narrow.append(step.operation, qubits, step.clbits)
        elif step.name != "delay":
            return None
    return narrow, holds
