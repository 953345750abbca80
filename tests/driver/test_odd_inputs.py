"""Inputs that have broken other estimators."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import PauliList, SparseObservable, SparsePauliOp
from qiskit_aer import AerSimulator

from qiskit_aequo import AEQuOEstimator, AEQuOOptions
from tests.service import Service, line_device
from tests.support import assert_agrees, bell, estimate, exact, generic_circuit, true_cost


def rotated(gate, angle):
    circuit = QuantumCircuit(1)
    getattr(circuit, gate)(angle, 0)
    return circuit


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_precision_is_in_the_observables_units(scale):
    result = estimate(rotated("ry", np.pi / 2), SparsePauliOp("Z", 100 * scale), precision=scale)
    assert result.metadata["shots"] == pytest.approx(10_000, rel=0.12)
    assert result.data.stds / scale == pytest.approx(1, abs=0.05)
    assert abs(result.data.evs) < 4 * scale


def test_correlated_terms_cancel():
    result = estimate(bell(), SparsePauliOp(["ZI", "IZ"], [1, -1]), default_shots=10_000)
    assert result.data.evs == pytest.approx(0, abs=1e-12)
    assert result.data.stds < 0.02 * (2 / 10_000**0.5)


def test_zero_and_identity_need_no_shots():
    service, zero = Service(), SparsePauliOp("ZZ", 0)
    for observable, expected in (
        (zero, 0),
        (SparseObservable.zero(2), 0),
        (SparsePauliOp(["XX", "XX"], [1, -1]), 0),
        ([zero, "II"], [0, 1]),
    ):
        result = estimate(QuantumCircuit(2, 2), observable, mode=service)
        assert np.array_equal(result.data.evs, expected)
        assert not result.data.stds.any()
        assert (result.metadata["shots"], result.reports[0].target_met) == (0, True)
    assert not service.submissions


@pytest.mark.parametrize("options", [{}, AEQuOOptions.paper()])
def test_a_zero_inside_an_array_stays_exact(options):
    pub = (bell(), [SparsePauliOp("ZZ", 0), "ZI", "II", "XI"])
    data = AEQuOEstimator(options=options, seed=0).run([pub]).result()[0].data
    assert (data.evs[::2].tolist(), data.stds[::2].tolist()) == ([0, 1], [0, 0])
    assert np.all((64 * data.stds[1::2] > 0.8) & (64 * data.stds[1::2] < 1.1))


def test_projectors():
    assert_agrees(estimate(QuantumCircuit(1), SparseObservable("+")), 0.5, at_most=0.017)
    assert_agrees(estimate(bell(), ["00", "rl", "1Z"]), [0.5, 0.5, -0.5], at_most=0.017)
    with pytest.raises(ValueError, match="projectors on up to 60 qubits"):
        estimate(QuantumCircuit(60), SparseObservable("0" * 60))


def test_hermiticity():
    for observable in (SparsePauliOp(["XX", "ZZ"], [1, 1j]), {"XX": 1e9, "ZZ": 1e-3j}):
        with pytest.raises(ValueError, match="not Hermitian: the term ZZ"):
            estimate(bell(), observable)
    rounded = SparsePauliOp(["XX", "ZZ", "XY", "YY", "YY"], [1 + 1e-12j, 1, 1e-17j, 1j, -1j])
    assert_agrees(estimate(bell(), rounded), 2, at_most=0.017)


def test_y_and_repeated_terms():
    assert_agrees(
        estimate(rotated("rx", 2), SparsePauliOp(["Y", "Z"]), precision=1e-3),
        -1.3254,
        at_most=1.1e-3,
    )
    assert estimate(QuantumCircuit(1), SparsePauliOp(["Z", "Z"])).data.evs == pytest.approx(
        2, abs=1e-12
    )


@pytest.mark.parametrize("seed", range(4))
def test_general_commutation_is_never_worse_than_qubitwise(seed):
    terms = [(p, pair, 1) for pair in ((0, 1), (0, 2), (1, 2)) for p in ("XX", "YY", "ZZ")]
    observable = SparsePauliOp.from_sparse_list(terms + [("Z", [q], 1) for q in range(3)], 3)
    circuit = generic_circuit(3, seed)
    general, local = (
        true_cost(circuit, observable, 10_000, commutation=c) for c in ("general", "qubitwise")
    )
    assert general < 1.03 * local


@pytest.mark.parametrize("name", ["meas", "c", "aequo", "shape", "values", "class", "my bits"])
@pytest.mark.parametrize(
    "mode", [None, AerSimulator(), StatevectorSampler(), Service(line_device())]
)
def test_registers_final_measurements_and_barriers(mode, name):
    circuit = QuantumCircuit(
        QuantumRegister(1, "left"), QuantumRegister(1, "q"), ClassicalRegister(2, name)
    )
    circuit.ry(Parameter("aequo[0]"), 0)
    circuit.barrier()
    circuit.cx(0, 1)
    circuit.measure([0, 1], [0, 1])
    circuit.barrier()
    result = estimate(circuit, "XX", [1.0], mode=mode, default_shots=400, rounds=1)
    assert_agrees(result, np.sin(1), at_most=0.04)


@pytest.mark.parametrize("name", ["aequo", "shape", "my bits"])
@pytest.mark.parametrize("mode", [None, AerSimulator()])
def test_mid_circuit_measurements(mode, name):
    register = ClassicalRegister(1, name)
    circuit = QuantumCircuit(QuantumRegister(2), register)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((register, 1)):
        circuit.x(1)
    assert_agrees(estimate(circuit, ["ZZ", "XX"], mode=mode, precision=0.05), [1, 0], at_most=0.055)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_numbers_that_are_not_finite(bad):
    circuit, service = rotated("ry", Parameter("θ")), Service()
    with np.errstate(invalid="ignore"):
        operator = SparsePauliOp(["X", "Z"], [1, bad])
    for observable in (operator, {"Z": bad}, {"0": bad}):
        with pytest.raises(ValueError, match="must be finite"):
            estimate(circuit, observable, [0], mode=service)
    with pytest.raises(ValueError, match="'θ' has a value that is NaN or infinite"):
        estimate(circuit, "Z", [[0], [bad]], mode=service)
    with pytest.raises(ValueError, match="not finite"):
        estimate(rotated("ry", bad), "Z", mode=service)
    for precision, cause in [(bad, "finite"), (-1, "not negative")]:
        with pytest.raises(ValueError, match=f"precision must be .*{cause}"):
            estimate(circuit, "Z", [0], mode=service, precision=precision)
    assert not service.submissions


def test_coefficients_that_span_twelve_orders_of_magnitude():
    circuit = generic_circuit(3)
    observable = SparsePauliOp(["ZZI", "XXI", "IYZ", "XIX", "ZIY"], np.logspace(-6, 6, 5))
    assert_agrees(
        estimate(circuit, observable, default_shots=5000), exact(circuit, observable), at_most=2e4
    )
    # The smallest term alone is not dropped either, and not drowned by an exact large one.
    tiny = SparsePauliOp(["II", "XX"], [1e-3, 1e-15])
    assert estimate(bell(), tiny, default_shots=100).data.evs - 1e-3 == pytest.approx(
        1e-15, rel=1e-3, abs=0
    )


def test_the_cap_warns_by_name_and_keeps_the_error_true():
    with pytest.warns(UserWarning, match="max_shots=5000"):
        result = estimate(bell(), "ZI", precision=1e-4, max_shots=5000)
    assert (result.metadata["shots"], result.reports[0].target_met) == (5000, False)
    assert result.data.stds == pytest.approx(5000**-0.5, rel=0.1)
    with pytest.warns(UserWarning, match="the default limit on shots.* set max_shots"):
        estimate(bell(), "ZI", mode=Service(), precision=1e-200)


def test_sizes_past_the_limits_are_refused_at_once():
    x, z = np.random.default_rng(0).integers(2, size=(2, 610_000, 20)).astype(bool)
    huge = SparsePauliOp(PauliList.from_symplectic(z, x))
    with pytest.raises(ValueError, match="the limit is 600,000"):
        estimate(QuantumCircuit(20), huge)
    with pytest.raises(ValueError, match="at most 6,000 terms"):
        estimate(QuantumCircuit(20), huge[:7000], allocator="bucket")
    with pytest.raises(ValueError, match="Split the observables"):
        estimate(QuantumCircuit(20), [huge[:200_000]] + [huge[:1]] * 90)


def test_a_gate_of_the_users_that_bears_a_standard_name():
    inner, circuit = QuantumCircuit(1, name="h"), QuantumCircuit(1)
    inner.x(0)
    circuit.append(inner.to_gate(), [0])
    assert estimate(circuit, "Z").data.evs == pytest.approx(-1)
