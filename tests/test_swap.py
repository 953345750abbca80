"""Programs written for another estimator, in which only the constructor differs."""

import copy

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import qaoa_ansatz
from qiskit.providers import JobStatus
from qiskit.providers.jobstatus import JOB_FINAL_STATES
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error
from qiskit_ibm_runtime import Batch, EstimatorOptions, EstimatorV2, Session
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.optimize import minimize

from qiskit_aequo import AEQuOEstimator
from tests.service import Service
from tests.support import assert_agrees, bell, exact

BOTH = pytest.mark.parametrize("Estimator", [EstimatorV2, AEQuOEstimator])


def for_device(circuit, backend):
    return generate_preset_pass_manager(1, backend, seed_transpiler=0).run(circuit)


@BOTH
def test_hello_world(cloud, Estimator):
    isa = for_device(bell(), cloud.backend)
    observables = [SparsePauliOp(label).apply_layout(isa.layout) for label in ("IZ", "ZZ", "XX")]
    estimator = Estimator(mode=cloud.backend)
    estimator.options.resilience_level = 1
    estimator.options.default_shots = 5000
    estimator.options.dynamical_decoupling.enable = True
    estimator.options.dynamical_decoupling.sequence_type = "XY4"
    estimator.options.environment.job_tags = ["hello"]
    job = estimator.run([(isa, observables)])
    job.wait_for_final_state(timeout=60)

    assert job.status() == "DONE"
    assert job.result()[0].data.evs == pytest.approx([0, 1, 1], abs=0.1)
    assert (estimator.mode, estimator.backend()) == (None, cloud.backend)
    assert job.backend().name == cloud.backend.name
    assert job.usage() == job.metrics()["usage"]["qpu_charge_time_seconds"] == cloud.seconds
    assert all("hello" in each.tags for each in cloud.jobs)
    assert all(any("delay" in c.count_ops() for c in each.circuits) for each in cloud.jobs)


@BOTH
def test_qaoa(cloud, Estimator):
    cost = SparsePauliOp(["ZZI", "IZZ"])
    ansatz = qaoa_ansatz(cost)
    isa, seen = for_device(ansatz, cloud.backend), []

    def energy(angles):
        result = estimator.run([(isa, cost.apply_layout(isa.layout), angles)]).result()[0]
        seen.append((result.data.evs, exact(ansatz.assign_parameters(angles), cost)))
        return result.data.evs

    with Session(backend=cloud.backend) as session:
        estimator = Estimator(mode=session)
        estimator.options.default_shots = 2000
        estimator.options.twirling.enable_gates = True
        estimator.options.twirling.num_randomizations = 2
        estimator.options.update(max_execution_time=300, execution={"rep_delay": 400e-6})
        minimize(energy, [2.5, 0.5], method="COBYLA", options={"maxiter": 4})

    found, true = np.transpose(seen)
    assert found == pytest.approx(true, abs=0.2)
    assert estimator.mode is session
    sent = {(job.session, job.options.execution.rep_delay) for job in cloud.jobs}
    assert sent == {(session.session_id, 400e-6)}
    assert all(290 <= job.request["cost"] <= 300 for job in cloud.jobs)  # what the call has left


@BOTH
def test_heisenberg(cloud, Estimator):
    circuit = QuantumCircuit(3)
    circuit.x(1)
    for qubit in (0, 1):
        for gate in (circuit.rxx, circuit.ryy, circuit.rzz):
            gate(0.5, qubit, qubit + 1)
    isa = for_device(circuit, cloud.backend)
    spins = [SparsePauliOp(label) for label in ("IIZ", "IZI")]
    options = EstimatorOptions(default_shots=20_000)
    options.resilience.measure_mitigation = True
    options.resilience.zne_mitigation = True
    options.twirling.enable_gates = True
    options.twirling.enable_measure = True
    with Batch(backend=cloud.backend) as batch:
        estimator = Estimator(mode=batch, options=options)
        job = estimator.run([(isa, [spin.apply_layout(isa.layout) for spin in spins])])

    truth = [exact(circuit, spin) for spin in spins]
    assert job.result()[0].data.evs == pytest.approx(truth, abs=0.1)
    assert batch.status() == "Closed"


