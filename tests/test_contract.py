"""The EstimatorV2 contract."""

import copy
import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob, StatevectorEstimator
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp

from qiskit_aequo import AEQuOEstimator
from tests.support import assert_agrees, bell, estimate, generic_circuit, random_observable

A, B = Parameter("a"), Parameter("b")
ANSATZ = QuantumCircuit(2, metadata={"name": ["mine"]})
ANSATZ.ry(B, 0)
ANSATZ.cx(0, 1)
ANSATZ.rx(A, 1)
VALUES = np.random.default_rng(0).uniform(-3, 3, (2, 3, 2))
MIXED = ["ZZ", SparsePauliOp(["XX", "ZY", "II"], [1, -2, 3]), {"YI": 0.5, Pauli("-IZ"): 1}]


@pytest.mark.parametrize(
    "pub",
    [
        (ANSATZ, "ZZ", [0.1, 0.2]),
        (ANSATZ, Pauli("-XX"), {B: 0.3, A: 2}),
        (ANSATZ, MIXED, {("b", "a"): VALUES}),
        (ANSATZ, MIXED, VALUES[:, :1]),
        (ANSATZ, [[each] for each in MIXED], VALUES[0, :2]),
        (ANSATZ, PauliList(["XX", "-ZI"]), VALUES[0, 0]),
        (ANSATZ, np.array([["XX"], ["ZI"]]), VALUES[0, :1]),
        (ANSATZ, SparseObservable.from_list([("+0", 2), ("rZ", 1)]), VALUES),
        (ANSATZ, "ZZ", VALUES[0, :0]),
        (bell(), "XX"),
        (bell(), "XX", None),
        (bell(), "XX", []),
        (bell(), ["XX", "ZI"], [[]]),
        EstimatorPub.coerce((ANSATZ, MIXED, VALUES[0])),
    ],
)
def test_pubs_broadcast_as_in_qiskit(pub):
    coerced = EstimatorPub.coerce(pub)
    operators = coerced.observables.sparse_observables_array()
    operators = np.frompyfunc(lambda each: each.as_paulis(), 1, 1)(operators)
    expected = (
        StatevectorEstimator()
        .run([(coerced.circuit, operators, coerced.parameter_values)])
        .result()[0]
    )
    (result,) = AEQuOEstimator(seed=0).run(iter([pub]), precision=0.01).result()
    assert result.data.shape == result.data.evs.shape == result.data.stds.shape == coerced.shape
    assert len(result.reports) == coerced.parameter_values.size
    assert_agrees(result, expected.data.evs, at_most=0.0115)


def test_no_pubs_and_no_observables():
    assert len(AEQuOEstimator().run([]).result()) == 0
    result = estimate(ANSATZ, [], [0.1, 0.2])
    assert (result.data.evs.shape, result.metadata["shots"]) == ((0,), 0)


def test_the_pub_then_run_then_the_options_decide_the_goal():
    estimator = AEQuOEstimator(seed=0)
    assert isinstance(estimator, BaseEstimatorV2)

    def goals(**keywords):
        job = estimator.run([(bell(), "ZI", None, 0.1), (bell(), "ZI")], **keywords)
        assert isinstance(job, BasePrimitiveJob)
        results = job.result()
        assert job.done()
        return [result.metadata["target_precision"] for result in results], results[1].metadata[
            "shots"
        ]

    assert goals()[0] == [0.1, estimator.default_precision] == [0.1, None]
    estimator.options.default_shots = 777
    assert goals() == ([0.1, None], 777)
    assert goals(precision=0.2)[0] == [0.1, 0.2]


def test_metadata_is_small_json_and_results_pickle():
    results = AEQuOEstimator(seed=0).run([(ANSATZ, MIXED, VALUES[:, :1])]).result()
    metadata = json.loads(json.dumps(results[0].metadata))
    assert metadata["circuit_metadata"] == {"name": ["mine"]}
    assert metadata["shots"] == sum(report.shots for report in results[0].reports)
    (again,) = pickle.loads(pickle.dumps(results))
    assert np.array_equal(again.data.evs, results[0].data.evs)
    assert list(map(str, again.reports)) == list(map(str, results[0].reports))


