"""Each part of the error bar against its formula in docs/reference/error_bars.md, on several terms.

The formulas are written out again, shot by shot, with their numbers. They have to agree to many
digits, so no part can be halved, doubled or summed with the wrong signs.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from qiskit.quantum_info import PauliList, SparsePauliOp
from scipy.stats import norm

from qiskit_aequo.circuits.basis import READOUT, Calibration
from qiskit_aequo.inference.analysis import Analysis
from qiskit_aequo.inference.basis_gates.waits import wait_losses
from qiskit_aequo.inference.covariance import covariance
from qiskit_aequo.inference.extrapolation.shapes import tail_scale
from qiskit_aequo.inference.extrapolation.step import ZeroNoiseExtrapolation
from qiskit_aequo.inference.initial_state.step import InitialState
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
from qiskit_aequo.paulis.bits import unpack
from qiskit_aequo.paulis.symmetries import with_symmetries
from qiskit_aequo.paulis.terms import Terms
from tests.inference.test_error_terms import ENTANGLED, MANY, OUTCOMES, PLAIN, joint, samples

DIAGONAL = SparsePauliOp(["IZ", "ZI", "ZZ"], [1.0, -0.6, 0.4])
PERFECT = samples(1)


def close(expected):
    return pytest.approx(expected, rel=1e-6, abs=0)


def histogram(*counts):
    """Return so many shots of the bits 00, 01, 10 and 11."""
    counts = np.array(counts)
    return Samples(OUTCOMES[counts > 0], counts[counts > 0])


def with_means(first, second, both, shots=MANY):
    """Return shots in which the first bit, the second and their parity have these means."""
    signs = np.array([[1, 1, 1], [-1, 1, -1], [1, -1, -1], [-1, -1, 1]])
    return histogram(*np.round(shots * (1 + signs @ [first, second, both]) / 4).astype(int))


class Case:
    """A made-up record in which each basis measures all terms, with equal parts by default."""

    def __init__(self, *bases, observable=DIAGONAL, level=0, calibrations=(), **given):
        self.terms = terms = with_symmetries(
            Terms.from_observables([observable]), given.pop("symmetries", None)
        )
        self.c, self.bases, every = terms.coefficients[:, 0], bases, np.arange(len(terms))
        readout, parts = given.pop("readout", PERFECT), given.pop("parts", None)
        parts = np.full((len(bases), len(terms)), 1 / len(bases)) if parts is None else parts
        self.u = np.array(parts) * self.c
        gates, exposures = (np.zeros((0, 2), int), np.zeros(0)), np.full(len(terms), 0.1)
        profile = NoiseProfile(2, ((0, 1),), (0.03,), exposures, True, 1, *gates)
        self.profile = replace(profile, **given)
        epoch = Epoch((CalibrationShots(READOUT, readout), *calibrations))
        record = Record(level, self.profile if level else None, bases, (epoch,), (0,))
        readings = (read(each, every, *each.basis.decoder(terms.x, terms.z)) for each in bases)
        self.analysis = Analysis(Readings(record, terms, tuple(readings)))
        self.shares = Shares(self.u[:, :, None])
        self.found = self.analysis.estimate(self.shares)

    def step(self, kind):
        return next(step for step in self.analysis.steps if isinstance(step, kind))

    def outcomes(self, own):
        """Return shots x terms, for diagonal terms."""
        bits = unpack(own.outcomes, 2).repeat(own.counts, axis=0)
        return (-1) ** (bits * 1 @ self.terms.z.T)


def plain(own):
    return BasisShots(0, PLAIN, (None,), (own,))


@pytest.mark.parametrize(
    ("counts", "larger"),
    [
        (((500, 9, 6, 3), (200, 4, 1, 2)), "seldom"),
        (((500, 0, 1, 0), (200, 0, 0, 0)), "unseen"),
    ],
)
def test_shots_and_rare_outcomes(counts, larger):
    parts = [[0.7, 0.2, 1.5], [0.3, 0.8, -0.5]]
    case = Case(*(plain(histogram(*each)) for each in counts), parts=parts)
    x = [case.outcomes(basis.samples[0]) for basis in case.bases]
    v, n = [own @ u for own, u in zip(x, case.u, strict=True)], np.sum(counts, axis=1)
    shots = sum(each.var(ddof=1) / len(each) for each in v)
    cumulant = sum(((each - each.mean()) ** 3).sum() / len(each) ** 3 for each in v)
    w = np.sign(case.c) * np.sqrt(n @ (case.u / n[:, None]) ** 2 / n.sum())
    jump = np.abs(w).sum() + abs(w @ np.vstack(x).mean(axis=0))
    rare = {"seldom": 2.5 * (cumulant / shots) ** 2, "unseen": 2 * max(jump**2 - shots, 0)}
    assert max(rare, key=rare.get) == larger
    assert case.found.values == close(sum(each.mean() for each in v))
    assert case.found.variances == close(shots + rare[larger])


def test_twirls():
    def twirled(seed, count):
        rng = np.random.default_rng(seed)
        rows = [
            histogram(*rng.multinomial(40, p))
            for p in rng.dirichlet([1] * 4, count).repeat(2, axis=0)
        ]
        return Samples.of_twirled_pairs(rows)

    case = Case(*(plain(twirled(seed, count)) for seed, count in enumerate((6, 4, 1))))
    excess = chance = 0
    exposed = []
    for basis, u in zip(case.bases, case.u, strict=True):
        v = (case.outcomes(basis.samples[0]) @ u).reshape(-1, 80)
        shots = v.var(ddof=1) / v.size
        exposed.append(shots * 80)
        if len(v) > 1:
            excess += v.mean(axis=1).var(ddof=1) / len(v) - shots
            chance += 2 * shots**2 / (len(v) - 1)
    assert excess > chance**0.5
    assert case.found.twirls == close((excess - chance / excess) * sum(exposed) / sum(exposed[:2]))


def readout_influences(case, calibration):
    """Return h of each calibration shot, and F."""
    z, means = case.outcomes(calibration), case.outcomes(case.bases[0].samples[0]).mean(axis=0)
    factors = (1 + z.sum(axis=0)) / (1 + len(z))
    slopes = -case.c * means / factors**2
    return z @ slopes, 2 * np.abs(slopes @ case.terms.z).max()


def test_the_readout():
    calibration = histogram(400, 30, 12, 5)
    case = Case(plain(histogram(500, 150, 250, 100)), level=1, readout=calibration)
    h, flip = readout_influences(case, calibration)
    assert case.found.readout == close((flip**2 + len(h) * h.var()) / (447 * 446))


def test_values_that_share_a_calibration_share_its_error():
    calibration = histogram(4000, 300, 120, 50)
    data = histogram(5000, 1500, 2500, 1000), histogram(9000, 300, 2000, 100)
    cases = [Case(plain(each), level=1, readout=calibration) for each in data]
    # The matrix has the correlations of the shots and the calibrations, and the given errors.
    h = np.array([readout_influences(case, calibration)[0] for case in cases])
    expected = np.cov(h, bias=True) / 4470
    expected += np.diag([case.found.by_reading.sum() for case in cases])
    points = [(case.analysis, case.shares) for case in cases]
    found = covariance(points, np.sqrt(expected.diagonal())[:, None])
    assert abs(expected[0, 1]) > 0.05 * expected[0, 0]
    assert found == close(expected)


@pytest.mark.parametrize("single", [False, True])
def test_the_model_of_a_cz(single):
    """The second qubit's Z loses 0.04 at each CZ. X0 Z1 becomes X0, and the other way round."""
    couplers, flips = ((0, 1, 4),), Samples(OUTCOMES[[0, 2]], samples(np.exp(-0.16)).counts)
    calibrations = [
        CalibrationShots(Calibration("couplers", couplers), flips),
        CalibrationShots(Calibration("couplers", couplers, (0, 1)), samples(np.exp(-0.08))),
    ]
    one_cx = histogram(9800, 0, 0, 200)
    calibrations += [CalibrationShots(Calibration("couplers", ((0, 1, 1),), (0,)), one_cx)] * single
    basis = BasisShots(0, ENTANGLED, (None,), (with_means(0.5, 0.3, 0.2),), twirled=True)
    observable = SparsePauliOp(["ZX", "IX", "ZI"], [1.0, -0.6, 0.4])
    case = Case(basis, observable=observable, level=1, calibrations=calibrations)
    labels = case.terms.paulis().to_labels()
    (weighted,) = case.analysis.weighted(case.shares)
    o, loss = (
        dict(zip(labels, each, strict=True))
        for each in (weighted.parts[:, 0], np.log(weighted.scales))
    )
    assert (loss["ZX"] + loss["IX"], loss["ZI"]) == close((0.04, 0.04))
    model = (0.02 * sum(loss[label] * o[label] for label in labels)) ** 2
    slope, prior = (o["ZX"] - o["IX"]) / 2, (0.25 * 0.04) ** 2 + 0.04**2
    if not single:
        assert case.found.systematic == close(model + prior * slope**2)
        return
    # The difference is twice a joint loss, whose 200 flips in 10,000 shots are binomial.
    noise = 4 * 4 * 0.02 * 0.98 / 0.96**2 / 10_000
    assert case.found.systematic == close(model)
    assert case.found.couplers == pytest.approx(slope**2 / (1 / prior + 1 / noise), rel=0.02)


