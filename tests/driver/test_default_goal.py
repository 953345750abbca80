"""With no precision and no budget: the error of the estimator that ours replaces, in its shots."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import PauliList, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_algorithms.gradients import LinCombEstimatorGradient, ParamShiftEstimatorGradient
from qiskit_ibm_runtime import EstimatorV2

from benchmarks.default_goal.page import peer_default
from benchmarks.problems.cases import spin_model
from benchmarks.problems.exact import exact_moments, true_variances
from qiskit_aequo import AEQuOEstimator, AEQuOOptions, Estimation
from qiskit_aequo.paulis.commutation import CommutationGraph
from qiskit_aequo.planning.covariances.layout import Layout
from qiskit_aequo.planning.mitigation.levels import Mitigation
from qiskit_aequo.planning.peer import Peer
from tests.service import Service
from tests.storage.released import finish
from tests.support import (
    assert_agrees,
    bell,
    estimate,
    exact,
    generic_circuit,
    ground,
    random_observable,
    random_terms,
    seeds,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The circuit's gate noise")

ISING = spin_model(1, 4, ZZ=1, X=0.3)
PRICED = {"execution": {"prices": {"job": 2.0}}}


def tilted(angle, width):
    circuit = QuantumCircuit(width)
    circuit.ry(angle, range(width))
    return circuit


@given(st.integers(1, 5), st.integers(1, 40), seeds)
def test_the_peer_has_qiskits_groups_and_their_variance(width, count, seed):
    terms, state = random_terms(width, count, seed), Statevector(generic_circuit(width, seed))
    layout, paulis = Layout(terms), terms.paulis()
    peer = Peer(terms, CommutationGraph(terms, ()), layout)
    theirs = PauliList(sorted(paulis.to_labels())).group_commuting(qubit_wise=True)
    assert {frozenset(paulis[group.terms].to_labels()) for group in peer.groups} == {
        frozenset(group.to_labels()) for group in theirs
    }
    table = exact_moments(paulis, state)[1][layout.pairs]
    expected = peer_default(state, [SparsePauliOp(paulis, terms.coefficients[:, 0])])[1]
    assert peer.variances(table, 0.0, Mitigation()) == pytest.approx(expected)


def test_the_truth_of_these_tests_is_the_real_peer():
    backend, runs, shots = AerSimulator(), 60, []
    circuit, observable = transpile(generic_circuit(3), backend), random_observable(3, 12, 0)
    run = backend.run
    backend.run = lambda each, **own: shots.append(len(each) * own["shots"]) or run(each, **own)
    errors = [
        BackendEstimatorV2(backend=backend, options={"seed_simulator": 10**6 * seed})
        .run([(circuit, observable)])
        .result()[0]
        .data.evs
        - exact(circuit, observable)
        for seed in range(runs)
    ]
    expected, (variance,) = peer_default(Statevector(circuit), [observable])
    assert set(shots) == {expected}
    assert np.mean(np.square(errors)) == pytest.approx(variance, rel=3.5 * (2 / runs) ** 0.5)


@pytest.mark.parametrize("options", [{}, PRICED], ids=["free", "priced"])
@pytest.mark.parametrize(
    ("circuit", "observables", "part"),
    [
        (ground("h2_sto3g")[0], [ground("h2_sto3g")[1]], 1),
        (ground("h2_631g")[0], [ground("h2_631g")[1]], 0.25),
        (generic_circuit(8), [ground("h2_631g")[1]], 0.25),
        (tilted(0.1, 4), [ISING], 1),
        (generic_circuit(4), [spin_model(2, 2, ZZ=1, Z=0.5)], 1),
        (tilted(0.06, 1), [SparsePauliOp("Z")], 1),
        (
            generic_circuit(4),
            [1e3 * ISING, 1e-3 * random_observable(4, 9, 1), SparsePauliOp("IIII")],
            1,
        ),
        (ground("h2_sto3g")[0], [ground("h2_sto3g")[1], SparsePauliOp("IIIZ", 1e3)], 1),
    ],
    ids=["h2", "molecule", "generic", "lattice", "z only", "one pauli", "array", "unequal"],
)
def test_no_larger_error_and_no_more_shots(circuit, observables, part, options):
    state = Statevector(circuit)
    shots, variances = peer_default(state, observables)
    results = [estimate(circuit, observables, seed=seed, **options) for seed in range(16)]
    ours = true_variances([each.reports[0] for each in results], state)
    doubt = ours.std(axis=0, ddof=1) / len(ours) ** 0.5
    assert (ours.mean(axis=0) - 2 * doubt <= 1.05**2 * variances + 1e-20).all()
    assert max(each.metadata["shots"] for each in results) <= part * shots
    assert_agrees(results[0], [exact(circuit, each) for each in observables])


def test_it_aims_at_that_error_and_not_far_below():
    circuit, observable, _ = ground("h2_631g")
    (variance,) = peer_default(Statevector(circuit), [observable])[1]
    (report,) = estimate(circuit, observable).reports
    assert 0.6 < true_variances([report], Statevector(circuit))[0, 0] / variance < 1.2
    assert (report.target_precision, report.target_met, report.default_goal) == (None, True, True)
    assert "Qiskit's default" in repr(report)


@pytest.mark.parametrize("scale", [2.0**-40, 2.0**40])
def test_the_units_change_nothing(scale):
    circuit, observable, _ = ground("h2_sto3g")
    plain, scaled = (estimate(circuit, factor * observable) for factor in (1, scale))
    assert scaled.metadata["shots"] == pytest.approx(plain.metadata["shots"], rel=0.01)
    assert scaled.data.stds / scale == pytest.approx(plain.data.stds, rel=0.05)


def test_a_stale_warm_start_is_made_up_for():
    (circuit, observable, _), ratios = ground("h2_631g"), []
    state = Statevector(circuit)
    for seed in range(6):
        estimator = AEQuOEstimator(options=PRICED, seed=seed)
        for angle in (0.4, 0):
            pub = circuit.compose(tilted(angle, 8)), observable
            (report,) = estimator.run([pub]).result()[0].reports
        ratios.append(true_variances([report], state)[0] / peer_default(state, [observable])[1])
    assert np.mean(ratios) < 1.1**2


def test_where_adapting_cannot_pay_it_is_one_job():
    service = Service()
    result = estimate(generic_circuit(4), ISING, mode=service)
    assert (len(service.submissions), result.metadata["shots"]) == (1, 2 * 4096)


@pytest.mark.parametrize("level", [1, 2])
def test_the_cap_with_mitigation_is_what_runtime_takes(cloud, level):
    circuit = transpile(real_amplitudes(2, reps=1), cloud.backend, seed_transpiler=0)
    observable = SparsePauliOp(["ZZ", "XI"]).apply_layout(circuit.layout)
    pubs = [(circuit, observable, [[0.3, 1, 2, 0.5], [1, 0, 0.4, 2]])]
    EstimatorV2(cloud.backend, options={"resilience_level": level}).run(pubs).result()
    theirs = cloud.executions
    estimator = AEQuOEstimator(cloud.backend, options={"resilience_level": level}, seed=0)
    assert estimator.preview(pubs).shots[1] == theirs
    assert estimator.run(pubs).result()[0].metadata["shots"] == cloud.executions - theirs <= theirs


def test_max_shots_lowers_the_cap_without_a_warning():
    assert estimate(generic_circuit(4), ISING, max_shots=500).metadata["shots"] == 500


@pytest.mark.parametrize("options", [{}, {"rounds": 1}, AEQuOOptions.paper()])
def test_an_estimation_keeps_it_through_a_file(options, tmp_path):
    circuit, observable, energy = ground("h2_sto3g")
    Estimation(circuit, observable, options=options, seed=0).save(tmp_path / "file")
    finish(estimation := Estimation.load(tmp_path / "file"), Service())
    shots, (variance,) = peer_default(Statevector(circuit), [observable])
    assert_agrees(estimation.result(), energy, at_most=1.3 * variance**0.5)
    assert estimation.result().metadata["shots"] <= shots


@pytest.mark.parametrize("kind", [ParamShiftEstimatorGradient, LinCombEstimatorGradient])
def test_gradients(kind):
    circuit, angle = real_amplitudes(1, reps=0), 0.7
    found = kind(AEQuOEstimator(seed=0)).run([circuit], [SparsePauliOp("Z")], [[angle]]).result()
    assert found.gradients[0] == pytest.approx([-np.sin(angle)], abs=4.5 / 64)
    assert np.ravel(found.precision).tolist() == [None]


def test_a_checkpoint_is_not_taken_for_that_of_the_old_default(tmp_path):
    options = {"execution": {"checkpoint": tmp_path}}
    pub = bell(), SparsePauliOp("ZI", 2)
    first, second = (estimate(*pub, default_precision=each, **options) for each in (None, 1 / 64))
    assert (first.metadata["shots"], len(list(tmp_path.glob("*.aequo")))) == (4096, 2)
    assert second.data.stds < 1.1 / 64


def test_a_warm_start_from_another_state_does_not_end_early_on_terms_that_seldom_flip():
    circuit, hamiltonian, _ = ground("lih")
    terms = hamiltonian.paulis[1 :: len(hamiltonian) // 20][:20]
    observables, state, variances = (
        [hamiltonian, *map(SparsePauliOp, terms)],
        Statevector(circuit),
        [],
    )
    for seed in range(2):
        estimator = AEQuOEstimator(options={"execution": {"prices": {"job": 2}}}, seed=seed)
        for angles in (np.random.default_rng(seed).normal(0, 0.3, 12), np.zeros(12)):
            turned = circuit.copy()
            for qubit, angle in zip(turned.qubits, angles, strict=False):
                turned.ry(angle, qubit)
            (report,) = estimator.run([(turned, observables)]).result()[0].reports
        variances.append(true_variances([report], state)[0])
    assert np.sqrt(np.mean(variances, axis=0) / peer_default(state, observables)[1]).max() < 1.05
