"""Mitigation on devices that misread, compile, or lack the usual gates."""

import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, random_clifford, random_statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qiskit_aequo import AEQuOEstimator, Estimation
from tests.service import Service, line_device
from tests.storage.released import finish
from tests.support import assert_agrees, bell, depolarizing, estimate, exact

TILTED = bell()
TILTED.ry(0.6, 0)
OBSERVABLES = [SparsePauliOp(["ZZ", "XX", "YY"], [1, 0.5, -0.3]), SparsePauliOp("ZX")]
TRUTH = [exact(TILTED, each) for each in OBSERVABLES]


def misreading(*chances):
    """Return a noiseless simulator, but for each qubit's chances to misread 0 and 1."""
    model = NoiseModel(["rz", "sx", "x", "cz"])
    for qubit, (zero, one) in enumerate(chances):
        model.add_readout_error([[1 - zero, zero], [one, 1 - one]], [qubit])
    return AerSimulator(noise_model=model)


@pytest.mark.parametrize("level", [1, 2])
@pytest.mark.parametrize("commutation", ["qubitwise", "general"])
@pytest.mark.parametrize("second", [(0.02, 0.02), (1, 1)])
def test_a_qubit_that_is_misread_more_often_than_not_is_corrected(level, commutation, second):
    options = {"resilience_level": level, "commutation": commutation, "default_shots": 40_000}
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        result = estimate(TILTED, OBSERVABLES, mode=misreading((0.95, 0.85), second), **options)
    assert_agrees(result, TRUTH, at_most=0.06)


@pytest.mark.parametrize("level", [1, 2])
@pytest.mark.parametrize("chances", [(0.5, 0.5), (0, 1), (0.47, 0.47), (0.53, 0.53)])
def test_a_parity_that_is_too_damped_is_named_and_not_trusted(level, chances):
    circuit, mode = QuantumCircuit(2), misreading((0, 0), chances)
    with pytest.warns(UserWarning, match=r"Z on the qubits \[1\] is too damped"):
        result = estimate(
            circuit, ["ZI", "IZ"], mode=mode, resilience_level=level, default_shots=2000
        )
    assert np.all(np.abs(result.data.evs - 1) < 2 * result.data.stds)
    assert result.data.stds[0] > 0.9 > 0.1 > result.data.stds[1]


def test_so_it_is_in_an_estimation():
    estimation = Estimation(bell(), "ZZ", options={"resilience_level": 1, "default_shots": 500})
    finish(estimation, Service(readout=(0.5, 0.5)))
    with pytest.warns(UserWarning, match="too damped"):
        assert estimation.result().data.stds > 1


def test_so_is_a_term_whose_basis_has_a_dead_coupler():
    options = {"commutation": "general", "cliques": {"max_circuits": 1}, "default_shots": 20_000}
    model = NoiseModel(["rz", "sx", "x", "cz"])
    model.add_all_qubit_quantum_error(depolarizing_error(0.6, 2), "cz")
    observable, mode = SparsePauliOp(["ZZ", "XX"]), AerSimulator(noise_model=model)
    with pytest.warns(UserWarning, match="too damped"):
        result = estimate(QuantumCircuit(2), observable, mode=mode, **options)
    assert abs(result.data.evs - 1) < result.data.stds


def test_one_rarely_misread_qubit_may_move_many_terms_of_a_calibration():
    """The calibration has 32 shots, and mostly none of them shows the hub misread."""
    hub = SparsePauliOp.from_sparse_list([("ZZ", [0, qubit], 1) for qubit in range(1, 6)], 6)
    estimation = Estimation(QuantumCircuit(6), hub, options={"resilience_level": 1, "rounds": 1})
    requests, service = estimation.ask(), Service()
    shots = [2] * 16 + [10**4] * (len(requests) - 16)  # the calibration's 16 twirls come first
    jobs = [service.run([(each.circuit, None, n)]) for each, n in zip(requests, shots, strict=True)]
    estimation.tell([job.result()[0].data.aequo for job in jobs])
    report = estimation.result().reports[0]
    assert report.stds[0] == pytest.approx(2 * 5 / 32, rel=0.05)


