"""The estimate that follows from a record and its shares. The loop and users get it here."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .basis_gates.step import BasisGates
from .estimate import Estimate, posterior_mean, stretched_shares, term_totals
from .extrapolation.decays import STRONG_DECAY
from .extrapolation.step import ZeroNoiseExtrapolation
from .initial_state.step import InitialState
from .readout import Readout
from .record import CircuitReading, Readings
from .shares import Shares
from .step import Step, Weighted, mitigated_estimate, unreadable_terms, weigh
from .symmetries.step import SymmetryCheck
from .symmetries.strings import Strings

Kind = TypeVar("Kind", bound=Step)
TECHNIQUES: dict[str, type[Step]] = {
    "readout": Readout,
    "initial state": InitialState,
    "basis gates": BasisGates,
    "extrapolation": ZeroNoiseExtrapolation,
}
_NOTABLE_PART = 0.1  # of a term; a pilot's own small calibration may fail to read less than that
_UNSEEN_ERRORS = 0.2  # about the part of the gates' bias that no number of symmetries can show
_LARGEST_EXPOSURE = 20  # keeps the bias of a hopeless circuit finite


class Analysis:
    """The mitigation steps that a record names, fitted once to its readings.

    Attributes:
        data: The readings.
        steps: The fitted steps.
        check: The last of them, if the terms have symmetries.
    """

    def __init__(self, data: Readings) -> None:
        self.data = data
        # With symmetries, the steps scale the products of terms and symmetries.
        self._read = data if data.terms.symmetries is None else Strings.of(data)
        self.steps: list[Step] = []
        for name in data.record.steps:
            self.steps.append(TECHNIQUES[name](self._read, self.steps))
        if isinstance(self._read, Strings):
            self.steps.append(SymmetryCheck(self._read, self.steps))
        self.check = self.step(SymmetryCheck)

    def step(self, kind: type[Kind]) -> Kind | None:
        """Return the fitted step of a kind, if there is one."""
        return next((step for step in self.steps if isinstance(step, kind)), None)

    def estimate(self, shares: Shares) -> Estimate:
        """Return the values without the offsets, and their variance with a row for each basis."""
        readings, own = self._read.by_circuit(shares)
        estimate = mitigated_estimate(self.steps, readings, own, len(self.data.terms))
        if len(readings) == len(shares):
            return estimate
        starts = np.cumsum([0, *map(len, self.data.by_basis[:-1])])
        means, variances = (
            np.add.reduceat(a, starts) for a in (estimate.means, estimate.by_reading)
        )
        return replace(estimate, means=means, by_reading=variances)

    def weighted(self, shares: Shares) -> list[Weighted]:
        """Return the reading of each basis and noise factor, with its weights."""
        return weigh(self.steps, *self._read.by_circuit(shares))

    def warnings(self, shares: Shares) -> Iterator[str]:
        """Yield a warning for each kind of noise that is too strong to be removed."""
        if len(lost := self._unreadable(shares)):
            terms = self._read.terms
            support = terms.x[lost[0]] | terms.z[lost[0]]
            letters = "".join("IXZY"[c] for c in (terms.x[lost[0]] + 2 * terms.z[lost[0]])[support])
            others = f", and {len(lost) - 1} more," if len(lost) > 1 else ""
            plain = lost[0] < len(self.data.terms)
            name, fewer = ("term", "terms") if plain else ("symmetry check's string", "symmetries")
            yield (
                f"The {name} {letters} on the qubits {terms.qubits[support].tolist()}{others} is "
                "too damped to read: its calibration cannot tell what the measurement leaves of it "
                "from zero. `stds` includes its whole coefficient. Use better qubits or shorter "
                f"{fewer}, or take more shots."
            )
        if self.check is not None and not self.check.passed:
            yield (
                "Too few shots pass the symmetry check to estimate anything from them, so `stds` "
                "includes every term's whole coefficient. Check the signs of the symmetries."
            )
        if not self.reliable:
            yield (
                "The gate noise is too strong for a reliable zero-noise extrapolation: less than "
                "half of the signal is left. `stds` allows for that. Use a shallower circuit or "
                "better qubits."
            )

    @property
    def reliable(self) -> bool:
        """Whether the noise is weak enough to extrapolate from, or nothing is extrapolated."""
        decay = self.decay()
        return decay is None or bool(decay.max() < STRONG_DECAY)

    def _unreadable(self, shares: Shares) -> np.ndarray:
        """Return the terms that noise has damped too much for their shots to be corrected."""
        lost, whole = np.zeros((2, len(self._read.terms)))
        for reading, share in (
            zip(self._read.unamplified, shares, strict=True) if self.steps else ()
        ):
            share = share if self.check is None else self.check.checked(reading).spread(share)
            sizes = np.abs(share).sum(axis=1)
            whole[reading.terms] += sizes
            lost[reading.terms] += sizes * unreadable_terms(self.steps, reading)
        return np.flatnonzero(lost > _NOTABLE_PART * whole)

    def gate_bias(self) -> np.ndarray | None:
        """Return about how far stated gate errors move each value, if they are left in it."""
        profile, terms = self.data.record.profile, self.data.terms
        if profile is None or not profile.stated or self.data.record.extrapolates:
            return None
        means = posterior_mean(*term_totals(self.data.unamplified, len(terms)))
        lost = np.clip(means * np.expm1(np.minimum(profile.exposures, _LARGEST_EXPOSURE)), -1, 1)
        left = _UNSEEN_ERRORS + (1 - _UNSEEN_ERRORS) / 2 ** len(terms.generators.x)
        shifts = left * lost[:, None] * terms.coefficients
        # The losses are known only roughly, so terms do not cancel exactly.
        return np.maximum(np.abs(shifts.sum(axis=0)), np.linalg.norm(shifts, axis=0) / 2)

    def decay(self) -> np.ndarray | None:
        """Return how fast each observable's terms decay with the noise factor, if there is one."""
        if (step := self.step(ZeroNoiseExtrapolation)) is None:
            return None
        weights = self.data.terms.coefficients**2
        return np.sqrt(step.decay_rates() ** 2 @ weights / (weights.sum(axis=0) + 1e-300))

    def by_factor(self, shares: Shares) -> Iterator[tuple[float, int, Estimate]]:
        """Yield each noise factor that has measured every term, its shots and its estimate."""
        terms, record = self.data.terms, self.data.record.at_level(1)
        groups: dict[float, list[tuple[CircuitReading, np.ndarray]]] = {}
        for reading, share in zip(*self.data.by_circuit(shares), strict=True):
            part = reading.samples.shots / reading.source.shots
            groups.setdefault(reading.factor, []).append((reading, part * share))
        for factor, group in sorted(groups.items()):
            readings, parts = zip(*group, strict=True)
            cliques, counts = [r.terms for r in readings], [r.samples.shots for r in readings]
            if len(np.unique(np.concatenate(cliques))) == len(terms):
                whole = stretched_shares(cliques, counts, Shares(parts), terms.coefficients)
                alone = Analysis(Readings(record, terms, tuple((each,) for each in readings)))
                yield factor, sum(counts), alone.estimate(whole)
