"""Measurement schedules, and the exact error of the estimate that they give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from qiskit.quantum_info import SparsePauliOp, Statevector

from benchmarks.problems.exact import exact_moments
from benchmarks.rivals.terms import Terms


@dataclass(frozen=True)
class Outcome:
    """The exact error of an estimate, given its schedule.

    Attributes:
        variance: The variance over the measurement outcomes.
        bias: The mean of the estimate minus the true value. An unmeasured term is estimated as 0.
        circuits: The number of distinct circuits that get a shot.
    """

    variance: float
    bias: float
    circuits: int


@dataclass(frozen=True)
class Schedule:
    """Distinct circuits, and how often each runs.

    Attributes:
        measured: Whether each circuit (row) is used to estimate each term (column).
        shots: The shots of each circuit, which may be 0.
    """

    measured: np.ndarray
    shots: np.ndarray

    @classmethod
    def from_groups(
        cls, terms: Terms, groups: Sequence[Sequence[int]], shots: np.ndarray
    ) -> "Schedule":
        """Return the schedule in which each circuit estimates only the terms of its group."""
        measured = np.zeros((len(groups), len(terms)), dtype=bool)
        for row, group in zip(measured, groups, strict=True):
            row[group] = True
        return cls(measured, shots)

    @classmethod
    def from_bases(cls, terms: Terms, bases: np.ndarray) -> "Schedule":
        """Return the schedule of one shot in each basis, which estimates every term it can."""
        distinct, shots = np.unique(bases, axis=0, return_counts=True)
        return cls(terms.measured_by(distinct), shots)


Scheme = Callable[[Terms, int, np.random.Generator], Schedule]


def evaluate(
    scheme: Scheme,
    observable: SparsePauliOp,
    state: Statevector,
    shots: int,
    rng: np.random.Generator,
) -> Outcome:
    """Draw a scheme's schedule, and return its exact error on the state.

    Each term is estimated by the mean of its m_j outcomes. With m_ij shots that measure two terms,

        variance = Σ_ij c_i c_j cov(P_i, P_j) m_ij / (m_i m_j)      bias = -Σ_{m_j = 0} c_j <P_j>

    Raises:
        ValueError: If ``shots`` is not a positive integer, the observable is not Hermitian, or its
            width is not the state's.
    """
    if not isinstance(shots, Integral) or shots < 1:
        raise ValueError(f"shots must be a positive integer, but is {shots!r}.")
    terms = Terms.from_observable(observable)
    means, covariance = exact_moments(terms.paulis, state)
    if not len(terms):
        return Outcome(variance=0.0, bias=0.0, circuits=0)

    schedule = scheme(terms, shots, rng)
    scaled = schedule.measured * np.sqrt(schedule.shots)[:, None]
    shots_per_pair = scaled.T @ scaled
    shots_per_term = shots_per_pair.diagonal()
    unmeasured = shots_per_term == 0
    weights = terms.coefficients / np.where(unmeasured, np.inf, shots_per_term)
    return Outcome(
        variance=max(0.0, float(weights @ (covariance * shots_per_pair) @ weights)),
        bias=float(-terms.coefficients[unmeasured] @ means[unmeasured]),
        circuits=int(np.count_nonzero(schedule.shots)),
    )
