import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_aequo import AEQuOEstimator, AEQuOOptions, Covariances
from tests.service import Service
from tests.support import bell, exact, generic_circuit, random_observable, seeds


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"default_shot": 5}, "Did you mean 'default_shots'"),
        ({"max_circuits": 5}, "Did you mean 'cliques.max_circuits'"),
        ({"cliques": {"stratgy": "all"}}, "Did you mean 'strategy'"),
        ({"commutation": "qubit-wise"}, "Did you mean 'qubitwise'"),
        ({"default_shots": 0}, "default_shots"),
        ({"default_shots": 2.5}, "default_shots"),
        ({"rounds": True}, "rounds"),
        ({"growth": np.nan}, "growth"),
        ({"default_precision": -1}, "default_precision"),
        ({"prior": "hartree-fock"}, "prior"),
        ({"statistics": {"risk": (1, 2)}}, "risk"),
        ({"statistics": {"final": "bayesian"}}, "weighting='uniform'"),
    ],
)
def test_bad_options_are_refused_at_once(options, message):
    for build in (lambda: AEQuOEstimator(options=options), lambda: AEQuOOptions(**options)):
        with pytest.raises((ValueError, TypeError), match=message):
            build()


def test_options_are_checked_when_set_and_belong_to_one_estimator():
    shared = AEQuOOptions(default_shots=1e4)
    estimator = AEQuOEstimator(options=shared)
    estimator.options.cliques.max_circuits = 9
    assert (estimator.options.default_shots, shared.cliques.max_circuits) == (10_000, None)
    with pytest.raises(ValueError, match="Did you mean 'rounds'"):
        estimator.options.round = 2


def test_bad_covariances_are_refused():
    for paulis, matrix, message in (
        (["X", "Z"], np.eye(3), "shape"),
        (["X", "Z"], [[1, 0.5], [0, 1]], "symmetric"),
        (["X"], [[np.nan]], "from -1 to 1"),
        (["-X"], [[1]], "no sign"),
    ):
        with pytest.raises(ValueError, match=message):
            Covariances(paulis, matrix)
    options = {"statistics": {"final": Covariances(["XX"], [[0]])}}
    with pytest.raises(ValueError, match="lack the term ZZ"):
        AEQuOEstimator(options=options).run([(bell(), "ZZ")])


def choice(*values):
    return st.sampled_from(values)


@settings(max_examples=120)
@given(
    seed=seeds,
    extra=choice(0, 1, 3, 10, 50, 3000),
    precision=choice(None, None, 3.0, 0.1),
    mode=choice("built-in", "built-in", "packed", "mitigated"),
    count=choice(1, 6, 30),
    options=st.fixed_dictionaries(
        {
            "commutation": choice("general", "qubitwise"),
            "allocator": choice("convex", "convex", "bucket", "neural"),
            "rounds": choice(None, 1, 2, 7),
            "growth": choice(None, 0.3, 1, 50),
            "prior": choice(None, None, generic_circuit(3, 1)),
            "neural": st.just({"steps": 3}),
            "cliques": st.fixed_dictionaries(
                {
                    "strategy": choice("adaptive", "adaptive", "all", "weighted", "ldf"),
                    "max_circuits": choice(None, None, 16),
                }
            ),
            "statistics": st.fixed_dictionaries(
                {
                    "covariance": choice("pooled", "bayesian"),
                    "weighting": choice("optimal", "uniform"),
                    "risk": choice((0, 10, 0.75), (1, 10, 0.25)),
                }
            ),
        }
    ),
)
@pytest.mark.filterwarnings("ignore:The precision")
def test_any_combination_of_stages_keeps_the_budget_and_measures_every_term(
    seed, extra, precision, mode, count, options
):
    circuit = generic_circuit(3, seed)
    observables = [random_observable(3, count, seed), random_observable(3, 2, seed + 1)]
    limit = "default_shots" if precision is None else "max_shots"
    estimator = AEQuOEstimator(
        None if mode == "built-in" else Service(),
        options={**options, limit: 1, "resilience": {"measure_mitigation": mode == "mitigated"}},
        seed=seed,
    )
    minimum = 1
    try:
        estimator.preview([(circuit, observables)], precision=precision)
    except ValueError as error:
        if "max_circuits" in str(error):
            estimator.options.cliques.max_circuits = None
            minimum = 100
        else:
            minimum = int(re.search(r"the minimum is (\d+)", str(error))[1])
    setattr(estimator.options, limit, minimum + extra)

    for _ in range(2):  # the second call is warm
        result = estimator.run([(circuit, observables)], precision=precision).result()[0]
        report = result.reports[0]
        assert report.shots <= minimum + extra
        assert report.shots == minimum + extra or precision or mode != "built-in"
        assert report.circuits <= (estimator.options.cliques.max_circuits or np.inf)
        assert len({term for clique in report.cliques for term in clique.terms}) == len(
            report.paulis
        )
        errors = result.data.evs - [exact(circuit, each) for each in observables]
        assert np.all(np.abs(errors) <= 5 * np.maximum(report.worst_case_stds, result.data.stds))
