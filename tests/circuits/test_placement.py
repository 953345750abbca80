"""Where a circuit lands on a device, and with which angles."""

import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.transpiler import Target

from qiskit_aequo import AEQuOEstimator
from qiskit_aequo.circuits.angles import with_rzz_in_range
from qiskit_aequo.circuits.preparation import operations
from tests.cloud import Cloud
from tests.service import Service, line_device
from tests.support import assert_agrees, estimate, exact

OBSERVABLE = SparsePauliOp(["ZY", "YZ", "XX"])


def native():
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.cz(0, 1)
    return circuit


def flawed(name, qubits, error):
    backend = line_device(errors=True)
    for each in (qubits, qubits[::-1]):
        if each in backend.target[name]:
            properties = backend.target[name][each]
            properties.error = error
            backend.target.update_instruction_properties(name, each, properties)
    return Service(backend)


def used(service):
    pubs = [pub for job in service.submissions for pub in job]
    return {qubits for pub in pubs for _, qubits in operations(pub.circuit)}


@pytest.mark.parametrize("is_native", [True, False])
@pytest.mark.parametrize(("name", "qubits", "error"), [("measure", (0,), 0.17), ("cz", (0, 1), 1)])
def test_a_circuit_without_a_layout_avoids_bad_parts(name, qubits, error, is_native):
    service, circuit = flawed(name, qubits, error), native()
    if not is_native:
        circuit.ry(0.2, 0)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The circuit uses dead")
        result = estimate(circuit, OBSERVABLE, mode=service, default_shots=3000)
    assert_agrees(result, exact(circuit, OBSERVABLE), at_most=0.1)
    assert not {qubits, qubits[::-1]} & used(service)


@pytest.mark.parametrize(
    ("name", "qubits", "part"), [("measure", (1,), "qubit 1"), ("cz", (0, 1), r"coupler \(0, 1\)")]
)
def test_a_laid_out_circuit_stays_and_is_warned_of_dead_parts(name, qubits, part):
    service = flawed(name, qubits, 1)
    circuit = transpile(native(), service.backend, initial_layout=[0, 1])
    observable = OBSERVABLE.apply_layout(circuit.layout)
    with pytest.warns(UserWarning, match=f"dead parts of the device: {part}"):
        estimate(circuit, observable, mode=service, default_shots=500, resilience_level=0)
    assert {qubit for qubits in used(service) for qubit in qubits} == {0, 1}


def test_a_new_calibration_moves_the_next_call():
    service = flawed("measure", (0,), 0.17)
    estimator = AEQuOEstimator(service, options={"default_shots": 500, "resilience_level": 0})
    estimator.run([(native(), OBSERVABLE)]).result()
    pair = next(qubits for qubits in used(service) if len(qubits) == 2)
    for qubits in (pair, pair[::-1]):
        service.backend.target["cz"][qubits].error = 1
    service.submissions.clear()
    estimator.run([(native(), OBSERVABLE)]).result()
    assert not {pair, pair[::-1]} & used(service)


@pytest.mark.parametrize("angle", [*np.linspace(-7, 7, 11), -np.pi / 2, np.pi, -1e-17])
def test_folding_keeps_the_gate(angle):
    circuit = QuantumCircuit(2)
    circuit.rzz(angle, 0, 1)
    result = with_rzz_in_range(circuit)
    assert Operator(result).equiv(Operator(circuit))
    assert all(0 <= step.params[0] <= np.pi / 2 for step in result.data if step.name == "rzz")


def qaoa(angle):
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.rzz(angle, 0, 1)
    circuit.rx(0.4, [0, 1])
    return circuit


@pytest.mark.parametrize("level", [0, 1, 2])
def test_the_service_gets_only_rzz_angles_in_its_range(level):
    """It refuses any other, as IBM's does."""
    gammas = [[1.0], [0.3], [-0.35]][: 3 - level]
    with Cloud("fractional", seed=1, use_fractional_gates=True) as cloud:
        isa = transpile(qaoa(0.7), cloud.backend, seed_transpiler=0)
        by_hand = isa.copy_empty_like()
        for step in isa.data:
            by_hand.append(RZZGate(-0.7) if step.name == "rzz" else step.operation, step.qubits)
        pubs = [
            (qaoa(2 * Parameter("γ")), OBSERVABLE, gammas),
            (qaoa(-0.7), OBSERVABLE),
            (by_hand, OBSERVABLE.apply_layout(isa.layout)),
        ]
        pubs = pubs[: 1 if level == 2 else None]  # its circuits are the slowest to send
        options = {"default_shots": 4000, "rounds": 1, "resilience_level": level}
        results = AEQuOEstimator(cloud.backend, options=options, seed=0).run(pubs).result()
        assert level == 2 or any("rzz" in each.count_ops() for each in cloud.jobs[0].circuits)
    truths = [[exact(qaoa(2 * gamma), OBSERVABLE) for (gamma,) in gammas]]
    truths += [exact(qaoa(-0.7), OBSERVABLE)] * 2
    for result, truth in zip(results, truths[: len(pubs)], strict=True):
        assert_agrees(result, truth, at_most=0.2)


def test_our_own_gates_stay_in_range_where_rzz_is_the_only_entangler():
    backend, target = line_device(2), Target(num_qubits=2)
    for name in ("rz", "sx", "x", "measure"):
        target.add_instruction(backend.target.operation_from_name(name), backend.target[name])
    bounds = [(0, np.pi / 2)]
    target.add_instruction(RZZGate(Parameter("a")), {(0, 1): None}, angle_bounds=bounds)
    service = Service()
    options = {"default_shots": 1500, "rounds": 1, "commutation": "general"}
    options.update(resilience_level=1, execution={"target": target})
    result = estimate(qaoa(-0.7), OBSERVABLE, mode=service, **options)
    assert_agrees(result, exact(qaoa(-0.7), OBSERVABLE), at_most=0.3)
    steps = [step for job in service.submissions for pub in job for step in pub.circuit.data]
    angles = [step.params[0] for step in steps if step.name == "rzz"]
    assert 0 <= min(angles) <= max(angles) <= np.pi / 2
