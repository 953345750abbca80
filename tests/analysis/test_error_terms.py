"""Each term of the error bar, on a made-up record in which it is the only one that matters."""

from itertools import product

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from qiskit_aequo.analysis.analysis import Analysis
from qiskit_aequo.circuits.basis import Basis
from qiskit_aequo.circuits.settings import READOUT, Calibration
from qiskit_aequo.graph.bits import pack
from qiskit_aequo.graph.terms import Terms
from qiskit_aequo.record.profile import NoiseProfile
from qiskit_aequo.record.readings import Readings, read
from qiskit_aequo.record.shots import BasisShots, CalibrationShots, Epoch, Record
from qiskit_aequo.statistics.samples import Samples

MANY = 10**12  # shots without any noise to speak of
PLAIN, ENTANGLED = Basis(2, ()), Basis(2, (("cz", (0, 1)), ("h", (0,))))
OUTCOMES = pack(np.array(list(product([False, True], repeat=2)))[:, ::-1].copy())


def samples(mean, shots=MANY):
    """Return shots in which the first bit's Z has exactly this mean, and the second bit is 0."""
    ones = round(shots * (1 - mean) / 2)
    counts = np.array([shots - ones, ones])
    return Samples(OUTCOMES[:2][counts > 0], counts[counts > 0])


