"""The covariance matrix of a result, against the scatter of repeated runs."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

from tests.support import depolarizing, estimate

CIRCUIT = QuantumCircuit(2)
CIRCUIT.ry(Parameter("angle"), 0)
CIRCUIT.cx(0, 1)
OBSERVABLES = [[SparsePauliOp(["IZ", "XX"], [1, 0.4])], [SparsePauliOp(["ZI", "XX"], [-1, -0.3])]]
VALUES = np.array([[0.3], [0.5]])


def sweep(level, seed, shots=3000):
    mode = depolarizing(0.01, readout=0.03) if level else None
    options = {"resilience_level": level, "default_shots": shots, "rounds": 1 + (level == 2)}
    return estimate(CIRCUIT, OBSERVABLES, VALUES, mode=mode, seed=seed, **options)


def correlations(matrix):
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


@pytest.mark.parametrize(("level", "runs"), [(0, 150), (1, 100), (2, 25)])
def test_the_correlations_are_those_of_repeated_runs(level, runs):
    results = [sweep(level, seed) for seed in range(runs)]
    reported = correlations(np.mean([result.covariance() for result in results], axis=0))
    seen = np.corrcoef([result.data.evs.ravel() for result in results], rowvar=False)
    pairs = np.triu_indices(4, 1)
    scores = (np.arctanh(seen[pairs]) - np.arctanh(reported[pairs])) * (runs - 3) ** 0.5
    assert np.abs(scores).max() < 3.5
    assert reported[0, 2] < -0.2  # one point's shots
    assert reported[0, 1] > 0.1 if level else reported[0, 1] == 0  # the points' calibration


@pytest.mark.parametrize("level", range(3))
def test_it_is_a_covariance_matrix_with_the_error_bars_on_its_diagonal(level):
    result = sweep(level, 0)
    matrix = result.covariance()
    assert np.array_equal(matrix.diagonal(), result.data.stds.ravel() ** 2)
    assert np.array_equal(matrix, matrix.T)
    assert np.linalg.eigvalsh(matrix).min() > 0


def test_repeated_and_constant_observables():
    result = estimate(CIRCUIT, ["XX", "II", "XX"], [0.3])
    assert result.covariance() == pytest.approx(
        result.data.stds[0] ** 2 * np.outer(*[[1, 0, 1]] * 2)
    )
    assert estimate(CIRCUIT, "II", [0.3]).covariance().tolist() == [[0]]
