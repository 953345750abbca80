"""Random circuits from Qiskit's whole library, and their exact states."""

import io

import numpy as np
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.circuit import Gate, Parameter
from qiskit.circuit import library as lib
from qiskit.circuit.classical import expr
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import (
    DensityMatrix,
    Operator,
    SparsePauliOp,
    random_clifford,
    random_statevector,
    random_unitary,
)

WIDTH = 4
STANDARD = [g for g in lib.get_standard_gate_name_mapping().values() if isinstance(g, Gate)]
TAKEN_NAMES = "h x cx rz cp swap unitary measure reset delay barrier mcx qft permutation diagonal"
TAKEN_NAMES += " initialize clifford pauli PauliEvolution multiplexer save_state if_else mine"


class Draw:
    """Draws circuits. Two of the same seed differ only in one detail if ``twist`` differs.

    With ``values`` it writes those in place of the parameters, so that nothing has to be bound.
    """

    def __init__(self, seed, twist=0.0, values=None):
        self.rng, self.twist = np.random.default_rng(seed), twist
        self.parameters = values or [Parameter(name) for name in "ab"]

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def number(self):
        twist, self.twist = self.twist, 0.0
        return self.pick([self.rng.uniform(-7, 7)] * 5 + [np.pi / 2, -np.pi, 0.0]) + twist

    def angle(self):
        a, b = self.parameters
        return self.pick([a, b, 2 * a - b, None, None]) or self.number()

    def seed(self):
        return int(self.rng.integers(2**31))

    def standard(self, width):
        gate = self.pick([each for each in STANDARD if each.num_qubits <= width])
        label = self.pick([None, None, "x", "mine"])
        return gate.base_class(*(self.angle() for _ in gate.params), label=label)

    def special(self, width):
        n, rng = int(self.rng.integers(1, min(width, 3) + 1)), self.rng
        label = "".join(rng.choice(list("XYZ"), n))
        unitaries = [random_unitary(2, self.seed()).data for _ in range(2 ** (n - 1))]
        makers = [
            lambda: lib.UnitaryGate(random_unitary(2**n, self.seed())),
            lambda: lib.PauliEvolutionGate(SparsePauliOp(label, 0.7), self.angle()),
            lambda: lib.HamiltonianGate(SparsePauliOp([label, "Z" * n]).to_matrix(), self.number()),
            lambda: lib.PauliGate(label),
            lambda: lib.QFTGate(n),
            lambda: lib.PermutationGate(rng.permutation(n)),
            lambda: lib.DiagonalGate(list(np.exp(1j * rng.uniform(0, 6, 2**n)))),
            lambda: lib.StatePreparation(random_statevector(2**n, self.seed())),
            lambda: lib.StatePreparation("".join(rng.choice(list("01+-rl"), n))),
            lambda: lib.UCGate(unitaries, up_to_diagonal=False),
            lambda: lib.UCRYGate([self.number() for _ in unitaries]),
            lambda: lib.RVGate(self.number(), 0.3, -1.1),
            lambda: lib.efficient_su2(n, ["ry"], reps=1).assign_parameters([1.0] * 2 * n).to_gate(),
            lambda: random_clifford(n, self.seed()).to_circuit().to_gate(),
        ]
        if n > 1:
            state = int(rng.integers(2 ** (n - 1)))
            makers += [
                lambda: lib.MCXGate(n - 1, ctrl_state=state),
                lambda: lib.MCPhaseGate(self.angle(), n - 1, ctrl_state=state),
                lambda: lib.MCMTGate(lib.HGate(), 1, n - 1),
                lambda: lib.MSGate(n, self.number()),
                lambda: lib.GraphStateGate(1 - np.eye(n)),
                lambda: lib.AndGate(n - 1),
            ]
        if width == WIDTH:
            makers += [lambda: lib.ModularAdderGate(2), lambda: lib.MCXGate(3)]
        return self.pick(makers)()

    def composite(self, width, depth):
        inner = QuantumCircuit(int(self.rng.integers(1, min(width, 2) + 1)))
        inner.global_phase = self.number()
        for _ in range(2):
            self.add_gate(inner, depth + 1)
        gate = inner.to_gate()
        gate.name = self.pick(TAKEN_NAMES.split())
        return gate

    def gate(self, width, depth):
        kind = self.pick("ssssxxcm" if depth < 2 else "sx")
        if kind == "c":
            return self.composite(width, depth)
        if kind != "m" or width == 1:
            return self.special(width) if kind == "x" else self.standard(width)
        base = self.gate(min(width - 1, 2), depth + 1)
        annotated, state = self.pick([False, True]) and not depth, self.pick([0, 1])
        try:
            if self.pick([False, True, True]):
                return base.control(1, ctrl_state=state, annotated=annotated)
            return base.inverse(annotated=annotated)
        except (QiskitError, TypeError, ValueError, IndexError):  # Qiskit cannot build it
            return base

    def add_gate(self, circuit, depth=0):
        gate = self.gate(circuit.num_qubits, depth)
        circuit.append(gate, self.rng.permutation(circuit.num_qubits)[: gate.num_qubits].tolist())

    def add_idle(self, circuit):
        qubit = self.pick(range(WIDTH))
        kind = self.pick(["barrier", "delay", "box", "clifford", "instruction"])
        if kind == "barrier":
            circuit.barrier()
        elif kind == "delay":
            circuit.delay(320, qubit, "ns")
        elif kind == "box":
            with circuit.box():
                self.add_gate(circuit)
        elif kind == "clifford":
            circuit.append(random_clifford(2, self.seed()), [qubit, (qubit + 1) % WIDTH])
        else:
            inner = QuantumCircuit(WIDTH, name=self.pick(TAKEN_NAMES.split()))
            self.add_gate(inner, 1)
            circuit.append(inner.to_instruction(), range(WIDTH))

    def add_reset(self, circuit):
        qubit = self.pick(range(WIDTH))
        if self.pick([False, True]):
            circuit.reset(qubit)
        else:
            circuit.initialize(random_statevector(2, self.seed()), [qubit])

    def add_control_flow(self, circuit):
        qubit, bit = self.pick(range(WIDTH)), self.pick(circuit.clbits)
        circuit.measure(qubit, bit)
        kind = self.pick(["if", "expression", "switch", "for", "none"])
        if kind == "if":
            with circuit.if_test((bit, self.pick([0, 1]))) as otherwise:
                self.add_gate(circuit)
            with otherwise:
                self.add_gate(circuit)
        elif kind == "expression":
            with circuit.if_test(expr.logic_not(bit)):
                self.add_gate(circuit)
        elif kind == "switch":
            with circuit.switch(circuit.cregs[0]) as case:
                for value in (1, case.DEFAULT):
                    with case(value):
                        self.add_gate(circuit)
        elif kind == "for":
            with circuit.for_loop(range(2)):
                self.add_gate(circuit)

    def circuit(self, kind):
        """Return a circuit that is ``"unitary"``, has ``"resets"``, or is ``"dynamic"``."""
        circuit = QuantumCircuit(WIDTH, 2)
        for qubit in range(WIDTH):
            circuit.u(self.number(), *self.rng.uniform(0, 6, 2), qubit)
        steps = [self.add_gate] * 4 + [self.add_idle]
        steps += [self.add_reset] * (kind != "unitary")
        steps += [self.add_control_flow] * (kind == "dynamic")
        for index in self.rng.permutation(len(steps)):
            steps[index](circuit)
        circuit.h(range(WIDTH))
        return circuit


