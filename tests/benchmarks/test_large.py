"""The large molecules' sampler, Hamiltonians and rival, against state vectors and PySCF."""

import numpy as np
import pytest
from qiskit.quantum_info import Statevector, random_statevector
from scipy.optimize import minimize
from scipy.stats import chi2

from benchmarks.scale import fluid
from benchmarks.scale.molecules import Molecule, exact_variance
from benchmarks.scale.sampler import SparseState
from qiskit_aequo.circuits.basis import GATES, Basis

pyscf = pytest.importorskip("pyscf")
CHAIN = "H 0 0 0; H 0 0 1; H 0 0 2.1; H 0 0 3", "sto-3g"


def vector_of(state, width):
    vector = np.zeros(2**width, complex)
    vector[state.strings] = state.amplitudes
    return Statevector(vector)


@pytest.mark.parametrize("seed", range(12))
def test_the_sampler_draws_what_a_state_vector_gives(seed):
    rng, shots = np.random.default_rng(seed), 20_000
    state = SparseState(np.sort(rng.permutation(32)[:9]), random_statevector(9, seed).data)
    gates = [
        (name, tuple(rng.permutation(5)[: GATES[name].num_qubits].tolist()))
        for name in rng.choice([*sorted(GATES), "h", "cz"], 25)
    ]
    basis = Basis(5, tuple(gates))
    expected = shots * vector_of(state, 5).evolve(basis.circuit()).probabilities()
    counts, possible = np.bincount(state.sample(basis, shots, rng), minlength=32), expected > 1e-9
    assert not counts[~possible].any()
    assert ((counts - expected)[possible] ** 2 / expected[possible]).sum() < chi2.isf(1e-5, 31)


def test_the_energy_is_that_of_pyscf_with_singles_and_doubles():
    molecule = Molecule.of(*CHAIN)
    (energy, state), hamiltonian = molecule.ground, molecule.hamiltonian
    field = pyscf.gto.M(atom=CHAIN[0], basis=CHAIN[1], verbose=0).RHF().run()
    assert energy == pytest.approx(field.CISD().run().e_tot, abs=1e-6)
    vector = vector_of(state, 8)
    variance = vector.expectation_value(hamiltonian @ hamiltonian).real - energy**2
    assert exact_variance(hamiltonian.paulis, hamiltonian.coeffs.real, state) == pytest.approx(
        variance
    )


def test_fluid_fragments_match_a_general_minimiser_on_state_vectors():
    molecule = Molecule.of("H 0 0 0; H 0 0 0.8", "6-31g", 3)
    state, none = molecule.ground[1], np.zeros((3,) * 4)
    vector = vector_of(state, 6).data

    def fluctuation(one_body, two_body=none):
        applied = Molecule(0, one_body, two_body, 1).hamiltonian.to_matrix() @ vector
        return (applied - np.vdot(vector, applied) * vector).real

    squares, occupations = [], []
    for value, matrix in zip(*fluid.squares(molecule), strict=True):
        squares.append(fluctuation(0 * matrix, value * np.multiply.outer(matrix, matrix)))
        occupations.append([fluctuation(np.outer(o, o)) for o in np.linalg.eigh(matrix)[1].T])
    first = fluctuation(molecule.one_body)

    def deviations(moved):
        parts = np.einsum("li,lis->ls", moved.reshape(-1, 3), occupations)
        fragments = [*(squares - parts), first + parts.sum(axis=0)]
        return np.sqrt(np.square(fragments).sum(axis=1) + 1e-12).sum()

    best = minimize(deviations, np.zeros(3 * len(squares))).fun ** 2
    assert fluid.cost(molecule, state) == pytest.approx(best, rel=0.01)
    determinant = SparseState(np.array([0b001001]), np.ones(1))
    assert 0.9 < fluid.floor(molecule) / fluid.cost(molecule, determinant) <= 1 + 1e-9
