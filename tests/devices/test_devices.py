"""The service's rules, routing and readout mitigation, on a sampler that enforces them."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager, transpile
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import InstructionProperties, PassManager

from qiskit_aequo import AEQuOEstimator
from tests.service import Service, line_device
from tests.support import (
    assert_agrees,
    bell,
    estimate,
    exact,
    generic_circuit,
    ground,
    random_observable,
)

HAMILTONIAN = ground("h2_sto3g")[1]
MITIGATED = {"measure_mitigation": True}


def two_qubit_depth(circuit):
    return circuit.depth(lambda step: len(step.qubits) == 2)


def test_a_round_of_all_pubs_and_points_is_one_job():
    service, ansatz = Service(line_device()), efficient_su2(4, reps=1)
    values = np.random.default_rng(0).uniform(-1, 1, (3, ansatz.num_parameters))
    estimator = AEQuOEstimator(service, options={"default_shots": 3000}, seed=0)
    sweep, single = estimator.run(
        [(ansatz, HAMILTONIAN, values), (bell(), "ZI", None, 0.05)]
    ).result()
    assert_agrees(
        sweep, [exact(ansatz.assign_parameters(v), HAMILTONIAN) for v in values], at_most=0.03
    )
    assert_agrees(single, 0, at_most=0.055)
    assert len(service.submissions) == max(r.rounds for r in (*sweep.reports, *single.reports))
    assert service.billed == sweep.metadata["shots"] + single.metadata["shots"]
    assert all(2850 <= report.shots <= 3000 for report in sweep.reports)


@pytest.mark.parametrize("commutation", ["auto", "general", "qubitwise", "hardware"])
def test_an_isa_circuit_is_left_as_it_is_and_every_suffix_is_valid(commutation):
    backend, circuit = line_device(errors=True), QuantumCircuit(4)
    circuit.ry(0.8, range(4))
    circuit.cx(0, 1)
    isa = transpile(circuit, backend, initial_layout=[0, 1, 3, 4], seed_transpiler=0)
    # Each qubit misreads differently, so a calibration of the wrong qubits would show.
    readout = np.array([0.01, 0.12, 0.2, 0.03, 0.08]), np.array([0.05, 0.01, 0.15, 0.2, 0.02])
    service, observable = (
        Service(backend, readout=readout),
        HAMILTONIAN + SparsePauliOp(["XXXX", "YYYY", "IIXX", "IIYY"]),
    )
    result = estimate(
        isa,
        observable.apply_layout(isa.layout),
        mode=service,
        commutation=commutation,
        default_shots=60_000,
        rounds=2,
    )
    assert_agrees(result, exact(circuit, observable), at_most=0.07)

    submitted = [pub.circuit for job in service.submissions for pub in job]
    measuring = [each for each in submitted if each.data[: len(isa.data)] == isa.data[:]]
    calibrating = [each for each in submitted if each not in measuring]
    # The readout, two layers of couplers twice, the waits, and five for the start errors.
    assert len(calibrating) <= 12 * len(service.submissions)
    suffixes = [QuantumCircuit.from_instructions(each.data[len(isa.data) :]) for each in measuring]
    depth = max(map(two_qubit_depth, suffixes))
    assert {
        "general": depth > 1,
        "hardware": depth == 1,
        "qubitwise": depth == 0,
        "auto": depth >= 1,
    }[commutation]


@pytest.mark.parametrize(("error", "entangles"), [(1e-6, True), (0.4, False)])
def test_auto_weighs_gate_errors(error, entangles):
    backend = line_device(2, errors=True)
    for pair in backend.target["cz"]:
        backend.target.update_instruction_properties("cz", pair, InstructionProperties(error=error))
    circuit, observable = QuantumCircuit(2), SparsePauliOp(["XX", "YY", "ZZ"])
    circuit.ry(1.0, [0, 1])
    circuit.rx(0.8, 0)
    result = estimate(circuit, observable, mode=backend, default_shots=20_000)
    assert_agrees(result, exact(circuit, observable), at_most=0.025)
    shots = {False: 0, True: 0}
    for clique in result.reports[0].cliques:
        shots[clique.two_qubit_gates > 0] += sum(clique.shots)
    assert shots[entangles] > 5 * shots[not entangles]


def test_other_circuits_are_transpiled_once_by_the_users_pass_manager():
    backend, runs = line_device(), []

    class Counting(PassManager):
        def run(self, circuit):
            runs.append(circuit)
            return generate_preset_pass_manager(
                1, backend, initial_layout=[4, 0, 2, 1], seed_transpiler=0
            ).run(circuit)

    estimator = AEQuOEstimator(Service(backend), pass_manager=Counting(), seed=0)
    for _ in range(2):
        result = estimator.run([(generic_circuit(4), HAMILTONIAN)], precision=0.03).result()[0]
        assert_agrees(result, exact(generic_circuit(4), HAMILTONIAN), at_most=0.035)
    assert len(runs) == 1
    with pytest.raises(ValueError, match="cannot run"):
        AEQuOEstimator(Service(backend), pass_manager=PassManager()).run([(bell(), "ZZ")])


def test_a_tiny_pub_does_not_cut_a_large_one_into_single_shots():
    service, options = Service(), {"default_shots": 20, "rounds": 1}
    estimator = AEQuOEstimator(service, options=options, seed=0)
    small, large = estimator.run([(bell(), "ZZ"), (bell(), "ZI", None, 0.005)]).result()
    assert sum(pub.size for job in service.submissions for pub in job) < 200
    assert small.metadata["shots"] + large.metadata["shots"] == service.billed
    assert_agrees(large, 0, at_most=0.0055)


def test_jobs_split_at_max_circuits(monkeypatch):
    backend = line_device()
    monkeypatch.setattr(type(backend), "max_circuits", 7)
    service = Service(backend)
    result = estimate(generic_circuit(4), HAMILTONIAN, mode=service, default_shots=3000)
    assert len(service.submissions) > result.reports[0].rounds
    assert result.metadata["shots"] == service.billed
    assert_agrees(result, exact(generic_circuit(4), HAMILTONIAN), at_most=0.03)


def test_jobs_split_at_ten_million_executions():
    service = Service()
    result = estimate(QuantumCircuit(1), "X", mode=service, default_shots=10_500_000, rounds=1)
    assert len(service.submissions) == 2
    assert_agrees(result, 0, at_most=1 / 3200)


@pytest.mark.parametrize("rounding", [lambda n: -(-n // 64) * 64, lambda n: max(1, n * 3 // 4)])
def test_other_shot_counts_than_asked_for(rounding):
    service, circuit = Service(rounding=rounding), generic_circuit(4)
    result = estimate(circuit, HAMILTONIAN, mode=service, default_shots=20_000)
    assert 14_000 < result.metadata["shots"] == service.billed <= 20_000
    assert_agrees(result, exact(circuit, HAMILTONIAN), at_most=0.01)


def test_mitigation_is_unbiased_and_its_uncertainty_is_in_the_error_bar():
    circuit, observable, runs = bell(), SparsePauliOp(["ZZ", "XX", "ZI"], [2, 1, 0.5]), 150
    service = Service(readout=(0.02, 0.12))
    results = [
        estimate(
            circuit,
            observable,
            mode=service,
            seed=seed,
            default_shots=1000,
            rounds=2,
            resilience=MITIGATED,
        )
        for seed in range(runs)
    ]
    errors, stds = np.array([[result.data.evs - 3, result.data.stds] for result in results]).T
    assert abs(errors.mean()) < 3.5 * errors.std() / runs**0.5
    assert errors.std() == pytest.approx(stds.mean(), rel=3.5 / (2 * runs) ** 0.5)
    report = results[0].reports[0]
    assert 0 < report.calibration_shots < report.shots <= 1000
    assert sum(clique.variance[0] for clique in report.cliques) < 0.8 * report.stds[0] ** 2
    raw = estimate(circuit, observable, mode=service, default_shots=1000)
    assert 3 - raw.data.evs > 5 * raw.data.stds


def test_the_minimum_budget_includes_the_calibration():
    with pytest.raises(ValueError, match="calibrate the readout: the minimum is 36"):
        estimate(
            bell(),
            SparsePauliOp(["ZI", "XI"]),
            mode=Service(),
            default_shots=35,
            resilience=MITIGATED,
        )
    result = estimate(
        bell(), SparsePauliOp(["ZI", "XI"]), mode=Service(), default_shots=36, resilience=MITIGATED
    )
    assert result.metadata["shots"] == 36


@pytest.mark.parametrize("goal", [{"default_shots": 5000}, {"default_precision": 0.05}])
def test_a_preview_spends_nothing_and_bounds_the_run(goal):
    service = Service(line_device(errors=True), readout=(0.02, 0.03))
    estimator, pubs = (
        AEQuOEstimator(service, options=goal, seed=0),
        [(generic_circuit(3), random_observable(3, 6, 0))],
    )
    preview = estimator.preview(pubs)
    assert not service.submissions
    shots = estimator.run(pubs).result()[0].metadata["shots"]
    first = [pub.circuit for pub in service.submissions[0]]
    assert preview.shots[0] <= shots <= preview.shots[1]
    assert len(first) <= preview.circuits <= sum(pub.size for pub in service.submissions[0])
    assert preview.two_qubit_gates[1] == max(each.count_ops().get("cz", 0) for each in first)
    assert len(service.submissions) <= preview.jobs
    assert (
        preview.qpu_seconds[0]
        <= 2 * len(service.submissions) + 0.35e-3 * shots
        <= preview.qpu_seconds[1]
    )


def test_a_circuit_that_was_laid_out_for_another_device():
    circuit = generic_circuit(3)
    other = transpile(
        circuit,
        basis_gates=["u", "cx"],
        coupling_map=[[0, 2], [2, 3], [3, 1]],
        initial_layout=[3, 0, 1],
        seed_transpiler=0,
    )
    observable = random_observable(3, 8, 0)
    result = estimate(
        other,
        observable.apply_layout(other.layout),
        mode=Service(line_device()),
        default_shots=4000,
        rounds=1,
    )
    assert_agrees(result, exact(circuit, observable), at_most=0.12)
