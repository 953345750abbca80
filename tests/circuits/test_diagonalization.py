import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Clifford, PauliList, random_pauli_list

from qiskit_aequo.circuits.diagonalization import diagonalize
from qiskit_aequo.paulis.bits import PhasedPaulis
from qiskit_aequo.paulis.commutation import CommutationGraph
from tests.support import commuting_paulis, random_terms, seeds


def images(paulis, basis):
    return paulis.evolve(Clifford(basis.circuit()), frame="s")


def assert_same(ours, theirs):
    expected = PhasedPaulis.hermitian(theirs.x, theirs.z, theirs.phase // 2)
    for part in ("x", "z", "phase"):
        assert np.array_equal(getattr(ours, part), getattr(expected, part))


@pytest.mark.parametrize("synthesis", ["graph_state", "qiskit"])
@given(st.integers(1, 9), st.integers(1, 12), seeds)
def test_cliques_become_diagonal_within_the_bound(synthesis, width, count, seed):
    paulis = commuting_paulis(width, count, seed)
    basis = diagonalize(paulis.x, paulis.z, synthesis=synthesis)
    assert not images(paulis, basis).x.any()
    assert len(basis.edges) <= width * (width - 1) // 2

    others = random_pauli_list(width, 20, seed=seed, phase=False)
    assert_same(basis.conjugate(PhasedPaulis.hermitian(others.x, others.z)), images(others, basis))


@pytest.mark.parametrize("pairs", [(), ((0, 3), (1, 2))])
@given(seeds)
def test_gates_stay_on_the_allowed_pairs(pairs, seed):
    terms = random_terms(4, 60, seed)
    members = CommutationGraph(terms, pairs).grow(np.arange(len(terms))).terms
    basis = diagonalize(terms.x[members], terms.z[members], pairs=pairs)
    assert not images(terms.paulis()[members], basis).x.any()
    assert len(set(basis.edges)) == len(basis.edges)
    assert set(basis.edges) <= set(pairs)


@pytest.mark.parametrize("synthesis", ["graph_state", "qiskit"])
def test_a_qubitwise_clique_needs_no_gate_and_a_dependent_one_keeps_its_sign(synthesis):
    local = PauliList(["XYI", "XIZ", "IYZ"])
    assert diagonalize(local.x, local.z, synthesis=synthesis).edges == []
    bell = PauliList(["XX", "YY", "ZZ"])
    xx, yy, zz = images(bell, diagonalize(bell.x, bell.z, synthesis=synthesis))
    assert xx.dot(zz) == -yy


def test_the_default_construction_is_the_cheaper():
    gates = {"graph_state": 0, "qiskit": 0}
    for seed in range(20):
        paulis = commuting_paulis(8, 10, seed)
        for synthesis in gates:
            gates[synthesis] += len(diagonalize(paulis.x, paulis.z, synthesis=synthesis).edges)
    assert gates["graph_state"] < gates["qiskit"]


@given(seeds)
def test_products_match_qiskit(seed):
    paulis = commuting_paulis(5, 4, seed)
    product = PhasedPaulis.hermitian(paulis.x, paulis.z).multiply(np.array([[1, 1, 0, 1]]))
    assert_same(product, PauliList([paulis[0].dot(paulis[1]).dot(paulis[3])]))
