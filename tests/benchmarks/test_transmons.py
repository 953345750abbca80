"""Each kind of error of the simulated device, against its closed form."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.compiler import transpile
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap

from tests.support import only_errors, transmons

SHOTS = 100_000


def only(**sizes):
    return transmons(only_errors(**sizes))


def assert_chances(device, circuit, expected):
    bits = device.run([(circuit.measure_all(inplace=False), None, SHOTS)]).result()[0].data.meas
    seen = np.bincount(bits.array[:, -1], minlength=len(expected)) / SHOTS
    assert np.abs(seen - expected).max() < 4.5 * 0.5 / SHOTS**0.5


def test_without_errors_it_is_the_statevector():
    line, gates = CouplingMap.from_line(4), ["rz", "sx", "x", "cz"]
    circuit = transpile(random_circuit(4, 6, seed=0), basis_gates=gates, coupling_map=line)
    assert_chances(only(), circuit, Statevector(circuit).probabilities())


def test_a_wait_relaxes_and_turns():
    excited, ramsey, device = QuantumCircuit(1), QuantumCircuit(1), only(idling=1)
    excited.x(0)
    excited.delay(30, 0, "us")
    left = np.exp(-30e-6 / device.chip.lifetimes(0)[0])
    assert_chances(device, excited, [1 - left, left])
    ramsey.sx(0)
    ramsey.delay(30, 0, "us")
    ramsey.sx(0)
    angle = 2 * np.pi * 1e4 * device.chip.detunings[0] * 30.024e-6
    assert_chances(only(detuning=1e4), ramsey, [np.sin(angle / 2) ** 2, np.cos(angle / 2) ** 2])


def test_czs_depolarize_and_qubits_start_wrongly():
    circuit, device = QuantumCircuit(2), only(gates=5)
    for _ in range(10):
        circuit.cz(0, 1)
    lost = 1 - (1 - 5 * 4 / 3 * device.chip.error("cz", 0, 1)) ** 10
    assert_chances(device, circuit, [1 - 3 * lost / 4, *[lost / 4] * 3])
    assert_chances(only(initial=0.1), circuit, [0.81, 0.09, 0.09, 0.01])


def test_an_unknown_gate_is_refused():
    circuit = QuantumCircuit(1)
    circuit.h(0)
    with pytest.raises(ValueError, match="has no 'h'"):
        assert_chances(only(), circuit, [0.5, 0.5])
