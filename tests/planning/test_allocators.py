import numpy as np
import pytest
import torch
from hypothesis import example, given
from hypothesis import strategies as st
from qiskit import QuantumCircuit

from qiskit_aequo.estimator import AEQuOEstimator
from qiskit_aequo.planning.paper.bucket import fill_buckets
from qiskit_aequo.planning.paper.neural import round_by_relative_loss, train_fractions
from qiskit_aequo.planning.paper.pruning import error_formula
from qiskit_aequo.planning.rounding import round_with_minimum
from tests.support import seeds

DISJOINT = np.diag([1.0, 4, 25]), np.eye(3, dtype=bool), np.ones(3)


@given(seeds, st.booleans())
@example(770, True)
def test_incremental_bucket_filling_matches_a_slow_twin(seed, correlated):
    rng = np.random.default_rng(seed)
    members = np.vstack([rng.random((5, 9)) < 0.4, np.eye(9, dtype=bool)])
    members = np.unique(members, axis=0)  # equal cliques tie, and either may get the shot
    factor = rng.normal(size=(9, 9))
    contributions = factor @ factor.T * (1 if correlated else np.eye(9))
    taken = rng.uniform(1, 3, len(members))
    shots = taken.copy()
    for _ in range(40):
        steps = np.eye(len(members))
        shots += steps[np.argmin([error_formula(contributions, members, shots + s) for s in steps])]
    assert np.allclose(taken + fill_buckets(contributions, members, taken, shots=40), shots)


def test_bucket_filling_gives_disjoint_cliques_shots_by_their_deviations():
    assert fill_buckets(*DISJOINT, shots=8 * 10**6) == pytest.approx([1e6, 2e6, 5e6], rel=0.01)


@pytest.mark.parametrize("optimizer", ["adam", "sgd", "lbfgs"])
def test_the_network_does_too_and_leaves_torch_alone(optimizer):
    state, threads = torch.get_rng_state(), torch.get_num_threads()
    with torch.no_grad():
        fractions = train_fractions(*DISJOINT, shots=10_000, optimizer=optimizer)
    assert fractions == pytest.approx([1 / 8, 2 / 8, 5 / 8], abs=0.01)
    assert torch.equal(torch.get_rng_state(), state)
    assert torch.get_num_threads() == threads


def test_the_network_starts_uniform():
    assert train_fractions(*DISJOINT, shots=100, steps=1) == pytest.approx([1 / 3] * 3)


def test_the_papers_rounding_favours_the_largest_percentage_lost():
    assert round_by_relative_loss(np.array([0.87, 0.13]), 10).tolist() == [8, 2]


@given(seeds, st.integers(8, 10**9))
def test_rounding_keeps_the_total_and_the_required_cliques(seed, shots):
    rng = np.random.default_rng(seed)
    fractions, required = rng.dirichlet(np.full(8, 0.2)) + 1e-12, rng.random(8) < 0.7
    rounded = round_with_minimum(fractions, shots, required)
    assert (
        rounded.sum() == round_by_relative_loss(fractions / fractions.sum(), shots).sum() == shots
    )
    assert (rounded >= required).all()
    assert np.abs(rounded - fractions * shots).max() <= 8


@pytest.mark.parametrize(("growth", "totals"), [(9, [100, 1000]), (4, [100, 500, 2100])])
def test_rounds_grow_by_the_factor(growth, totals):
    options = {"default_shots": totals[-1], "rounds": len(totals), "growth": growth}
    result = AEQuOEstimator(options=options).run([(QuantumCircuit(1), {"X": 1, "Y": 1})]).result()
    assert [each.shots for each in result[0].reports[0].history] == totals