class Compiling(BaseSamplerV2):
    """Binds and optimizes every circuit, as some providers do."""

    def __init__(self, backend):
        self.simulator, self.seeds, self.pairs = backend, np.random.default_rng(0), []

    def run(self, pubs, *, shots=None):
        plain = [(c.assign_parameters(row), n) for c, rows, n in pubs for row in rows]
        basis = ["rz", "sx", "x", "cz"]
        compiled = transpile([c for c, _ in plain], basis_gates=basis, optimization_level=2)
        self.pairs += zip(plain, compiled, strict=True)
        options = {"seed_simulator": int(self.seeds.integers(2**31))}
        sampler = BackendSamplerV2(backend=self.simulator, options=options)
        return sampler.run([(c, None, n) for c, (_, n) in zip(compiled, plain, strict=True)])


@pytest.mark.parametrize("told", ["target", "backend"])
def test_a_sampler_that_compiles_cannot_undo_the_folds(told):
    sampler, device = Compiling(depolarizing(0.04, readout=0)), line_device(2, errors=True)
    execution = {"target": device.target} if told == "target" else {}
    if told == "backend":
        sampler.backend = device
    options = {"resilience_level": 2, "default_shots": 40_000, "rounds": 1}
    result = estimate(bell(), "ZZ", mode=sampler, execution=execution, **options)
    assert_agrees(result, 1, at_most=0.012)
    for (sent, _), ran in sampler.pairs:
        for name in ("cz", "sx"):
            assert ran.count_ops().get(name, 0) >= sent.count_ops().get(name, 0)


GHZ = QuantumCircuit(3)
GHZ.h(0)
GHZ.cx([0, 1], [1, 2])
STABILIZERS = SparsePauliOp(["XXX", "YYX", "ZZI", "IZZ"], [1, -1, 1, 1])


@pytest.mark.parametrize("commutation", ["auto", "general"])
@pytest.mark.parametrize("gates", ["h s cx", "h t cx", "s sx x cz"])
def test_readout_is_mitigated_with_fixed_gates_alone(gates, commutation):
    device = GenericBackendV2(3, basis_gates=gates.split(), seed=1)
    service = Service(device, readout=(0.05, 0.15))
    result = estimate(GHZ, STABILIZERS, mode=service, commutation=commutation, default_shots=8000)
    assert_agrees(result, 4, at_most=0.18)
    with pytest.raises(ValueError, match=r"resilience_level=2.*rz"):
        AEQuOEstimator(service, options={"resilience_level": 2}).run([(GHZ, STABILIZERS)])


def test_a_device_that_cannot_change_the_basis_says_so():
    model = NoiseModel(["x", "cx"])
    model.add_all_qubit_readout_error([[0.9, 0.1], [0.1, 0.9]])
    mode = AerSimulator(noise_model=model)
    assert_agrees(estimate(QuantumCircuit(1), "Z", mode=mode), 1)
    with pytest.raises(ValueError, match="lacks the gates"):
        estimate(QuantumCircuit(1), "X", mode=mode)


def initialized():
    circuit = QuantumCircuit(3)
    circuit.initialize(random_statevector(4, seed=1), [0, 2])
    circuit.initialize("+", 1)
    circuit.cx(1, 0)
    return circuit


def composed():
    circuit = QuantumCircuit(3)
    circuit.append(initialized().to_instruction(), [2, 0, 1])
    circuit.append(random_clifford(2, seed=0), [0, 1])
    return circuit


@pytest.mark.parametrize("circuit", [initialized(), composed()], ids=["initialize", "composite"])
def test_level_2_takes_a_leading_initialize_on_every_mode(circuit):
    observables = ["ZIZ", "XXI", "IYZ"]
    truth = [exact(circuit, SparsePauliOp(each)) for each in observables]
    options = {"resilience_level": 2, "default_shots": 20_000, "rounds": 2}
    for mode in (None, depolarizing(0.02)):
        assert_agrees(estimate(circuit, observables, mode=mode, **options), truth, at_most=0.1)
    assert Estimation(circuit, observables, options=options).ask()


def test_but_not_one_of_a_used_qubit():
    circuit = bell()
    circuit.initialize("+", 0)
    with pytest.raises(ValueError, match="'initialize', which resets a used qubit"):
        estimate(circuit, "ZZ", mode=depolarizing(0.02), resilience_level=2)
