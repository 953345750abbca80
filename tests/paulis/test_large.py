"""What finds the cliques of a large observable."""

import numpy as np
import pytest
from hypothesis import given
from qiskit.quantum_info import SparsePauliOp

from qiskit_aequo.circuits.diagonalization import diagonalize
from qiskit_aequo.paulis import cosets
from qiskit_aequo.paulis.bits import PhasedPaulis
from qiskit_aequo.paulis.cliques import Membership, sorted_insertion_cover
from qiskit_aequo.paulis.commutation import CommutationGraph
from qiskit_aequo.paulis.cosets import Scores, grow_by_cosets
from qiskit_aequo.paulis.terms import Terms
from qiskit_aequo.planning import start
from tests.paulis.test_cliques import RULES, is_maximal
from tests.support import random_observable, random_terms, seeds


@pytest.mark.parametrize("pairs", RULES)
@given(seeds)
def test_cosets_give_a_maximal_clique_with_the_given_members(pairs, seed):
    terms, rng = random_terms(4, 60, seed), np.random.default_rng(seed)
    graph, count = CommutationGraph(terms, pairs), len(terms)
    members = graph.generators(rng.permutation(count), 2)
    scores = Scores(np.arange(count) // 3, *rng.random((2, count)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cosets, "_COMPARED", int(rng.choice([3, 100])))
        clique = grow_by_cosets(graph, members, scores)
    assert is_maximal(graph.adjacency(), clique.terms)
    assert set(members) <= set(clique.terms)


@pytest.mark.parametrize(("later", "wanted"), [(1, {"ZZ", "XX", "YY"}), (0.1, {"ZZ", "ZI"})])
def test_a_coset_beats_a_better_single_term_unless_its_class_is_present(later, wanted):
    labels, first = ["ZZ", "XX", "YY", "ZI"], [1, 0.7, 0.7, 1]
    terms = Terms.from_observables([SparsePauliOp(labels)])
    places = [labels.index(label) for label in terms.paulis().to_labels()]
    first = np.array(first)[places]
    scores = Scores(np.zeros(4, int), first, first * np.where(terms.x.any(axis=1), later, 1))
    clique = grow_by_cosets(CommutationGraph(terms, None), [places.index(0)], scores)
    assert set(terms.paulis()[clique.terms].to_labels()) == wanted


def test_trimmed_cliques_hold_every_term_and_few_diagonal_pairs(monkeypatch):
    labels = [("ZZ", [i, j], 1) for i in range(20) for j in range(i)]
    labels += [(p + q, [i, i + 1], 0.1) for i in range(3) for p in "XY" for q in "XY"]
    terms = Terms.from_observables([SparsePauliOp.from_sparse_list(labels, 20)])
    cover = sorted_insertion_cover(CommutationGraph(terms, ()).grow, np.arange(len(terms)))
    assert start.trimmed(cover, terms) == cover
    monkeypatch.setattr(start, "_FREE_PAIRS", 1000)
    monkeypatch.setattr(start, "_PAIRS_PER_TERM", 0)
    trimmed = start.trimmed(cover, terms)
    assert Membership(trimmed, len(terms)).sum_by_term(np.ones(len(cover))).all()
    first, *others = ((~terms.x[clique.terms].any(axis=1)).sum() for clique in trimmed)
    assert first == 190
    assert 500 < np.square(others).sum() / 2 <= 1000


@pytest.mark.parametrize("width", [4, 70])
@given(seeds)
def test_a_basis_measures_the_terms_that_it_makes_diagonal(width, seed):
    observable = random_observable(4, 40, seed).apply_layout([0, 1, width - 2, width - 1], width)
    terms = Terms.from_observables([observable + SparsePauliOp("Z" * width)])
    every = np.arange(len(terms))
    own = CommutationGraph(terms, None).grow(every[::-4]).terms
    basis = diagonalize(terms.x[own], terms.z[own])
    flips = basis.conjugate(PhasedPaulis.hermitian(terms.x, terms.z)).x.any(axis=1)
    assert basis.measured(terms.words, every).tolist() == np.flatnonzero(~flips).tolist()
