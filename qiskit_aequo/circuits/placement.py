"""Choose the qubits of a device for a circuit, and read one that goes through resonators."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.transpiler import PassManager, Target
from qiskit.transpiler.passes import VF2PostLayout

from .preparation import operations, widened
from .region import dead_parts

_SEARCH_STEPS = 10**6  # more may find better qubits for a wide circuit, and takes longer

_MOVES = ("move", "swap")  # they carry a qubit's state into an empty resonator, or back


def is_laid_out(circuit: QuantumCircuit, target: Target) -> bool:
    """Return whether the qubits stand for the device's. OpenQASM 2 keeps only the width."""
    return circuit.layout is not None or circuit.num_qubits == target.num_qubits


def dead_parts_used(
    circuit: QuantumCircuit, measured: Sequence[int], target: Target
) -> list[tuple[int, ...]]:
    """Return the dead qubits and couplers on which the circuit acts, or which are measured."""
    dead = dead_parts(target)
    if not dead:
        return []
    used = {tuple(sorted(qubits)) for name, qubits in operations(circuit) if name != "delay"}
    used |= {(qubit,) for qubits in (*used, measured) for qubit in qubits}
    return sorted(dead & used, key=lambda part: (len(part), part))


def working_part(target: Target) -> Target:
    """Return the target without its dead couplers, which routing would use like any other."""
    dead = {part for part in dead_parts(target) if len(part) > 1}
    return _restated(target, dead) if dead else target


def _restated(target: Target, dead: Collection[tuple[int, ...]] = ()) -> Target:
    """Return a copy without some parts. Qiskit's passes miss errors that were edited in place."""
    kept = "num_qubits dt granularity min_length pulse_alignment acquire_alignment qubit_properties"
    working = Target(**{name: getattr(target, name) for name in kept.split()})
    for name in target:
        operation = target.operation_from_name(name)
        properties = {
            qubits: each
            for qubits, each in target[name].items()
            if qubits is None or tuple(sorted(qubits)) not in dead
        }
        if properties:
            working.add_instruction(
                operation, None if isinstance(operation, type) else properties, name
            )
    return working


def on_best_qubits(
    circuit: QuantumCircuit, measured: Sequence[int], target: Target
) -> tuple[QuantumCircuit, list[int]]:
    """Move a valid circuit, gate for gate, to where it and its readout err the least.

    Returns:
        The circuit, as wide as the device, and where the ``measured`` qubits are now.
    """
    circuit = widened(circuit, target.num_qubits)
    scored = circuit.copy()
    scored.add_register(bits := ClassicalRegister(len(measured), "aequo_scored"))
    scored.measure(measured, bits)
    search = PassManager(
        VF2PostLayout(_restated(target), seed=-1, call_limit=_SEARCH_STEPS, strict_direction=True)
    )
    search.run(scored)
    layout = search.property_set["post_layout"]
    if layout is None:
        return circuit, list(measured)
    places = [layout[qubit] for qubit in circuit.qubits]
    return widened(circuit, target.num_qubits, places), [places[qubit] for qubit in measured]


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
