"""The noiseless value, from shots at several noise factors. ``shapes`` has the mathematics."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from ..estimate import Estimate, evaluate
from ..record import CircuitReading, Readings
from ..shares import Shares
from ..step import Step, Weighted, total_scale
from ..symmetries.step import SymmetryCheck
from ..symmetries.strings import Strings
from .checked import CheckedDecays
from .decays import STRONG_DECAY, FactorMeans, fit_decays
from .reference import Reference
from .shapes import (
    CURVATURE,
    LARGE,
    Sizes,
    best_gammas,
    curvature_contrasts,
    guarded_squares,
    lasting_bias,
    shapes,
    squared_errors,
    tail_scale,
)

_USUAL_FACTORS = (1, 3, 5)  # for which a symmetry check is weighed before any shot
_LARGEST_VALUE = 1.25  # of a term; a lower bound would bias the noisy terms whose mean is near 1
_NOTABLY_HIDDEN = 0.25  # a term whose ``Decays.hidden`` exceeds this counts as strongly decayed


@dataclass(frozen=True, eq=False)
class _RoundFit:
    """How one round extrapolates each term. The arrays are terms x factors.

    Attributes:
        gammas: The weight γ of each noise factor.
        moments: Shapes x terms: γ · D_p.
        contrasts: The weights that estimate the bias from the curvature.
    """

    gammas: np.ndarray
    moments: np.ndarray
    contrasts: np.ndarray


class ZeroNoiseExtrapolation(Step):
    """Scales each term by 1 / g(λ), for its fitted decay g, and weights the factor λ by γ_λ.

    Attributes:
        terms: The observables' own terms.
        decays: Their fitted decays.
        reference: What the reference circuits have shown.
    """

    def __init__(self, data: Readings, earlier: Sequence[Step]) -> None:
        super().__init__(data, earlier)
        by_round: list[list[Sequence[CircuitReading]]] = [[] for _ in data.record.round_epochs]
        for index, own in groupby(data.by_basis, key=lambda levels: levels[0].source.round):
            by_round[index] = list(own)
        rounds = [self._factor_means(own) for own in by_round]
        self.reference = Reference.of(data.record, self.profile, data.terms.width)
        self.terms = data.plain.terms if isinstance(data, Strings) else data.terms
        decays = fit_decays(rounds, data.terms, self.profile, self.reference, len(self.terms))
        self.decays = decays
        # For each round: its factors, and the scales and y as terms x factors.
        self._factors = [each.factors.tolist() for each in rounds]
        self._scales = [
            1 / decays.curves(each.factors, drift)
            for each, drift in zip(rounds, decays.drifts, strict=True)
        ]
        means = [own * each.means.T for each, own in zip(rounds, self._scales, strict=True)]
        shots = [each.shots.T[: len(self.terms)] for each in rounds]
        if isinstance(data, Strings):
            means = self._check(data, shots)
        self._fits = self._fitted(means, shots)
        # A mean is at most 1. A term that comes out beyond ±_LARGEST_VALUE is scaled down to it.
        values = sum(
            count.sum(axis=1) * (fit.gammas * own).sum(axis=1)
            for count, own, fit in zip(shots, means, self._fits, strict=True)
        ) / sum((count.sum(axis=1) for count in shots), np.full(len(self.terms), 1e-300))
        self._held = _LARGEST_VALUE / np.maximum(np.abs(values), _LARGEST_VALUE)
        self._excess = (self._held < 1) * np.minimum(np.abs(values) - 1, 1)

    def _factor_means(self, bases: Sequence[Sequence[CircuitReading]]) -> FactorMeans:
        factors = np.array([reading.factor for reading in bases[0]] if bases else [1], float)
        shots, sums, signal, power = np.zeros((4, len(factors), len(self.data.terms)))
        for levels in bases:
            left = 1 / total_scale(self.earlier, levels[0])
            for index, reading in enumerate(levels):
                shots[index, reading.terms] += reading.samples.shots
                sums[index, reading.terms] += reading.sums
                signal[index, reading.terms] += left * reading.sums
                power[index, reading.terms] += left**2 * reading.samples.shots
        variances = 1 - (sums / (shots + 2)) ** 2
        return FactorMeans(factors, signal / (power + 1e-300), power / variances, shots, power)

    def _check(self, data: Strings, shots: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Replace the strings' decays by those of the checked terms, and return those terms' y."""
        factors, counts = np.array(_USUAL_FACTORS), np.ones((len(self.terms), len(_USUAL_FACTORS)))
        if shots:  # all of them, as if they had been taken like those of the largest round
            largest = int(np.argmax([each.sum() for each in shots]))
            factors, counts = np.array(self._factors[largest]), shots[largest].sum(axis=0) + 1
            counts = np.outer(sum(each.sum(axis=1) for each in shots) + 1, counts / counts.sum())
        self.decays = CheckedDecays.of(
            self.decays,
            data.group_size,
            lambda trial: squared_errors(trial, self.terms.coefficients, factors, counts),
        )
        check, sums = SymmetryCheck(data, [*self.earlier, self]), [0.0 * each for each in shots]
        for reading in (check.checked(each) for levels in data.by_basis for each in levels):
            sums[reading.source.round][reading.terms, self._level(reading)] += reading.sums
        return [own / np.maximum(count, 1) for own, count in zip(sums, shots, strict=True)]

    def _fitted(self, means: Sequence[np.ndarray], shots: Sequence[np.ndarray]) -> list[_RoundFit]:
        """Return the factor weights of each round.

        They are chosen as if the round had the shots of all rounds, because averaging the rounds
        lowers their variance and not their bias.
        """
        decays, total = self.decays, sum(each.sum(axis=1) for each in shots)
        squares = guarded_squares(decays, self.terms.coefficients)
        seen, precision = np.zeros((2, len(decays.rates)))
        parts = []
        for index, (count, drift) in enumerate(zip(shots, decays.drifts, strict=True)):
            factors = np.array(self._factors[index])
            own = shapes(decays, factors, drift)
            variances = decays.shot_variances(factors, drift) / (count + 1e-6)
            contrasts, weights = curvature_contrasts(variances, own)
            seen += weights * (contrasts * means[index]).sum(axis=1)
            precision += weights
            variances *= ((count.sum(axis=1) + 1e-6) / (total + 1e-6))[:, None]
            parts.append((own, variances, contrasts))
        precision += 1e-100
        expected = Sizes.of(decays, LARGE).scattered[CURVATURE] ** 2
        squares *= tail_scale(seen / precision, 1 / precision, expected)
        fits = []
        for own, variances, contrasts in parts:
            gammas = best_gammas(variances, own, squares)
            moments = (own * gammas).sum(axis=-1)
            contrasts = contrasts * moments[CURVATURE][:, None]
            fits.append(_RoundFit(gammas, moments, contrasts))
        return fits

    def _level(self, reading: CircuitReading) -> int:
        return self._factors[reading.source.round].index(reading.factor)

    def scale(self, reading: CircuitReading) -> np.ndarray:
        """Return 1 / g(λ)."""
        return self._scales[reading.source.round][reading.terms, self._level(reading)]

    def gamma(self, reading: CircuitReading) -> np.ndarray:
        """Return γ_λ."""
        terms = reading.terms[reading.terms < len(self.terms)]  # of strings, those without a g
        gammas = self._fits[reading.source.round].gammas
        return gammas[terms, self._level(reading)] * self._held[terms]

    def mixture(self) -> np.ndarray | None:
        """Return each checked term's weights w_g over the symmetry group; see ``checked``."""
        return self.decays.mixture if isinstance(self.decays, CheckedDecays) else None

    def decay_rates(self) -> np.ndarray:
        """Return each term's decay rate a, raised to a strong decay if its signal may be lost."""
        rates, hidden = self.decays.rates, self.decays.hidden
        return np.where(hidden > _NOTABLY_HIDDEN, np.maximum(rates, 2 * STRONG_DECAY), rates)

    def with_errors(self, estimate: Estimate, weighted: Sequence[Weighted]) -> Estimate:
        """Add the squared bias that the weights may leave, enlarged if the shots show curvature."""
        decays, shape = self.decays, (len(self.terms), weighted[0].share.shape[1])
        shares, contrasts = np.zeros((len(self._fits), *shape)), []
        weighted = [each.of_terms for each in weighted]
        for each in weighted:
            fit, level = self._fits[each.reading.source.round], self._level(each.reading)
            own = each.scales * fit.contrasts[each.reading.terms, level]
            contrasts.append(each.share * own[:, None])
            if each.reading.factor == 1:
                shares[each.reading.source.round, each.reading.terms] += each.share
        sizes, moments = Sizes.of(decays, LARGE), np.array([fit.moments for fit in self._fits])
        biases = np.zeros((len(sizes.aligned), shape[1]))
        for index, (aligned, scattered) in enumerate(
            zip(sizes.aligned, sizes.scattered, strict=True)
        ):
            left = np.einsum("rt,rto->to", moments[:, index], shares)
            biases[index] = (aligned @ left) ** 2 + scattered**2 @ left**2
        seen = evaluate([each.reading for each in weighted], Shares(contrasts), num_terms=shape[0])
        noise = np.where(seen.variances > 0, seen.variances, 1e100)  # two factors show no curvature
        biases *= tail_scale(seen.values, noise, biases[CURVATURE])
        bias = biases.sum(axis=0) + lasting_bias(decays, shares.sum(axis=0))
        bias += self._excess**2 @ shares.sum(axis=0) ** 2
        return replace(estimate, systematic=estimate.systematic + bias)