def test_the_ids_and_metrics_are_those_of_the_jobs_sent(cloud):
    options = {"default_shots": 1000, "rounds": 2}
    job = AEQuOEstimator(cloud.backend, options=options).run([(bell(), ["ZI", "XI"])])
    job.wait_for_final_state()
    assert job.job_ids() == list(job.metrics()["jobs"]) == ["job-0", "job-1"]
    assert cloud.service.job(job.job_ids()[1]).done()
    local = AEQuOEstimator().run([(bell(), "ZZ")])
    local.wait_for_final_state()
    assert (local.job_ids(), local.usage(), local.errored()) == ([], 0, False)
    assert local.metrics()["usage"]["status"] == "complete"


def test_a_status_equals_qiskits_member_and_runtimes_word():
    job = AEQuOEstimator().run([(bell(), "ZZ")])
    job.wait_for_final_state()
    status = job.status()
    assert JobStatus.DONE == status != JobStatus.ERROR
    assert JobStatus.DONE != "DONE"  # Qiskit's class stays as it is
    assert status == "DONE" == status == JobStatus.DONE
    assert status not in ("ERROR", JobStatus.ERROR, None)
    assert (status != "DONE", status != "RUNNING") == (False, True)
    assert status in JOB_FINAL_STATES
    assert {"DONE": 1}[status] == {JobStatus.DONE: 1}[status] == 1


def test_the_constructors_of_qiskits_estimators():
    backend = AerSimulator()
    estimator = AEQuOEstimator(backend=backend, options={"default_precision": 0.1})
    assert estimator.backend() is backend
    assert AEQuOEstimator(default_precision=0.1).default_precision == 0.1
    assert AEQuOEstimator().backend() is AEQuOEstimator(Service()).backend() is None
    with pytest.raises(TypeError, match="not both"):
        AEQuOEstimator(backend, backend=backend)
    assert AEQuOEstimator(default_precision=0.0).default_precision == 0
    with pytest.raises(ValueError, match="differs"):
        AEQuOEstimator(default_precision=0.1, options={"default_precision": 0.2})


def test_aers_backend_options_reach_a_simulator_and_leave_the_users_alone():
    noise, circuit, mine = NoiseModel(), QuantumCircuit(1), AerSimulator()
    noise.add_all_qubit_quantum_error(pauli_error([("X", 0.2), ("I", 0.8)]), "z")
    circuit.z(0)
    options = {"backend_options": {"noise_model": noise}, "resilience_level": 0}
    for estimator in (
        AEQuOEstimator(options=options, seed=0),
        AEQuOEstimator.from_backend(mine, options=options, seed=0),
    ):
        assert_agrees(estimator.run([(circuit, "Z")]).result()[0], 0.6, at_most=0.02)
    assert mine.options.noise_model is None


def test_from_backend_simulates_a_real_device(cloud):
    options = {"resilience": {"measure_mitigation": False}}
    estimator = AEQuOEstimator.from_backend(cloud.backend, options=options, seed=0)
    assert 0.7 < estimator.run([(bell(), "ZZ")], precision=0.01).result()[0].data.evs < 0.97
    assert not cloud.jobs


@pytest.mark.parametrize(
    "spelling",
    [
        lambda seed: {"seed_estimator": seed},
        lambda seed: {"seed_simulator": seed},
        lambda seed: {"simulator": {"seed_simulator": seed}},
        lambda seed: {"backend_options": {"seed_simulator": seed}},
    ],
)
def test_each_spelling_of_a_seed_fixes_the_sequence_of_runs(spelling):
    def sequence(seed):
        estimator, values = AEQuOEstimator(options={"warm_start": False}), []
        estimator.options.update(**spelling(seed))
        for _ in range(2):
            values += estimator.run([(bell(), ["ZI", "XI"])]).result()[0].data.evs.tolist()
            estimator = copy.deepcopy(estimator)
        return values

    first = sequence(1)
    assert first == sequence(1) != sequence(2)
    assert first[:2] != first[2:]


def test_a_fake_backend_takes_runtimes_options():
    estimator = AEQuOEstimator(FakeManilaV2(), options={"default_shots": 2000, "rounds": 1})
    estimator.options.environment.job_tags.append("mine")
    with pytest.warns(UserWarning, match="job_tags: no effect on a local simulator"):
        estimator.preview([(bell(), "ZZ")])
    estimator.options.dynamical_decoupling.enable = True
    assert estimator.run([(bell(), "ZZ")]).result()[0].data.evs == pytest.approx(1, abs=0.15)
