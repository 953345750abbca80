"""Sorted insertion: Crawford et al., Quantum 5, 385 (2021)."""

import numpy as np
from qiskit.quantum_info import SparsePauliOp, Statevector

from benchmarks.problems.exact import exact_moments
from benchmarks.rivals.allocation import shots_by_norm, shots_by_spread
from benchmarks.rivals.schedule import Outcome, Schedule, evaluate
from benchmarks.rivals.terms import Terms


def sorted_insertion(
    terms: Terms, shots: int, rng: np.random.Generator, *, qubit_wise: bool
) -> Schedule:
    """Give each group shots by the norm of its coefficients."""
    groups = _groups(terms, qubit_wise)
    return Schedule.from_groups(terms, groups, shots_by_norm(terms.coefficients, groups, shots))


def with_exact_variances(
    observable: SparsePauliOp, state: Statevector, shots: int, rng: np.random.Generator
) -> Outcome:
    """Give each general group shots by its true variance, which it is told at no cost.

    No other split of the shots among these groups does better, as long as each gets one.
    """

    def scheme(terms: Terms, shots: int, _: np.random.Generator) -> Schedule:
        groups, c = _groups(terms, qubit_wise=False), terms.coefficients
        covariance = exact_moments(terms.paulis, state)[1]
        variances = [c[group] @ covariance[np.ix_(group, group)] @ c[group] for group in groups]
        spreads = np.sqrt(np.maximum(variances, 1e-30))
        return Schedule.from_groups(terms, groups, shots_by_spread(spreads, shots))

    return evaluate(scheme, observable, state, shots, rng)


def _groups(terms: Terms, qubit_wise: bool) -> list[list[int]]:
    """Put each term, largest first, into the first group that it commutes with."""
    commutes = terms.commutation(qubit_wise=qubit_wise)
    remaining = terms.by_magnitude()
    groups = []
    while len(remaining):
        group = []
        candidates = remaining
        while len(candidates):
            term, candidates = candidates[0], candidates[1:]
            group.append(term)
            candidates = candidates[commutes[term, candidates]]
        groups.append(group)
        remaining = remaining[~np.isin(remaining, group)]
    return groups
