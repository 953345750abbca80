"""The built-in simulation: a circuit's pure state, computed once for all bases and rounds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import Initialize
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford

from ...circuits.names import unambiguous
from ...circuits.preparation import SIMULATOR_GATES, active_qubits, operations, translated
from ..backends import successful
from .limits import CLIFFORD_GATES, explained, unsafe_on_aer
from .pieces import LocalJob, run_in_pieces
from .states import DenseState, StabilizerState

State = DenseState | StabilizerState

BUILTIN_GATES = SIMULATOR_GATES | {"state_preparation"}
_MAX_DENSE_QUBITS = 24
_MAX_STATEVECTOR_QUBITS = 28  # when each shot is simulated
_TRY_CLIFFORD_FROM = 15
# Up to this width, starting a run of Aer takes longer than the run, so points share one. More
# points in a run save little, and delay a cancellation.
_MAX_BATCHED_QUBITS, BATCH_POINTS = 12, 256


class Simulation:
    """A circuit on its active qubits alone, the ``measured`` ones first.

    Attributes:
        pure: Whether the circuit makes one pure state. If not, each shot has to be simulated.
    """

    def __init__(self, circuit: QuantumCircuit, measured: Sequence[int]) -> None:
        circuit = translated(unambiguous(circuit), BUILTIN_GATES)
        touched = {q for name, qubits in operations(circuit) if name != "delay" for q in qubits}
        order = [*measured, *sorted(touched - set(measured))]
        place = {circuit.qubits[qubit]: index for index, qubit in enumerate(order)}
        compact = QuantumCircuit(len(order))
        used: set[int] = set()
        self.pure = True
        for step in circuit.data:
            if step.name in ("barrier", "delay"):
                continue
            operation, qubits = step.operation, [place[qubit] for qubit in step.qubits]
            fresh = used.isdisjoint(qubits)
            if fresh and step.name == "reset":
                continue
            if fresh and step.name == "state_preparation" and len(step.params) == 2 ** len(qubits):
                operation = Initialize(step.params)  # Aer sets the amplitudes without synthesis
            if not (isinstance(operation, Gate) or (fresh and isinstance(operation, Initialize))):
                self.pure = False
                break
            used.update(qubits)
            compact.append(operation, qubits, copy=False)
        self.circuit = translated(compact, SIMULATOR_GATES)

    @property
    def dense(self) -> bool:
        """Whether a statevector can hold the state."""
        return self.pure and self.circuit.num_qubits <= _MAX_DENSE_QUBITS

    @cached_property
    def batched(self) -> bool:
        """Whether :meth:`states` is the quicker way to many states, and Aer binds them rightly."""
        if not self.pure or self.circuit.num_qubits > _MAX_BATCHED_QUBITS:
            return False
        return self.circuit.num_parameters > 0 and not unsafe_on_aer(self.circuit)

    def states(self, points: Sequence[Mapping[str, float]]) -> list[DenseState]:
        """Return the state at each of several parameter points, from one run of Aer."""
        binds = {p: [values[p.name] for values in points] for p in self.circuit.parameters}
        result = _simulated(self.circuit.copy(), parameter_binds=[binds])
        return [DenseState(np.asarray(result.get_statevector(i))) for i in range(len(points))]

    def state(self, values: Mapping[str, float]) -> State | None:
        """Return the state for these parameter values, or ``None`` if it has no pure form here."""
        if not self.pure:
            return None
        bound = self.circuit.assign_parameters([values[p.name] for p in self.circuit.parameters])
        if bound.num_qubits >= _TRY_CLIFFORD_FROM and "initialize" not in bound.count_ops():
            try:
                return StabilizerState(Clifford(bound))
            except QiskitError:
                pass
        if not self.dense:
            return None
        return DenseState(np.asarray(_simulated(bound).get_statevector()))


def method_for(circuits: Iterable[QuantumCircuit]) -> str:
    """Return Aer's method: a matrix product state, if nothing else can hold the circuits."""
    for circuit in circuits:
        clifford = {name for name, _ in operations(circuit)} <= CLIFFORD_GATES
        if len(active_qubits(circuit)) > _MAX_STATEVECTOR_QUBITS and not clifford:
            return "matrix_product_state"
    return "automatic"


def submit_builtin(pubs: list[Any], seed: int) -> Any:
    """Simulate shot by shot."""
    from qiskit_aer.primitives import SamplerV2

    pubs = [(translated(circuit, SIMULATOR_GATES), *rest) for circuit, *rest in pubs]
    method = method_for(circuit for circuit, *_ in pubs)

    def submit(piece: list[Any], seed: int) -> Any:
        return SamplerV2(seed=seed, options={"backend_options": {"method": method}}).run(piece)

    return LocalJob(partial(run_in_pieces, submit, pubs, seed))


def _simulated(circuit: QuantumCircuit, **options: Any) -> Any:
    """Add an instruction that saves the state to ``circuit``, and return Aer's result."""
    simulator = _aer()  # importing Aer gives circuits their save_statevector
    circuit.save_statevector()
    with explained([circuit]):
        return successful(simulator.run(circuit, shots=1, seed_simulator=0, **options).result())


@cache
def _aer() -> Any:
    from qiskit_aer import AerSimulator

    # One thread, because OpenMP can hang in a forked worker. Sampling takes longer anyway.
    return AerSimulator(method="statevector", enable_truncation=False, max_parallel_threads=1)
