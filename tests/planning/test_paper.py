"""The published algorithm, end to end."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_aequo import AEQuOEstimator, AEQuOOptions
from tests.support import assert_agrees, exact_covariances, generic_circuit, ground


def run(circuit, observable, seed=0, **overrides):
    options = AEQuOOptions.paper(**{"default_shots": 1000, **overrides})
    return AEQuOEstimator(options=options, seed=seed).run([(circuit, observable)]).result()[0]


def cost(runs=4, statistics=None, **overrides):
    circuit, observable, _ = ground("h2_631g")
    statistics = {"final": exact_covariances(circuit, observable), **(statistics or {})}
    results = [
        run(circuit, observable, seed, statistics=statistics, **overrides) for seed in range(runs)
    ]
    return 1000 * np.mean([result.data.stds**2 for result in results])


@pytest.mark.parametrize("allocator", ["bucket", "neural"])
def test_both_allocators_reach_the_cost_of_the_authors_code(allocator):
    assert cost(allocator=allocator) < 1.15 * 0.66


def test_each_feature_of_the_paper_helps():
    full = cost()
    assert full < cost(statistics={"prune": False})
    assert full < cost(rounds=1) < cost(rounds=1, commutation="qubitwise")
    assert full < cost(cliques={"strategy": "ldf"})
    known = exact_covariances(*ground("h2_631g")[:2])
    assert cost(rounds=1, prior=known) < 0.6 * cost(rounds=1)


@pytest.mark.parametrize("synthesis", ["graph_state", "qiskit"])
@pytest.mark.parametrize("strategy", ["all", "weighted", "ldf"])
def test_strategies_and_syntheses(strategy, synthesis):
    circuit, observable, energy = ground("h2_sto3g")
    result = run(
        circuit,
        observable,
        default_shots=2100,
        rounds=3,
        growth=4,
        cliques={"strategy": strategy, "synthesis": synthesis},
    )
    assert [step.shots for step in result.reports[0].history] == [100, 500, 2100]
    assert_agrees(result, energy, at_most=0.012)


def test_final_values_on_a_state_without_noise():
    sample, bayesian = (
        run(QuantumCircuit(1), "Z", default_shots=8, statistics={"final": f})
        for f in ("sample", "bayesian")
    )
    assert sample.data.evs == pytest.approx(1)
    assert bayesian.data.evs == pytest.approx(8 / 10)
    assert bayesian.data.stds**2 == pytest.approx(4 * 9 / (10 * 11) / 8)


def test_the_worst_case_bound():
    observable = SparsePauliOp(["XX", "ZZ", "ZI"], [1, -2, 3])
    report = run(generic_circuit(2), observable, statistics={"prune": False}).reports[0]
    members = np.array([np.isin(range(3), clique.terms) for clique in report.cliques])
    joint = members.T * [sum(clique.shots) for clique in report.cliques] @ members
    scaled = np.abs(report.coefficients[:, 0]) / joint.diagonal()
    assert report.worst_case_stds**2 == pytest.approx(scaled @ joint @ scaled)
    assert report.stds < report.worst_case_stds


def test_a_budget_that_cannot_cover_the_observable_is_refused():
    with pytest.raises(ValueError, match=r"default_shots=2 is too few .* the minimum is 3"):
        run(QuantumCircuit(1), SparsePauliOp(["X", "Y", "Z"]), default_shots=2)
