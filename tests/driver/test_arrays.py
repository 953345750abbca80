import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_aequo import Estimation
from qiskit_aequo.cache import Cache
from qiskit_aequo.planning import compiled
from qiskit_aequo.planning.covariances import layout
from qiskit_aequo.planning.weights import WeightSystem
from tests.support import estimate, generic_circuit, random_observable


def test_many_observables_are_right_with_small_blocks_of_covariances(monkeypatch):
    circuit = generic_circuit(6)
    observables = [random_observable(6, 2, seed) for seed in range(150)]
    whole = estimate(circuit, observables, precision=0.05)

    cores, weights = [], WeightSystem.weights
    monkeypatch.setattr(layout, "_MOST_WORK", 0)
    monkeypatch.setattr(compiled, "_COMPILED", Cache(1))
    monkeypatch.setattr(
        WeightSystem, "weights", lambda s, y: cores.append(s.layout.sizes[0]) or weights(s, y)
    )
    result = estimate(circuit, observables, precision=0.05)

    assert max(cores) < 20
    state = Statevector(circuit)
    errors = result.data.evs - [state.expectation_value(each).real for each in observables]
    # All share the term ZZZZZZ, so their errors count as about 50 independent ones.
    assert np.sqrt(np.mean((errors / result.data.stds) ** 2)) == pytest.approx(1, abs=3 / 100**0.5)
    assert result.data.stds.max() <= 0.05 * 1.1
    assert result.metadata["shots"] < 1.1 * whole.metadata["shots"]


def test_a_top_up_pays_only_for_the_observable_that_missed():
    loud = [SparsePauliOp(["XI", "YI", "XX"], [1.7, 1.9, 0.01 * k]) for k in range(1, 40)]
    observables = [*loud, SparsePauliOp("ZZ", 0.7)]
    estimation = Estimation(QuantumCircuit(2), observables, precision=0.01, seed=0)
    rng, rounds, planned = np.random.default_rng(0), [], 0
    while not estimation.done:
        requests, counts = estimation.ask(), []
        rounds.append(sum(request.shots for request in requests))
        if not planned and estimation._loop.pending.last:  # noqa: SLF001
            planned = len(rounds)
        # From the last planned round on, all bits are random. Only ZZ has looked quiet until then.
        for request in requests:
            state = Statevector(request.circuit.remove_final_measurements(inplace=False))
            chances = [0.25] * 4 if planned else state.probabilities()
            counts.append(dict(enumerate(rng.multinomial(request.shots, chances).tolist())))
        estimation.tell(counts)
    assert estimation.result().reports[0].target_met
    assert 0 < sum(rounds[planned:]) < sum(rounds[:planned]), rounds