def test_start_errors_without_excited_shots():
    calibrations = [CalibrationShots(Calibration("start", width=2), PERFECT)]
    for control, length in product(range(2), (1, 5)):
        circuit = Calibration("start", ((0, 1, length),), (1 - control,), 2)
        calibrations.append(CalibrationShots(circuit, joint((0.01, 0.03)[control])))
    gates = {"gate_qubits": np.array([[0, 1]]), "gate_losses": np.array([0.01])}
    case = Case(
        BasisShots(0, PLAIN, (1, 3, 5), (with_means(0.6, -0.2, 0.1),) * 3),
        level=2,
        calibrations=calibrations,
        circuit_width=2,
        pairs=((0, 1),),
        **gates,
    )
    o = sum(each.parts[:, 0] for each in case.analysis.weighted(case.shares))
    begins, ends = case.profile.light_cones(case.terms), case.terms.z * 1.0
    differs = np.sqrt(np.maximum(begins * (1 - ends) + ends * (1 - begins), 0.25**2))
    scattered = (o**2 + (0.25 * case.c) ** 2) @ differs**2
    doubts, losses = np.sqrt(((o @ differs) ** 2 + scattered) / 2), -np.log([0.98, 0.94])
    assert case.step(InitialState).losses.means[:2] == close(losses)
    assert case.found.start == close(losses**2 @ doubts**2 + (0.3 * losses @ doubts) ** 2)


