"""Tallies and covariance models against exact states."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Clifford, PauliList, SparsePauliOp, random_statevector

from benchmarks.problems.exact import exact_moments
from qiskit_aequo.circuits.diagonalization import diagonalize
from qiskit_aequo.devices.simulation.states import DenseState
from qiskit_aequo.paulis.bits import PhasedPaulis, unpack
from qiskit_aequo.paulis.cliques import sorted_insertion_cover
from qiskit_aequo.paulis.commutation import CommutationGraph
from qiskit_aequo.paulis.terms import Terms
from qiskit_aequo.planning.covariances.layout import Layout
from qiskit_aequo.planning.covariances.pooled import pooled_covariances
from qiskit_aequo.planning.covariances.tallies import Tallies, View
from tests.support import commuting_paulis, random_terms, seeds


def measure(tallies, terms, layout, basis, state, shots, rng):
    samples = DenseState(state.data).sample(basis, shots, rng)
    images = basis.conjugate(PhasedPaulis.hermitian(terms.x, terms.z))
    tallies.add(View(np.arange(len(terms)), images, layout), samples)
    tallies.keep(basis, samples)
    return samples


def tallies_of_a_cover(terms, state, shots):
    layout, rng = Layout(terms), np.random.default_rng(0)
    tallies = Tallies.empty(layout)
    for clique in sorted_insertion_cover(CommutationGraph(terms, None).grow, np.arange(len(terms))):
        basis = diagonalize(terms.x[clique.terms], terms.z[clique.terms])
        measure(tallies, terms, layout, basis, state, shots, rng)
    return tallies, layout


@given(seeds, st.sampled_from([1, 70, 5000]), st.booleans())
def test_tallies_match_a_slow_twin(seed, shots, whole):
    terms, clique = random_terms(3, 16, seed), commuting_paulis(3, 3, seed)
    layout, basis = Layout(terms, whole=whole), diagonalize(clique.x, clique.z)
    tallies, rng = Tallies.empty(layout), np.random.default_rng(seed)
    samples = measure(tallies, terms, layout, basis, random_statevector(8, seed), shots, rng)
    bits = unpack(samples.outcomes, 3) * 1
    images = terms.paulis().evolve(Clifford(basis.circuit()), frame="s")

    def total(pauli):
        if pauli.x.any() or pauli.phase % 2:
            return [0, 0]
        return [shots, (1 - pauli.phase) * samples.counts @ (-1) ** (bits @ pauli.z)]

    assert tallies.terms.T.tolist() == [total(image) for image in images]
    for position, (i, j) in enumerate(zip(*layout.pairs, strict=True)):
        product = total(images[i].dot(images[j])) if i != j else [0, 0]
        joint = i != j and total(images[i])[0] and total(images[j])[0]
        sums = [*product, total(images[i])[1], total(images[j])[1]] if joint else [0] * 4
        assert tallies.joint[:, position].tolist() == sums
        assert tallies.products[:, position].tolist() == ([0, 0] if joint else product)


def test_pooled_covariances_converge_also_for_pairs_never_measured_together():
    terms, state, shots = random_terms(3, 40, 1), random_statevector(8, 1), 10**8
    tallies, layout = tallies_of_a_cover(terms, state, shots)
    errors = (
        pooled_covariances(tallies, layout) - exact_moments(terms.paulis(), state)[1][layout.pairs]
    )
    assert np.any((tallies.joint[0] == 0) & (tallies.products[0] > 0))
    assert np.abs(errors[tallies.joint[0] + tallies.products[0] > 0]).max() < 15 / shots**0.5


def test_memory_is_linear_in_the_terms():
    def table_size(count):  # one class, which is the worst case
        z = np.random.default_rng(0).integers(2, size=(count, 40)).astype(bool)
        diagonal = SparsePauliOp(PauliList.from_symplectic(z, np.zeros_like(z)))
        return Layout(Terms.from_observables([diagonal])).table_size

    assert table_size(30_000) - table_size(3000) < 65 * 27_000
