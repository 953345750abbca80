from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.noiseless.vqe import excitation_ansatz
from qiskit_aequo import AEQuOEstimator
from qiskit_aequo.inference.estimate import Estimate
from qiskit_aequo.inference.rare_outcomes import EXTRA_FLIPS
from qiskit_aequo.planning.goal import Goal
from qiskit_aequo.planning.mitigation.calibrations import CalibrationSizer
from qiskit_aequo.planning.mitigation.design import Design
from qiskit_aequo.planning.sizing import RoundSizer
from qiskit_aequo.problems import molecule
from tests.support import estimate, ground

PRECISION, SHOTS, COST = 0.001, 4000, 0.1


def need(*, flips, excess=1, prior_factor=1):
    """Return the shots that follow ``SHOTS``, whose variance was ``excess`` times the coming."""
    variance, zero = np.array([excess * COST / SHOTS]), np.zeros(1)
    seldom = EXTRA_FLIPS * variance / flips
    known = SimpleNamespace(
        goal=Goal(PRECISION, 10**9, rounds=5, growth=4),
        ledger=SimpleNamespace(record=SimpleNamespace(shots=SHOTS, data_shots=SHOTS, epochs=())),
        round=2,
        jump_margin=1,
        estimate=Estimate(zero[None], variance[None], zero, seldom, *[zero] * 6),
        settled=None,
        rest=np.ones(1),
        prior_factor=prior_factor,
    )
    calibration = CalibrationSizer(known, 0)
    return RoundSizer(known, Design(), calibration).needed(np.array([COST]))[0]


@pytest.mark.parametrize("flips", [4, 25, 400])
@pytest.mark.parametrize("prior_factor", [1, 9])
def test_a_variance_from_few_flips_is_taken_as_if_it_had_some_more(flips, prior_factor):
    behind = flips * prior_factor
    ratio = need(flips=flips, prior_factor=prior_factor) / need(flips=np.inf)
    assert ratio == pytest.approx((behind + behind**0.5 + 1) / behind, rel=0.02)


@pytest.mark.parametrize("excess", [3, 100])
def test_the_noise_of_a_small_early_round_does_not_inflate_the_later_ones(excess):
    assert need(flips=3, excess=excess) == pytest.approx(need(flips=3))


@pytest.mark.filterwarnings("ignore:The precision")
def test_two_rounds_reach_a_precision_although_the_first_was_planned_blindly():
    """The first round's variance is far below the blind guess, and says nothing of the second's."""
    circuit, hamiltonian, _ = ground("h2_631g")
    runs = [estimate(circuit, hamiltonian, precision=1e-3, rounds=2, seed=s) for s in range(4)]
    assert np.median([each.data.stds for each in runs]) < 1.1e-3


@pytest.mark.filterwarnings("ignore:The precision")
def test_no_early_round_is_small_beside_those_before_it():
    """Such a round teaches nothing, and one flip in it would weigh on the whole estimate."""
    circuit, hamiltonian, _ = ground("h2_sto3g")
    runs = [estimate(circuit, hamiltonian, precision=1 / 64, rounds=5, seed=s) for s in range(12)]
    totals = [np.array([each.shots for each in run.reports[0].history[:-1]]) for run in runs]
    growth = np.concatenate([each[1:] / each[:-1] for each in totals])
    assert len(growth) >= 3
    assert growth.min() > 2.4  # 2.5, but for the rounding to whole units


def test_a_warm_start_does_not_cut_short_the_rounds_that_cost_nothing():
    """A last round that is planned from the pilot alone often misses, and needs a large top-up."""
    hamiltonian = molecule("lih")
    ansatz, rng = excitation_ansatz(hamiltonian), np.random.default_rng(2)
    estimator = AEQuOEstimator(default_precision=5e-3, seed=2)
    points = rng.choice([-0.08, 0.08], (8, ansatz.num_parameters))
    reports = [estimator.run([(ansatz, hamiltonian, at)]).result()[0].reports[0] for at in points]
    cold, *warm = (report.shots for report in reports)
    assert min(report.rounds for report in reports) >= 3
    assert np.mean(warm) < 1.25 * cold
