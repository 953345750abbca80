"""Quotas, and the rows and limits of IBM's jobs."""

import warnings
from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp

from qiskit_aequo import AEQuOEstimator
from qiskit_aequo.devices import packing
from qiskit_aequo.devices.ibm import instructions
from tests.cloud import Cloud
from tests.support import (
    assert_agrees,
    bell,
    exact,
    generic_circuit,
    only_errors,
    random_observable,
    transmons,
)

PUB = (bell(), SparsePauliOp(["ZI", "XX"]))


def run(mode, pub=PUB, precision=None, **options):
    return AEQuOEstimator(mode, options=options, seed=0).run([pub], precision=precision).result()[0]


def test_a_budget_beyond_the_quota_is_refused_with_both_figures(cloud):
    cloud.quota = 2
    with pytest.raises(ValueError, match=r"at least \d\.\d QPU seconds.* has 2\.0 left"):
        run(cloud.backend, default_shots=20_000)
    assert not cloud.jobs


def test_a_precision_that_may_exceed_the_quota_draws_a_warning_before_any_job(cloud):
    cloud.quota = 600
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(UserWarning, match=r"take [\d,]+ QPU.* 600 left"),
    ):
        run(cloud.backend, precision=5e-4, max_shots=10**8)
    assert not cloud.jobs


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("status", [None, 403])
def test_a_quota_that_suffices_or_is_not_told_stops_nothing(cloud, status):
    cloud.quota = 600
    if status:
        cloud.quota = 1
        cloud.drop("GET", "/instances/usage", status=status)
    assert_agrees(run(cloud.backend, default_shots=2000), exact(*PUB))


def test_the_quota_is_compared_with_what_a_prior_expects(cloud):
    """The state has no variance, so it needs far fewer shots than a generic one."""
    cloud.quota, pub = 30, (bell(), SparsePauliOp(["ZZ", "XX"]))
    options = {"precision": 3e-3, "resilience_level": 0}
    with warnings.catch_warnings(action="error", category=UserWarning):
        with pytest.raises(UserWarning, match=r"30 left.* upper estimate.*prior"):
            run(cloud.backend, pub, **options)
        assert_agrees(run(cloud.backend, pub, prior=bell(), **options), 2)
    assert cloud.seconds < 30


@pytest.mark.parametrize("level", [0, 1, 2])
@pytest.mark.parametrize("goal", [{"default_shots": 30_000}, {"default_precision": 0.06}])
def test_rows_have_16_shots_where_the_budget_allows(level, goal):
    pub = generic_circuit(3), random_observable(3, 20, 0)
    device = transmons(only_errors())
    with Cloud("fez", sampler=lambda _: device) as cloud:
        assert_agrees(run(cloud.backend, pub, resilience_level=level, **goal), exact(*pub))
    assert min(job.shots for job in cloud.jobs) >= 16


def test_a_small_budget_keeps_its_small_rows(cloud):
    pub = generic_circuit(3), random_observable(3, 20, 0)
    assert run(cloud.backend, pub, default_shots=120).metadata["shots"] > 110


def deep_sweep(points):
    circuit = QuantumCircuit(1)
    circuit.rz(Parameter("a"), 0)
    for _ in range(100):
        circuit.x(0)
    return circuit, "Z", np.linspace(0, 1, points)[:, None]


def test_no_job_exceeds_the_instructions_of_a_qubit_and_preview_counts_them(monkeypatch):
    for module in (instructions, packing):
        monkeypatch.setattr(module, "MAX_INSTRUCTIONS", 60_000)
    with Cloud(simulate=False) as cloud:
        options = {"rounds": 1, "default_shots": 2000, "resilience_level": 0}
        estimator = AEQuOEstimator(cloud.backend, options=options)
        preview = estimator.preview([deep_sweep(10)])
        estimator.run([deep_sweep(10)]).result()
    assert preview.jobs == len(cloud.jobs) > 1
    for job in cloud.jobs:
        pulses = Counter(step.name for step in job.circuits[0].data)["x"]
        assert (pulses, job.pubs) == (100, 1)
        assert job.rows * (2 * pulses + 50) <= 60_000


def test_circuits_with_very_unequal_rows_go_to_different_jobs():
    options = {"rounds": 1, "default_shots": 1024, "resilience_level": 0}
    # The second circuit has a term so light that it gets a single row.
    pubs = [deep_sweep(70), (bell(), SparsePauliOp(["ZZ", "XX"], [1, 1e-4]))]
    with Cloud(simulate=False) as cloud:
        estimator = AEQuOEstimator(cloud.backend, options=options)
        preview = estimator.preview(pubs)
        result = estimator.run(pubs).result()
    assert sorted(job.rows for job in cloud.jobs)[0] == 1
    assert preview.jobs == len(cloud.jobs) == 2
    assert sum(each.metadata["shots"] for each in result) == cloud.executions


def test_preview_counts_the_jobs_of_a_later_round_that_is_split(cloud):
    options = {"default_shots": 20_000, "execution": {"max_shots_per_job": 4096}}
    estimator = AEQuOEstimator(cloud.backend, options=options, seed=0)
    preview = estimator.preview([PUB])
    estimator.run([PUB]).result()
    assert preview.jobs == len(cloud.jobs) > 4
