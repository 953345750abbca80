"""The numbers that the paper states."""

import numpy as np
import pytest
from qiskit.quantum_info import PauliList, SparsePauliOp, random_statevector

from benchmarks.problems.exact import exact_moments
from qiskit_aequo.inference.samples import Samples
from qiskit_aequo.paulis.bits import PhasedPaulis
from qiskit_aequo.paulis.terms import Terms
from qiskit_aequo.planning.covariances.layout import Layout
from qiskit_aequo.planning.covariances.tallies import Tallies, View
from qiskit_aequo.planning.paper import bayesian
from qiskit_aequo.planning.paper.pruning import error_formula

TERMS = Terms.from_observables([SparsePauliOp(["IZ", "ZI"], [2, 1])])
LAYOUT = Layout(TERMS)


def covariances(*readings, signs=(1, 1), **keywords):
    """Return Q after shots given as (the measured terms, rows of bits)."""
    tallies = Tallies.empty(LAYOUT)
    for measured, rows in readings:
        images = PhasedPaulis.hermitian(TERMS.x[measured], TERMS.z[measured])
        tallies.add(View(np.array(measured), images, LAYOUT), Samples.from_bits(np.array(rows)))
    table = bayesian.bayesian_covariances(tallies, LAYOUT, np.array(signs)[:, None], **keywords)
    return LAYOUT.to_matrix(table)


UNPHYSICAL = (([0], [[0, 0]] * 25), ([1], [[0, 1]] * 25), ([0, 1], [[1, 0], [0, 1]]))


def test_without_data_the_variance_is_two_thirds():
    assert np.allclose(covariances(), np.eye(2) * 2 / 3)


def test_the_unphysical_example():
    adjusted = covariances(*UNPHYSICAL)
    plain = bayesian.dirichlet_covariance(1 + np.array([0, 1, 1, 0]))
    assert np.trace(adjusted) + 2 * plain == pytest.approx(-0.07, abs=0.005)
    assert adjusted[0, 1] != pytest.approx(plain)


def test_the_prior_follows_the_unpaired_shots():
    plus, minus = 26 / 27, 1 / 27
    prior = 4 * np.array([plus * minus, plus * plus, minus * minus, minus * plus])
    a, b, c, d = prior + np.array([0, 1, 1, 0])
    assert covariances(*UNPHYSICAL)[0, 1] == pytest.approx(4 * (a * d - b * c) / (6 * 7))


def test_the_risk_factor_raises_the_error_whatever_the_signs():
    plain = covariances(*UNPHYSICAL)[0, 1]
    up, down = (covariances(*UNPHYSICAL, signs=s, risk=(1, 10, 0.75)) for s in [(1, 1), (1, -1)])
    assert up[0, 1] - plain == pytest.approx(plain - down[0, 1])
    assert up[0, 1] > plain
    assert np.linalg.eigvalsh(up).min() > 0


def test_moments_match_dirichlet_sampling():
    alpha, draws = np.array([3.2, 0.7, 5.1, 2.0]), 400_000
    theta = np.random.default_rng(0).dirichlet(alpha, draws).T
    sampled = 4 * (theta[0] * theta[3] - theta[1] * theta[2])
    for values, formula in (
        (sampled, bayesian.dirichlet_covariance),
        (sampled**2, bayesian.dirichlet_second_moment),
    ):
        assert formula(alpha) == pytest.approx(values.mean(), abs=4 * values.std() / draws**0.5)


def test_the_maximal_cover_is_best_for_a_little_over_half_of_all_states():
    paulis, states = PauliList(["XX", "ZZ", "ZI"]), 5000
    maximal, *others = [[[1, 1, 0], [0, 1, 1]], [[1, 1, 0], [0, 0, 1]], [[1, 0, 0], [0, 1, 1]]]
    share = np.linspace(0.0025, 0.9975, 200)
    # The formula is linear in Q, so it is tabulated once for each entry of Q and each split.
    units = np.eye(9).reshape(9, 3, 3)
    splits = np.column_stack([share, 1 - share]) * 1e4
    tables = [
        np.array(
            [[error_formula(unit, np.array(cover), split) for split in splits] for unit in units]
        )
        for cover in (maximal, *others)
    ]
    q = np.array(
        [exact_moments(paulis, random_statevector(4, seed))[1].ravel() for seed in range(states)]
    )
    best = np.argmin([(q @ table).min(axis=1) for table in tables], axis=0)
    assert 0.5 < np.mean(best == 0) < 0.54 + 3 * 0.5 / states**0.5
