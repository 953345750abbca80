"""The fast simulation gives the distribution of the backend that it stands for."""

from concurrent.futures import CancelledError

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import CZGate, RXGate, RZZGate, SXGate
from qiskit.primitives import BackendSamplerV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Kraus, random_unitary
from qiskit_aer import AerSimulator, noise
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.stats import chi2

from qiskit_aequo.devices.simulation.noisy import density, fast_submit, submission
from qiskit_aequo.devices.simulation.noisy.channels import Noise
from qiskit_aequo.devices.simulation.noisy.reading import Operations, read
from qiskit_aequo.devices.simulation.noisy.sharing import prefix_keys, shared_lengths

SHOTS = 20_000


def counts(result, row=()):
    bits = result.join_data()[row] if row != () else result.join_data()
    return bits.get_int_counts()


def assert_same(first, second):
    """A two-sample chi-squared test at equal shots, which fails by chance once in 100,000."""
    pairs = np.array([(first.get(key, 0), second.get(key, 0)) for key in {*first, *second}])
    assert pairs[:, 0].sum() == pairs[:, 1].sum()
    rare = pairs.sum(axis=1) < 20
    a, b = np.vstack([pairs[~rare], pairs[rare].sum(axis=0)]).T
    assert ((a - b) ** 2 / np.maximum(a + b, 1)).sum() < chi2.isf(1e-5, len(a) - 1)


def compare(backend, circuit, values=None, *, fast=True, shots=SHOTS):
    pubs = [(circuit, values, shots)]
    calls = []
    with pytest.MonkeyPatch.context() as patch:
        run = submission.submit_to_backend
        patch.setattr(submission, "submit_to_backend", lambda *args: calls.append(1) or run(*args))
        (ours,) = fast_submit(backend)(pubs, 1).result()
    assert bool(calls) != fast
    (aer,) = BackendSamplerV2(backend=backend, options={"seed_simulator": 2}).run(pubs).result()
    assert ours.data.shape == aer.data.shape
    assert list(ours.data) == list(aer.data)
    for row in np.ndindex(aer.data.shape):
        assert_same(counts(ours, row), counts(aer, row))


def strong_noise():
    model = noise.NoiseModel()
    damping = noise.amplitude_damping_error(0.2, 0.1)
    model.add_all_qubit_quantum_error(damping, ["sx", "rx", "u", "reset"])
    model.add_quantum_error(noise.pauli_error([("Y", 0.3), ("I", 0.7)]), "sx", [1], False)
    model.add_quantum_error(noise.coherent_unitary_error(RXGate(0.4).to_matrix()), "rz", [2])
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.1, 2), ["cz", "rzz", "unitary"])
    uneven = damping.tensor(noise.thermal_relaxation_error(5, 3, 1))
    model.add_quantum_error(uneven, "cz", [1, 0], False)
    model.add_all_qubit_quantum_error(noise.PauliError(["II", "XZ"], [0.8, 0.2]), ["cx", "cp"])
    model.add_all_qubit_quantum_error(noise.pauli_error([("XI", 0.4), ("II", 0.6)]), "marked")
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.2, 3), "ccx")
    return model


def random_circuit(rng, width, length, parameters):
    circuit = QuantumCircuit(width)
    for _ in range(length):
        a, b, c = rng.permutation(width)[:3].tolist()
        p, q = (parameters[index] for index in rng.integers(len(parameters), size=2))
        angle = [p, 2 * p - q + 0.3, rng.normal()][rng.integers(3)]
        name, *arguments = [
            ("rz", angle, a), ("rz", angle, a), ("sx", a), ("sx", a), ("rx", angle, a), ("h", a),
            ("u", angle, 0.2, q, a), ("cz", a, b), ("cz", a, b), ("cx", a, b), ("ccx", a, b, c),
            ("rzz", angle, a, b), ("cp", angle, a, b), ("reset", a), ("barrier",),
            ("append", CZGate(label="marked"), [a, b]), ("append", SXGate(label="other"), [a]),
            ("unitary", random_unitary(4, rng), [a, b]),
            ("append", noise.amplitude_damping_error(0.3), [a]),
            ("append", Kraus(noise.phase_damping_error(0.3)), [a]),
        ][rng.integers(20)]  # fmt: skip
        getattr(circuit, name)(*arguments)
    return circuit


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_probabilities_equal_aers_density_matrix(seed):
    rng = np.random.default_rng(seed)
    model, width = strong_noise(), int(rng.integers(3, 6))
    prefix = random_circuit(rng, width, 25, ParameterVector("a", 2))
    operations, states = Operations(Noise(model)), submission.Cache(100)
    simulator = AerSimulator(method="density_matrix", noise_model=model)
    templates, truths = [], []
    for _ in range(3):
        circuit = prefix.compose(random_circuit(rng, width, 8, ParameterVector("b", 2)))
        values = rng.normal(size=(3, circuit.num_parameters))
        values[:, : prefix.num_parameters] = [[0.4], [-1.0], [0.4]]
        measured = rng.permutation(width)[: rng.integers(1, width + 1)].tolist()
        bound = [circuit.assign_parameters(row) for row in values]
        for each in bound:
            each.save_probabilities(measured)
        result = simulator.run(bound, shots=1).result()
        truths.append([result.data(row)["probabilities"] for row in range(3)])
        circuit.add_register(ClassicalRegister(len(measured)))
        circuit.measure(measured, circuit.clbits)
        templates.append(read(circuit, values, operations))
    keys = [prefix_keys(each) for each in templates]
    lengths = shared_lengths(keys, lambda key: False)
    for template, own, length, truth in zip(templates, keys, lengths, truths, strict=True):
        found = list(density.probabilities(template, operations, own, length, states))
        np.testing.assert_allclose(found, truth, atol=1e-9)


