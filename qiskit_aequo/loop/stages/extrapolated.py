"""Resilience level 2: the noiseless value, from shots at several noise factors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from ...allocation.convex import Allocation
from ...graph.bits import pack
from ...graph.commutation import Clique
from ...mitigation.correction import Attenuated, Epoch, corrected_estimate
from ...mitigation.decays import STRONG_DECAY, Decays, FactorMeans, fit_decays
from ...mitigation.extrapolation import (
    LARGE_SPREAD,
    ORDERS,
    TYPICAL_SPREAD,
    Design,
    curvature,
    designs,
    gains_by_term,
    shape_variances,
    squared_bias,
    with_curvature,
)
from ...mitigation.settings import REFERENCE, Calibration
from ...result import Extrapolation
from ...statistics.estimate import Estimate, stretched_shares
from ..knowledge import Knowledge
from ..ledger import Ledger
from .calibrated import MeasurementMitigation

_FIRST_GROWTH, _GROWTH_RANGE = 0.1, (0, 3)  # of a shot's variance with the factor; see `designs`
_REFERENCE_DOUBT = 1  # standard errors by which the reference circuit's means may be too low


@dataclass(frozen=True, eq=False)
class _Analysis:
    """The estimate, with what the next design needs; see ``designs``."""

    estimate: Estimate
    decays: Decays
    curvature: np.ndarray
    moments: np.ndarray
    growth: float


class ZeroNoiseExtrapolation(MeasurementMitigation):
    """Each job has all its factors and its own calibrations, so that drift hits them alike."""

    pools_calibrations = False

    def continues(self, earlier: Epoch, later: Epoch) -> bool:
        """Return false for any new calibration: a drift too small to notice is yet a bias."""
        return later.readout is None

    def calibrations(self, known: Knowledge, cliques: Sequence[Clique]) -> list[Calibration]:
        """Return the circuits, besides that of the readout, which ``cliques`` need."""
        return [*super().calibrations(known, cliques), *([] if known.round else [REFERENCE])]

    def gate_bias(self, ledger: Ledger) -> None:
        """Return ``None``: what is left of it is in the error bar."""

    def estimate(self, ledger: Ledger, shares: list[np.ndarray]) -> Estimate:
        """Return the extrapolated estimate."""
        return self._analysis(ledger, shares).estimate

    def design(self, known: Knowledge, allocation: Allocation, costs: np.ndarray) -> Design:
        """Return the design with the least error, or with the fewest shots for a precision."""
        ledger, terms, goal = known.ledger, known.compiled.terms, known.goal
        if ledger.orders:
            found = self._analysis(ledger, ledger.stretched_shares())
            decays, growth = found.decays, found.growth
            seen, moments = found.curvature, found.moments
        else:
            decays, growth = self._decays(ledger, []), _FIRST_GROWTH
            seen, moments = None, np.zeros((len(ORDERS), len(costs)))
        # A budget should give the least error. A precision must be met by the error bar.
        spread = TYPICAL_SPREAD if goal.precision is None else LARGE_SPREAD
        shapes = shape_variances(decays, terms.coefficients, spread)
        # Further shots at high factors will sharpen the decays. Only designs with those have b₂.
        sharper = np.sqrt((ledger.shots + 1) / (ledger.shots + 1 + known.horizon))
        sharpened = replace(decays, variances=decays.variances * sharper)
        shapes[2:] = shape_variances(sharpened, terms.coefficients, spread)[2:]
        shapes = shapes if seen is None else with_curvature(shapes, seen)
        norms = np.square(terms.coefficients).sum(axis=0) + 1e-300
        rest = (known.coefficients * terms.coefficients).sum(axis=0) / norms

        def bias(own: np.ndarray) -> np.ndarray:
            return squared_bias(shapes, (1 - rest) * moments + rest * own[:, None])

        fractions = allocation.system.members.sum_by_term(allocation.fractions)
        weights = terms.sizes**2 / fractions
        circuits = 1 + sum(bool(known.compiled.basis(c).edges) for c in allocation.system.cliques)
        candidates = list(
            designs(
                decays, weights, bias, growth=growth, gates=self.profile.gates, circuits=circuits
            )
        )
        if not ledger.orders:  # stated errors alone cannot show that no extrapolation is needed
            candidates = [design for design in candidates if len(design.factors) > 1]
        # The costs are those of outcomes at the factor 1, as they are read.
        variances = np.array([design.overhead * costs for design in candidates])
        biases = np.array([design.systematic for design in candidates])
        shots = goal.shots - ledger.shots
        if goal.precision is not None:
            room = np.maximum(goal.variance - biases, 1e-300)
            needs = (np.minimum(variances, room * 1e100) / room).max(axis=1)
            if needs.min() <= shots:
                return candidates[int(needs.argmin())]
        return candidates[int((variances / shots + biases).sum(axis=1).argmin())]

    def summary(self, ledger: Ledger, shares: list[np.ndarray]) -> Extrapolation:
        """Return the value at each factor that has measured every term."""
        terms, attenuated = ledger.terms, self.attenuated(ledger)
        by_factor: dict[int, list[tuple[Attenuated, np.ndarray]]] = {}
        for order, levels, share in zip(ledger.orders, attenuated, shares, strict=True):
            for level, each in zip(order.levels, levels, strict=True):
                part = each.reading.samples.shots / order.shots
                by_factor.setdefault(level.factor or 1, []).append((each, part * share))
        factors, shots, estimates = [], [], []
        for factor, own in sorted(by_factor.items()):
            readings, parts = zip(*own, strict=True)
            cliques = [each.reading.terms for each in readings]
            counts = [each.reading.samples.shots for each in readings]
            if len(np.unique(np.concatenate(cliques))) == len(terms):
                whole = stretched_shares(cliques, counts, parts, terms.coefficients)
                estimates.append(corrected_estimate(readings, whole, len(terms)))
                factors.append(factor)
                shots.append(sum(counts))
        rates, weights = self._decays(ledger, attenuated).rates, terms.coefficients**2
        shape = len(factors), len(terms.offsets)
        decay = np.sqrt(rates**2 @ weights / (weights.sum(axis=0) + 1e-300))
        return Extrapolation(
            factors=tuple(factors),
            shots=tuple(shots),
            evs=np.reshape([each.values + terms.offsets for each in estimates], shape),
            stds=np.sqrt([each.variances for each in estimates]).reshape(shape),
            decay=decay,
            reliable=bool(decay.max() < STRONG_DECAY),
        )

    def _analysis(self, ledger: Ledger, shares: list[np.ndarray]) -> _Analysis:
        attenuated = self.attenuated(ledger)
        decays, columns = self._decays(ledger, attenuated), shares[0].shape[1]
        readings: list[Attenuated] = []
        scaled, keys, starts = [], [], []
        whole = np.zeros((len(ledger.terms), columns))
        moments = np.zeros((len(ORDERS), len(ledger.terms), columns))
        for order, levels, share in zip(ledger.orders, attenuated, shares, strict=True):
            terms = order.clique.terms
            starts.append(len(readings))
            whole[terms] += share
            factors, gains, _ = map(np.array, zip(*order.levels, strict=True))
            gains = gains_by_term(factors, gains, decays.rates[terms])[:, :, None]
            for factor, gain, each in zip(factors, gains, levels, strict=True):
                own = share * decays.scales(order.round, factor, terms)[:, None]
                readings.append(each)
                scaled.append(np.hstack([gain * own, own]))
                keys.append((order.round, factor))
                moments[:, terms] += (factor**ORDERS)[:, None, None] * gain * share
        both = corrected_estimate(readings, scaled, len(ledger.terms))
        estimate, by_level = both.columns(slice(columns)), both.columns(slice(columns, None))

        shapes = shape_variances(decays, whole, LARGE_SPREAD)
        norms = np.square(whole).sum(axis=0) + 1e-300
        parts = np.zeros((ledger.orders[-1].round + 1, columns))
        for order, share in zip(ledger.orders, shares, strict=True):
            parts[order.round] += (share * whole[order.clique.terms]).sum(axis=0) / norms
        seen = _seen_curvature(by_level, np.array(keys), parts)
        shapes = with_curvature(shapes, seen)
        moments = (moments * whole).sum(axis=1) / norms
        estimate = replace(
            estimate,
            means=np.add.reduceat(estimate.means, starts),
            by_reading=np.add.reduceat(estimate.by_reading, starts),
            systematic=estimate.systematic + squared_bias(shapes, moments),
        )
        growth = _growth(by_level, np.array(keys), readings, scaled)
        return _Analysis(estimate, decays, seen, moments, growth)

    def _decays(self, ledger: Ledger, attenuated: list[list[Attenuated]]) -> Decays:
        rounds = []
        pairs = zip(ledger.orders, attenuated, strict=True)
        for _, group in groupby(pairs, key=lambda pair: pair[0].round):
            orders, levels = zip(*group, strict=True)
            factors = np.array([level.factor for level in orders[0].levels])
            rounds.append(_factor_means(factors, levels, len(ledger.terms)))
        profile = self.profile
        return fit_decays(
            rounds,
            profile.exposures,
            ledger.terms.sizes,
            stated=profile.stated,
            least_scale=max(map(self._reference_scale, ledger.epochs), default=0),
        )

    def _reference_scale(self, epoch: Epoch) -> float:
        """Return at least how many times the stated loss the reference circuit has shown."""
        own = [batch.samples for batch in epoch.batches if batch.circuit == REFERENCE]
        if not own or epoch.readout is None:
            return 0.0
        masks, shots = pack(np.eye(self.profile.width, dtype=bool)), sum(s.shots for s in own)
        clean = epoch.readout.attenuation(masks)
        means = np.sign(clean) * sum(samples.parity_sums(masks) for samples in own) / shots
        highest = np.maximum(means, 0) + _REFERENCE_DOUBT * np.sqrt(
            (1 - means**2 + 1 / shots) / shots
        )
        loss = np.log(np.abs(clean) / highest).sum()
        return loss / (self.profile.reference_loss + 1e-9)


def _factor_means(
    factors: np.ndarray, orders: Sequence[list[Attenuated]], num_terms: int
) -> FactorMeans:
    shots, sums, signal, power = np.zeros((4, len(factors), num_terms))
    for levels in orders:
        for index, each in enumerate(levels):
            reading, count = each.reading, each.reading.samples.shots
            shots[index, reading.terms] += count
            sums[index, reading.terms] += reading.sums
            signal[index, reading.terms] += each.factors * reading.sums
            power[index, reading.terms] += each.factors**2 * count
    variances = 1 - (sums / (shots + 2)) ** 2
    return FactorMeans(factors, signal / (power + 1e-300), power / variances)


def _seen_curvature(by_level: Estimate, keys: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Return the b₂ that the rounds with three factors show, and its variance.

    Args:
        by_level: The estimate without gains, with a reading for each order and level.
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
    by_level: Estimate, keys: np.ndarray, readings: list[Attenuated], scaled: list[np.ndarray]
) -> float:
    """Return by which part a shot's variance grew for each factor in the latest round."""
    latest = keys[:, 0] == keys[-1, 0]
    high, columns = keys[latest, 1].max(), len(by_level.values)
    shots = np.array([each.reading.samples.shots for each in readings])
    seen = by_level.by_reading.sum(axis=1) * shots
    norms = np.array([np.square(share[:, columns:]).sum() for share in scaled])
    low, top = (latest & (keys[:, 1] == factor) for factor in (1, high))
    if high == 1 or not seen[low].sum() * norms[top].sum() > 0:
        return _FIRST_GROWTH
    ratio = seen[top].sum() / norms[top].sum() * norms[low].sum() / seen[low].sum()
    return float(np.clip((ratio - 1) / (high - 1), *_GROWTH_RANGE))
