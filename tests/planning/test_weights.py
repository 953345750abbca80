"""Optimal weights and the paper's error formula, against slow twins."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp, random_statevector
from scipy.optimize import minimize

from benchmarks.problems.exact import exact_moments
from qiskit_aequo.paulis.commutation import Clique, CommutationGraph
from qiskit_aequo.paulis.terms import Terms
from qiskit_aequo.planning.allocation import Allocation, descend
from qiskit_aequo.planning.covariances.layout import Layout
from qiskit_aequo.planning.covariances.model import CovarianceModel
from qiskit_aequo.planning.paper.cliques import weighted_maximal_cliques
from qiskit_aequo.planning.paper.pruning import error_formula, prune
from qiskit_aequo.planning.weights import WeightSystem
from tests.support import commuting_paulis, random_terms, seeds


def example(seed, *, whole=True, count=14):
    terms, rng = random_terms(3, count, seed), np.random.default_rng(seed)
    layout = Layout(terms, whole=whole)
    covariance = exact_moments(terms.paulis(), random_statevector(8, seed))[1]
    cliques = weighted_maximal_cliques(
        CommutationGraph(terms, None), terms.sizes, per_term=1, rng=rng
    )
    model = CovarianceModel(layout, covariance[layout.pairs], np.full(len(terms), 100.0))
    members = np.array([np.isin(range(len(terms)), clique.terms) for clique in cliques])
    return terms, model, WeightSystem(model, cliques), members


def slow_inverses(model, system):
    covariance = model.layout.to_matrix(model.table)
    covariance += np.diag(0.3 / 102 + 0.15 * covariance.diagonal() / 2)
    selections = [np.eye(len(covariance))[clique.terms] for clique in system.cliques]
    return [e.T @ np.linalg.inv(e @ covariance @ e.T) @ e for e in selections]


@given(seeds, st.booleans())
def test_the_solution_matches_dense_algebra_and_is_unbiased(seed, whole):
    terms, model, system, _ = example(seed, whole=whole)
    rng = np.random.default_rng(seed)
    shots, c = rng.uniform(1, 9, len(system.cliques)), rng.normal(size=(len(terms), 2))
    inverses = slow_inverses(model, system)
    y = system.solve(shots, c)
    assert np.allclose(y, np.linalg.solve(np.tensordot(shots, inverses, 1), c))
    assert np.allclose(system.gains(y), [np.trace(y.T @ each @ y) for each in inverses])
    total = np.zeros(c.shape)
    for clique, m, weights in zip(system.cliques, shots, system.weights(y), strict=True):
        total[clique.terms] += m * weights
    assert np.allclose(total, c)


@pytest.mark.parametrize("seed", range(3))
def test_the_convex_allocation_reaches_a_general_solver(seed):
    terms, model, system, _ = example(seed)
    inverses, c, start = (
        slow_inverses(model, system),
        terms.coefficients,
        np.ones(len(system.cliques)),
    )

    def cost(roots):
        return (roots @ roots) * (
            c.T @ np.linalg.solve(np.tensordot(roots**2, inverses, 1), c)
        ).item()

    found = descend(Allocation.at(system, start, c, np.ones(1)), steps=50)
    assert found.cost == pytest.approx(minimize(cost, start).fun, rel=0.01)


@given(seeds)
def test_the_error_formula_is_equation_2(seed):
    terms, model, _, members = example(seed)
    shots = np.random.default_rng(seed).integers(3, size=len(members))
    c, q = terms.coefficients[:, 0], model.layout.to_matrix(model.table)
    m = members.T * shots @ members
    expected = sum(
        c[i] * c[j] * q[i, j] * (m[i, j] + (m[i, j] == 0 and i == j)) / max(m[i, i] * m[j, j], 1)
        for i, j in product(range(len(c)), repeat=2)
    )
    assert error_formula(np.outer(c, c) * q, members, shots) == pytest.approx(expected)


@given(seeds, st.sampled_from([3, 20]))
def test_no_single_change_improves_on_pruning(seed, count):
    terms, model, _, members = example(seed, count=count)
    shots = np.random.default_rng(seed).integers(1, 30, size=len(members))
    contributions = terms.coefficients @ terms.coefficients.T * model.layout.to_matrix(model.table)
    kept = prune(contributions, members, shots)
    best = error_formula(contributions, kept, shots)
    assert kept.any(axis=0).all()
    assert not (kept & ~members).any()
    assert best <= error_formula(contributions, members, shots) + 1e-12
    for entry in map(tuple, np.argwhere(members)):
        other = kept.copy()
        other[entry] ^= True
        assert (
            not other.any(axis=0).all()
            or error_formula(contributions, other, shots) >= best - 1e-12
        )


def test_large_cliques_are_inverted_alike():
    terms = Terms.from_observables([SparsePauliOp(commuting_paulis(6, 80, 0))])
    layout, clique = Layout(terms), Clique.of(np.arange(len(terms)))
    covariance = exact_moments(terms.paulis(), random_statevector(64, 0))[1]
    model = CovarianceModel(layout, covariance[layout.pairs], np.full(len(terms), 100.0))
    system = WeightSystem(model, [clique])
    assert len(terms) > 20
    expected = np.linalg.solve(slow_inverses(model, system)[0], terms.coefficients)
    assert np.allclose(system.solve(np.ones(1), terms.coefficients), expected)
