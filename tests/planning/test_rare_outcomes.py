"""Error bars hold where one rare outcome moves many terms at once."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import PauliList, SparsePauliOp, Statevector, random_clifford
from scipy.stats import binom

from benchmarks.noiseless.rare_outcomes import FAMILIES, cat, cat_beside_noise, high_fidelity
from benchmarks.noiseless.reuse import one_body_rdm
from qiskit_aequo import AEQuOEstimator
from qiskit_aequo.problems import ground_state, molecule
from tests.support import depolarizing, estimate, exact, prepare, seeds

_LEAST_COVERAGE = 0.92  # at the least favourable chance


def assert_covered(circuit, observable, runs, *, seed=0, precision=None, **options):
    """The runs are the points of a sweep, which is quicker than a call for each."""
    swept = circuit.copy()
    swept.rz(Parameter("nothing"), 0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The precision .* was not reached")
        data = estimate(
            swept, observable, np.zeros((runs, 1)), seed=seed, precision=precision, **options
        ).data
    covered = np.sum(np.abs(data.evs - exact(circuit, observable)) <= 1.96 * data.stds + 1e-12)
    assert covered >= binom.ppf(1e-4, runs, _LEAST_COVERAGE)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("goal", ["budget", "precision"])
def test_error_bars_hold_when_about_one_rare_outcome_is_due(family, goal):
    chance = 0.002
    circuit, observable = FAMILIES[family](chance)
    if goal == "budget":
        assert_covered(circuit, observable, 100, default_shots=round(1 / chance))
    else:
        precision = 1.4 * np.abs(observable.coeffs).sum() * chance
        assert_covered(circuit, observable, 150, precision=precision)


@pytest.mark.parametrize(
    ("problem", "precision"), [(high_fidelity(0.002), 5e-4), (cat(0.002), None)]
)
def test_separate_calls_with_all_defaults_hold_the_truth(problem, precision):
    runs, truth = 60, exact(*problem)
    data = [estimate(*problem, precision=precision, seed=seed).data for seed in range(runs)]
    covered = sum(abs(each.evs - truth) <= 1.96 * each.stds for each in data)
    assert covered >= binom.ppf(1e-4, runs, _LEAST_COVERAGE)


def skewed_problem(rng):
    """Return a state near one of an observable's extremes, with a little of the other extreme."""
    width, count, chance = rng.integers(3, 7), rng.integers(4, 40), 10 ** rng.uniform(-4, -2)
    z = rng.random((count, width)) < rng.choice([0.1, 0.5])
    z[np.arange(count), rng.integers(width, size=count)] = True
    sizes = rng.lognormal(0, rng.choice([0, 1]), count)
    signs = rng.choice([1, rng.choice([1, -1])], count)
    diagonal = SparsePauliOp(PauliList.from_symplectic(z, 0 * z), sizes * signs)
    order = np.argsort(diagonal.to_matrix().diagonal().real)[:: rng.choice([1, -1])]
    chances = np.zeros(2**width)
    chances[order[1:4]] = rng.choice([0, 0, chance, 0.3])
    chances[order[-1]] = chance
    chances[order[0]] = 1 - chances.sum()
    clifford = random_clifford(width, seed=rng)
    paulis = diagonal.paulis.evolve(clifford, frame="s")
    others = ["".join(rng.choice(list("IXYZ"), width)) for _ in range(3)]
    noise = SparsePauliOp(others, rng.choice([0, 0.03, 0.03, 1]))
    state = Statevector(np.sqrt(chances)).evolve(clifford.to_circuit())
    return prepare(state), SparsePauliOp(paulis, diagonal.coeffs) + noise, chance


@settings(max_examples=20)
@given(seeds, st.booleans())
def test_error_bars_hold_on_skewed_states(seed, budget):
    rng = np.random.default_rng(seed)
    (circuit, observable, chance), due = skewed_problem(rng), 2 ** rng.uniform(-1.5, 2)
    if budget:
        assert_covered(circuit, observable, 80, seed=seed, default_shots=round(due / chance) + 50)
    else:
        precision = np.abs(observable.coeffs).sum() * chance * 2 / due
        assert_covered(circuit, observable, 80, seed=seed, precision=precision)


def test_a_clique_without_visible_noise_gets_the_shots_that_a_precision_needs():
    """ΣX can jump by 16, which takes √2·16/0.01 shots to rule out. The field needs 800."""
    circuit, observable = cat_beside_noise(0)
    result = estimate(circuit, observable, precision=0.01, commutation="qubitwise")
    assert result.reports[0].target_met
    assert result.metadata["shots"] < 1.5 * (2**0.5 * 16 / 0.01 + 800)


def test_and_a_part_of_a_budget():
    circuit, _ = cat_beside_noise(0)
    terms = [(pauli, [qubit], 1) for pauli in "XZ" for qubit in range(8)]
    observable = SparsePauliOp.from_sparse_list(terms, 8)
    report = estimate(circuit, observable, default_shots=5000, commutation="qubitwise").reports[0]
    assert report.stds[0] < 1.25 * (8 / 5000) ** 0.5


@pytest.mark.parametrize("level", [0, 1, 2])
@pytest.mark.parametrize("precision", [1e-300, 1e300])
def test_no_precision_overflows(level, precision):
    options = {"resilience_level": level, "max_shots": 2000}
    estimator = AEQuOEstimator(depolarizing(0.01), options=options, seed=0)
    pubs = [(QuantumCircuit(1), ["Z", "X"], None, precision)]
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.filterwarnings("ignore", "The precision .* was not reached")
        assert estimator.preview(pubs).shots[1] <= 2000
        result = estimator.run(pubs).result()[0]
    assert result.reports[0].target_met == (precision > 1)
    assert np.all(np.abs(result.data.evs - [1, 0]) < 4.5 * result.data.stds)


def test_one_small_clique_with_large_weights_does_not_multiply_an_arrays_shots():
    """Its jump needs shots of that clique. Given to all, they leave every error far too small."""
    energy = molecule("h2_631g")
    circuit, observables = prepare(ground_state(energy)[1]), [energy, *one_body_rdm(8)]
    largest = [
        estimate(circuit, observables, precision=1.6e-3, seed=seed).data.stds.max()
        for seed in range(12)
    ]
    assert min(largest) > 0.85 * 1.6e-3
