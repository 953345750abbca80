from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from qiskit.quantum_info import SparsePauliOp

from qiskit_aequo.paulis import cliques, commutation
from qiskit_aequo.paulis.commutation import CommutationGraph
from qiskit_aequo.paulis.terms import Terms
from qiskit_aequo.planning.paper.cliques import (
    all_maximal_cliques,
    largest_degree_first_cover,
    weighted_maximal_cliques,
)
from tests.support import random_observable, random_terms, seeds

RULES = [None, (), ((0, 2),), ((0, 1), (2, 3))]


def slow_adjacency(terms, pairs):
    paired = [qubit for pair in pairs or () for qubit in pair]
    cells = [*(pairs or ()), *((q,) for q in range(terms.width) if q not in paired)]
    paulis = terms.paulis()
    cells = [range(paulis.num_qubits)] if pairs is None else [terms.qubits[list(c)] for c in cells]
    return np.array(
        [[all(p[list(c)].commutes(q[list(c)]) for c in cells) for p in paulis] for q in paulis]
    )


def is_maximal(adjacency, members):
    return np.array_equal(np.flatnonzero(adjacency[members].all(axis=0)), members)


@given(seeds)
def test_terms_add_up_to_their_observables(seed):
    observables = [random_observable(3, 12, seed), random_observable(3, 5, seed + 1)]
    terms = Terms.from_observables(observables)
    for column, observable in enumerate(observables):
        rebuilt = SparsePauliOp(terms.paulis(), terms.coefficients[:, column])
        assert (rebuilt + SparsePauliOp("III", terms.offsets[column])).equiv(observable)


@pytest.mark.parametrize("pairs", RULES)
@pytest.mark.parametrize("width", [4, 70])
def test_edges_are_the_commuting_pairs(pairs, width, monkeypatch):
    places = [0, 1, width - 2, width - 1]
    observable = random_observable(4, 14, 0).apply_layout(places, width) + SparsePauliOp(
        "Z" * width
    )
    terms = Terms.from_observables([observable])
    expected = slow_adjacency(terms, pairs)
    graph = CommutationGraph(terms, pairs)
    assert np.array_equal(graph.adjacency(), expected)
    assert set(graph.to_rustworkx().edge_list()) == set(
        map(tuple, np.argwhere(np.triu(expected, 1)))
    )
    order = np.arange(len(terms))
    members = []
    for term in order:
        members += [term] * bool(expected[term, members].all())
    for stored, few, many in product((0, 100), (1, 5, 100), (0, 100)):
        monkeypatch.setattr(commutation, "_MAX_STORED", stored)
        monkeypatch.setattr(commutation, "_FEW", few)
        monkeypatch.setattr(commutation, "_MANY", many)
        assert CommutationGraph(terms, pairs).grow(order).terms.tolist() == members


@given(seeds)
def test_bron_kerbosch_finds_what_brute_force_finds(seed):
    graph = CommutationGraph(random_terms(3, 8, seed), None)
    adjacency = graph.adjacency()
    subsets = (s for k in range(1, graph.size + 1) for s in combinations(range(graph.size), k))
    expected = sorted(s for s in subsets if is_maximal(adjacency, list(s)))
    found = all_maximal_cliques(graph, limit=1000)
    assert sorted(tuple(clique.terms) for clique in found) == expected


def test_bron_kerbosch_refuses_at_its_limit():
    with pytest.raises(ValueError, match="more than 10 maximal cliques"):
        all_maximal_cliques(CommutationGraph(random_terms(5, 60, 0), None), limit=10)


@pytest.mark.parametrize("pairs", RULES)
@given(seeds)
def test_finders_cover_every_term_with_cliques(pairs, seed):
    terms = random_terms(4, 25, seed)
    graph, everything = CommutationGraph(terms, pairs), np.arange(len(terms))
    adjacency, rng = graph.adjacency(), np.random.default_rng(seed)
    for found in (
        weighted_maximal_cliques(graph, terms.sizes, per_term=2, rng=rng),
        cliques.sorted_insertion_cover(graph.grow, everything),
    ):
        assert all(is_maximal(adjacency, clique.terms) for clique in found)
        members = cliques.Membership(found, len(terms))
        chosen = members.complete_cover(np.zeros(len(found), bool), np.ones(len(found)))
        assert members.sum_by_term(chosen).all()

    disjoint = largest_degree_first_cover(graph)
    assert np.array_equal(np.sort(np.concatenate([each.terms for each in disjoint])), everything)
    assert all(adjacency[np.ix_(each.terms, each.terms)].all() for each in disjoint)
