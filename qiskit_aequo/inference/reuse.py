"""A run's shots with the weights that it gave them, and their use for other observables."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
from qiskit.quantum_info import PauliList

from ..paulis.commutation import Clique
from ..paulis.symmetries import with_symmetries
from ..paulis.terms import Terms
from .analysis import Analysis
from .covariance import Weighed
from .estimate import evaluate_terms, term_totals
from .other_shares import combinations, round_parts, shares_by_round, term_shares
from .record import BasisShots, CircuitReading, Readings, Record, read
from .shares import Shares

_NAMED_TERMS = 5  # in an error
_TERMS_AT_ONCE = 256  # each term is an observable, so more take memory with their square


@dataclass(frozen=True, eq=False)
class WeightedRecord:
    """A record, with the observables for which it was taken.

    Attributes:
        record: The shots.
        terms: Those observables.
        cliques: The clique of each basis of the record.
        shares: The share of each in the run's estimate.
        bit_order: The bits, in the order of the qubits that the user knows.
        complete: Whether it has all bases of the run, so that the shares add up.
    """

    record: Record
    terms: Terms
    cliques: tuple[Clique, ...]
    shares: Shares
    bit_order: tuple[int, ...]
    complete: bool = True

    def checking(self, symmetries: PauliList | None) -> WeightedRecord:
        """Return the record with other symmetries, and with only the bases that measure those.

        Raises:
            ValueError: If no basis does.
        """
        terms = with_symmetries(self.terms, symmetries)
        inside = terms.width == self.terms.width
        kept = [
            inside and not each.basis.conjugate(terms.generators).x.any()
            for each in self.record.bases
        ]
        if not any(kept):
            raise ValueError(
                "No basis of this run has measured all of these symmetries. To have them measured, "
                "set options.symmetries for the run."
            )
        record = replace(self.record, bases=tuple(compress(self.record.bases, kept)))
        cliques, shares = (
            tuple(compress(self.cliques, kept)),
            Shares(compress(self.shares.stored, kept)),
        )
        return WeightedRecord(record, terms, cliques, shares, self.bit_order, all(kept))

    def own(self) -> Weighed | None:
        """Return what gives the run's own values, if it has any shots."""
        if not self.cliques:
            return None
        levels = (
            _read(basis, self.terms, clique.terms)
            for basis, clique in zip(self.record.bases, self.cliques, strict=True)
        )
        return Analysis(Readings(self.record, self.terms, tuple(levels))), self.shares

    def weighed(self, asked: Terms, level: int) -> Weighed:
        """Return what gives the values of other observables, which have some terms.

        One that is a sum of the run's own keeps their weights, which are the best known.

        Raises:
            ValueError: If no basis has measured one of their terms.
        """
        self._check_measured(asked)
        own, (x, z) = self.terms, self._on_bits(asked)
        rows = asked.find_in(own.paulis())
        new = rows < 0
        rows[new] = len(own) + np.arange(new.sum())
        coefficients = np.zeros((len(own) + new.sum(), len(asked.offsets)))
        coefficients[rows] = asked.coefficients
        spanned, factors = combinations(
            np.pad(own.coefficients, [(0, new.sum()), (0, 0)]), coefficients
        )
        if not self.complete or not spanned[coefficients.any(axis=0)].any():
            moved = replace(asked, x=x, z=z, qubits=own.qubits, symmetries=own.symmetries)
            return self._by_rounds(moved, level)

        others = coefficients * ~spanned
        terms = own
        if others.any():
            x, z = np.vstack([own.x, x[new]]), np.vstack([own.z, z[new]])
            terms = replace(own, x=x, z=z, coefficients=coefficients, offsets=asked.offsets)
        record, needed = self._record_for(terms, level), np.flatnonzero(others.any(axis=1))
        levels = tuple(
            _read(each, terms, np.union1d(clique.terms, each.basis.measured(terms.words, needed)))
            for each, clique in zip(record.bases, self.cliques, strict=True)
        )
        data = Readings(record, terms, levels)

        def shares() -> Iterator[np.ndarray]:
            added = shares_by_round(data.unamplified, self._parts, others)
            parts = added, data.unamplified, self.cliques, self.shares
            for share, reading, clique, fixed in zip(*parts, strict=True):
                share[np.searchsorted(reading.terms, clique.terms)] += fixed @ factors
                yield share

        return Analysis(data), Shares(shares())

    def term_estimates(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean of each of the run's terms and its standard error, or NaN for none."""
        own = self.terms
        if not self.cliques:
            return np.full(len(own), np.nan), np.full(len(own), np.nan)
        data = self._readings(own, self.record.level)
        readings = data.unamplified
        if self.record.profile is None and own.symmetries is None:  # nothing is mitigated
            parts = term_shares(readings, self._parts, len(own))
            means, variances = evaluate_terms(readings, parts, len(own))
        else:
            means, variances = np.zeros((2, len(own)))
            for rows, part in self._single_terms(data):
                shares = shares_by_round(part.unamplified, self._parts, part.terms.coefficients)
                estimate = Analysis(part).estimate(shares)
                means[rows], variances[rows] = estimate.values, estimate.variances
        missing = term_totals(readings, len(own))[0] == 0
        return np.where(missing, np.nan, means), np.where(missing, np.nan, np.sqrt(variances))

    def _single_terms(self, data: Readings) -> Iterator[tuple[np.ndarray, Readings]]:
        """Yield a few of the measured terms at a time, and their readings as observables."""
        own, readings = self.terms, data.unamplified
        measured = np.flatnonzero(term_totals(readings, len(own))[0])
        batches = np.split(measured, range(_TERMS_AT_ONCE, len(measured), _TERMS_AT_ONCE))
        edges = [*measured[::_TERMS_AT_ONCE], len(own)]
        bounds = np.array([np.searchsorted(reading.terms, edges) for reading in readings])
        for rows, starts, stops in zip(batches, bounds.T, bounds.T[1:], strict=False):
            unit, zeros, levels = np.eye(len(rows)), np.zeros(len(rows)), []
            terms = replace(own, x=own.x[rows], z=own.z[rows], coefficients=unit, offsets=zeros)
            for index in np.flatnonzero(starts < stops):
                whole, at = readings[index], slice(starts[index], stops[index])
                places = np.searchsorted(rows, whole.terms[at])
                levels.append(read(whole.source, places, whole.masks[at], whole.signs[at]))
            yield rows, Readings(self._record_for(terms, self.record.level), terms, tuple(levels))

    def _by_rounds(self, terms: Terms, level: int) -> Weighed:
        data = self._readings(terms, level)
        return Analysis(data), shares_by_round(data.unamplified, self._parts, terms.coefficients)

    def _readings(self, terms: Terms, level: int) -> Readings:
        """Return what each basis shows of ``terms``, whatever clique it was taken for."""
        record, every = self._record_for(terms, level), np.arange(len(terms))
        found = ((each, each.basis.measured(terms.words, every)) for each in record.bases)
        levels = tuple(_read(each, terms, own) for each, own in found if len(own))
        return Readings(record, terms, levels)

    @cached_property
    def _parts(self) -> np.ndarray:
        rounds, cliques = [b.round for b in self.record.bases], [c.terms for c in self.cliques]
        return round_parts(rounds, cliques, self.shares, self.terms.coefficients)

    def _record_for(self, terms: Terms, level: int) -> Record:
        """Return the record as if it had been taken for these terms at this resilience level."""
        record, profile = self.record, self.record.profile
        if profile is not None and terms is not self.terms:
            record = replace(record, profile=profile.for_terms(terms))
        if level == record.level:
            return record
        unamplified = tuple(
            replace(each, factors=each.factors[:1], samples=each.samples[:1], excited=None)
            for each in record.bases
        )
        return replace(record.at_level(level), bases=unamplified)

    def _on_bits(self, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
        paulis = terms.paulis()
        return paulis.x[:, self.terms.qubits], paulis.z[:, self.terms.qubits]

    def _measured(self, terms: Terms) -> np.ndarray:
        """Return which terms some basis has measured."""
        x, z = self._on_bits(terms)
        inside = (x | z).sum(axis=1) == (terms.x | terms.z).sum(axis=1)
        found, words = np.zeros(len(terms), bool), replace(terms, x=x, z=z).words
        for basis in dict.fromkeys(each.basis for each in self.record.bases):
            if not found.all():
                found[basis.measured(words, np.flatnonzero(~found))] = True
        return inside & found

    def _check_measured(self, terms: Terms) -> None:
        missing = terms.paulis()[np.flatnonzero(~self._measured(terms))]
        if len(missing):
            names = ", ".join(missing[:_NAMED_TERMS].to_labels())
            more = len(missing) - _NAMED_TERMS
            beside = "" if self.complete else " together with these symmetries"
            raise ValueError(
                f"No basis of this run has measured {names}"
                f"{f' and {more:,} more terms' if more > 0 else ''}{beside}. To have a term "
                "measured, make it one of the run's observables."
            )


def _read(shots: BasisShots, terms: Terms, own: np.ndarray) -> tuple[CircuitReading, ...]:
    """Return the readings of some terms that the basis of ``shots`` measures."""
    return read(shots, own, *shots.basis.decoder(terms.x[own], terms.z[own]))