@pytest.mark.parametrize("shots", [1000, 10**6])
@pytest.mark.parametrize("signs", [(1, -1, 1), (1, 1, -1)])
def test_the_bias_of_an_extrapolation(signs, shots):
    """Two factors measure no curvature, so t has its prior."""
    factors, start = np.array([1, 2.4]), np.array([0.45, 0.3, 0.2]) * signs
    rates = np.array([0.1, 0.15, 0.2])
    levels = tuple(with_means(*start * np.exp(-rates * each), shots) for each in factors)
    case = Case(BasisShots(0, PLAIN, tuple(factors), levels), level=2, blocks=3, branchings=1.0)
    step = case.step(ZeroNoiseExtrapolation)
    fit, c = step.decays, case.c
    a, mu, beta = fit.rates, fit.means, fit.branching
    assert 0.15 < beta < 1
    assert not fit.hidden.any()

    gains = np.array([step.gamma(reading) for reading in case.analysis.data.by_basis[0]]).T
    h, phi = 1 + np.outer(fit.spread * a, factors), (factors - 1) / 2 % 1
    shapes = factors / h, factors**2 / 2 / h ** (4 / 3), factors**3 / 3 / h**2
    shapes += (phi * (1 - phi) * (1 + 1 / 3) / 3,)
    moved = np.array([c * (gains * shape).sum(axis=1) for shape in shapes])

    def sizes(spread, rate):
        second = beta * spread * rate**2 + fit.variances
        return np.array([np.sqrt(4 * fit.variances + (0.15 * a) ** 2), second, second**1.5, a**2])

    paths = sizes(0.13, fit.path_rates) * np.sqrt(1 - mu**2) ** np.array([[0], [1], [1], [0]])
    scattered = (fit.magnitudes * sizes(0.13, a)) ** 2 + (0.33 * beta * paths) ** 2
    squares = (mu * sizes(0.035, a) * moved).sum(axis=1) ** 2
    squares[:3] += (scattered * moved**2).sum(axis=1)[:3]
    t = 4.0 ** np.arange(6)
    tail = [1, *(np.average(t**power, weights=t**-2) for power in (1, 1.5)), 1]
    left = 0.008 * c * mu * (1 - np.exp(-a))
    assert case.found.systematic == close(tail @ squares + max(left.sum() ** 2, left @ left))


