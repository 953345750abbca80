"""Level 2 keeps what the user has built, and takes Runtime's settings."""

import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit_ibm_runtime import EstimatorOptions

from qiskit_aequo import AEQuOEstimator, AEQuOOptions, Estimation
from qiskit_aequo.circuits.preparation import operations
from tests.cloud import Cloud
from tests.inference.test_levels import OBSERVABLE, ladder
from tests.support import assert_agrees, bell, depolarizing, estimate, exact


def with_factors(factors):
    return {"resilience_level": 2, "resilience": {"zne": {"noise_factors": factors}}}


@pytest.mark.parametrize(
    ("given", "used"),
    [
        ((1, 3), [1, 3]),
        ([1.0, 1.2, 1.6, 2.5], [1, 1.2, 1.6, 2.5]),
        (np.array([3, 1.33, 3]), [1, 4 / 3, 3]),
    ],
)
def test_the_users_noise_factors_are_used(given, used):
    options = {**with_factors(given), "default_shots": 100_000, "rounds": 1}
    result = estimate(ladder(3), "IZZ", mode=depolarizing(0.02), **options)
    assert result.metadata["noise_factors"] == used
    means, errors = result.data.evs_noise_factors, result.data.stds_noise_factors
    rate = -np.log(means[-1] / exact(ladder(3), OBSERVABLE[1])) / used[-1]
    expected = exact(ladder(3), OBSERVABLE[1]) * np.exp(-rate * np.array(used))
    assert np.all(np.abs(means - expected) < 4 * np.hypot(errors, errors[-1]))
    assert_agrees(result, exact(ladder(3), OBSERVABLE[1]), at_most=0.04)


def test_they_survive_a_restart_and_name_a_checkpoint(tmp_path):
    options = {**with_factors((1, 7)), "default_shots": 400, "rounds": 1}
    Estimation(bell(), "ZZ", options=options).save(tmp_path / "saved")
    czs = {r.circuit.count_ops().get("cz") for r in Estimation.load(tmp_path / "saved").ask()}
    assert czs - {None, 5} == {1, 7}  # the others calibrate
    for factors in ((1, 1.5), (1, 3)):
        options |= {**with_factors(factors), "execution": {"checkpoint": tmp_path / "runs"}}
        result = estimate(bell(), "ZZ", mode=depolarizing(0.01), **options)
        assert result.metadata["noise_factors"] == list(factors)


@pytest.mark.parametrize(
    ("factors", "error"),
    [
        *(
            (each, ValueError)
            for each in [(1,), (3, 3), (0.5, 1), (1, 1.01), (1, np.nan), (1, 1e9)]
        ),
        *((each, TypeError) for each in [3, "135", (1, "3"), (True, 3)]),
    ],
)
def test_bad_noise_factors_are_refused(factors, error):
    with pytest.raises(error, match="noise_factors"):
        AEQuOOptions(**with_factors(factors))


def test_runtimes_other_tuning_warns_and_stops_nothing():
    theirs = EstimatorOptions(resilience_level=2, default_shots=2000)
    theirs.resilience.zne.noise_factors = (1, 2)
    theirs.resilience.zne.extrapolator = "linear"
    estimator = AEQuOEstimator(depolarizing(0.01), options=theirs, seed=0)
    estimator.options.resilience.measure_noise_learning.num_randomizations = 64
    with pytest.warns(UserWarning, match=r"zne\.extrapolator, .*num_randomizations: no effect"):
        result = estimator.run([(bell(), "ZZ")]).result()[0]
    assert result.metadata["noise_factors"] == [1, 2]


def test_a_native_rzz_draws_a_warning_before_any_job():
    circuit = QuantumCircuit(2)
    circuit.rzz(0.3, 0, 1)
    with Cloud("fractional", simulate=False, use_fractional_gates=True) as cloud:
        with pytest.warns(UserWarning, match="rzz .* two CZs"):
            AEQuOEstimator(cloud.backend, options={"resilience_level": 2}).preview(
                [(circuit, "ZZ")]
            )
        with warnings.catch_warnings(action="error"):
            AEQuOEstimator(cloud.backend, options={"resilience_level": 1}).preview(
                [(circuit, "ZZ")]
            )


@pytest.mark.parametrize("sequence", ["XX", "XY4"])
@pytest.mark.parametrize("level", range(3))
def test_dynamical_decoupling_pulses_only_the_used_qubits(cloud, level, sequence):
    circuit = bell().tensor(QuantumCircuit(1))
    for _ in range(4):
        circuit.cx(1, 0)
        circuit.barrier(0, 1)
    isa = transpile(circuit, cloud.backend, initial_layout=[0, 1, 2], optimization_level=0)
    options = {"resilience_level": level, "default_shots": 300, "rounds": 1}
    options["dynamical_decoupling"] = {"enable": True, "sequence_type": sequence}
    result = estimate(isa, "IIXXI", mode=cloud.backend, **options)
    assert_agrees(result, 1, at_most=0.25)
    (job,) = cloud.jobs
    steps = {step for each in job.circuits for step in operations(each)}
    assert {("x", (2,)), ("delay", (2,))} <= steps
    assert {qubit for _, qubits in steps for qubit in qubits} == {0, 1, 2}
