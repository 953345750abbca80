import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Clifford, PauliList

from qiskit_aequo.circuits.coupled_diagonalization import diagonalize_on
from qiskit_aequo.circuits.diagonalization import diagonalize
from qiskit_aequo.circuits.region import routed
from tests.support import commuting_paulis, seeds


def line(width):
    return tuple((q, q + 1) for q in range(width - 1))


def random_connected(width, rng):
    order = rng.permutation(width).tolist()
    pairs = [(order[q], order[rng.integers(q)]) for q in range(1, width)]
    pairs += [rng.choice(width, 2, replace=False).tolist() for _ in range(rng.integers(3))]
    return tuple(sorted({(min(pair), max(pair)) for pair in pairs}))


@settings(max_examples=150)
@given(seeds, st.integers(2, 8), st.integers(1, 8))
def test_any_clique_is_diagonalized_on_coupled_pairs(seed, width, count):
    rng, paulis = np.random.default_rng(seed), commuting_paulis(width, count, seed)
    edges = random_connected(width + 2, rng)
    x, z = np.zeros((2, count, width + 2), bool)
    at = rng.permutation(width + 2)[:width]
    x[:, at], z[:, at] = paulis.x, paulis.z
    basis = diagonalize_on(x, z, edges)
    assert set(basis.edges) <= set(edges)
    images = PauliList.from_symplectic(z, x).evolve(Clifford(basis.circuit()), frame="s")
    assert not images.x.any()


@pytest.mark.parametrize(
    ("labels", "gates"),
    [
        (["XYZ", "XIZ"], 0),
        (["XX", "YY", "ZZ"], 1),
        (["XIX", "ZIZ"], 3),
        (["XXYY", "YYXX", "XYYX"], 3),
    ],
)
def test_small_cliques_take_few_gates(labels, gates):
    paulis = PauliList(labels)
    assert len(diagonalize_on(paulis.x, paulis.z, line(paulis.num_qubits)).edges) <= gates


def test_it_takes_fewer_gates_than_a_routed_graph_state():
    cliques = [commuting_paulis(7, 5, seed) for seed in range(10)]
    ours = sum(len(diagonalize_on(p.x, p.z, line(7)).edges) for p in cliques)
    theirs = sum(len(routed(diagonalize(p.x, p.z), line(7), 7)[0].edges) for p in cliques)
    assert ours < 0.7 * theirs
