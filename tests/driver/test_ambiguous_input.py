"""Input that may not mean what the estimator makes of it draws a warning or a clear error."""

import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.synthesis import LieTrotter, SuzukiTrotter
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_nature.second_q.operators import FermionicOp

from qiskit_aequo import AEQuOEstimator, load_result, save_result
from tests.service import Service
from tests.support import assert_agrees, bell, depolarizing, estimate, exact

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

Z_ONLY = SparsePauliOp(["IIIZ", "ZZII", "IIZZ"])


def with_parity(mean):
    circuit = QuantumCircuit(4)
    circuit.ry(1.0, 0)
    circuit.cx([0, 1, 2], [1, 2, 3])
    circuit.rx(np.arccos(mean), 0)
    return circuit


@pytest.mark.parametrize(
    ("mode", "level", "mean"),
    [(None, 0, 0.99), (depolarizing(0.01), 0, 0.2), (FakeManilaV2(), 2, 0.82)],
    ids=["noiseless", "level 0", "level 2"],
)
def test_a_record_and_a_run_both_warn_of_a_symmetry_that_the_state_lacks(
    mode, level, mean, tmp_path
):
    options = {"mode": mode, "resilience_level": level, "default_shots": 30_000, "rounds": 2}
    for own in (1, mean):
        save_result(estimate(with_parity(own), [Z_ONLY, "ZZZZ"], **options), tmp_path / "file")
        with warnings.catch_warnings(record=True, action="always") as caught:
            load_result(tmp_path / "file").reports[0].record.estimate(Z_ONLY, symmetries=["ZZZZ"])
            estimate(with_parity(own), Z_ONLY, symmetries=["ZZZZ"], **options)
        lacking = [each for each in caught if "lacks the symmetry ZZZZ" in str(each.message)]
        assert len(lacking) == 2 * (own < 1)


def evolved(operator, **keywords):
    circuit = QuantumCircuit(2)
    circuit.append(PauliEvolutionGate(operator, 1.0, **keywords), [0, 1])
    return circuit


NOT_COMMUTING = SparsePauliOp(["ZZ", "IX"])


@pytest.mark.parametrize(
    "operator",
    [NOT_COMMUTING, list(NOT_COMMUTING), SparseObservable(NOT_COMMUTING)],
    ids=["sum", "list", "sparse"],
)
def test_one_trotter_step_runs_with_one_warning(operator):
    circuit, estimator = QuantumCircuit(2), AEQuOEstimator(seed=0)
    circuit.append(evolved(operator).to_gate(), [0, 1])
    with pytest.warns(UserWarning, match="single Trotter step.*SuzukiTrotter"):
        job = estimator.run([(circuit, "IY")])
    assert_agrees(job.result()[0], exact(evolved(operator).decompose(), SparsePauliOp("IY")))
    estimator.run([(circuit, "IY")]).result()


@pytest.mark.parametrize(
    "circuit",
    [
        evolved(SparsePauliOp(["XX", "YY", "ZZ", "IX"], [1, 1, 1, 0])),
        evolved(NOT_COMMUTING, synthesis=LieTrotter(reps=40)),
        evolved(NOT_COMMUTING, synthesis=SuzukiTrotter(reps=10)),
    ],
)
def test_commuting_terms_or_a_chosen_synthesis_draw_none(circuit):
    assert_agrees(estimate(circuit, "IZ"), exact(circuit, SparsePauliOp("IZ")))


@pytest.mark.parametrize(
    ("observable", "conversion"),
    [
        (FermionicOp({"+_0 -_1": 1, "+_1 -_0": 1}), "JordanWignerMapper"),
        ([{"+_0 -_0": 1}], "JordanWignerMapper"),
        ("0.5 [X0 Z1] +\n0.25 [Y1]", "from_sparse_list"),
        ("1.0 [1^ 0] +\n1.0 [0^ 1]", "jordan_wigner"),
        ({"X0 Z1": 1}, "from_sparse_list"),
        (type("QubitOperator", (), {"__module__": "openfermion.ops"})(), "from_sparse_list"),
    ],
)
def test_another_packages_operator_names_its_conversion(observable, conversion):
    with pytest.raises(TypeError, match=conversion):
        estimate(bell(), observable)


def test_labels_with_projectors_are_not_taken_for_that():
    assert_agrees(estimate(bell(), {"Z0": 1, "Z1": -1, "+-": 1}), 1)


def test_the_warning_of_gate_bias_names_both_remedies_also_without_settings():
    circuit = bell()
    for _ in range(6):
        circuit.barrier()
        circuit.cx(0, 1)
    with pytest.warns(UserWarning, match=r"gate noise.*resilience_level=2.*options\.symmetries"):
        estimate(circuit, "ZZ", mode=FakeManilaV2())


def test_refine_adds_shots_to_a_budget_beyond_the_default_limit():
    first = estimate(bell(), "ZI", mode=Service(), default_shots=1_200_000)
    whole = AEQuOEstimator(Service(seed=1)).refine(first, precision=7.5e-4).result()[0]
    assert_agrees(whole, 0, at_most=1.1 * 7.5e-4)
