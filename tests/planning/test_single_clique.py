import numpy as np
import pytest
from hypothesis import given
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp

from qiskit_aequo.inference.estimate import Reading, shot_variances
from qiskit_aequo.inference.samples import Samples
from qiskit_aequo.paulis.bits import pack
from qiskit_aequo.planning import plan as planning
from qiskit_aequo.planning.method import Method
from tests.support import assert_agrees, estimate, exact, generic_circuit, seeds

ANSATZ = efficient_su2(3, reps=1)
VALUES = np.random.default_rng(0).uniform(-3, 3, (300, ANSATZ.num_parameters))
COMMUTING = {
    "one term": SparsePauliOp("IZZ"),
    "diagonal": SparsePauliOp(["IZZ", "ZZI", "ZIZ", "IIZ"], [1, -0.5, 0.3, 0.2]),
    "qubit-wise": SparsePauliOp(["IIZ", "IXI", "YXI"], [0.6, -0.6, 0.4]),
    "entangled": SparsePauliOp(["IXX", "IYY", "IZZ"], [0.7, 0.5, -0.4]),
}


@given(seeds)
def test_shot_variances_are_those_of_all_shots_together(seed):
    rng = np.random.default_rng(seed)
    masks, signs = rng.random((4, 5)) < 0.5, rng.choice([-1, 1], 4)
    coefficients = rng.normal(size=(4, 3))
    rounds = [rng.random((shots, 5)) < 0.3 for shots in rng.integers(1, 40, 2)]
    readings = [Reading(np.arange(4), pack(masks), signs, Samples.from_bits(b)) for b in rounds]
    outcomes = signs * (-1) ** (np.vstack(rounds).astype(int) @ masks.T)
    expected = np.var(outcomes @ coefficients, axis=0, ddof=1)
    assert shot_variances(readings, coefficients) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("name", COMMUTING)
def test_commuting_terms_reach_the_precision_without_bias(name):
    observable, count = COMMUTING[name], len(VALUES)
    result = estimate(ANSATZ, observable, VALUES, precision=0.03)
    truth = StatevectorEstimator().run([(ANSATZ, observable, VALUES)]).result()[0].data.evs
    assert_agrees(result, truth, at_most=0.03 * 1.1)
    scores = (result.data.evs - truth) / result.data.stds
    assert scores.std() == pytest.approx(1, abs=3.5 / (2 * count) ** 0.5)
    # A size that had seen its shots would pull the values away from zero.
    assert np.mean(scores * np.sign(truth)) == pytest.approx(0, abs=3.5 / count**0.5)
    assert all(len(report.cliques) == 1 for report in result.reports)


@pytest.mark.parametrize("goal", [{"precision": 0.01}, {"default_shots": 3000}])
def test_commuting_terms_learn_no_covariances_and_lose_nothing_by_it(goal, monkeypatch):
    circuit, observables = generic_circuit(3), [COMMUTING["diagonal"], COMMUTING["one term"]]

    def cost():
        results = [estimate(circuit, observables, seed=seed, **goal) for seed in range(20)]
        for result in results:
            assert_agrees(result, [exact(circuit, each) for each in observables])
        return np.mean([r.metadata["shots"] * r.data.stds.max() ** 2 for r in results])

    learned_from, model = [], Method.model
    monkeypatch.setattr(
        Method,
        "model",
        lambda self, learner: (
            learned_from.append(learner.ledger.record.shots) or model(self, learner)
        ),
    )
    without = cost()
    assert not any(learned_from)
    monkeypatch.setattr(planning, "has_single_clique", lambda known: False)
    assert without < 1.02 * cost()
    assert any(learned_from)
