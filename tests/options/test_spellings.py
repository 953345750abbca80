"""Each option of another estimator is honoured, refused with advice, or warned about."""

import pytest
from qiskit.primitives.backend_estimator_v2 import Options as BackendOptions
from qiskit_aer.primitives.estimator_v2 import Options as AerOptions
from qiskit_ibm_runtime import EstimatorOptions, SamplerV2, options

from qiskit_aequo import AEQuOEstimator, AEQuOOptions
from qiskit_aequo.devices import settings
from qiskit_aequo.devices.device import JobLabel
from qiskit_aequo.options.foreign import is_foreign
from tests.service import Provider, Service
from tests.support import bell


def leaves(group, prefix=()):
    for name in vars(group):
        value = getattr(group, name)
        if is_foreign(value):
            yield from leaves(value, (*prefix, name))
        elif not name.startswith("_"):
            yield (*prefix, name)


@pytest.mark.parametrize(
    "kind", [EstimatorOptions, options.EstimatorOptions, AerOptions, BackendOptions]
)
def test_every_option_of_the_others_is_known_or_has_advice(kind):
    paths, refusals = list(leaves(kind())), []
    for path in paths:
        holder = AEQuOOptions()
        try:
            for name in path:
                holder = getattr(holder, name)
        except ValueError as error:
            refusals.append(str(error))
    assert len(refusals) < len(paths)
    assert [text for text in refusals if "is not supported. " not in text] == []
    assert AEQuOOptions.coerce(kind()) == AEQuOOptions()


@pytest.mark.parametrize("kind", [EstimatorOptions, options.EstimatorOptions])
def test_runtimes_objects_give_what_was_set(cloud, kind):
    theirs = kind(resilience_level=1, default_shots=99)
    theirs.dynamical_decoupling.enable = True
    theirs.environment.job_tags = ["mine"]
    ours = AEQuOOptions(resilience_level=1, default_shots=99, environment={"job_tags": ["mine"]})
    ours.dynamical_decoupling = theirs.dynamical_decoupling
    assert AEQuOEstimator(cloud.backend, options=theirs).options == ours != AEQuOOptions()
    theirs.resilience.pec_mitigation = True
    with pytest.raises(ValueError, match="resilience_level=2"):
        AEQuOEstimator(options=theirs)


def test_update_merges_groups_and_changes_nothing_if_refused():
    ours = AEQuOOptions(twirling={"enable_gates": True})
    ours.update(twirling={"strategy": "all"}, rounds=2, resilience={"pec_mitigation": False})
    assert ours == AEQuOOptions(twirling={"enable_gates": True, "strategy": "all"}, rounds=2)
    with pytest.raises(ValueError, match="No model of the gate noise"):
        ours.update(rounds=3, resilience={"pec_mitigation": True})
    assert ours.rounds == 2
    with pytest.raises(ValueError, match="No model of the gate noise"):
        ours.resilience.pec_mitigation = True
    assert not hasattr(ours.resilience, "pec_mitigation")


@pytest.mark.parametrize("name", ["approximation", "method", "max_time", "skip_transpilation"])
def test_only_a_misspelling_gets_a_hint(name):
    with pytest.raises(ValueError, match="Its options are default_precision"):
        AEQuOOptions(**{name: 1})


@pytest.mark.parametrize("mode", [None, Service(), Provider()])
@pytest.mark.parametrize(
    "given",
    [
        {"dynamical_decoupling": {"enable": True}},
        {"twirling": {"enable_gates": True}},
        {"twirling": {"enable_measure": True}, "resilience_level": 0},
        {"environment": {"private": True}},
        {"execution": {"rep_delay": 1e-4}},
        {"max_execution_time": 10},
    ],
)
def test_what_only_runtime_does_is_refused_elsewhere(mode, given):
    with pytest.raises(ValueError, match=f"{next(iter(given))}.*only Runtime"):
        AEQuOEstimator(mode, options=given)


def test_other_refusals(cloud):
    for mode, given, message in (
        (cloud.backend, {"backend_options": {"method": "stabilizer"}}, "from_backend"),
        (None, {"backend_options": {"metod": 1}}, "Aer refuses"),
        (None, {"backend_options": {"shots": 1}}, "default_shots"),
        (None, {"resilience_level": 2, "twirling": {"enable_gates": False}}, "always twirls"),
        (Service(), {"twirling": {"enable_measure": True}}, "resilience_level=1"),
        (
            SamplerV2(cloud.backend, {"max_execution_time": 5}),
            {"max_execution_time": 9},
            "one place",
        ),
    ):
        with pytest.raises(ValueError, match=message):
            AEQuOEstimator(mode, options=given)


@pytest.mark.parametrize(
    ("twirling", "message"),
    [({"enable_measure": False}, "overridden"), ({"num_randomizations": 32}, "no effect")],
)
def test_twirling_that_mitigation_overrides_draws_a_warning(cloud, twirling, message):
    with pytest.warns(UserWarning, match=message):
        AEQuOEstimator(cloud.backend, options={"resilience_level": 2, "twirling": twirling})


@pytest.mark.parametrize(
    ("level", "place", "left"),
    [
        (0, "options", (True, True)),
        (1, "options", (True, False)),
        (2, "options", (False, False)),
        (2, "sampler_options", (False, False)),
        (2, "sampler", (False, False)),
    ],
)
def test_runtime_twirls_only_what_mitigation_does_not(cloud, monkeypatch, level, place, left):
    seen, run = [], SamplerV2.run
    monkeypatch.setattr(
        SamplerV2, "run", lambda self, pubs: seen.append(self.options.twirling) or run(self, pubs)
    )
    both = {"twirling": {"enable_gates": True, "enable_measure": True}}
    given = {"options": both, "sampler_options": {"execution": {"sampler_options": both}}}
    mode = SamplerV2(cloud.backend, both) if place == "sampler" else cloud.backend
    ours = AEQuOOptions(resilience_level=level, **given.get(place, {}))
    connection = settings.connect(mode, ours, None)
    state = connection.transpiler.prepare(bell()).circuit
    connection.service.submit([(state.measure_all(inplace=False), None, 64)], JobLabel(0))
    assert [(bool(each.enable_gates), bool(each.enable_measure)) for each in seen] == [left]
