"""Products with matrices on both sides of the size from which they are stored as sparse."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_aequo.inference.estimate import Reading, evaluate, stretched_shares, sum_of_shares
from qiskit_aequo.inference.rare_outcomes import largest_jumps
from qiskit_aequo.inference.samples import Samples
from qiskit_aequo.inference.shares import Shares, SparseShare
from qiskit_aequo.paulis.commutation import CommutationGraph
from qiskit_aequo.planning.covariances.layout import Layout
from qiskit_aequo.planning.covariances.model import CovarianceModel
from qiskit_aequo.planning.paper.cliques import weighted_maximal_cliques
from qiskit_aequo.planning.weights import WeightSystem
from tests.support import random_terms


@pytest.mark.parametrize("columns", [1, 3])
@pytest.mark.parametrize(("cliques", "terms"), [(1, 1), (4, 9), (1, 5000), (70, 250)])
def test_the_largest_jumps_are_the_sums_over_each_clique(cliques, terms, columns):
    rng = np.random.default_rng(0)
    weights, means = rng.normal(size=(terms, columns)), rng.uniform(-1, 1, terms)
    members = [rng.permutation(terms)[: rng.integers(terms) + 1] for _ in range(cliques)]
    expected = [np.abs(weights[own]).sum(0) + np.abs(means[own] @ weights[own]) for own in members]
    jumps = largest_jumps(weights, means, np.concatenate(members), list(map(len, members)))
    assert jumps == pytest.approx(np.array(expected))


@pytest.mark.parametrize("columns", [1, 3])
@pytest.mark.parametrize("count", [6, 120])
def test_the_weights_are_each_cliques_inverse_covariance_times_y(count, columns):
    terms, rng = random_terms(5, count, 0), np.random.default_rng(0)
    layout, roots = Layout(terms), rng.normal(size=(len(terms), 4 * len(terms)))
    covariance = roots @ roots.T / roots.shape[1]
    graph = CommutationGraph(terms, None)
    cliques = weighted_maximal_cliques(graph, terms.sizes, per_term=1, rng=rng)
    model = CovarianceModel(layout, covariance[layout.pairs], np.full(len(terms), 100.0))
    covariance += np.diag(0.3 / 102 + 0.15 * covariance.diagonal() / 2)  # the model's ridge
    y = rng.normal(size=(len(terms), columns))
    for clique, weights in zip(cliques, WeightSystem(model, cliques).weights(y), strict=True):
        own = clique.terms
        assert weights == pytest.approx(np.linalg.solve(covariance[np.ix_(own, own)], y[own]))


@given(seed=st.integers(0, 2**32 - 1), sparse=st.lists(st.booleans(), min_size=1, max_size=5))
def test_shares_give_the_sums_of_their_matrices_in_any_mixture_of_forms(seed, sparse):
    rng, shape = np.random.default_rng(seed), (6, 4)
    terms = [np.arange(6), *(rng.permutation(6)[: rng.integers(1, 7)] for _ in sparse[1:])]
    shots, coefficients = rng.integers(2, 9, len(terms)), rng.normal(size=shape)
    filled = [rng.random((len(own), 4)) < 0.2 for own in terms]
    matrices = [rng.normal(size=each.shape) * each for each in filled]
    shares = Shares(
        SparseShare(each.shape, np.flatnonzero(each), each[each != 0]) if flag else each
        for each, flag in zip(matrices, sparse, strict=True)
    )
    total, squares, term_shots = np.zeros(shape), np.zeros(shape), np.zeros((6, 1))
    for own, matrix, count in zip(terms, matrices, shots, strict=True):
        total[own] += matrix
        squares[own] += matrix**2 / count
        term_shots[own] += count
    assert sum_of_shares(terms, shares, shape) == pytest.approx(total)

    scale = (total * coefficients).sum(axis=0) / np.maximum((total**2).sum(axis=0), 1e-300)
    rest = (coefficients - scale * total) / term_shots
    both = stretched_shares(terms, shots, shares, coefficients).beside(shares)
    for found, own, matrix, count in zip(both, terms, matrices, shots, strict=True):
        assert found == pytest.approx(np.hstack([scale * matrix + count * rest[own], matrix]))

    zeros = np.zeros((6, 1), np.uint64)  # every outcome is +1, so every mean is 1
    readings = [
        Reading(own, zeros[own], np.ones(len(own)), Samples(zeros[:1], np.array([count])))
        for own, count in zip(terms, shots, strict=True)
    ]
    weights = np.copysign(np.sqrt(squares / term_shots), total)
    jumps = [np.abs(weights[own]).sum(axis=0) + np.abs(weights[own].sum(axis=0)) for own in terms]
    assert evaluate(readings, shares, num_terms=6).jump == pytest.approx(np.max(jumps, axis=0))


def test_many_small_dense_shares_do_not_make_the_large_ones_dense():
    large = SparseShare((1000, 2000), np.array([5]), np.array([1.0]))
    stacked = Shares([large, *np.ones((3, 1, 2000))]).stacked()
    assert (stacked.shape, stacked.nnz) == ((1003, 2000), 6001)
