"""Products with matrices on both sides of the size from which they are stored as sparse."""

import numpy as np
import pytest

from qiskit_aequo.inference.rare_outcomes import largest_jumps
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