def entangled(width=3):
    circuit = QuantumCircuit(width)
    for qubit in range(width):
        circuit.sx(qubit)
        circuit.rz(0.3 + qubit, qubit)
    for qubit in range(width - 1):
        circuit.cx(qubit, qubit + 1)
        circuit.sx(qubit)
    return circuit


def test_errors_of_measurements_and_the_order_of_bits():
    model = strong_noise()
    model.add_all_qubit_readout_error([[0.9, 0.1], [0.3, 0.7]])
    model.add_readout_error([[0.6, 0.4], [0.05, 0.95]], [2], warnings=False)
    model.add_readout_error(np.eye(4)[::-1], [0, 1], warnings=False)
    model.add_quantum_error(noise.amplitude_damping_error(0.5), "measure", [0])
    circuit = entangled()
    circuit.add_register(ClassicalRegister(2, "a"), ClassicalRegister(9, "b"))
    circuit.measure([0, 1, 2], [10, 3, 1])
    compare(AerSimulator(noise_model=model), circuit)


def test_pauli_lindblad_errors():
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.PauliLindbladError(["XI", "ZY"], [0.2, 0.1]), "cx")
    compare(AerSimulator(noise_model=model), entangled().measure_all(inplace=False))


@pytest.mark.parametrize(
    "make",
    [
        FakeManilaV2,
        lambda: GenericBackendV2(5, seed=1),
        lambda: AerSimulator.from_backend(FakeManilaV2()),
    ],
)
def test_fake_backends_with_relaxation_on_delays(make):
    circuit = entangled()
    circuit.x(2)
    circuit.delay(200_000, 2)
    circuit.delay(40, 0, "us")
    circuit.rz(Parameter("p"), 0)
    circuit.sx(0)
    circuit.measure_all()
    compare(make(), circuit, np.array([[0.0], [1.0]]))


@pytest.mark.parametrize("delay", [0, 200_000])
def test_a_dynamic_circuit_runs_on_aer_with_the_errors_of_its_qubits(delay):
    circuit = QuantumCircuit(5, 2)
    circuit.x(2)
    if delay:
        circuit.delay(delay, 2)
    circuit.measure(2, 0)
    with circuit.if_test((0, 1)):
        circuit.x(3)
    circuit.cx(2, 3)
    circuit.measure(3, 1)
    compare(FakeManilaV2(), circuit, fast=False, shots=4000)


def test_a_gate_after_a_measurement_runs_on_aer():
    circuit = entangled().measure_all(inplace=False)
    circuit.sx(0)
    circuit.measure(0, 1)
    compare(AerSimulator(noise_model=strong_noise()), circuit, fast=False, shots=2000)


def pauli_noise():
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.pauli_error([("XZ", 0.05), ("II", 0.95)]), "cz")
    model.add_all_qubit_quantum_error(noise.pauli_error([("Y", 0.02), ("I", 0.98)]), "sx")
    model.add_all_qubit_readout_error([[0.99, 0.01], [0.05, 0.95]])
    return model


@pytest.mark.parametrize("seed", range(4))
def test_pauli_frames_sample_clifford_circuits(seed, monkeypatch):
    monkeypatch.setattr(submission, "_MAX_DENSITY_QUBITS", 0)
    rng = np.random.default_rng(seed)
    circuit, angles = QuantumCircuit(5, 4), iter(ParameterVector("p", 48))
    for _ in range(12):
        pair = rng.permutation(5)[:2].tolist()
        (circuit.cz if rng.integers(3) else circuit.cx)(*pair)
        for qubit in pair * 2:
            circuit.rz(next(angles), qubit)
            circuit.sx(qubit)
    circuit.measure([4, 0, 2, 1], range(4))
    values = rng.integers(-4, 4, size=(5, 48)) * np.pi / 2
    compare(AerSimulator(noise_model=pauli_noise(), method="density_matrix"), circuit, values)


