"""The fit of the decays, on exact means."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import simpson

from qiskit_aequo.inference.extrapolation.decays import (
    _CANCELLED_SLOPE,
    FactorMeans,
    _misfit,
    fit_decays,
)
from qiskit_aequo.inference.extrapolation.reference import Reference
from qiskit_aequo.inference.profile import NoiseProfile

FACTORS = np.array([1.0, 3.0, 5.0])


def measured(means, shots):
    shots = np.full(means.shape, float(shots))
    return FactorMeans(FACTORS, means, shots, shots, shots)


def fitted(means, *, shots=10**7, rounds=1, exposure=0.2, lengths=2, plain=None, **stated):
    """Return the decays of terms with these means, as factors x terms."""
    count = means.shape[1]
    support = np.arange(2) < np.broadcast_to(lengths, count)[:, None]
    terms = SimpleNamespace(sizes=np.ones(count), x=support, z=support)
    exposures = np.full(count, exposure)
    profile = NoiseProfile(4, None, (), exposures, True, 1, [[0, 1]], [exposure], **stated)
    data, reference = [measured(means, shots)] * rounds, Reference(lost=np.array([]))
    return fit_decays(data, terms, profile, reference, plain or count)


def beside_others(mean):
    """Return a term's means, and those of eight terms with the rate 0.2."""
    return np.column_stack([mean, *[0.8 * np.exp(-0.2 * FACTORS)] * 8])


@pytest.mark.parametrize("rounds", [1, 3])
def test_a_mean_of_paths_that_cancel_gets_their_rate_and_not_its_own_slope(rounds):
    mean = 0.6 * np.exp(-0.19 * FACTORS) - 0.5 * np.exp(-0.21 * FACTORS)
    assert np.log(mean[0] / mean[2]) / 4 < 0.13
    assert fitted(beside_others(mean), rounds=rounds).rates[0] == pytest.approx(0.2, rel=0.15)


def test_a_mean_of_1_has_no_paths_that_cancel_and_keeps_its_own_rate():
    decays = fitted(beside_others(np.exp(-0.3 * FACTORS)), branchings=0)
    assert decays.rates[0] == pytest.approx(0.3, rel=0.02)


def test_a_clifford_circuit_decays_exponentially():
    decays = fitted(beside_others(np.exp(-0.2 * FACTORS)), lengths=1, branchings=0)
    assert decays.curves(FACTORS) == pytest.approx(np.exp(-np.outer(decays.rates, FACTORS)))


def test_products_with_symmetries_do_not_shift_the_decays_of_the_terms():
    """Here they decay three times as fast for their exposures, and every fit is noisy."""
    means = 0.5 * np.exp(-np.outer(FACTORS, np.repeat([0.2, 0.6], 6)))
    both, alone = (fitted(own, shots=300, exposure=0.4, plain=6) for own in (means, means[:, :6]))
    assert both.rates[:6] == pytest.approx(alone.rates)
    assert both.rates[6:] == pytest.approx(0.6, rel=0.15)


@given(st.integers(0, 2**32), st.integers(1, 3), st.floats(0.05, 0.4))
def test_the_misfit_is_that_of_a_numerical_integral_over_the_slope(seed, rounds, rate):
    rng, slopes = np.random.default_rng(seed), np.linspace(-0.8, 0.8, 4001)
    means = rng.uniform(-0.3, 0.3) * np.exp(-0.2 * FACTORS) + rng.normal(0, 0.01, (rounds, 3))
    drifts, shots = rng.uniform(0.8, 1.2, rounds), 3000
    exponents = rate * np.outer(drifts, FACTORS)
    curves = (1 + 0.03 * exponents) ** (-1 / 0.03)
    squares = -shots * np.sum(means**2)
    for own, curve, exponent in zip(means, curves, exponents, strict=True):
        left = own[:, None] - np.outer(curve * exponent, slopes)
        squares = squares + shots * np.linalg.lstsq(curve[:, None], left, rcond=None)[1]
    variance = _CANCELLED_SLOPE**2 * (1 - (np.sum(means * curves) / np.sum(curves**2)) ** 2)
    density = np.exp(-(squares + slopes**2 / variance) / 2) / np.sqrt(2 * np.pi * variance)
    data, term = [measured(own[:, None], shots) for own in means], np.array([0])
    found = _misfit(data, drifts, np.array([[rate]]), term, np.array([0.03]))
    assert found.item() == pytest.approx(-2 * np.log(simpson(density, x=slopes)), abs=1e-6)
