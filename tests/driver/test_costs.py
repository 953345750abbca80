"""What ``preview`` says before a call, and ``totals`` after it."""

import pytest

from qiskit_aequo import AEQuOEstimator, InterruptedRunError, Totals
from tests.service import Service
from tests.support import bell, generic_circuit, ground, random_observable

PUB = generic_circuit(3), random_observable(3, 12, 0)


@pytest.mark.parametrize("precision", [1.6e-3, None])
@pytest.mark.parametrize("prices", [{}, {"job": 2.0}], ids=["free", "priced"])
def test_a_prior_or_a_warm_start_gives_the_shots_within_a_factor_of_2(precision, prices):
    circuit, observable, _ = ground("h2_631g")
    pubs, options = [(circuit, observable)], {"execution": {"prices": prices}}
    estimator = AEQuOEstimator(options=options, seed=0)
    blind = estimator.preview(pubs, precision=precision)
    assert not blind.informed
    assert all(words in str(blind) for words in ("upper estimate", "options.prior"))
    assert estimator.run(pubs, precision=precision).result()[0].metadata["shots"] < (
        blind.expected_shots / 4
    )
    for own in (estimator, AEQuOEstimator(options={**options, "prior": circuit}, seed=1)):
        preview = own.preview(pubs, precision=precision)
        (report,) = own.run(pubs, precision=precision).result()[0].reports
        assert (preview.informed, str(preview)[:5]) == (True, "About")
        assert 0.5 < preview.expected_shots / report.shots < 2
        assert preview.shots[0] <= preview.expected_shots <= preview.shots[1]
        assert not prices or 0.5 < preview.expected_seconds / report.qpu_seconds < 2


def test_the_totals_are_the_bill_of_runs_failures_resumptions_and_refinements():
    service = Service(faults={1: "ERROR"})
    options = {"default_shots": 3000, "rounds": 2, "execution": {"retries": 0}}
    estimator = AEQuOEstimator(service, options=options, seed=0)
    assert estimator.totals == Totals()
    with pytest.raises(InterruptedRunError):
        estimator.run([PUB, (bell(), "ZI")]).result()
    assert (estimator.totals.calls, estimator.totals.jobs) == (1, 2)
    whole = estimator.refine(estimator.resume().result(), shots=2000).result()
    totals, reports = estimator.totals, [each.reports[0] for each in whole]
    assert (totals.calls, totals.jobs) == (3, len(service.submissions))
    assert totals.shots == sum(report.shots for report in reports)
    assert totals.qpu_seconds == pytest.approx(sum(report.qpu_seconds for report in reports))
    assert f"3 calls: {totals.shots:,} shots" in str(totals)


def test_the_totals_of_the_built_in_simulation_are_those_of_its_reports():
    estimator = AEQuOEstimator(seed=0)
    reports = [estimator.run([PUB], precision=0.05).result()[0].reports[0] for _ in range(3)]
    assert estimator.totals.shots == sum(report.shots for report in reports)
    assert estimator.totals.jobs == sum(report.jobs for report in reports)
    assert estimator.totals.qpu_seconds == pytest.approx(sum(r.qpu_seconds for r in reports))
