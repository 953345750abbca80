"""Get the user's circuit ready for measurements to be appended."""

from __future__ import annotations

import keyword
import threading
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache

import qiskit
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import CircuitInstruction, Clbit, Gate, Qubit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.primitives import DataBin
from qiskit.transpiler import PassManager, Target, generate_preset_pass_manager

STANDARD_NAMES = frozenset(get_standard_gate_name_mapping())
CONTROL_FLOW = frozenset(
    ["if_else", "for_loop", "while_loop", "switch_case", "break_loop", "continue_loop", "store"]
)

# What Qiskit's and Aer's simulators all run.
_COMMON = (
    "id x y z h s sdg t tdg sx sxdg rx ry rz p r u cx cy cz cp swap ecr rxx ryy rzz rzx ccx "
    "measure reset delay initialize unitary kraus"
)
SIMULATOR_GATES = frozenset(_COMMON.split()) | CONTROL_FLOW
# These versions of Qiskit panic when they translate any gate for a target that has `unitary`.
_UNITARY_PANICS = qiskit.__version__.startswith(("2.3.", "2.4."))


def operations(
    circuit: QuantumCircuit, places: Sequence[int] | None = None
) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Yield the name and qubits of each operation but barriers, also inside control flow."""
    index = dict(zip(circuit.qubits, places or range(circuit.num_qubits), strict=True))
    for step in circuit.data:
        if step.name != "barrier":
            qubits = tuple(index[qubit] for qubit in step.qubits)
            yield step.name, qubits
            if step.is_control_flow():
                for block in step.operation.blocks:
                    yield from operations(block, qubits)


def is_isa(circuit: QuantumCircuit, target: Target) -> bool:
    """Return whether the target runs ``circuit`` as it is."""
    return circuit.num_qubits <= target.num_qubits and all(
        name == "store" or target.instruction_supported(name, qubits)
        for name, qubits in set(operations(circuit))
    )


def translated(circuit: QuantumCircuit, gates: Collection[str]) -> QuantumCircuit:
    """Return ``circuit`` in terms of ``gates``, on the same qubits. Those it has stay untouched."""
    names = {name for name, _ in operations(circuit)}
    if names <= set(gates):
        return circuit
    # A rare name within a library gate's definition need not mean what it does to the device.
    basis = frozenset(gates) & (names | SIMULATOR_GATES | STANDARD_NAMES)
    if not basis & {"u", "u3", "r", "rx", "ry", "sx", "h"}:
        basis = frozenset(gates)  # a provider's own gates
    basis = basis - {"unitary"} if _UNITARY_PANICS else basis
    return _translation(basis, threading.get_ident()).run(circuit)


@lru_cache(maxsize=16)
def _translation(gates: frozenset[str], thread: int) -> PassManager:
    """Return the passes into ``gates``. They hold state as they run, so each thread has its own."""
    target, standard = Target(num_qubits=None), get_standard_gate_name_mapping()
    for name in sorted(gates):
        target.add_instruction(standard.get(name, Gate), name=name)  # a class fits any qubits
    return generate_preset_pass_manager(0, target=target, qubits_initially_zero=False)


def is_measurement(step: CircuitInstruction) -> bool:
    """Return whether a step only measures: ``measure``, or one of IBM's such as ``measure_2``."""
    if step.name == "measure":
        return True
    variant = step.name.startswith("measure_") and not step.name.startswith("measure_reset")
    return variant and len(step.qubits) == len(step.clbits) == 1


def without_final_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return ``circuit`` without final measurements, and with register names that samplers take."""
    if not circuit.clbits:
        return circuit
    timed = bool(circuit.num_stretches)  # then a final barrier tells how far a delay stretches
    # Qiskit's own pass also removes a measurement whose bit later steers other qubits.
    kept = []
    busy: set[Qubit | Clbit] = set()
    for step in reversed(circuit.data):
        if step.name == "barrier" or (step.name == "delay" and busy.isdisjoint(step.qubits)):
            if step.name == "delay" or timed or not busy.isdisjoint(step.qubits):
                kept.append(step)
        elif not is_measurement(step) or not busy.isdisjoint([*step.qubits, *step.clbits]):
            kept.append(step)
            busy.update(step.qubits, step.clbits)
            if step.is_control_flow() or step.name == "store":
                busy.update(circuit.clbits)
    stripped = circuit.copy_empty_like()
    for step in reversed(kept):
        stripped.append(step, copy=False)

    used = not busy.isdisjoint(circuit.clbits)
    if used and all(_is_field_name(register.name) for register in circuit.cregs):
        return stripped
    plain = QuantumCircuit(circuit.qubits, *circuit.qregs)
    if not used:
        for variable in circuit.iter_input_vars():
            plain.add_input(variable)
        for variable in circuit.iter_declared_vars():
            plain.add_uninitialized_var(variable)
        for stretch in circuit.iter_stretches():
            plain.add_stretch(stretch)
        for step in stripped.data:
            plain.append(step, copy=False)
        return plain
    plain.add_bits(circuit.clbits)
    for index, register in enumerate(circuit.cregs):
        plain.add_register(ClassicalRegister(name=f"aequo_c{index}", bits=list(register)))
    return plain.compose(stripped, circuit.qubits, circuit.clbits)


def _is_field_name(name: str) -> bool:
    return name.isidentifier() and not keyword.iskeyword(name) and not hasattr(DataBin, name)


def without_layout(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return ``circuit`` as if it had not been transpiled, so that a new layout refers to it."""
    if circuit.layout is None:
        return circuit
    bare = QuantumCircuit(circuit.qubits, circuit.clbits, *circuit.qregs, *circuit.cregs)
    return bare.compose(circuit)


def widened(
    circuit: QuantumCircuit, num_qubits: int, places: Sequence[int] | None = None
) -> QuantumCircuit:
    """Return ``circuit`` on the ``places``, or the first qubits, of a device's ``num_qubits``."""
    fits = circuit.num_qubits == num_qubits and [each.name for each in circuit.qregs] == ["q"]
    if fits and places is None:
        return circuit
    wide = QuantumCircuit(QuantumRegister(num_qubits, "q"), circuit.clbits, *circuit.cregs)
    return wide.compose(circuit, places or range(circuit.num_qubits), circuit.clbits)


def active_qubits(circuit: QuantumCircuit) -> set[int]:
    """Return the qubits on which something other than a barrier acts."""
    return {qubit for _, qubits in operations(circuit) for qubit in qubits}
