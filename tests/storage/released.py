"""The calls whose files and pickles releases 0.1.0 and 0.2.0 wrote into ``data/``."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp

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

OPTIONS = {
    "default_shots": 3000,
    "commutation": "general",
    "cliques": {"max_circuits": 6},
    "statistics": {"risk": (1, 2, 0.5)},
    "neural": {"steps": 7},
    "execution": {"mitigation": True, "retries": 5},
}

LEVEL_2 = {"resilience_level": 2, "default_shots": 8000, "commutation": "general", "rounds": 3}


def finish(estimation, service):
    while not estimation.done:
        jobs = [service.run([(each.circuit, None, each.shots)]) for each in estimation.ask()]
        estimation.tell([job.result()[0].data.aequo for job in jobs])