@pytest.mark.parametrize(
    ("pubs", "error", "message"),
    [
        ((bell(), "ZZ"), ValueError, r"not run\(\(circuit"),
        (bell(), ValueError, "list of PUBs"),
        ([("circuit", "ZZ")], TypeError, "QuantumCircuit"),
        ([(bell(), "ZZZ")], ValueError, "2 qubits and an observable has 3"),
        ([(bell(), 3.0)], TypeError, "not float"),
        ([(bell(), [["ZZ"], "XX"])], ValueError, "different lengths"),
        ([(bell(), SparsePauliOp(["ZZ"], np.array([A])))], TypeError, "unbound parameters"),
        ([(bell(), "ZZ", [0.1])], ValueError, "0 parameters"),
        ([(ANSATZ, "ZZ")], ValueError, "2 parameters"),
        ([(ANSATZ, "ZZ", [1, 2, 3])], ValueError, "2 parameters"),
        ([(ANSATZ, "ZZ", np.array([1j, 2]))], ValueError, "real"),
        ([(ANSATZ, ["ZZ", "XX"], VALUES[0])], ValueError, "not broadcastable"),
    ],
)
def test_bad_pubs_are_refused_by_run(pubs, error, message):
    with pytest.raises(error, match=message):
        AEQuOEstimator().run(pubs)


def test_bad_arguments_are_refused_by_the_constructor():
    for keywords in ({"mode": "aer"}, {"seed": 0.5}, {"options": 3}, {"pass_manager": 1}):
        with pytest.raises(TypeError, match=next(iter(keywords))):
            AEQuOEstimator(**keywords)


def test_a_seed_fixes_the_sequence_of_runs_and_no_run_repeats():
    def sequence(seed):
        estimator = copy.deepcopy(AEQuOEstimator(seed=seed))
        pub = (generic_circuit(3), random_observable(3, 12, 0))
        return [float(estimator.run([pub]).result()[0].data.evs) for _ in range(3)]

    assert sequence(1) == sequence(1)
    assert sequence(np.random.default_rng(1)) == sequence(np.random.default_rng(1))
    assert len({*sequence(1), *sequence(2), *sequence(None)}) == 9
    twins = map(copy.deepcopy, [AEQuOEstimator()] * 2)
    first, second = (
        each.run([(bell(), ["ZI", "XI", "YI"])]).result()[0].data.evs for each in twins
    )
    assert not np.array_equal(first, second)


def test_inputs_are_never_changed_and_later_changes_do_not_reach_the_run():
    circuit, observable, values = (
        ANSATZ.measure_all(inplace=False),
        SparsePauliOp(["ZZ", "ZZ", "XI"]),
        VALUES.copy(),
    )
    options = {"cliques": {"max_circuits": 5}}
    before = copy.deepcopy((circuit, observable, options))
    job = AEQuOEstimator(options=options, seed=0).run([(circuit, observable, values)])
    values[:] = 0
    job.result()[0].metadata["circuit_metadata"]["name"].clear()
    assert (circuit, observable, options) == before
    assert circuit.metadata == {"name": ["mine"]}
    assert_agrees(
        job.result()[0],
        StatevectorEstimator().run([(ANSATZ, observable, VALUES)]).result()[0].data.evs,
    )


def test_one_estimator_from_several_threads():
    estimator, observable = AEQuOEstimator(seed=0), random_observable(2, 9, 0)
    pubs = [
        (ANSATZ, observable, values) for values in np.random.default_rng(0).uniform(-3, 3, (24, 2))
    ]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda pub: estimator.run([pub]).result()[0], pubs))
    for result, expected in zip(results, StatevectorEstimator().run(pubs).result(), strict=True):
        assert_agrees(result, expected.data.evs, at_most=0.05)


def test_heavy_libraries_load_only_when_used():
    script = (
        "import sys, qiskit, qiskit_aequo.visualization\n"
        "qiskit_aequo.AEQuOEstimator().run([(qiskit.QuantumCircuit(1), 'X')]).result()\n"
        "print([m for m in ('torch', 'qiskit_ibm_runtime', 'matplotlib') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
