"""Each term of the error bar, on a made-up record in which it is the only one that matters."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from qiskit_aequo.circuits.basis import READOUT, Basis, Calibration
from qiskit_aequo.inference.analysis import Analysis
from qiskit_aequo.inference.profile import NoiseProfile
from qiskit_aequo.inference.record import (
    BasisShots,
    CalibrationShots,
    Epoch,
    Readings,
    Record,
    read,
)
from qiskit_aequo.inference.samples import Samples
from qiskit_aequo.inference.shares import Shares
from qiskit_aequo.paulis.bits import pack
from qiskit_aequo.paulis.terms import Terms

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
    return BasisShots(0, basis, (None,), (own,), twirled=basis is ENTANGLED)


def analysed(*bases, level=0, readout=None, others=(), exposure=0.1, shares=None, **stated):
    """Return the value and the error of the one term that the first bit shows."""
    label = "ZX" if bases[0].basis is ENTANGLED else "ZZ"
    terms, none = Terms.from_observables([SparsePauliOp(label)]), np.zeros((0, 2), int)
    profile = NoiseProfile(2, ((0, 1),), (0.03,), np.array([exposure]), True, 1, none, np.zeros(0))
    profile = replace(profile, **stated)
    epoch = Epoch((CalibrationShots(READOUT, readout or samples(1)), *others))
    record = Record(level, profile if level else None, bases, (epoch,), (0,))
    readings = tuple(read(each, np.array([0]), OUTCOMES[1:2], np.ones(1)) for each in bases)
    analysis = Analysis(Readings(record, terms, readings))
    found = analysis.estimate(Shares(np.array([[share]]) for share in shares or [1.0]))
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
        CalibrationShots(Calibration("couplers", ((0, 1, repetitions),), turned), own)
        for turned, own in (((), samples(1)), ((0, 1), calibration))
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


def joint(chance, shots=MANY):
    """Return shots in which both bits flip together with this chance."""
    both = round(shots * chance)
    return Samples(OUTCOMES[[0, 3]], np.array([shots - both, both]))


def after_a_one_sided_cz(single=None):
    """The control flips after each CZ, so XZ → XI loses nothing, and XI → XZ loses 0.04."""
    loss, couplers = 0.04, ((0, 1, 4),)
    control_flips = Samples(OUTCOMES[[0, 2]], samples(np.exp(-4 * loss)).counts)
    others = [
        CalibrationShots(Calibration("couplers", couplers), control_flips),
        CalibrationShots(Calibration("couplers", couplers, (0, 1)), samples(np.exp(-2 * loss))),
    ]
    if single is not None:
        others.append(CalibrationShots(Calibration("couplers", ((0, 1, 1),), (0,)), single))
    return analysed(unamplified(samples(0.5), ENTANGLED), level=1, others=others)


def test_a_loss_that_may_be_on_either_side_of_a_cz():
    value, error = after_a_one_sided_cz()
    assert value == pytest.approx(0.5 * np.exp(0.02))
    assert 0.5 < (value - 0.5) / error < 2


def test_one_cx_tells_on_which_side_it_is():
    value, error = after_a_one_sided_cz(Samples(OUTCOMES[[0, 2]], samples(np.exp(-0.04)).counts))
    assert (value, error) == pytest.approx((0.5, 0), abs=3e-4)


def with_start_errors(chances, shots=MANY, excited=True, cz_loss=1e-9):
    """Analyse a ZZ that begins on the first qubit alone, and is read as 0.5 without the errors."""
    one_cz = {"gate_qubits": np.array([[0, 1]]), "gate_losses": np.array([cz_loss])}
    others = [CalibrationShots(Calibration("start", width=2), samples(1))]
    for control, length in product(range(2), (1, 5)):
        circuit = Calibration("start", ((0, 1, length),), (1 - control,), 2)
        others.append(CalibrationShots(circuit, joint(chances[control], shots)))
    mean, flipped = 0.5 * (1 - 2 * chances[0]), None
    if excited:
        flipped = twirled([-mean, mean], MANY if excited is True else excited)
        flipped = replace(flipped, excited=flipped.twirls)
    basis = BasisShots(0, PLAIN, (1, 3, 5), (samples(mean),) * 3, excited=flipped)
    readout = samples(np.prod(1 - 2 * np.array(chances)))
    layers = {"circuit_width": 2, "pairs": ((0, 1),), "branchings": 0, **one_cz}
    return analysed(basis, level=2, readout=readout, others=others, exposure=1e-6, **layers)


@pytest.mark.parametrize("chances", [(0.03, 0), (0, 0.03), (0.01, 0.02)])
def test_each_qubit_has_its_own_start_error(chances):
    assert with_start_errors(chances) == pytest.approx((0.5, 0), abs=1e-4)


def test_the_noise_of_the_start_calibration():
    """Only the second qubit's loss matters, and its coincidences are binomial."""
    value, error = with_start_errors((0.02, 0.02), shots=10**6)
    loss_error = 2 * (0.02 / 10**6) ** 0.5 / 0.96 * np.hypot(5 / 4, 1 / 4)
    assert error == pytest.approx(value * loss_error, rel=0.1)