def test_a_symmetry_check_widens_its_ratio():
    own, observable = histogram(40, 25, 30, 15), SparsePauliOp(["IZ", "ZI"], [1.0, 0.5])
    case = Case(plain(own), observable=observable, symmetries=PauliList(["ZZ"]))
    x = case.outcomes(own)
    passes = x.prod(axis=1) == 1
    mu, divisor = x[passes].mean(axis=0), np.sqrt(passes.mean() ** 2 - 4 * passes.var() / len(x))
    v = (mu + (x - mu) * passes[:, None] / divisor) @ case.c
    assert case.found.values == close(mu @ case.c)
    assert case.found.by_reading.sum() == close(v.var(ddof=1) / len(v))


def test_a_symmetry_check_that_too_few_shots_pass_leaves_every_coefficient_in_doubt():
    bases = plain(histogram(2, 50, 40, 1)), plain(histogram(1, 30, 30, 0))
    observable = SparsePauliOp(["IZ", "ZI"], [1.0, -0.5])
    case = Case(*bases, observable=observable, symmetries=PauliList(["ZZ"]))
    assert case.found.systematic == close(1.5**2)


def test_single_shots_are_compared_with_all_others():
    bases = plain(histogram(5, 3, 2, 1)), plain(histogram(0, 1, 0, 0))
    case = Case(*bases, parts=[[0.7, 0.2, 1.5], [0.3, 0.8, -0.5]])
    many, (one,) = (case.outcomes(basis.samples[0]) for basis in bases)
    expected = (case.u[1] @ (one - many.sum(axis=0) / 12)) ** 2
    assert case.found.by_reading[1] == close(expected)


def test_unreadable_terms_of_all_bases_add_their_whole_shares():
    """The first bit is random, so only the term without it can be read."""
    bases = plain(with_means(0, 0.5, 0)), plain(with_means(0, 0.4, 0))
    case = Case(*bases, level=1, readout=with_means(0, 1, 0), parts=[[1.5] * 3, [-0.5] * 3])
    assert case.found.systematic == close((2 * (1.0 + 0.4)) ** 2)


@pytest.mark.parametrize("seen", [0.0, 2.0, 9.0])
def test_a_measured_curvature_weighs_its_possible_sizes(seen):
    t = 4.0 ** np.arange(6)
    posterior = t**-2 * norm.pdf(seen, scale=np.sqrt(0.7 * t + 0.5))
    expected = [np.average(t**power, weights=posterior) for power in (0, 1, 1.5, 0)]
    assert tail_scale(np.array([seen]), np.array([0.5]), np.array([0.7]))[:, 0] == close(expected)


@pytest.mark.parametrize("mean", [0.9, 0.3])
def test_the_posterior_of_a_waiting_qubits_loss(mean):
    """The prior is a tenth of a CZ's loss, ± 0.3 of it, or as wide as a measurement demands."""
    waited = Calibration("waits", ((1, 2, 32),))
    calibrations = (READOUT, samples(0.96, 1000)), (waited, samples(mean, 400))
    epoch = Epoch(tuple(CalibrationShots(*each) for each in calibrations))
    clean, seen = (960 + 1) / 1001, (400 * mean + 1) / 401
    measured = np.log(clean / seen) / 32
    noise = ((1 - seen**2 + 1 / 400) / seen**2 / 400 + (1 - clean**2) / clean**2 / 1000) / 32**2
    prior = max(0.003**2, (measured - 0.001) ** 2 - noise)
    variance = 1 / (1 / prior + 1 / noise)
    losses, variances = wait_losses(Record(1, None, (), (epoch,), ()), 3, usual=0.01)
    assert losses == close([variance * (measured / noise + 0.001 / prior), 0.001])
    assert variances == close([variance, 0.003**2])
