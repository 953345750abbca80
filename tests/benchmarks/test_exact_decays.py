"""The truth that the page of exact decays rests on, against closed forms."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from benchmarks.decays.page import _Noise, _spread
from qiskit_aequo.paulis.terms import Terms


def test_even_rates_damp_a_pauli_by_the_eight_of_fifteen_that_anticommute():
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    terms = Terms.from_observables([SparsePauliOp(["IZ", "ZZ"])])
    means = _Noise(np.full((1, 15), 1 / 15)).means(circuit, terms, 0.3)
    assert means == pytest.approx(np.exp(-0.3 * 16 / 15))


@pytest.mark.parametrize("spread", [-0.1, 0.02, 0.3])
def test_the_spread_of_a_gamma_distribution_is_found(spread):
    kept = (1 + spread * 0.5 * np.array([1, 4])) ** (-1 / spread)
    assert _spread(kept, (1, 4)) == pytest.approx(spread)
