"""Shot fractions that minimise the variance of the optimally weighted estimator."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..paulis.commutation import Clique
from .covariances.layout import Layout
from .weights import WeightSystem

_SMALLEST_FRACTION = 1e-7
# An observable's weight keeps this power of itself and gains the second power of its need, so it
# settles at need²⁰, a smooth stand-in for the largest. Larger steps make it oscillate.
_WEIGHT_MEMORY, _NEED_POWER = 0.91, 1.8
_BALANCED = 1.02  # the largest need over the weighted mean, at which balancing may stop
_SETTLED = 0.005  # the mean change of log fractions at which the descent stops
_SPEED_UP, _FASTEST = 1.6, 4  # of the power p, for a clique that keeps moving the same way


@dataclass(frozen=True, eq=False)
class _Solution:
    """What does not depend on the emphasis. Many allocations are only pruned, and never need it."""

    system: WeightSystem
    fractions: np.ndarray
    columns: Columns

    @cached_property
    def solve(self) -> Callable[[np.ndarray], np.ndarray]:
        return self.system.solver(self.fractions)

    @cached_property
    def y(self) -> np.ndarray:
        return self.solve(self.columns.packed)

    @cached_property
    def costs(self) -> np.ndarray:
        return self.columns.dots(self.y)


@dataclass(frozen=True, eq=False)
class Allocation:
    """Cliques with their fractions of the shots, and the solution for them.

    Attributes:
        system: The cliques.
        fractions: Their fractions, which sum to 1.
        coefficients: Terms x observables.
        emphasis: The weight of each observable's variance in the objective.
    """

    system: WeightSystem
    fractions: np.ndarray
    coefficients: np.ndarray
    emphasis: np.ndarray
    _solution: _Solution

    @classmethod
    def at(
        cls,
        system: WeightSystem,
        fractions: np.ndarray,
        coefficients: np.ndarray,
        emphasis: np.ndarray,
    ) -> Allocation:
        """Return the allocation with the given fractions, or multiples of them."""
        fractions = _normalised(fractions)
        solution = _Solution(system, fractions, Columns(system.layout, coefficients))
        return cls(system, fractions, coefficients, emphasis, solution)

    def moved(self, system: WeightSystem, fractions: np.ndarray) -> Allocation:
        """Return the solution of the same problem for other cliques or fractions."""
        fractions = _normalised(fractions)
        solution = _Solution(system, fractions, self._solution.columns)
        return Allocation(system, fractions, self.coefficients, self.emphasis, solution)

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """Return Ψ⁻¹ times ``columns``, at these fractions."""
        return self._solution.solve(columns)

    @property
    def y(self) -> np.ndarray:
        """Ψ⁻¹c at these fractions."""
        return self._solution.columns.unpacked(self._solution.y)

    @property
    def pool(self) -> dict[Clique, float]:
        """The fraction of each clique."""
        return dict(zip(self.system.cliques, self.fractions.tolist(), strict=True))

    @property
    def costs(self) -> np.ndarray:
        """Shots times variance, for each observable."""
        return self._solution.costs

    @property
    def cost(self) -> float:
        """The objective."""
        return float(self.costs @ self.emphasis)

    @property
    def demand(self) -> np.ndarray:
        """y in packed :class:`Columns`, with each observable's emphasis. Gains follow from it."""
        return self._solution.y * self._solution.columns.spread(np.sqrt(self.emphasis))


def _normalised(fractions: np.ndarray) -> np.ndarray:
    fractions = np.maximum(fractions / fractions.sum(), _SMALLEST_FRACTION)
    return fractions / fractions.sum()