def round_trip(circuit, form):
    """Return the circuit with each instruction after a round trip, where Qiskit manages one."""
    result = circuit.copy_empty_like()
    for step in circuit.data:
        if step.clbits or step.is_control_flow() or not step.qubits:
            result.append(step)
            continue
        alone = QuantumCircuit(len(step.qubits))
        alone.append(step.operation, alone.qubits)
        result.compose(_loaded(alone, form), step.qubits, inplace=True)
    return result


def _loaded(circuit, form):
    try:
        if form == "qpy":
            qpy.dump(circuit, file := io.BytesIO())
            return qpy.load(io.BytesIO(file.getvalue()))[0]
        if form == "qasm3":
            loaded = qasm3.loads(qasm3.dumps(circuit))
        else:
            legacy = qasm2.LEGACY_CUSTOM_INSTRUCTIONS if form == "legacy qasm2" else ()
            loaded = qasm2.loads(qasm2.dumps(circuit), custom_instructions=legacy)
        Operator(loaded)  # OpenQASM 2 turns a gate named "reset" into a reset
    except Exception:
        return circuit
    return loaded


def exact_state(circuit):
    """Return the density matrix of a bound circuit, by following every outcome."""
    start = {(0,) * circuit.num_clbits: DensityMatrix.from_int(0, 2**circuit.num_qubits)}
    branches = _evolved(start, circuit, range(circuit.num_qubits), circuit)
    return DensityMatrix(sum(state.data for state in branches.values()))


def _evolved(branches, block, places, whole):
    for step in block.data:
        qubits = [places[block.find_bit(qubit).index] for qubit in step.qubits]
        outcomes = [new for old in branches.items() for new in _step(step, qubits, *old, whole)]
        branches = {}
        for bits, state in outcomes:
            branches[bits] = branches[bits] + state if bits in branches else state
    return branches


def _step(step, qubits, bits, state, whole):
    operation, kind = step.operation, type(step.operation).__name__.removeprefix("_Singleton")
    if kind == "Measure":
        index = whole.find_bit(step.clbits[0]).index
        for value in (0, 1):
            projected = state.evolve(Operator(np.diag([1 - value, value])), qubits)
            yield (*bits[:index], value, *bits[index + 1 :]), projected
    elif step.is_control_flow():
        branches = {bits: state}
        for block in _blocks_run(operation, bits, whole):
            branches = _evolved(branches, block, qubits, whole)
        yield from branches.items()
    elif kind in ("Reset", "Initialize"):
        state = state.reset(qubits)
        preparation = lib.StatePreparation(operation.params) if operation.params else None
        yield bits, state if preparation is None else state.evolve(Operator(preparation), qubits)
    elif kind in ("Barrier", "Delay") or not qubits:
        yield bits, state
    else:
        yield bits, state.evolve(Operator(operation), qubits)


def _blocks_run(operation, bits, whole):
    if operation.name == "box":
        return operation.blocks
    if operation.name == "for_loop":
        return operation.blocks * len(operation.params[0])
    if operation.name == "switch_case":
        return [operation.blocks[bits != (1, 0)]]
    condition = operation.condition
    bit, value = (condition.operand.var, 0) if isinstance(condition, expr.Expr) else condition
    return (
        operation.blocks[:1] if bits[whole.find_bit(bit).index] == value else operation.blocks[1:]
    )
