import pytest

from qiskit_aequo import AEQuOOptions
from qiskit_aequo.options.estimator import wants_extrapolation, wants_readout_mitigation


def options_of(level, measure=None, zne=None):
    return AEQuOOptions(
        resilience_level=level,
        resilience={"measure_mitigation": measure, "zne_mitigation": zne},
    )


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ((None,), (None, False)),
        ((0,), (False, False)),
        ((1,), (True, False)),
        ((2,), (True, True)),
        ((0, True), (True, False)),
        ((0, True, True), (True, True)),
        ((1, False), (False, False)),
        ((2, None, False), (True, False)),
        ((2, False, False), (False, False)),
        ((None, None, True), (True, True)),
        ((None, None, False), (None, False)),
    ],
)
def test_a_switch_overrides_the_level(given, wanted):
    options = options_of(*given)
    assert (wants_readout_mitigation(options), wants_extrapolation(options)) == wanted


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((3,), "from 0 to 2"),
        ((2, False), "resilience.measure_mitigation=False switches off"),
        ((0, None, True), "resilience_level=0 switches off"),
    ],
)
def test_contradictions_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        options_of(*given)
