"""``precision=0`` on local simulators, and the warning for those who need it."""

import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import BackendSamplerV2, StatevectorEstimator, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import VQE
from qiskit_algorithms.gradients import FiniteDiffEstimatorGradient, ParamShiftEstimatorGradient
from qiskit_algorithms.optimizers import COBYLA, SLSQP, SPSA
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

from qiskit_aequo import AEQuOEstimator, Estimation, load_result, save_result
from tests.service import Provider, Service
from tests.support import bell, estimate, exact, generic_circuit, random_observable

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SPINS = SparsePauliOp(["ZI", "IZ", "XX"], [0.7, -0.3, 0.4])
ANSATZ = real_amplitudes(2, reps=1)


def depolarized(chance=0.2):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(chance, 2), "cx")
    model.add_all_qubit_readout_error([[0.9, 0.1], [0.2, 0.8]])
    return model


@pytest.mark.parametrize(
    "mode",
    [None, AerSimulator(), BasicSimulator(), StatevectorSampler(), SamplerV2()],
    ids=lambda mode: type(mode).__name__,
)
def test_values_are_those_of_the_statevector(mode):
    circuit = ANSATZ.copy()
    circuit.cp(circuit.parameters[0], 0, 1)  # which Aer's own binding gets wrong
    observables = [[random_observable(2, 6, 0)], [1e-12 * SPINS], [SparsePauliOp("II", 3)]]
    values = np.random.default_rng(0).normal(size=(2, 4))
    result = estimate(circuit, observables, values, mode=mode, precision=0)
    truth = [[exact(circuit.assign_parameters(v), o) for v in values] for (o,) in observables]
    np.testing.assert_allclose(result.data.evs, truth, rtol=1e-9)
    assert not result.data.stds.any()
    assert not result.covariance().any()
    assert (result.metadata["shots"], result.metadata["target_precision"]) == (0, 0)


@pytest.mark.parametrize(
    "setup",
    [
        lambda model: {"mode": AerSimulator(noise_model=model)},
        lambda model: {"mode": BackendSamplerV2(backend=AerSimulator(noise_model=model))},
        lambda model: {"mode": SamplerV2(options={"run_options": {"noise_model": model}})},
        lambda model: {"backend_options": {"noise_model": model, "method": "statevector"}},
        lambda model: {"run_options": {"noise_model": model, "shots": None, "seed": 1}},
    ],
)
def test_a_noise_model_gives_the_noisy_state_and_level_2_the_noiseless_one(setup):
    for level, truth in [(None, 0.8), (2, 1)]:
        options = {"default_precision": 0, "resilience_level": level, **setup(depolarized())}
        assert estimate(bell(), "XX", **options).data.evs == pytest.approx(truth, abs=1e-12)


def test_a_noisy_state_too_wide_for_aer_to_choose_a_density_matrix():
    circuit = QuantumCircuit(11)
    circuit.rx(0.3, range(11))
    circuit.cx(0, 1)
    mode = AerSimulator(noise_model=depolarized())
    result = estimate(circuit, "Z" * 11, mode=mode, precision=0)
    assert result.data.evs == pytest.approx(0.8 * np.cos(0.3) ** 10, abs=1e-12)


def test_a_fake_backend_has_the_value_that_its_shots_approach():
    backend, circuit = FakeGuadalupeV2(), bell()
    for _ in range(10):
        circuit.barrier()
        circuit.cx(0, 1)
    circuit = transpile(circuit, backend, initial_layout=[3, 2], seed_transpiler=0)
    pub = circuit, SparsePauliOp(["XX", "ZZ"]).apply_layout(circuit.layout)
    value = estimate(*pub, mode=backend, precision=0).data.evs
    sampled = estimate(*pub, mode=backend, default_shots=400_000, rounds=2).data
    assert abs(sampled.evs - value) < 4 * sampled.stds < (2 - value) / 2


def test_a_reset_is_averaged_and_a_wide_circuit_needs_no_statevector():
    circuit = generic_circuit(3)
    circuit.reset(0)
    observable = random_observable(3, 10, 0)
    truth = DensityMatrix(circuit).expectation_value(observable).real
    assert estimate(circuit, observable, precision=0).data.evs == pytest.approx(truth)
    wide = QuantumCircuit(60)
    wide.ry(0.4, 0)
    wide.cx(range(59), range(1, 60))
    assert estimate(wide, "X" * 60, precision=0).data.evs == pytest.approx(np.sin(0.4))


def test_symmetries_project_the_state():
    circuit, observable = generic_circuit(2), SparsePauliOp(["XX", "YY", "ZI"], [1, 2, 3])
    kept = SparsePauliOp(["II", "ZZ"], [0.5, -0.5]).to_matrix() @ Statevector(circuit).data
    truth = Statevector(kept / np.linalg.norm(kept)).expectation_value(observable).real
    result = estimate(circuit, observable, precision=0, symmetries=["-ZZ"])
    assert result.data.evs == pytest.approx(truth)
    with pytest.raises(ValueError, match="No part of the state passes"):
        estimate(bell(), "XX", precision=0, symmetries=["-ZZ"])


