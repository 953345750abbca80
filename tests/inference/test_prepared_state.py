"""Level 1 gives the value of the state that the device prepares, start errors and all."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from benchmarks.depth.cases import ghz
from qiskit_aequo.inference.shot_record import contents_of
from tests.inference.test_untuned_noise import TARGET, on_transmons
from tests.service import Service
from tests.support import assert_agrees, estimate, only_errors, transmons


def at_level_1(circuit, observable, physics, shots, seed=0, **options):
    observable = SparsePauliOp(observable)
    return on_transmons(circuit, observable, physics, shots, seed, resilience_level=1, **options)


def calibrations(result):
    epochs = contents_of(result.reports[0].record).record.epochs
    return {batch.circuit.kind for epoch in epochs for batch in epoch.batches}


@pytest.mark.parametrize(
    ("circuit", "label", "begins", "read"),
    [
        (ghz(4)[0], "XXXX", 1, 4),
        (ghz(4)[0], "ZIIZ", 3, 2),
        (QuantumCircuit(3), "ZZZ", 3, 3),
        (QuantumCircuit(1), "Z", 1, 1),
    ],
    ids=["ghz", "apart", "no gates", "one qubit"],
)
def test_a_term_is_damped_by_the_qubits_on_which_it_begins(circuit, label, begins, read):
    """Dividing by the readout calibration alone would be off by 4% for each qubit read."""
    result = at_level_1(circuit, label, only_errors(initial=0.02, readout=1), 300_000)
    assert_agrees(result, 0.96**begins, at_most=0.04 * read / 6)


@pytest.mark.parametrize("shots", [600, 10_000])
def test_the_error_bar_holds_whether_or_not_they_are_measured(shots):
    physics, runs = only_errors(initial=0.005, readout=1), 25
    results = [at_level_1(ghz(4)[0], "XXXX", physics, shots, seed) for seed in range(runs)]
    scores = np.array([(each.data.evs - 0.99) / each.data.stds for each in results])
    assert np.mean(scores**2) < 1 + 3 * (2 / runs) ** 0.5


def test_start_errors_that_no_coupler_can_measure_are_in_the_error_bar():
    """The device is unknown. All of the loss in its calibration, or none, may be of the start."""
    options = {"resilience_level": 1, "default_shots": 200_000}
    result = estimate(QuantumCircuit(1), "Z", mode=Service(readout=(0.004, 0.004)), **options)
    assert calibrations(result) == {"readout"}
    assert result.data.evs == pytest.approx(1 - 0.008 / 2, abs=0.002)
    assert result.data.stds == pytest.approx(np.hypot(0.008 / 12**0.5, 0.003), rel=0.15)
    service = Service(readout=(0.004, 0.004))
    with pytest.warns(UserWarning, match="more shots do not help"):
        estimate(QuantumCircuit(1), "Z", mode=service, resilience_level=1, precision=1e-3)
    assert service.billed < 100_000  # and not the limit of a million


def test_an_unknown_device_gets_only_the_two_qubit_gates_of_the_circuit():
    circuit, service = QuantumCircuit(3), Service(readout=(0.02, 0.02))
    circuit.cx([0, 2], [1, 1])
    result = estimate(circuit, "ZZZ", mode=service, resilience_level=1, default_shots=50_000)
    assert "start" in calibrations(result)
    used = {
        (step.name, *(pub.circuit.find_bit(qubit).index for qubit in step.qubits))
        for pubs in service.submissions
        for pub in pubs
        for step in pub.circuit.data
        if len(step.qubits) == 2 and step.name != "barrier"
    }
    assert used == {("cx", 0, 1), ("cx", 2, 1)}


def test_aer_has_no_start_errors_and_no_waits_to_calibrate():
    options = {"commutation": "general", "default_shots": 50_000}
    result = estimate(ghz(3)[0], ["XXX", "YYX"], mode=FakeManilaV2(), **options)
    assert calibrations(result) == {"readout", "couplers"}


@pytest.mark.parametrize("letter", "ZX")
def test_the_qubits_that_wait_during_a_basis(letter):
    """The last two wait in |1> or |-> for the CZs of the first three, and lose about 0.04 each."""
    circuit = QuantumCircuit(5)
    circuit.x([3, 4])
    if letter == "X":
        circuit.h([3, 4])
    labels = ["IIXXX", "IIYYX", "IIXYY", "IIYXY", f"I{letter}III", f"{letter}IIII"]
    options = {"commutation": "general", "cliques": {"max_circuits": 1}}
    result = at_level_1(circuit, labels, only_errors(idling=30), 100_000, **options)
    assert abs(result.data.evs + 2) < min(0.04, 2.5 * result.data.stds)


def test_the_points_of_a_call_share_the_error_of_their_start_calibration():
    circuit, device = QuantumCircuit(2), transmons(only_errors(initial=0.01))
    circuit.rz(Parameter("phase"), 0)
    circuit = transpile(circuit, target=TARGET, initial_layout=device.chip.best_line(2))
    options = {"default_shots": 3000, "rounds": 1, "execution": {"target": TARGET}}
    observable = SparsePauliOp("ZZ").apply_layout(circuit.layout)
    result = estimate(circuit, observable, [[0], [1]], mode=device, **options)
    own = (1 - 0.96**2) / (result.reports[0].shots - result.reports[0].calibration_shots)
    (first, shared), _ = result.covariance()
    assert first - shared == pytest.approx(own, rel=0.5)
    assert shared > 2 * own