def descend(
    allocation: Allocation,
    *,
    steps: int,
    overhead: float | np.ndarray = 0.0,
    floor: float = 0.0,
    allowances: np.ndarray | None = None,
) -> Allocation:
    """Repeat m_k <- m_k (g_k / mean gain)^p. The variance is convex in m: this finds its least.

    p starts at 1/2, which is exact for a clique that no other can replace. If the emphasis is
    fixed, p grows for a clique that keeps moving the same way.

    Args:
        allocation: The start.
        steps: The most updates.
        overhead: What each circuit costs, as a fraction of the shots. It starves the small cliques
            that others can replace.
        floor: The smallest fraction for a clique.
        allowances: If given, the emphasis moves to the observables with the largest ratio of
            cost to allowance, since they decide the number of shots.
    """
    power = np.full(len(allocation.fractions), 0.5)
    previous = np.zeros(len(power))
    for _ in range(steps if len(power) > 1 else 0):
        balanced = True
        if allowances is not None:
            need = allocation.costs / allowances + np.finfo(float).tiny
            log = _WEIGHT_MEMORY * (np.log(allocation.emphasis) + np.log(allowances))
            log += _NEED_POWER * np.log(need)
            # The floor keeps the minor observables well within their targets for few shots.
            weight = np.maximum(np.exp(log - log.max()), 0.5 / len(log))
            emphasis = weight * (allowances.max() / allowances)
            mean_need = (allocation.costs @ emphasis) / (allowances @ emphasis)
            balanced = need.max() < _BALANCED * mean_need
            allocation = replace(allocation, emphasis=emphasis)
        fractions = allocation.fractions
        price = 1 + overhead / (fractions + overhead / 2)
        gains = allocation.system.gains(allocation.demand)
        move = np.log(
            np.maximum(gains / price * (fractions @ price) / (fractions @ gains + 1e-300), 1e-6)
        )
        if balanced and fractions @ np.abs(move) < _SETTLED:
            break
        change = move / 2
        if allowances is None:
            faster, slower = np.minimum(power * _SPEED_UP, _FASTEST), np.maximum(power / 2, 0.5)
            power, previous = np.where(move * previous > 0, faster, slower), move
            change = (power * move).clip(np.minimum(change, -1.5), np.maximum(change, 1))
        fractions = fractions * np.exp(change)
        fractions = np.maximum(fractions / fractions.sum(), floor)
        allocation = allocation.moved(allocation.system, fractions)
    return allocation


class Columns:
    """Coefficients in as few columns as the layout allows.

    Ψ is block diagonal, so observables without a common block can share a column. Thousands of
    single Paulis then take as many columns as the largest class has terms.

    Args:
        layout: The blocks.
        coefficients: Terms x observables.

    Attributes:
        packed: The coefficients, terms x columns.
    """

    def __init__(self, layout: Layout, coefficients: np.ndarray) -> None:
        self.packed, self._count = coefficients, coefficients.shape[1]
        self._owners: np.ndarray | None = None
        if not layout.whole:
            absent = ~np.logical_or.reduceat(coefficients != 0, layout.starts)
            width = max(self._count - absent.sum(axis=1).min(), 1)
            if width < self._count:
                self._owners = np.argsort(absent, axis=1, kind="stable")[layout.block, :width]
                self.packed = np.take_along_axis(coefficients, self._owners, axis=1)

    def unpacked(self, packed: np.ndarray) -> np.ndarray:
        """Return a matrix of these columns as terms x observables."""
        if self._owners is None:
            return packed
        matrix = np.zeros((len(packed), self._count))
        np.put_along_axis(matrix, self._owners, packed, axis=1)
        return matrix

    def spread(self, by_observable: np.ndarray) -> np.ndarray:
        """Return a number for each observable, as factors on a matrix of these columns."""
        return by_observable if self._owners is None else by_observable[self._owners]

    def dots(self, packed: np.ndarray) -> np.ndarray:
        """Return each observable's coefficients times its part of a matrix of these columns."""
        if self._owners is None:
            return np.einsum("jo,jo->o", self.packed, packed)
        return np.bincount(self._owners.ravel(), (self.packed * packed).ravel(), self._count)
