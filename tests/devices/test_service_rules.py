"""The rules in the guides of IBM's service: limits, units, durations and private jobs."""

import pytest
from qiskit.providers import JobError
from qiskit_ibm_runtime.exceptions import RuntimeJobFailureError

from qiskit_aequo import AEQuOEstimator
from qiskit_aequo.problems import hartree_fock, molecule
from tests.cloud import FAILED, Cloud
from tests.devices.test_service import DOWNLOAD, PUB, assert_paid_once, estimator_on


def test_an_allocation_without_a_limit_may_be_exceeded(cloud):
    cloud.usage = {"usage_allocation_seconds": 10, "usage_consumed_seconds": 50}
    assert_paid_once(estimator_on(cloud.backend).run([PUB]), cloud)


@pytest.mark.parametrize(
    ("usage", "words"),
    [
        ({"usage_limit_reached": True}, "usage limit, so"),
        ({"usage_limit_ru": 10, "usage_consumed_ru": 10.5}, "10.5 of 10 resource units"),
    ],
)
def test_a_limit_that_is_reached_is_refused_in_any_unit(cloud, usage, words):
    cloud.usage = usage
    with pytest.raises(ValueError, match=words):
        estimator_on(cloud.backend).run([PUB])
    assert not cloud.jobs


def test_usage_in_resource_units_is_reported_with_its_unit(cloud):
    cloud.in_units, cloud.usage = True, {"usage_limit_ru": 10, "usage_consumed_ru": 1}
    assert_paid_once(job := estimator_on(cloud.backend).run([PUB]), cloud)
    units = pytest.approx(0.02 * cloud.seconds)
    with pytest.warns(UserWarning, match="resource units"):
        assert job.usage() == units
    assert job.usage(resource_units=True) == units
    assert job.metrics()["usage"] == {
        "value": units,
        "unit": "resource_units",
        "status": "complete",
    }


def test_the_guessed_price_of_a_row_makes_no_jobs():
    def edit(configuration, _):
        configuration.update(default_rep_delay=1, rep_delay_range=[0, 500])  # in microseconds

    with Cloud(edit=edit) as cloud:
        pub = hartree_fock("h2_sto3g"), molecule("h2_sto3g")
        AEQuOEstimator(cloud.backend, seed=0).run([pub], precision=0.005).result()
    assert len(cloud.jobs) <= 2


def test_no_job_takes_three_hours():
    def edit(configuration, _):
        configuration.update(default_rep_delay=40_000, rep_delay_range=[0, 50_000])

    with Cloud(edit=edit, simulate=False) as cloud:
        options = {"default_shots": 300_000, "rounds": 1, "resilience_level": 0}
        result = AEQuOEstimator(cloud.backend, options=options).run([PUB]).result()[0]
    assert max(job.seconds for job in cloud.jobs) < 10_800 < cloud.seconds
    assert (len(cloud.jobs), cloud.executions) == (2, result.metadata["shots"])


def test_a_repetition_delay_outside_its_range_is_refused(cloud):
    with pytest.raises(ValueError, match=r"rep_delay is 250 s.* takes 0 to 0\.0005 s"):
        estimator_on(cloud.backend, rep_delay=250).run([PUB])
    assert not cloud.jobs


def test_a_private_result_is_read_once_and_named_if_it_is_gone(cloud):
    estimator = estimator_on(cloud.backend)
    estimator.options.environment.private = True
    assert_paid_once(estimator.run([PUB]), cloud)
    cloud.drop("GET", DOWNLOAD, served=True)
    with pytest.raises(JobError, match="private job job-2 can be read only once"):
        estimator.run([PUB]).result(timeout=60)
    assert len(cloud.jobs) == 3


def test_a_failure_is_retried_by_its_code_and_not_by_its_words(cloud):
    cloud.fates[0] = {**FAILED, "reason": "Shorten the circuit and try again.", "reason_code": 1520}
    with pytest.raises(RuntimeJobFailureError):
        estimator_on(cloud.backend).run([PUB]).result(timeout=60)
    assert len(cloud.jobs) == 1
