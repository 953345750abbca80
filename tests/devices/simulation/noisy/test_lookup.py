"""An error strikes an instruction exactly where it does in Aer, whatever its name or label."""

import itertools

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, Delay, Measure, Reset
from qiskit.circuit.library import CZGate, IGate, PauliGate, RZGate, UnitaryGate
from qiskit.quantum_info import Kraus
from qiskit_aer import AerSimulator, noise

from qiskit_aequo.devices.simulation.noisy import fast_submit
from qiskit_aequo.devices.simulation.noisy.channels import Noise

DEPHASING = noise.phase_damping_error(0.5)
INSTRUCTIONS = {
    "pauli": PauliGate("Z"),
    "wide pauli": PauliGate("IZ"),
    "unitary": UnitaryGate(np.eye(4)),
    "delay": Delay(16),
    "reset": Reset(),
    "measure": Measure(),
    "id": IGate(),
    "rz": RZGate(0.3),
    "cz": CZGate(),
    "barrier": Barrier(1),
    "kraus": Kraus(DEPHASING).to_instruction(),
    "channel": DEPHASING.to_instruction(),
}


@pytest.mark.parametrize("label", [None, "mine"])
@pytest.mark.parametrize("name", INSTRUCTIONS)
def test_a_certain_flip_strikes_where_it_does_in_aer(name, label):
    instruction = INSTRUCTIONS[name].to_mutable()
    instruction.label = label
    qubits = [2, 0][: instruction.num_qubits]
    circuit = QuantumCircuit(4, 3)
    circuit.append(instruction, qubits, [2][: instruction.num_clbits])
    read = [0, 1] if name == "measure" else [0, 1, 2]
    circuit.measure(read, read)
    keys = [instruction.name, "mine", *(instruction.params if "pauli" in name else ())]
    for key, letters, local in itertools.product(keys, ["X", "XI"][: len(qubits)], [False, True]):
        if key == "cz" and letters == "X":
            continue  # Aer's model refuses it
        model, flip = noise.NoiseModel(), noise.pauli_error([(letters, 1)])
        model.add_quantum_error(noise.pauli_error([("X", 1)]), "y", [3])
        if local:
            model.add_quantum_error(flip, key, qubits[: len(letters)])
        else:
            model.add_all_qubit_quantum_error(flip, key)
        backend = AerSimulator(noise_model=model)
        truth = backend.run(circuit, shots=2).result().get_counts()
        (ours,) = fast_submit(backend)([(circuit, None, 2)], 0).result()
        assert ours.data.c.get_counts() == truth, (key, letters, local)
        cut = Noise(model).cut({0, 1, 2})
        assert backend.run(circuit, shots=2, noise_model=cut).result().get_counts() == truth
