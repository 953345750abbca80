"""What Aer and Qiskit's statevector sampler cannot run, or would run wrongly."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import CircuitInstruction, Parameter, ParameterExpression, Qubit, WhileLoopOp
from qiskit.circuit.classical import expr

from ...circuits.preparation import CONTROL_FLOW, SIMULATOR_GATES, active_qubits, operations
from ...circuits.rewriting import blank, rewritten

STATEVECTOR_GATES = SIMULATOR_GATES - CONTROL_FLOW - {"kraus"}
_CLIFFORD = "id x y z h s sdg sx sxdg cx cy cz swap ecr measure reset if_else"
CLIFFORD_GATES = frozenset(_CLIFFORD.split())
_MAX_PURIFIED_QUBITS = 24
# The gates that Aer is tested to bind rightly. It ignores the value for some others, such as cp.
AER_BINDS = frozenset({"rx", "ry", "rz", "p", "r", "u", "u1", "u2", "u3", "rxx", "ryy", "rzz"})
_FIXED = frozenset({"x", "sx", "h", "s", "sdg", "cx", "cz", "ecr", "id", "measure", "barrier"})

_NO_MEMORY = re.compile(
    r"Insufficient memory.* using the (\w+) simulator\. Required memory: (\d+)M, max memory: (\d+)M"
)


def expressions(step: CircuitInstruction) -> list[ParameterExpression]:
    """Return the arguments of an instruction that hold parameters."""
    return [value for value in step.params if isinstance(value, ParameterExpression)]


def unsafe_on_aer(circuit: QuantumCircuit) -> set[Parameter]:
    """Return the parameters that Aer might bind wrongly."""
    unsafe: set[Parameter] = set()
    names = circuit.count_ops().keys()
    if names & CONTROL_FLOW:
        unsafe.update(circuit.parameters)
    elif circuit.num_parameters and not names <= AER_BINDS | _FIXED:
        for step in circuit.data:
            if step.name not in AER_BINDS:
                unsafe.update(*(each.parameters for each in expressions(step)))
    return unsafe


def check_classical_parts(circuit: QuantumCircuit) -> None:
    """Raise if Aer cannot run the circuit's variables and expressions, by trying them alone."""
    from qiskit_aer import AerSimulator

    found = []

    def classical(step: CircuitInstruction) -> QuantumCircuit | None:
        if step.name in ("store", "measure"):
            if step.name == "store":
                found.append(step.operation.lvalue)
            return None
        if not step.is_control_flow():
            return blank(step)
        operation = step.operation
        found.append(getattr(operation, "condition", getattr(operation, "target", None)))
        if not isinstance(operation, WhileLoopOp):
            return None
        # Without its gates the loop might never end.
        once = operation.blocks[0].copy_empty_like()
        once.if_test(operation.condition, operation.blocks[0], once.qubits, once.clbits)
        return once

    if not circuit.clbits and not any(name in CONTROL_FLOW for name, _ in operations(circuit)):
        return
    skeleton = rewritten(circuit, classical).copy()
    if not any(isinstance(each, expr.Expr) for each in found):
        return
    skeleton.global_phase = 0
    skeleton.add_register(bits := ClassicalRegister(skeleton.num_qubits))
    skeleton.measure(skeleton.qubits, bits)
    try:
        result = AerSimulator(method="stabilizer").run(skeleton, shots=1).result()
        if not result.success:
            raise RuntimeError(result.status)
    except Exception as error:
        for each in found:
            for variable in expr.iter_vars(each) if isinstance(each, expr.Expr) else ():
                if variable.standalone:
                    raise ValueError(
                        f"Aer cannot run the variable {variable.name!r} of type {variable.type}. "
                        "Keep its value in a classical bit or register."
                    ) from error
        raise ValueError(f"Aer cannot run the circuit's classical expressions: {error}") from error


def read_in_full(pub: Any) -> Iterator[Any]:
    """Yield a dynamic PUB with all its active qubits measured, the added ones in a spare register.

    Aer drops the qubits on which no measurement depends, and then fails on their control flow.
    """
    circuit = pub[0]
    if CONTROL_FLOW.isdisjoint(circuit.count_ops()):
        yield pub
        return
    last = {
        qubit: name for name, qubits in operations(circuit) if name != "delay" for qubit in qubits
    }
    unread = sorted(qubit for qubit, name in last.items() if name != "measure")
    if unread:
        circuit = circuit.copy()
        name = max((register.name for register in circuit.cregs), key=len) + "_spare"
        circuit.add_register(spare := ClassicalRegister(len(unread), name))
        circuit.measure(unread, spare)
    yield circuit, *pub[1:]


def purified(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return ``circuit`` with each reset of a used qubit as a swap with an added, fresh qubit.

    ``StatevectorSampler`` draws one outcome of a reset for all the shots.
    """
    if not {"reset", "initialize", "measure"} & circuit.count_ops().keys():
        return circuit
    result = circuit.copy_empty_like()
    used: set[Qubit] = set()
    for step in circuit.data:
        if step.name == "measure":
            raise ValueError("StatevectorSampler cannot run a mid-circuit measurement. Use Aer.")
        if step.name in ("reset", "initialize"):
            for qubit in (qubit for qubit in step.qubits if qubit in used):
                result.add_bits([fresh := Qubit()])
                result.swap(qubit, fresh)
        result.append(step, copy=False)
        used.update(step.qubits)
    if result.num_qubits > max(circuit.num_qubits, _MAX_PURIFIED_QUBITS):
        raise ValueError(
            "StatevectorSampler needs one more qubit for each reset, and this circuit would have "
            f"{result.num_qubits}. Use Aer."
        )
    return result


@contextmanager
def explained(circuits: Iterable[QuantumCircuit]) -> Iterator[None]:
    """Say what to do, if the block fails because ``circuits`` do not fit Aer's memory."""
    try:
        yield
    except Exception as error:
        found = _NO_MEMORY.search(str(error))
        if found is None:
            raise
        qubits = max(len(active_qubits(circuit)) for circuit in circuits)
        method, needed, limit = found[1], int(found[2]), int(found[3])
        leaner = "statevector" if method == "density_matrix" else "matrix_product_state"
        raise ValueError(
            f"Aer has too little memory to simulate {qubits} qubits by its {method} method: that "
            f"takes {needed:,} MB, and it may use {limit:,} MB. Use fewer qubits, raise "
            f"max_memory_mb if the machine has more, or choose another method, such as {leaner!r}. "
            "Both are options of AerSimulator, and of the estimator's backend_options."
        ) from error
