"""The noiseless value, from shots at several noise factors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from ...circuits.basis import Basis
from ...circuits.settings import REFERENCE, Calibration
from ...graph.bits import pack
from ...graph.commutation import Clique
from ...record.readings import CircuitReading, Readings
from ...record.shots import Epoch
from ...statistics.estimate import Estimate, evaluate
from ..readout.factors import attenuation
from ..step import Design, Draft, Needs, Step, Weighted, total_scale, weigh
from .decays import FactorMeans, fit_decays
from .designs import (
    LARGE_SPREAD,
    NOISE_LEVELS,
    ORDERS,
    TYPICAL_SPREAD,
    curvature,
    designs,
    gains_by_term,
    shape_variances,
    squared_bias,
    with_curvature,
)

# The first round has this many times the root of a budget. It shows the decays, without which no
# design can be chosen, and is otherwise nearly lost.
_PILOT_ROOTS = 7
_LASTING_BIAS = 0.25  # of the squared bias; narrower factors can remove the rest
_FIRST_GROWTH, _GROWTH_RANGE = 0.1, (0, 3)  # of a shot's variance with the factor; see `designs`
_REFERENCE_DOUBT = 1  # standard errors by which the reference circuit's means may be too low


@dataclass(frozen=True, eq=False)
class _Shape:
    """What an estimate's shots show of y(λ); see the module ``designs``.

    Attributes:
        coefficients: What the shares add up to.
        curvature: The b₂ that was seen, and its variance; 2 x observables.
        moments: κ₁, κ₂ and κ₃ of the gains that were used, by observable.
        growth: By which part a shot's variance grew for each factor in the latest round.
    """

    coefficients: np.ndarray
    curvature: np.ndarray | None
    moments: np.ndarray
    growth: float


class ZeroNoiseExtrapolation(Step):
    """The estimate has the factor γ_λ e^(aλ) on each term, for its fitted decay a."""

    def __init__(self, data: Readings, earlier: Sequence[Step]) -> None:
        super().__init__(data, earlier)
        rounds: list[list[Sequence[CircuitReading]]] = [[] for _ in data.record.round_epochs]
        for index, own in groupby(data.by_basis, key=lambda levels: levels[0].source.round):
            rounds[index] = list(own)
        self._decays = decays = fit_decays(
            [self._factor_means(own) for own in rounds],
            self.profile.exposures,
            data.terms.sizes,
            stated=self.profile.stated,
            least_scale=max(map(self._reference_scale, data.record.epochs), default=0),
        )
        self._gains: dict[CircuitReading, np.ndarray] = {}
        self._undecayed: dict[CircuitReading, np.ndarray] = {}
        for levels in data.by_basis:
            source, terms = levels[0].source, levels[0].terms
            gains = gains_by_term(np.array(source.factors), source.gains, decays.rates[terms])
            for reading, gain in zip(levels, gains, strict=True):
                self._gains[reading] = gain
                self._undecayed[reading] = decays.scales(source.round, reading.factor, terms)
        self._planned: tuple[list[np.ndarray], _Shape] | None = None

    @staticmethod
    def needs(needs: Needs) -> Needs:
        """A round has all its factors and its own calibrations, so that drift hits them alike."""
        return replace(
            needs,
            noise_levels=NOISE_LEVELS,
            pools_calibrations=False,
            pilot_roots=_PILOT_ROOTS,
            lasting_bias=_LASTING_BIAS,
            folds=True,
        )

    def _factor_means(self, bases: Sequence[Sequence[CircuitReading]]) -> FactorMeans:
        factors = np.array(bases[0][0].source.factors if bases else [1])
        shots, sums, signal, power = np.zeros((4, len(factors), len(self.data.terms)))
        for levels in bases:
            left = 1 / total_scale(self.earlier, levels[0])
            for index, reading in enumerate(levels):
                shots[index, reading.terms] += reading.samples.shots
                sums[index, reading.terms] += reading.sums
                signal[index, reading.terms] += left * reading.sums
                power[index, reading.terms] += left**2 * reading.samples.shots
        variances = 1 - (sums / (shots + 2)) ** 2
        return FactorMeans(factors, signal / (power + 1e-300), power / variances)

    def _reference_scale(self, epoch: Epoch) -> float:
        """Return at least how many times the stated loss the reference circuit has shown."""
        own, shots = epoch.of_kind(REFERENCE.kind), epoch.shots(REFERENCE.kind)
        if not own or epoch.readout is None:
            return 0.0
        masks = pack(np.eye(self.profile.width, dtype=bool))
        clean = attenuation(epoch.readout, masks)
        means = np.sign(clean) * sum(batch.samples.parity_sums(masks) for batch in own) / shots
        error = np.sqrt((1 - means**2 + 1 / shots) / shots)
        loss = np.log(np.abs(clean) / (np.maximum(means, 0) + _REFERENCE_DOUBT * error)).sum()
        return loss / (self.profile.reference_loss + 1e-9)

    def calibrations(
        self, cliques: Sequence[Clique], basis: Callable[[Clique], Basis]
    ) -> list[Calibration]:
        """Return the reference circuit in the first round."""
        return [] if self.data.by_basis else [REFERENCE]

    def scale(self, reading: CircuitReading) -> np.ndarray:
        """Return γ_λ e^(aλ)."""
        return self._gains[reading] * self._undecayed[reading]

    def decay_rates(self) -> np.ndarray:
        """Return each term's a."""
        return self._decays.rates

    def with_errors(self, estimate: Estimate, weighted: Sequence[Weighted]) -> Estimate:
        """Add the squared bias that a wrong slope, curvature or lost signal would leave."""
        shape = self._shape(weighted)
        shapes = shape_variances(self._decays, shape.coefficients, LARGE_SPREAD)
        bias = squared_bias(with_curvature(shapes, shape.curvature), shape.moments)
        return replace(estimate, systematic=estimate.systematic + bias)

    def _shape(self, weighted: Sequence[Weighted]) -> _Shape:
        readings, count = [each.reading for each in weighted], len(self.data.terms)
        whole = np.zeros((count, weighted[0].share.shape[1]))
        moments, undecayed = np.zeros((len(ORDERS), *whole.shape)), []
        for each in weighted:
            reading, gains = each.reading, self._gains[each.reading][:, None]
            moments[:, reading.terms] += (
                (reading.factor**ORDERS)[:, None, None] * gains * each.share
            )
            undecayed.append(each.share * self._undecayed[reading][:, None])
            if reading.factor == 1:
                whole[reading.terms] += each.share
        norms = np.square(whole).sum(axis=0) + 1e-300
        parts = np.zeros((readings[-1].source.round + 1, whole.shape[1]))
        for each in (each for each in weighted if each.reading.factor == 1):
            own = (each.share * whole[each.reading.terms]).sum(axis=0)
            parts[each.reading.source.round] += own / norms

        corrected = [each.weights for each in weigh(self.earlier, readings, undecayed)]
        by_level = evaluate(readings, corrected, num_terms=count)
        keys = np.array([(reading.source.round, reading.factor) for reading in readings])
        return _Shape(
            whole,
            _seen_curvature(by_level, keys, parts),
            (moments * whole).sum(axis=1) / norms,
            _growth(by_level, keys, readings, undecayed),
        )

    def _shape_so_far(self, shares: list[np.ndarray]) -> _Shape:
        """Return the shape for a plan, which asks twice for the same ``shares``."""
        coefficients = self.data.terms.coefficients
        if not shares:
            moments = np.zeros((len(ORDERS), coefficients.shape[1]))
            return _Shape(coefficients, None, moments, _FIRST_GROWTH)
        if self._planned is None or self._planned[0] is not shares:
            self._planned = shares, self._shape(weigh((), *self.data.by_circuit(shares)))
        return self._planned[1]

    def design(self, draft: Draft, design: Design) -> Design:
        """Return the design with the least error, or with the fewest shots for a precision."""
        terms, decays, allocation = self.data.terms, self._decays, draft.allocation
        shape, spent = self._shape_so_far(draft.shares), self.data.record.shots
        # A budget should give the least error. A precision must be met by the error bar.
        spread = TYPICAL_SPREAD if draft.variance is None else LARGE_SPREAD
        shapes = shape_variances(decays, terms.coefficients, spread)
        # Further shots at high factors will sharpen the decays. Only designs with those have b₂.
        sharper = np.sqrt((spent + 1) / (spent + 1 + draft.horizon))
        sharpened = replace(decays, variances=decays.variances * sharper)
        shapes[2:] = shape_variances(sharpened, terms.coefficients, spread)[2:]
        shapes = with_curvature(shapes, shape.curvature)
        norms = np.square(terms.coefficients).sum(axis=0) + 1e-300
        rest = (allocation.coefficients * terms.coefficients).sum(axis=0) / norms

        def bias(own: np.ndarray) -> np.ndarray:
            return squared_bias(shapes, (1 - rest) * shape.moments + rest * own[:, None])

        weights = terms.sizes**2 / allocation.system.members.sum_by_term(allocation.fractions)
        circuits = 1 + sum(bool(draft.basis(c).edges) for c in allocation.system.cliques)
        gates = self.profile.gates
        candidates = [
            each
            for each in designs(
                decays, weights, bias, growth=shape.growth, gates=gates, circuits=circuits
            )
            # Stated errors alone cannot show that no extrapolation is needed.
            if draft.shares or len(each.factors) > 1
        ]
        # The costs are those of outcomes at the factor 1, as they are read.
        variances = np.array([each.overhead * draft.costs for each in candidates])
        biases = np.array([each.systematic for each in candidates])
        if draft.variance is not None:
            room = np.maximum(draft.variance - biases, 1e-300)
            needs = (np.minimum(variances, room * 1e100) / room).max(axis=1)
            if needs.min() <= draft.available:
                return candidates[int(needs.argmin())]
        return candidates[int((variances / draft.available + biases).sum(axis=1).argmin())]


