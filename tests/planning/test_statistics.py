"""The promises of the default method: no bias, true error bars, the precision, few shots."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from benchmarks.problems.cases import spin_model
from benchmarks.rivals import RIVALS
from qiskit_aequo import AEQuOEstimator
from qiskit_aequo.paulis.terms import Terms
from qiskit_aequo.problems import ground_state, lattice
from tests.support import (
    assert_agrees,
    bell,
    estimate,
    exact,
    exact_covariances,
    generic_circuit,
    ground,
    prepare,
    random_observable,
    state_of,
    true_cost,
)


def lattice_case(*shape, **couplings):
    model = spin_model(*shape, **couplings)
    energy, state = ground_state(model)
    return prepare(state), model, energy


def nearly_deterministic():
    circuit = QuantumCircuit(1)
    circuit.ry(0.06, 0)
    return circuit, SparsePauliOp("Z", 50), 50 * np.cos(0.06)


CASES = {
    "molecule": lambda: ground("h2_sto3g"),
    "lattice": lambda: lattice_case(2, 2, XX=1, YY=1, ZZ=0.5, Z=0.3),
    "rare flips": nearly_deterministic,
}


def peer_cost(name, circuit, observable):
    return (
        10**6
        * RIVALS[name](observable, state_of(circuit), 10**6, np.random.default_rng(0)).variance
    )


@pytest.mark.parametrize("shots", [500, 100_000])
@pytest.mark.parametrize("name", CASES)
def test_no_bias_and_true_error_bars(name, shots):
    (circuit, observable, truth), runs = CASES[name](), 400
    data = [
        estimate(circuit, observable, seed=seed, default_shots=shots).data for seed in range(runs)
    ]
    errors, stds = np.array([[each.evs - truth, each.stds] for each in data]).T
    assert abs(errors.mean()) < 3 * errors.std() / runs**0.5
    covered, slack = np.mean(np.abs(errors) <= 1.96 * stds), 3 * (0.95 * 0.05 / runs) ** 0.5
    assert covered > 0.95 - slack
    assert covered < 0.95 + slack or (name != "lattice" and shots == 500)


def test_the_exact_variance_of_the_weights_is_the_mean_squared_error():
    circuit, observable, runs = generic_circuit(3), random_observable(3, 25, 0), 300
    final = {"final": exact_covariances(circuit, observable)}
    data = [
        estimate(circuit, observable, seed=s, default_shots=300, statistics=final).data
        for s in range(runs)
    ]
    errors, stds = np.array([[each.evs - exact(circuit, observable), each.stds] for each in data]).T
    assert np.mean(errors**2) == pytest.approx(np.mean(stds**2), rel=3 * (2 / runs) ** 0.5)


@pytest.mark.parametrize(("name", "runs"), [("h2_sto3g", 30), ("h2_631g", 5)])
def test_a_precision_is_met_with_few_more_shots_than_a_budget_needs(name, runs):
    circuit, observable, _ = ground(name)
    final = {"final": exact_covariances(circuit, observable)}
    results = [
        estimate(circuit, observable, seed=s, precision=1.6e-3, statistics=final)
        for s in range(runs)
    ]
    shots = int(np.mean([result.metadata["shots"] for result in results]))
    assert np.mean([result.data.stds**2 for result in results]) ** 0.5 < 1.1 * 1.6e-3
    assert shots < 1.25 * true_cost(circuit, observable, shots) / 1.6e-3**2


def test_observables_share_shots_and_each_meets_the_precision():
    circuit = generic_circuit(4)
    observables = [
        random_observable(4, 6, seed) * scale for seed, scale in enumerate([0.1, 1, 1, 1, 1.5] * 3)
    ]
    together = estimate(circuit, observables, precision=0.02)
    assert_agrees(together, [exact(circuit, each) for each in observables], at_most=0.022)
    assert together.reports[0].target_met
    apart = sum(estimate(circuit, each, precision=0.02).metadata["shots"] for each in observables)
    assert together.metadata["shots"] < 0.6 * apart


@pytest.mark.parametrize(
    ("name", "shots", "commutation", "gain"),
    [
        ("h2_631g", 1000, "general", 8),
        ("h2_631g", 100_000, "general", 14),
        ("h2_631g", 100_000, "qubitwise", 3),
        ("lih", 10_000, "general", 16),
    ],
)
def test_molecules_need_many_times_fewer_shots_than_sorted_insertion(
    name, shots, commutation, gain
):
    circuit, observable, _ = ground(name)
    peer = "sorted insertion" + " (qubit-wise)" * (commutation == "qubitwise")
    ours = true_cost(circuit, observable, shots, runs=2, commutation=commutation)
    assert ours * gain < peer_cost(peer, circuit, observable)


def test_a_single_round_overlaps_its_cliques_and_leaves_the_next_call_free_to_search():
    circuit, observable, _ = ground("h2_631g")
    final = {"final": exact_covariances(circuit, observable)}
    options = {"rounds": 1, "default_shots": 20_000, "statistics": final}
    estimator = AEQuOEstimator(options=options, seed=0)
    cold, warm = (estimator.run([(circuit, observable)]).result()[0].data.stds for _ in range(2))
    peer = peer_cost("sorted insertion", circuit, observable) / 20_000
    assert cold**2 < peer / 2
    assert warm**2 < peer / 12


@pytest.mark.parametrize("generic", [False, True])
@pytest.mark.parametrize(
    "model", [{"XX": 1, "YY": 1, "ZZ": 0.5}, {"XX": 1, "YY": 1, "ZZ": 1}, {"ZZ": 1, "X": 1}]
)
def test_lattices_lose_nothing_and_keep_few_circuits(model, generic):
    circuit, observable, _ = lattice_case(1, 8, **model)
    circuit = generic_circuit(8) if generic else circuit
    best = min(
        peer_cost(name, circuit, observable) for name in ("qiskit grouping", "sorted insertion")
    )
    assert true_cost(circuit, observable, 10_000, runs=8) < 1.05 * best
    assert estimate(circuit, observable, default_shots=10_000).reports[0].circuits <= 20


def test_a_short_cover_is_tried_although_it_looks_worse_without_data():
    circuit, observable, _ = lattice_case(1, 10, XX=1, YY=1, ZZ=1)
    plain = peer_cost("qiskit grouping", circuit, observable)
    assert true_cost(circuit, observable, 1000, runs=12) < 1.1 * plain


def test_groups_without_variance_are_found_although_no_single_covariance_stands_out():
    observable = lattice((1, 1))
    circuit = prepare(ground_state(observable)[1])
    plain = peer_cost("qiskit grouping", circuit, observable)
    assert true_cost(circuit, observable, 1000, runs=8) < plain / 50


def test_a_grouping_that_only_seems_free_of_noise_leaves_no_bias():
    circuit, observable, runs = bell(), SparsePauliOp(["XX", "ZZ", "ZI", "IZ"], [1, 1, 2, -2]), 400
    circuit.ry(0.2, 0)  # each group flips once in 100 shots, so in some round of most runs
    data = [estimate(circuit, observable, seed=s, default_shots=1000).data for s in range(runs)]
    errors, stds = np.array([[each.evs - exact(circuit, observable), each.stds] for each in data]).T
    assert abs(errors.mean()) < 3 * errors.std() / runs**0.5
    assert np.mean(np.abs(errors) <= 1.96 * stds) > 0.95 - 3 * (0.95 * 0.05 / runs) ** 0.5


def test_a_small_budget_measures_every_term_only_in_its_last_round():
    circuit, observable, energy = ground("h2_631g")
    runs, options = 100, {"default_shots": 120, "commutation": "qubitwise"}
    reports = [estimate(circuit, observable, seed=s, **options).reports[0] for s in range(runs)]

    def unmeasured(report, round_):
        seen = [clique.terms for clique in report.cliques if clique.shots[round_]]
        return np.abs(np.delete(report.coefficients, np.concatenate(seen), axis=0)).sum()

    for report in reports:
        assert report.shots == 120
        assert report.history[0].stds[0] >= unmeasured(report, 0) > 0 == unmeasured(report, -1)
    errors = np.array([report.evs[0] - energy for report in reports])
    assert abs(errors.mean()) < 3 * errors.std() / runs**0.5


def test_a_cap_on_circuits_is_kept_and_still_gains():
    circuit, observable, energy = ground("h2_631g")
    capped = {"max_circuits": 16}
    result = estimate(circuit, observable, default_shots=10_000, cliques=capped)
    assert (
        result.reports[0].circuits
        <= 16
        < estimate(circuit, observable, default_shots=10_000).reports[0].circuits
    )
    assert_agrees(result, energy)
    assert (
        true_cost(circuit, observable, 10_000, cliques=capped)
        < peer_cost("sorted insertion", circuit, observable) / 5
    )
    with pytest.raises(ValueError, match="the minimum is 9"):
        estimate(circuit, observable, cliques={"max_circuits": 8})


def test_more_terms_than_one_block_holds():
    rng, width = np.random.default_rng(0), 12
    terms = [
        ("".join(rng.choice(list("XYZ"), 3)), rng.choice(width, 3, replace=False), rng.normal())
        for _ in range(3500)
    ]
    observable, circuit = SparsePauliOp.from_sparse_list(terms, width), generic_circuit(width)
    assert len(Terms.from_observables([observable])) > 2048
    result = estimate(circuit, observable, default_shots=20_000)
    # Random qubit-wise bases measure a term once in 27 shots.
    assert_agrees(result, exact(circuit, observable), at_most=1.05 * (27 * 3500 / 20_000) ** 0.5)


def test_a_lattice_of_156_qubits():
    observable, circuit = spin_model(12, 13, XX=1, YY=1, ZZ=0.5, X=0.3), QuantumCircuit(156)
    circuit.h(range(156))
    value = 287 + 0.3 * 156
    # One outcome could flip all X terms, and their clique gets a twelfth of the shots or more.
    assert_agrees(estimate(circuit, observable, default_shots=3000), value, at_most=3 * value / 250)
    assert_agrees(estimate(circuit, observable, precision=0.7), value, at_most=0.77)
