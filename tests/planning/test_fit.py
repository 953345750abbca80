"""The fitted state: its kernels against dense matrices, and what it learns against exact states."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_statevector

from benchmarks.problems.cases import case_named
from benchmarks.problems.exact import exact_moments
from benchmarks.problems.states import half_converged
from qiskit_aequo.circuits.basis import Basis
from qiskit_aequo.circuits.diagonalization import diagonalize
from qiskit_aequo.inference.samples import Samples
from qiskit_aequo.paulis.bits import pack, unpack
from qiskit_aequo.paulis.commutation import CommutationGraph
from qiskit_aequo.paulis.terms import Terms
from qiskit_aequo.planning.covariances.fit.overlaps import Overlaps
from qiskit_aequo.planning.covariances.fit.prediction import Prediction, moments
from qiskit_aequo.planning.covariances.fit.state import FittedState
from qiskit_aequo.planning.covariances.fit.strings import Action
from qiskit_aequo.planning.covariances.layout import Layout
from qiskit_aequo.planning.covariances.pooled import learned_model, pooled_covariances
from qiskit_aequo.planning.covariances.priors import Prior
from qiskit_aequo.planning.covariances.tallies import Tallies, faded
from tests.planning.test_models import tallies_of_a_cover
from tests.support import (
    assert_agrees,
    commuting_paulis,
    estimate,
    ground,
    prepare,
    random_terms,
    seeds,
    true_cost,
)

STRETCHED = case_named("h4_stretched_jw", None)
NEAR_CIRCUIT, NEAR_HAMILTONIAN, _ = ground("h2_631g")


def column(values):
    return np.asarray(values, np.uint64)[:, None]


def with_other_signs(state):
    """Return a state with the same histogram, which is no eigenvector."""
    return Statevector(state.data * np.random.default_rng(0).choice([-1, 1], state.dim))


@given(
    seeds, st.integers(1, 5), st.sampled_from(["graph_state", "qiskit"]), st.sampled_from([0, 62])
)
def test_overlaps_match_the_unitary(seed, count, synthesis, idle):
    clique, rng = commuting_paulis(4, count, seed), np.random.default_rng(seed)
    basis = diagonalize(clique.x, clique.z, synthesis=synthesis)
    strings = rng.permutation(16)[:11]
    unitary = Operator(basis.circuit()).data[:, strings]

    def widened(values):
        return pack(np.pad(unpack(column(values), 4), [(0, 0), (idle, 0)]))

    gates = tuple((name, tuple(idle + q for q in qubits)) for name, qubits in basis.gates)
    histogram = Basis(idle + 4, gates), Samples(widened(range(16)), np.ones(16))
    overlaps = Overlaps.of([histogram], widened(strings))
    rows = overlaps.matrix.toarray() / np.sqrt(2.0 ** (idle + 4) * overlaps.shares[:, None])
    for ours, exact in zip(rows, unitary, strict=True):  # each is known only up to a phase
        assert np.allclose(np.outer(ours, ours.conj()), np.outer(exact, exact.conj()))


def test_overlaps_stay_bounded_when_every_string_reaches_every_outcome():
    hadamards = Basis(14, tuple(("h", (q,)) for q in range(14)))
    samples = Samples(column(range(4096)), np.ones(4096))
    overlaps = Overlaps.of([(hadamards, samples)], column(range(1500)))
    assert 10**5 < overlaps.matrix.nnz < 10**6


@given(seeds, st.booleans())
def test_moments_match_the_density_matrix(seed, whole):
    terms, rng = random_terms(3, 24, seed), np.random.default_rng(seed)
    layout, strings = Layout(terms, whole=whole), rng.permutation(8)[:5]
    amplitudes, populations = np.zeros(8, complex), np.zeros(8)
    amplitudes[strings] = 0.7**0.5 * random_statevector(5, seed).data
    populations[strings] = 0.2 * rng.dirichlet(np.ones(5))
    density = np.outer(amplitudes, amplitudes.conj()) + np.diag(populations + 0.1 / 8)

    state = FittedState(column(strings), amplitudes[strings], populations[strings])
    means, products = moments(state, Action(terms), layout)
    paulis, (i, j) = terms.paulis().to_matrix(array=True), layout.pairs
    assert np.allclose(means, np.einsum("jab,ba->j", paulis, density).real)
    assert np.allclose(products, np.einsum("jab,jbc,ca->j", paulis[i], paulis[j], density).real)


@pytest.mark.parametrize(
    ("hamiltonian", "state"),
    [
        (NEAR_HAMILTONIAN, Statevector(NEAR_CIRCUIT)),
        (NEAR_HAMILTONIAN, with_other_signs(Statevector(NEAR_CIRCUIT))),
        (STRETCHED.observable, STRETCHED.state),
        (STRETCHED.observable, half_converged(STRETCHED.observable)),
    ],
    ids=["near one string", "with other signs", "stretched", "half-converged"],
)
def test_the_fit_predicts_every_pair_and_is_positive(hamiltonian, state):
    terms = Terms.from_observables([hamiltonian])
    tallies, layout = tallies_of_a_cover(terms, state, 2000)
    model = learned_model(terms, layout, tallies, {})
    fitted, pooled = map(layout.to_matrix, (model.table, pooled_covariances(tallies, layout)))
    truth = exact_moments(terms.paulis(), state)[1]
    commuting = CommutationGraph(terms, None).adjacency()
    assert np.linalg.eigvalsh(fitted).min() > -1e-9
    assert np.std((fitted - truth)[commuting]) < np.std((pooled - truth)[commuting]) / 2


def test_the_misfit_measures_the_error_of_a_prediction():
    terms = Terms.from_observables([STRETCHED.observable])
    tallies, layout = tallies_of_a_cover(terms, STRETCHED.state, 10_000)
    means, covariances = exact_moments(terms.paulis(), STRETCHED.state)
    products = (covariances + np.outer(means, means))[layout.pairs]
    misfit, error = Prediction(means, products).misfit(tallies)
    assert misfit < 2
    assert error < 1e-4
    misfit, error = Prediction(means + 0.05, products).misfit(tallies)
    assert misfit > 10
    assert error == pytest.approx(0.05**2, rel=0.4)


def test_a_generic_state_is_not_fitted():
    terms = Terms.from_observables([STRETCHED.observable])
    tallies, layout = tallies_of_a_cover(terms, random_statevector(256, 0), 1000)
    assert not learned_model(terms, layout, tallies, {}).fitted


def test_a_fit_that_the_shots_contradict_is_dropped():
    terms = Terms.from_observables([STRETCHED.observable])
    tallies, layout = tallies_of_a_cover(terms, STRETCHED.state, 1000)
    other, _ = tallies_of_a_cover(terms, with_other_signs(STRETCHED.state), 1000)
    assert learned_model(terms, layout, tallies, {}).fitted
    tallies.rotated = other.rotated
    assert not learned_model(terms, layout, tallies, {}).fitted


def test_a_stretched_molecule_costs_little_more_than_with_its_state_as_the_prior():
    circuit, hamiltonian = STRETCHED.circuit, STRETCHED.observable
    informed = true_cost(circuit, hamiltonian, 1000, runs=1, prior=STRETCHED.state)
    assert true_cost(circuit, hamiltonian, 1000) < 1.5 * informed


def test_a_state_on_few_strings_of_many_qubits_is_fitted(monkeypatch):
    width, fits, fit = 80, [], Prediction.of
    monkeypatch.setattr(Prediction, "of", lambda *given: fits.append(fit(*given)) or fits[-1])
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.cx(0, range(1, width))
    terms = [("ZZ", [q, q + 1], -1) for q in range(width - 1)]
    terms += [("X", [q], 0.3) for q in range(width)] + [("X" * width, range(width), -2)]
    result = estimate(circuit, SparsePauliOp.from_sparse_list(terms, width), default_shots=4000)
    # One outcome could flip all 79 ZZs, and their clique gets a twelfth of the shots or more.
    assert_agrees(result, -1 - width, at_most=2**0.5 * 2 * 79 / 333)
    assert np.count_nonzero(fits[-1].means > 0.9) == width  # the ZZs, and X…X by its coherence


def test_a_complex_state_is_fitted_for_a_complex_observable():
    phases = QuantumCircuit(8)
    phases.s([0, 3, 5])
    hamiltonian = STRETCHED.observable
    turned = SparsePauliOp(hamiltonian.paulis.evolve(phases, frame="s"), hamiltonian.coeffs)
    cost = true_cost(prepare(STRETCHED.state.evolve(phases)), turned, 1000)
    assert cost < 1.4 * true_cost(STRETCHED.circuit, hamiltonian, 1000)


@given(seeds, st.floats(1e-3, 1))
def test_fading_keeps_the_share_of_any_run_of_outcomes(seed, part):
    counts = np.random.default_rng(seed).geometric(0.2, 300)
    kept = faded(Samples(column(range(300)), counts), part)
    spread = np.bincount(kept.outcomes[:, 0].astype(int), kept.counts, 300)
    assert np.abs(np.cumsum(spread - part * counts)).max() < 0.13
    assert len(kept.counts) <= 4 * part * counts.sum() + 1


def test_histograms_stay_bounded_along_many_warm_starts():
    terms, rng = random_terms(40, 5, 0), np.random.default_rng(0)
    layout = Layout(terms)
    total, sizes = Tallies.empty(layout), []
    for call in range(60):
        data = Tallies.empty(layout)
        for gates in [(), *([("h", (call % 40,)), ("s", (q,))] for q in range(4))]:
            data.keep(Basis(40, tuple(gates)), Samples.from_bits(rng.random((1000, 40)) < 0.5))
        total = Prior(total).added_to(data, layout)
        sizes.append((len(total.histogram.counts), len(total.rotated)))
    assert np.all(np.max(sizes, axis=0) <= [20_000, 100])