def twirled(means, shots):
    return Samples.of_twirled_pairs([samples(m, shots // 2) for m in means for _ in range(2)])


def unamplified(own, basis=PLAIN):
    return BasisShots(0, basis, (None,), (1.0,), (own,), twirled=basis is ENTANGLED)


def analysed(*bases, level=0, readout=None, others=(), exposure=0.1, shares=None):
    """Return the value and the error of the one term that the first bit shows."""
    label = "ZX" if bases[0].basis is ENTANGLED else "ZZ"
    terms, none = Terms.from_observables([SparsePauliOp(label)]), np.zeros((0, 2), int)
    profile = NoiseProfile(2, ((0, 1),), (0.03,), np.array([exposure]), True, 0.1, 1, none, none)
    epoch = Epoch((CalibrationShots(READOUT, readout or samples(1)), *others))
    record = Record(level, profile if level else None, bases, (epoch,), (0,))
    readings = tuple(read(each, np.array([0]), OUTCOMES[1:2], np.ones(1)) for each in bases)
    analysis = Analysis(Readings(record, terms, readings))
    found = analysis.estimate([np.array([[share]]) for share in shares or [1.0]])
    return found.values[0], np.sqrt(found.variances[0])


def test_shot_noise():
    assert analysed(unamplified(samples(0.2, 1000))) == pytest.approx((0.2, 0.96e-3**0.5), rel=0.01)


def test_a_single_shot_is_compared_with_the_others():
    bases = unamplified(samples(0)), unamplified(samples(1, 1))
    assert analysed(*bases, shares=[0.5, 0.5]) == pytest.approx((0.5, 0.5), rel=0.01)


def test_the_spread_between_twirls():
    means = np.linspace(-0.2, 0.2, 16)
    error = analysed(unamplified(twirled(means, 10**6)))[1]
    assert error == pytest.approx(means.std(ddof=1) / 4, rel=0.01)


def test_an_outcome_that_was_seen_seldom():
    """With 4 flips seen, a chance of 8.8 in as many shots is not yet excluded at 95%."""
    value, error = analysed(unamplified(samples(1 - 2 * 4e-4, 10_000)))
    assert 0.95 < (value - 1.96 * error - 1) / (-2 * 8.8e-4) < 1.1


def test_an_outcome_that_was_never_seen():
    """No flip in n shots excludes a chance of 3/n at 95%."""
    value, error = analysed(unamplified(samples(1, 1000)))
    assert (value, 1.96 * error) == (1, pytest.approx(2 * 3e-3, rel=0.1))


def test_the_noise_of_the_readout_calibration():
    found = analysed(unamplified(samples(0.4)), level=1, readout=samples(0.8, 2000))
    assert found == pytest.approx((0.5, 0.5 / 0.8 * (0.36 / 2000) ** 0.5), rel=0.01)


def test_a_readout_calibration_without_a_flip():
    error = analysed(unamplified(samples(0.5)), level=1, readout=samples(1, 200))[1]
    assert error == pytest.approx(0.5 * 2 / 200, rel=0.01)


def test_a_parity_that_is_too_damped_to_read_may_have_any_value():
    value, error = analysed(unamplified(samples(0.001)), level=1, readout=samples(0))
    assert abs(value) < 0.1
    assert error == pytest.approx(1, rel=0.01)


def through_a_cz(calibration, mean=0.5, repetitions=4):
    """Analyse a term that is X at the CZ, so that the calibration on |++> shows its loss."""
    both = [
        CalibrationShots(Calibration("couplers", ((0, 1, repetitions),), pauli), own)
        for pauli, own in (("Z", samples(1)), ("X", calibration))
    ]
    return analysed(unamplified(samples(mean), ENTANGLED), level=1, others=both)


def test_the_noise_of_a_couplers_calibration():
    value, error = through_a_cz(samples(0.8, 1000))
    assert value == pytest.approx(0.5 / 0.8**0.25, rel=1e-3)
    assert error == pytest.approx(value / (4 * 0.8) * (0.36 / 1000) ** 0.5, rel=0.03)


def test_a_couplers_calibration_without_a_flip():
    assert through_a_cz(samples(1, 100))[1] == pytest.approx(0.5 / 4 * 2 / 100, rel=0.01)


def test_the_spread_between_the_twirls_of_a_couplers_calibration():
    means = np.linspace(0.6, 1, 8)
    value, error = through_a_cz(twirled(means, 10**6))
    assert error == pytest.approx(value / (4 * 0.8) * means.std(ddof=1) / 8**0.5, rel=0.03)


def test_a_calibrated_loss_may_be_off_by_some_percent():
    value, error = through_a_cz(samples(np.exp(-4 * 0.05)), 0.5 * np.exp(-0.05 * 1.03))
    assert 1 < abs(value - 0.5) / error < 2


def test_a_stated_loss_may_be_half_of_the_true_one():
    stated = 0.03 * 4 / 3 * 1.25
    value, error = analysed(unamplified(samples(0.5 * np.exp(-2 * stated)), ENTANGLED), level=1)
    assert 1 < abs(value - 0.5) / error < 2


def test_a_coupler_that_leaves_no_signal():
    assert through_a_cz(samples(0), mean=0)[1] == pytest.approx(1, rel=0.01)


def extrapolated(mean, factors, gains=None, shots=MANY, exposure=0.1):
    """Return the error of the value at the factor 0, in standard errors."""
    if gains is None:
        gains = np.linalg.solve(np.vander(factors, increasing=True).T, np.eye(len(factors))[0])
    levels = tuple(samples(mean(factor), shots) for factor in factors)
    basis = BasisShots(0, PLAIN, factors, tuple(gains), levels)
    value, error = analysed(basis, level=2, exposure=exposure)
    return abs(value - mean(0)) / error


def two_decays(rate, spread):
    return lambda factor: 0.9 * np.exp(-rate * factor) * np.cosh(rate * spread * factor)


def test_a_slope_that_no_shot_has_measured():
    assert 0.3 < extrapolated(lambda factor: 0.9 * np.exp(-0.05 * factor), (1,), exposure=0.02) < 2


def test_a_curvature_that_two_factors_cannot_show():
    assert 0.3 < extrapolated(two_decays(0.1, 0.3), (1, 9)) < 2


def test_a_curvature_that_is_seen_to_be_far_larger_than_expected():
    assert 0.3 < extrapolated(two_decays(0.1, 0.9), (1, 3, 9), gains=(9 / 8, 0, -1 / 8)) < 2


def test_what_a_parabola_leaves():
    assert 0.3 < extrapolated(two_decays(0.25, 0.3), (1, 7, 13), exposure=0.25) < 2


def test_the_noise_that_folding_does_not_amplify():
    def mean(factor):
        return 0.9 * np.exp(-0.01 * (factor + 0.006 * (factor > 0)))

    assert 0.3 < extrapolated(mean, (1, 3, 5), exposure=0.01) < 2


def test_a_signal_that_has_decayed_unseen_is_in_the_error_bar_whole():
    assert 0.3 < extrapolated(lambda f: np.exp(-6.0 * f), (1, 3, 5), shots=10**4, exposure=2) < 1
