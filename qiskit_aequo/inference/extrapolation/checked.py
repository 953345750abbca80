"""The decays of terms whose symmetries are checked. ``symmetries.strings`` has the notation.

A checked mean does not decay like a Pauli string: two errors can pass together, so it falls ever
faster. Its numerator and its denominator are sums of strings, so each string is divided by its own
decay. What is left is extrapolated with one set of factor weights for each term.

Without noise every g is 1, so any mixture Σ w_g <Pg> / Σ w_g <g> has the same value. Under strong
noise, long strings keep too little signal to be worth an equal weight. So each term takes the w_g
that give it the least error at the noise factors in use: a term near ±1 profits most from the
check, and one near 0 least.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..readout import MIN_ATTENUATION
from .decays import Decays

# The candidates for w_g are proportional to g's damping at one of these noise factors. The largest
# puts nearly all weight on the identity, which is almost no check.
_MIXING_FACTORS = (0.5, 1, 2, 3, 5, 9, 17)
# A checked term's rate counts as at least this fraction of its unchecked one. The rate sizes the
# expected curvature of the decay, and a check removes little of that.
_LEAST_RATE = 0.6
# If a symmetry's noiseless mean is below 1 by this many standard errors, the state may lack it.
# Only equal weights then give the projected state.
_SHORTFALL = 4


@dataclass(frozen=True, eq=False)
class CheckedDecays(Decays):
    """The ``Decays`` of the checked terms.

    Attributes:
        products: For each g, the decays of the terms times g.
        group: Those of each g alone.
        mixture: The w_g, terms x group.
    """

    products: tuple[Decays, ...]
    group: Decays
    mixture: np.ndarray

    @classmethod
    def of(
        cls, strings: Decays, size: int, errors: Callable[[Decays], np.ndarray]
    ) -> CheckedDecays:
        """Return the checked terms' decays, from those of the strings and the group's ``size``.

        ``errors`` returns the squared error that each term would have with some decays.
        """
        places = np.arange(len(strings.rates)).reshape(size, -1)
        products, group = tuple(map(strings.take, places[:, :-1])), strings.take(places[:, -1])
        doubts = np.sqrt(group.magnitudes**2 - group.means**2 + group.variances) + group.hidden
        lacking = (1 - group.means > _SHORTFALL * doubts + group.rates * group.spread)[1:].any()
        mixtures = np.exp(-np.outer([0] if lacking else _MIXING_FACTORS, group.rates))
        mixtures /= mixtures.sum(axis=1, keepdims=True)
        trials = (np.tile(mixture, (len(products[0].rates), 1)) for mixture in mixtures)
        costs = [errors(cls._mixed(products, group, trial)) for trial in trials]
        return cls._mixed(products, group, mixtures[np.argmin(costs, axis=0)])

    @classmethod
    def _mixed(
        cls, products: tuple[Decays, ...], group: Decays, mixture: np.ndarray
    ) -> CheckedDecays:
        def mixed(name: str) -> tuple[np.ndarray, np.ndarray]:
            by_group = np.array([getattr(each, name) for each in products])
            return (mixture * by_group.T).sum(axis=1), mixture @ getattr(group, name)

        plain, (means, passed), (hidden, in_group) = products[0], mixed("means"), mixed("hidden")
        passed = np.maximum(passed, MIN_ATTENUATION)
        means = np.clip(means / passed, -1, 1)
        rates = np.maximum(np.subtract(*mixed("rates")), _LEAST_RATE * plain.rates)
        # The errors of the strings' rates may all have one sign, so they add linearly.
        doubts = np.sqrt([each.variances for each in products]).T
        return cls(
            rates=rates,
            variances=(mixture * doubts).sum(axis=1) ** 2 + (mixture @ group.variances**0.5) ** 2,
            path_rates=plain.path_rates + rates - plain.rates,
            spread=plain.spread,
            means=means,
            magnitudes=np.minimum(np.sqrt(means**2 + plain.magnitudes**2 - plain.means**2), 1),
            signals=plain.signals,
            hidden=np.minimum((hidden + np.abs(means) * in_group) / passed, 1),
            drifts=plain.drifts,
            branching=plain.branching,
            blocks=plain.blocks,
            products=products,
            group=group,
            mixture=mixture,
        )

    def take(self, terms: np.ndarray) -> CheckedDecays:
        """Return the decays of some terms."""
        products = tuple(each.take(terms) for each in self.products)
        return replace(super().take(terms), products=products)

    def stronger(self, factor: float) -> CheckedDecays:
        """Return the decays under a multiple of the noise."""
        products = tuple(each.stronger(factor) for each in self.products)
        return replace(
            super().stronger(factor), products=products, group=self.group.stronger(factor)
        )

    def shot_variances(self, factors: np.ndarray, drift: float = 1) -> np.ndarray:
        """Return the variance of Σ w_g (Pg - μg) from one shot, each string over its damping.

        A shot with the symmetries' outcomes s has the value A_s P - μ B_s, and the sums over g that
        give A_s, B_s and the chance of s are Walsh transforms.
        """
        signs, mixture = scipy.linalg.hadamard(len(self.products)), self.mixture[:, None]
        products = np.stack([each.damping(factors, drift) for each in self.products], axis=-1)
        group = np.swapaxes(self.group.damping(factors, drift), -1, -2)[..., None, :, :]
        group[..., 0] = 1
        first, second = (mixture / products) @ signs, (mixture / group) @ signs
        chances, moments = np.maximum(group @ signs, 0), products @ signs
        whole = (chances * first**2).mean(axis=-1)
        centring = (second * (chances * second - 2 * moments * first)).mean(axis=-1)
        return np.maximum(whole + self.means[:, None] ** 2 * centring, whole / 100)