def test_pauli_frames_keep_the_parities_of_a_wide_state():
    circuit = QuantumCircuit(100)
    circuit.h(0)
    for qubit in range(99):
        circuit.cx(qubit, qubit + 1)
    circuit.x(70)
    circuit.measure_all()
    model = noise.NoiseModel()
    model.add_quantum_error(noise.pauli_error([("XI", 0.2), ("II", 0.8)]), "cx", [98, 99])
    (result,) = fast_submit(AerSimulator(noise_model=model))([(circuit, None, 4000)], 0).result()
    bits = result.data.meas.to_bool_array("little")
    differs = (bits ^ bits[:, :1]).mean(axis=0)
    assert differs[:99].tolist() == [qubit == 70 for qubit in range(99)]
    assert differs[99] == pytest.approx(0.2, abs=4 * 0.4 / 4000**0.5)
    assert bits[:, 0].mean() == pytest.approx(0.5, abs=4 * 0.5 / 4000**0.5)


@pytest.mark.parametrize("fault", ["angle", "reset", "damping", "rotation"])
def test_pauli_frames_leave_other_gates_and_noise_to_aer(fault, monkeypatch):
    monkeypatch.setattr(submission, "_MAX_DENSITY_QUBITS", 0)
    model, circuit = pauli_noise(), QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.cx(0, 1)
    if fault == "angle":
        circuit.rz(0.01, 0)
    elif fault == "reset":
        circuit.reset(0)
    elif fault == "damping":
        model.add_all_qubit_quantum_error(noise.amplitude_damping_error(0.1), "h")
    else:
        error = noise.coherent_unitary_error(RZZGate(0.04).to_matrix())
        model.add_all_qubit_quantum_error(error, "cx")
    circuit.measure_all()
    compare(AerSimulator(noise_model=model), circuit, fast=False, shots=2000)


def test_a_changed_noise_model_is_followed():
    def flips(submit):
        return submit([(circuit, None, 10)], 0).result()[0].data.meas.get_int_counts()

    circuit = QuantumCircuit(1)
    circuit.id(0)
    circuit.measure_all()
    flip, first, second = noise.pauli_error([("X", 1)]), noise.NoiseModel(), noise.NoiseModel()
    first.add_all_qubit_quantum_error(flip, "id")
    second.add_all_qubit_quantum_error(flip, "x")
    backend = AerSimulator(noise_model=first)
    submit = fast_submit(backend)
    assert flips(submit) == {1: 10}
    backend.set_options(noise_model=second)
    assert flips(submit) == {0: 10}
    second.add_all_qubit_quantum_error(flip, "id")
    assert flips(submit) == {1: 10}
    second.add_all_qubit_quantum_error(flip, "id", warnings=False)
    assert flips(submit) == {0: 10}


def test_the_prefix_is_simulated_once_for_each_variant_over_all_jobs(monkeypatch):
    starts = []
    apply = density.Plan.apply

    def counted(plan, state, row):
        starts.append(not state.qubits)
        return apply(plan, state, row)

    monkeypatch.setattr(density.Plan, "apply", counted)
    prefix = QuantumCircuit(4)
    prefix.rx(Parameter("a"), 0)
    prefix.compose(entangled(4), inplace=True)
    submit, rng = fast_submit(AerSimulator(noise_model=strong_noise())), np.random.default_rng(0)
    for pairs, rows in [([(0, 1), (2, 3)], 6), ([(1, 2)], 2)]:
        pubs = []
        for pair in pairs:
            circuit = prefix.copy()
            circuit.rz(Parameter("b"), pair[0])
            circuit.cz(*pair)
            circuit.measure_all()
            pubs.append((circuit, np.column_stack([np.arange(rows) % 2, rng.random(rows)]), 5))
        submit(pubs, 0).result()
    assert sum(starts) == 2


def test_a_seed_fixes_the_shots_and_rows_are_independent():
    submit = fast_submit(AerSimulator(noise_model=strong_noise()))
    pubs = [(entangled().measure_all(inplace=False), None, 200)] * 2
    first, again, other = (submit(pubs, seed).result() for seed in (1, 1, 2))
    assert first[0].data.meas == again[0].data.meas
    assert first[0].data.meas != first[1].data.meas
    assert first[0].data.meas != other[0].data.meas


def test_backends_that_must_really_be_called():
    class Counting(AerSimulator):
        def run(self, *args, **options):
            return super().run(*args, **options)

    patched = FakeManilaV2()
    patched.run = lambda *args, **options: None
    approximate = AerSimulator(noise_model=pauli_noise(), method="matrix_product_state")
    for backend in (AerSimulator(), Counting(noise_model=pauli_noise()), patched, approximate):
        assert fast_submit(backend) is None


def test_a_cancelled_job_gives_no_result():
    submit = fast_submit(AerSimulator(noise_model=pauli_noise()))
    job = submit([(entangled().measure_all(inplace=False), None, 10)], 0)
    job.cancel()
    with pytest.raises(CancelledError):
        job.result()
    assert job.status().name == "CANCELLED"