def _seen_curvature(by_level: Estimate, keys: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Return the b₂ that the rounds with three factors show, and its variance.

    Args:
        by_level: The estimate without gains, with a reading for each basis and factor.
        keys: The round and the factor of each of those.
        parts: The part of each observable that each round estimates.
    """
    total, precision = np.zeros((2, parts.shape[1]))
    for index, part in enumerate(parts):
        factors = np.unique(keys[keys[:, 0] == index, 1])
        if len(factors) == 3:
            rows = (keys[:, 0] == index) & (keys[:, 1] == factors[:, None])
            value, variance = curvature(factors, rows @ by_level.means, rows @ by_level.by_reading)
            variance = variance + (by_level.seldom + by_level.unseen) * part**2 / 16 + 1e-300
            total += part * value / variance
            precision += part**2 / variance
    precision += 1e-100
    return np.array([total, np.ones(len(total))]) / precision


def _growth(
    by_level: Estimate, keys: np.ndarray, readings: list[CircuitReading], shares: list[np.ndarray]
) -> float:
    """Return by which part a shot's variance grew for each factor in the latest round."""
    latest = keys[:, 0] == keys[-1, 0]
    high = keys[latest, 1].max()
    seen = by_level.by_reading.sum(axis=1) * [reading.samples.shots for reading in readings]
    norms = np.array([np.square(share).sum() for share in shares])
    low, top = (latest & (keys[:, 1] == factor) for factor in (1, high))
    if high == 1 or not seen[low].sum() * norms[top].sum() > 0:
        return _FIRST_GROWTH
    ratio = seen[top].sum() / norms[top].sum() * norms[low].sum() / seen[low].sum()
    return float(np.clip((ratio - 1) / (high - 1), *_GROWTH_RANGE))
