"""Observables with too many terms for one block of covariances, and very many observables."""

import pickle
import sys

import numpy as np
import pytest
from hypothesis import given
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector, pauli_basis

from benchmarks.scale.molecules import MOLECULES, Molecule, exact_variance
from benchmarks.scale.sampler import SparseSampler
from qiskit_aequo import AEQuOEstimator, load_result, save_result
from qiskit_aequo.driver import progress
from qiskit_aequo.inference import shares
from qiskit_aequo.inference.rare_outcomes import largest_jumps
from qiskit_aequo.inference.shot_record import contents_of
from qiskit_aequo.planning.allocation import Allocation
from qiskit_aequo.planning.covariances import layout
from tests.planning.test_weights import example, slow_inverses
from tests.support import (
    assert_agrees,
    depolarizing,
    estimate,
    generic_circuit,
    ground,
    random_observable,
    seeds,
    true_cost,
)


def test_a_molecule_of_three_thousand_terms_has_a_low_cost_and_a_true_error_bar():
    pytest.importorskip("pyscf")
    molecule, shots = Molecule.of(*MOLECULES["H4, 6-31G"]), 100_000
    (energy, state), options = molecule.ground, {"commutation": "general", "rounds": 3}
    circuit, sampler = QuantumCircuit(16), SparseSampler(state, seed=0)
    result = estimate(circuit, molecule.hamiltonian, mode=sampler, default_shots=shots, **options)
    (report,), kept = result.reports, contents_of(result.reports[0].record)
    variance = sum(
        exact_variance(report.paulis[clique.terms], share[:, 0], state) / basis.shots
        for clique, share, basis in zip(kept.cliques, kept.shares, kept.record.bases, strict=True)
    )
    assert_agrees(result, energy)
    assert shots * variance < 1.25  # fluid fragments with exact covariances cost 0.93
    # The sample variance rests on some thousands of excitations, which gives it about 3% of noise.
    assert result.data.stds**2 == pytest.approx(variance, rel=0.15)


def test_a_result_serves_as_a_prior_by_classes(monkeypatch):
    monkeypatch.setattr(layout, "LARGEST_BLOCK", 100)
    circuit, hamiltonian, _ = ground("h2_631g")
    hamiltonian = 1.01 * hamiltonian  # whose layout is not in the cache
    earlier = estimate(circuit, hamiltonian, default_shots=20_000, rounds=2)
    blind, informed = (
        true_cost(circuit, hamiltonian, 20_000, runs=1, rounds=1, prior=prior)
        for prior in (None, earlier)
    )
    assert informed < blind / 3


@given(seeds)
def test_observables_that_share_columns_keep_their_own_costs(seed):
    terms, model, system, _ = example(seed, whole=False, count=25)
    rng, count = np.random.default_rng(seed), len(terms)
    coefficients = np.diag(rng.normal(size=count))
    coefficients[rng.integers(count, size=3), rng.integers(count, size=3)] = 1
    emphasis = rng.random(count)
    found = Allocation.at(system, rng.uniform(1, 9, len(system.cliques)), coefficients, emphasis)
    inverses = slow_inverses(model, system)
    y = np.linalg.solve(np.tensordot(found.fractions, inverses, 1), coefficients)
    assert found.demand.shape[1] < count
    assert np.allclose(found.y, y)
    assert np.allclose(found.costs, (coefficients * y).sum(axis=0))
    gains = [((each @ y) * y).sum(axis=0) @ emphasis for each in inverses]
    assert np.allclose(system.gains(found.demand), gains)


@pytest.mark.parametrize("noisy", [False, True])
def test_sparse_shares_give_what_dense_ones_give_also_saved_and_refined(
    noisy, monkeypatch, tmp_path
):
    monkeypatch.setattr(layout, "_MOST_WORK", 0)
    circuit, paulis = generic_circuit(3), list(pauli_basis(3)[1 + noisy : 50])
    monkeypatch.setattr(shares, "MAX_DENSE", 0)
    options = {"default_shots": 4000, "rounds": 2}
    estimator = AEQuOEstimator(depolarizing(1e-9) if noisy else None, options=options, seed=0)
    result = estimator.run([(circuit, paulis)]).result()
    save_result(pickle.loads(pickle.dumps(result)), tmp_path / "result")
    (sparse,) = estimator.refine(load_result(tmp_path / "result"), shots=2000).result()
    stored = contents_of(sparse.reports[0].record).shares.stored
    assert all(isinstance(share, shares.SparseShare) for share in stored)
    assert_agrees(sparse, [Statevector(circuit).expectation_value(each).real for each in paulis])
    monkeypatch.setattr(shares, "MAX_DENSE", np.inf)
    again = sparse.reports[0].record.estimate(paulis)
    assert np.allclose([again.evs, again.stds], [sparse.data.evs, sparse.data.stds])


def test_the_jumps_of_sparse_weights_are_those_of_their_formula():
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(100, 80)) * (rng.random((100, 80)) < 0.02)
    means, cliques = rng.uniform(-1, 1, 100), [rng.permutation(100)[:30] for _ in range(60)]
    expected = [abs(weights[own]).sum(axis=0) + abs(means[own] @ weights[own]) for own in cliques]
    assert np.allclose(largest_jumps(weights, means, np.concatenate(cliques), [30] * 60), expected)


@pytest.mark.parametrize("shots", [12, 300, 20_000])
@pytest.mark.parametrize("noisy", [False, True])
def test_the_values_of_terms_are_those_of_single_observables(shots, noisy, monkeypatch):
    monkeypatch.setattr("qiskit_aequo.inference.reuse._TERMS_AT_ONCE", 4)
    circuit, observable, _ = ground("h2_sto3g")
    mode, shots = (depolarizing(1e-9), shots + 100) if noisy else (None, shots)
    (report,) = estimate(circuit, observable, mode=mode, default_shots=shots).reports
    alone = report.record.estimate([SparsePauliOp(each) for each in report.paulis])
    assert np.allclose([report.term_evs, report.term_stds], [alone.evs, alone.stds])


@pytest.mark.parametrize("long", [False, True])
def test_a_long_plan_shows_its_progress(long, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0 if long else 1e9)
    estimate(generic_circuit(3), random_observable(3, 20, 800 + long), default_shots=2000)
    written = capsys.readouterr().err
    assert ("covering the terms, 0%" in written) == ("searching for cliques" in written) == long
