from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Gate, Parameter
from qiskit.circuit.library import PauliEvolutionGate, RXGate, StatePreparation, UnitaryGate
from qiskit.quantum_info import SparsePauliOp, random_clifford, random_unitary
from qiskit.synthesis import LieTrotter

from qiskit_aequo.circuits.digest import content_digest
from tests.circuits.library import Draw


class Knob(Gate):
    """A device's own gate, with a setting that Qiskit does not know."""

    def __init__(self, turn):
        super().__init__("knob", 1, [])
        self.turn = turn


def variants():
    operations = [
        *(RXGate(angle) for angle in (0.1, 0.1 + 1e-12, Parameter("a"), Parameter("b"))),
        *(PauliEvolutionGate(SparsePauliOp(label), 0.3) for label in "XY"),
        *(UnitaryGate(random_unitary(2, seed=seed)) for seed in (0, 1)),
        *(random_clifford(1, seed=seed) for seed in (0, 1)),
        *(RXGate(0.1, label=label) for label in "ab"),
        *(Delay(320, unit) for unit in ("ns", "us", "dt")),
        *(Knob(turn) for turn in (1, 2)),
        *(RXGate(0.1).power(power, annotated=True) for power in (2, 3)),
        *(
            PauliEvolutionGate(SparsePauliOp(["X", "Z"]), 1, synthesis=LieTrotter(reps))
            for reps in (1, 2)
        ),
        *(StatePreparation([0.6, 0.8], inverse=inverse) for inverse in (False, True)),
    ]
    for operation in operations:
        for qubit in (0, 1):
            circuit = QuantumCircuit(2, 1)
            circuit.append(operation, [qubit])
            yield circuit
    for value in (0, 1):
        circuit = QuantumCircuit(2, 1)
        with circuit.if_test((0, value)):
            circuit.x(0)
        yield circuit


def test_digests_tell_circuits_apart_and_survive_rebuilding():
    digests = [content_digest(circuit) for circuit in variants()]
    assert len(set(digests)) == len(digests)
    assert digests == [content_digest(circuit) for circuit in variants()]


def test_a_random_circuit_has_the_same_digest_each_time_it_is_built():
    """Qiskit numbers the names of circuits as it makes them, and a checkpoint must not see that."""
    first, second = ([content_digest(Draw(s).circuit("dynamic")) for s in range(40)] for _ in "ab")
    assert first == second
    assert len(set(first)) == 40