def test_the_noise_of_the_excited_shots():
    error = with_start_errors((0.02, 0.02), excited=100)[1]
    assert error == pytest.approx(0.04 / 2 * (2 * 0.77 / 100) ** 0.5 / 0.92, rel=0.1)


def test_a_response_to_the_start_that_no_shot_has_measured():
    value, error = with_start_errors((0.02, 0.02), excited=False)
    assert 0.5 < (value - 0.5) / error < 2


def test_a_flip_before_the_first_cz_may_pass_for_one_at_the_start():
    assert with_start_errors((0, 0), cz_loss=0.01)[1] == pytest.approx(0.5 * 0.0015, rel=0.05)


def extrapolated(mean, factors, shots=MANY, **arguments):
    """Return the error of the value at the factor 0, in standard errors."""
    levels = tuple(samples(mean(factor), shots) for factor in factors)
    value, error = analysed(BasisShots(0, PLAIN, factors, levels), level=2, **arguments)
    return abs(value - mean(0)) / error


def two_decays(rate, spread):
    return lambda factor: 0.9 * np.exp(-rate * factor) * np.cosh(rate * spread * factor)


def test_a_slope_that_no_shot_has_measured():
    assert 0.3 < extrapolated(lambda factor: 0.9 * np.exp(-0.05 * factor), (1,), exposure=0.02) < 2


def test_a_curvature_that_two_factors_cannot_show():
    assert 0.3 < extrapolated(two_decays(0.1, 0.45), (1, 9)) < 2


def test_a_curvature_that_is_seen_to_be_far_larger_than_expected():
    assert 0.3 < extrapolated(two_decays(0.1, 0.9), (1, 3, 9), shots=10**7) < 2


def test_paths_that_cancel_bend_a_mean_that_hardly_decays():
    def mean(factor):
        return 0.4 * np.exp(-0.12 * factor) - 0.2 * np.exp(-0.22 * factor)

    assert 0.3 < extrapolated(mean, (1, 3, 5), shots=10**6, exposure=0.18) < 2


def test_what_a_parabola_leaves():
    assert 0.3 < extrapolated(two_decays(0.25, 0.3), (1, 7, 13), exposure=0.25) < 2


def test_a_fractional_factor_of_one_block_is_a_mixture_of_two_whole_ones():
    def mean(factor):
        return 0.9 * np.interp(factor, [0, 1, 3], np.exp(-0.3 * np.array([0, 1, 3])))

    assert 0.3 < extrapolated(mean, (1, 2), exposure=0.3, branchings=0, blocks=1) < 2


def test_a_value_far_beyond_1_is_held_back_and_not_trusted():
    levels = tuple(samples(mean, 10**6) for mean in (0.5, 0.3, 0.1))
    value, error = analysed(BasisShots(0, PLAIN, (1, 1.2, 1.6), levels), level=2, blocks=100)
    assert value == pytest.approx(1.25)
    assert error > 0.5


def test_the_noise_that_folding_does_not_amplify():
    def mean(factor):
        return 0.9 * np.exp(-0.01 * (factor + 0.006 * (factor > 0)))

    assert 0.3 < extrapolated(mean, (1, 3, 5), exposure=0.01) < 2


def test_a_signal_that_has_decayed_unseen_is_in_the_error_bar_whole():
    assert 0.3 < extrapolated(lambda f: np.exp(-6.0 * f), (1, 3, 5), shots=10**4, exposure=2) < 1


def with_a_waiting_qubit(loss, shots=MANY):
    """The term is a Z on a third qubit, which waits for one CZ. Its value without that is 0.5."""
    terms, basis = Terms.from_observables([SparsePauliOp("ZZZ")]), Basis(3, (("cz", (1, 2)),))
    none = np.zeros((0, 2), int), np.zeros(0)
    profile = NoiseProfile(3, ((1, 2),), (0.03,), np.array([1e-6]), True, 0, *none, circuit_width=3)
    calibrations = [(READOUT, samples(1))]
    calibrations += [(Calibration("couplers", ((1, 2, 4),), q), samples(1)) for q in ((), (1, 2))]
    calibrations += [(Calibration("waits", ((1, 2, 32),)), samples(np.exp(-32 * loss), shots))]
    own = BasisShots(0, basis, (1, 3, 5), (samples(0.5 * np.exp(-loss)),) * 3, twirled=True)
    epoch = Epoch(tuple(CalibrationShots(*each) for each in calibrations))
    readings = read(own, np.array([0]), pack(np.ones((1, 3), bool)), np.ones(1))
    data = Readings(Record(2, profile, (own,), (epoch,), (0,)), terms, (readings,))
    found = Analysis(data).estimate(Shares([np.ones((1, 1))]))
    return found.values[0], np.sqrt(found.variances[0])


def test_the_loss_of_a_wait_may_differ_between_qubits():
    assert with_a_waiting_qubit(0.02) == pytest.approx((0.5, 0.5 * 0.02 * 0.3), rel=0.02)


def test_the_noise_of_the_calibration_of_waits():
    error = with_a_waiting_qubit(1e-4, shots=400)[1]
    assert error == pytest.approx(0.5 / 32 * (0.0064 + 1 / 400) ** 0.5 / 20, rel=0.3)
