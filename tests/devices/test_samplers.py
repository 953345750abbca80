import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler

from qiskit_aequo import AEQuOEstimator
from tests.service import Service, line_device
from tests.support import assert_agrees, estimate, exact, generic_circuit, random_observable

SEEDED = {
    "statevector": lambda: StatevectorSampler(seed=5),
    "aer": lambda: AerSampler(seed=5),
    "aer run option": lambda: AerSampler(options={"run_options": {"seed_simulator": 5}}),
    "aer from backend": lambda: AerSampler.from_backend(AerSimulator(seed_simulator=5)),
    "backend": lambda: AerSimulator(seed_simulator=5),
    "backend sampler": lambda: BackendSamplerV2(
        backend=AerSimulator(), options={"seed_simulator": 5}
    ),
    "runtime": lambda: RuntimeSampler(AerSimulator(), options={"simulator": {"seed_simulator": 5}}),
}


@pytest.mark.parametrize("name", SEEDED)
def test_seeded_samplers_give_independent_samples_and_stay_unchanged(name):
    sampler = SEEDED[name]()
    before = repr((vars(sampler), getattr(sampler, "options", None)))
    circuit = QuantumCircuit(1)
    circuit.ry(1, 0)
    estimator = AEQuOEstimator(sampler, options={"default_shots": 400, "rounds": 1}, seed=0)
    calls = [estimator.run([(circuit, "Z")] * 8).result() for _ in range(4)]
    errors = np.array([[(r.data.evs - np.cos(1)) / r.data.stds for r in call] for call in calls])
    # Shared random numbers would leave no spread within a call, or between calls. The bounds are
    # about five standard errors of a variance with 24 to 28 degrees of freedom, on a log scale.
    assert 0.15 < errors.var(axis=0, ddof=1).mean() < 3.5
    assert 0.15 < errors.var(axis=1, ddof=1).mean() < 3.5
    assert repr((vars(sampler), getattr(sampler, "options", None))) == before


@pytest.mark.parametrize("name", [name for name in SEEDED if name != "runtime"])
def test_local_samplers_are_right_and_reproducible(name):
    circuit, observable = generic_circuit(3), random_observable(3, 8, 0)
    first, second = (
        estimate(circuit, observable, mode=SEEDED[name](), default_shots=2000) for _ in "12"
    )
    assert_agrees(first, exact(circuit, observable), at_most=0.15)
    assert first.data.evs == second.data.evs
    assert first.reports[0].commutation == "general"


def test_a_seeded_aer_sampler_keeps_its_noise():
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.8, 0.2], [0.2, 0.8]]))
    sampler = AerSampler.from_backend(AerSimulator(noise_model=noise), seed=1)
    raw = estimate(QuantumCircuit(1), "Z", mode=sampler, precision=0.03, resilience_level=0)
    assert_agrees(raw, 0.6, at_most=0.035)
    assert_agrees(estimate(QuantumCircuit(1), "Z", mode=sampler, precision=0.03), 1, at_most=0.035)


def test_a_hidden_seed_is_noticed():
    class Wrapper(BaseSamplerV2):
        def run(self, pubs, *, shots=None):
            return StatevectorSampler(seed=1).run(pubs)

    with pytest.warns(UserWarning, match="fixed seed"):
        estimate(QuantumCircuit(1), "X", mode=Wrapper(), default_shots=4000)


def test_an_unknown_device_gets_no_two_qubit_gate_and_no_calibration():
    circuit, observable = generic_circuit(2), SparsePauliOp(["XX", "YY", "ZZ"])
    report = estimate(circuit, observable, mode=Service(), default_shots=600).reports[0]
    assert (report.commutation, report.calibration_shots) == ("qubitwise", 0)
    assert not any(clique.two_qubit_gates for clique in report.cliques)
    with pytest.raises(ValueError, match="coupling map"):
        estimate(circuit, observable, mode=Service(), commutation="hardware")


@pytest.mark.parametrize("told_by", ["pass_manager", "target"])
def test_a_device_can_be_named_for_a_sampler_that_does_not(told_by):
    backend, circuit, observable = line_device(), generic_circuit(4), random_observable(4, 8, 0)
    inner = Service(backend)

    class Silent(BaseSamplerV2):
        def run(self, pubs, *, shots=None):
            return inner.run(pubs)

    options = {"default_shots": 2000, "commutation": "general"}
    manager = generate_preset_pass_manager(1, backend, seed_transpiler=0)
    if told_by == "target":
        options["execution"], manager = {"target": backend.target}, None
    estimator = AEQuOEstimator(Silent(), options=options, pass_manager=manager, seed=0)
    result = estimator.run([(circuit, observable)]).result()[0]
    assert_agrees(result, exact(circuit, observable), at_most=0.15)