def test_exact_and_sampled_pubs_share_a_call_a_checkpoint_and_a_file(tmp_path):
    pubs = [(bell(), ["XX", "ZI"], None, 0), (bell(), "ZI", None, 0.1)]
    for _ in range(2):
        estimator = AEQuOEstimator(options={"execution": {"checkpoint": tmp_path}})
        save_result(estimator.run(pubs).result(), tmp_path / "result")
        first, second = load_result(tmp_path / "result")
        assert first.data.evs == pytest.approx([1, 0])
        assert second.metadata["shots"] > first.metadata["shots"] == 0
    assert estimator.totals.shots == 0
    assert estimator.preview(pubs[:1]).shots == (0, 0)


def test_what_has_no_exact_value_is_refused(cloud):
    for mode in (cloud.backend, Provider(), Service()):
        with pytest.raises(ValueError, match=r"precision=0.* comes from shots.*from_backend"):
            estimate(bell(), "ZZ", mode=mode, precision=0)
    assert not cloud.jobs
    measuring = QuantumCircuit(1, 1)
    measuring.measure(0, 0)
    measuring.h(0)
    with pytest.raises(ValueError, match="'measure' before its end"):
        estimate(measuring, "Z", precision=0)
    with pytest.raises(ValueError, match="must exceed 0"):
        Estimation(bell(), "ZZ", options={"default_precision": 0})
    with pytest.raises(ValueError, match="call run"):
        AEQuOEstimator().refine(estimate(bell(), "ZI"), precision=0)


def test_a_density_matrix_that_does_not_fit_names_the_cause():
    circuit = QuantumCircuit(24)
    circuit.rx(0.3, range(24))
    with pytest.raises(ValueError, match="too little memory to simulate 24 qubits"):
        estimate(circuit, "Z" * 24, mode=AerSimulator(noise_model=depolarized()), precision=0)


def test_aers_run_options():
    def value(**run_options):
        return AEQuOEstimator(options={"run_options": run_options}).run([(bell(), "ZI")]).result()

    assert value(seed_simulator=3)[0].data.evs == value(seed=3)[0].data.evs
    assert value(seed=3)[0].data.evs != value(seed=4)[0].data.evs
    with pytest.warns(UserWarning, match="shots.*no effect"):
        value(shots=100)
    with pytest.raises(ValueError, match="Aer refuses"):
        value(method="none")


def solve(estimator, optimizer):
    solver = VQE(estimator, ANSATZ, optimizer, initial_point=[0.3, 0.3, 0.3, 2.5])
    return solver.compute_minimum_eigenvalue(SPINS).eigenvalue


def test_slsqp_converges():
    lowest = np.linalg.eigvalsh(SPINS.to_matrix())[0]
    found = solve(AEQuOEstimator(default_precision=0), SLSQP())
    assert found == pytest.approx(solve(StatevectorEstimator(), SLSQP()), abs=1e-5)
    assert found == pytest.approx(lowest, abs=1e-4)


def gradient(kind, **keywords):
    return lambda own: kind(own, **keywords).run([ANSATZ], [SPINS], [[0.3] * 4]).result()


def one_by_one(estimator):
    for step in (0, 1e-8, 2e-8):
        estimator.run([(ANSATZ, SPINS, [step, 1, 2, 3])]).result()


def slow_rotation(estimator):
    """The parameter is a time in seconds, so its small steps are large angles."""
    circuit = QuantumCircuit(1)
    circuit.rx(1e6 * Parameter("t"), 0)
    estimator.run([(circuit, "Z", [[0], [1e-6], [2e-6]])]).result()


@pytest.mark.parametrize(
    ("work", "count"),
    [
        (lambda own: solve(own, SLSQP(maxiter=2)), 1),
        (gradient(FiniteDiffEstimatorGradient, epsilon=1e-6), 1),
        (one_by_one, 1),
        (gradient(FiniteDiffEstimatorGradient, epsilon=0.2), 0),
        (gradient(ParamShiftEstimatorGradient), 0),
        (lambda own: solve(own, COBYLA(maxiter=200)), 0),
        (lambda own: solve(own, SPSA(maxiter=3, learning_rate=0.1, perturbation=0.1)), 0),
        (lambda own: own.run([(ANSATZ, SPINS, [[0.3] * 4] * 3)]).result(), 0),
        (slow_rotation, 0),
    ],
)
def test_finite_differences_of_shot_noise_draw_one_warning(work, count):
    with warnings.catch_warnings(record=True, action="always") as caught:
        work(AEQuOEstimator(seed=0))
    messages = [str(each.message) for each in caught if each.category is UserWarning]
    assert len(messages) == count
    assert all("ParamShift" in each and "default_precision=0" in each for each in messages)
