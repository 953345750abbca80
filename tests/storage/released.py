"""The calls whose files and pickles each format version wrote into ``data/``."""

import math
from unittest import mock

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp, pauli_basis
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, pauli_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from tests.service import line_device

CIRCUIT = QuantumCircuit(3, metadata={"run": 7})
CIRCUIT.ry(0.9, 0)
CIRCUIT.cx([0, 1], [1, 2])
CIRCUIT.rx(0.4, 2)
OBSERVABLE = SparsePauliOp(
    ["XXX", "YYX", "ZZI", "IZZ", "IIZ", "YIZ", "III"], [1, -0.5, 2, 1, 0.3, 1, 4]
)

ANSATZ = QuantumCircuit(3)
ANSATZ.ry(Parameter("a"), 0)
ANSATZ.append(PauliEvolutionGate(SparsePauliOp("XXY"), 2 * Parameter("b")), range(3))
ANSATZ.delay(16, 1)
ANSATZ.measure_all()
VALUES = np.array([[[0.3, 0.1]], [[1.2, -0.4]]])
SWEEP = (ANSATZ, [OBSERVABLE, SparsePauliOp("ZIZ")], VALUES, 0.05)
SWEEP_V3 = (*SWEEP[:3], [0.2, 0.1])

OPTIONS = {
    "default_shots": 3000,
    "commutation": "general",
    "cliques": {"max_circuits": 6},
    "statistics": {"risk": (1, 2, 0.5)},
    "neural": {"steps": 7},
}

LEVEL_2 = {"resilience_level": 2, "default_shots": 8000, "commutation": "general", "rounds": 3}
LEVEL_1 = {"resilience_level": 1, "default_shots": 2000, "rounds": 2}
PLAIN = {"default_shots": 600, "rounds": 2}
SPLIT_V3 = {"max_circuits_per_job": 24, "max_shots_per_circuit": 50}

LEVEL_2_V4 = {**LEVEL_2, "resilience": {"zne": {"noise_factors": (1, 1.5, 3)}}, "rounds": 2}

CHECKED_V5 = {**LEVEL_1, "symmetries": ["IZZ"]}
COMMUTING = SparsePauliOp(["XXX", "YYX", "IZZ", "IIZ", "ZZI"], [1, -0.5, 1, 0.3, 2])

DETACHED_V6 = {"resilience_level": 1, "rounds": 2, "execution": {"max_shots_per_circuit": 50}}


def many_paulis(count):
    """Return a circuit, and so many single Paulis on its six qubits."""
    circuit = QuantumCircuit(6)
    for qubit in range(6):
        circuit.ry(0.3 + qubit / 4, qubit)
    circuit.cx(range(5), range(1, 6))
    return circuit, pauli_basis(6)[1 : count + 1]


def saved_device():
    """Return the device of the saved files, with the same noise model to the last bit.

    The files hold a hash of that model. Aer builds it with NumPy's ``exp``, which rounds otherwise
    on a CPU with AVX-512 than the C library's, with which they were written.
    """
    device, circuit, exp = line_device(errors=True), QuantumCircuit(1, 1), np.exp
    circuit.measure(0, 0)
    with mock.patch.object(np, "exp", lambda x: math.exp(x) if isinstance(x, float) else exp(x)):
        device.run(circuit, shots=1).result()  # a fake backend builds the model in its first run
    return device


def noisy_aer():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(pauli_error([("XX", 0.125), ("II", 0.875)]), "cx")
    model.add_all_qubit_readout_error(ReadoutError([[0.875, 0.125], [0.25, 0.75]]))
    return AerSimulator(noise_model=model)


SIMULATORS = {"fake": FakeManilaV2, "aer": noisy_aer, "builtin": lambda: None}


def finish(estimation, service):
    while not estimation.done:
        jobs = [service.run([(each.circuit, None, each.shots)]) for each in estimation.ask()]
        estimation.tell([job.result()[0].data.aequo for job in jobs])
