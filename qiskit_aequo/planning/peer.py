"""What the estimator that ours replaces, the *peer*, does by default: its shots and its error.

The peer is ``BackendEstimatorV2`` at level 0, and Runtime's estimator at the levels 1 and 2. Both
split the terms into qubit-wise groups H_g, and give each group ``GROUP_SHOTS`` shots at each noise
factor. Runtime also calibrates the readout with that many shots, once for a whole call.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..inference.shares import from_entries
from ..paulis.commutation import Clique, CommutationGraph
from ..paulis.terms import Terms
from ..paulis.ticks import tick
from .covariances.layout import Layout
from .mitigation.levels import Mitigation

GROUP_SHOTS = 4096
_DROPPED = 1e-8  # of its observable's largest; the peer does not measure a smaller coefficient
_COUNTED_TERMS = 8192  # degrees are counted against at most so many terms, which bounds the time
# The squared weights of a straight line through the noise factors 1, 3 and 5, read at 0. Runtime's
# fit at level 2 multiplies the variance by that if nothing decays, and otherwise by more.
_EXTRAPOLATION = (13**2 + 4**2 + 5**2) / 12**2


class Peer:
    """The peer's default plan for some terms.

    Args:
        terms: The terms.
        graph: Their qubit-wise commutation graph.
        layout: Where a table of covariances holds each pair.

    Attributes:
        groups: Its groups, which are Qiskit's: the sorted labels, coloured largest degree first.
    """

    def __init__(self, terms: Terms, graph: CommutationGraph, layout: Layout) -> None:
        self._terms, self._layout = terms, layout
        sizes = np.abs(terms.coefficients)
        order = np.lexsort(np.where(terms.x, 1 + terms.z, 3 * terms.z).T)  # I < X < Y < Z
        order = order[(sizes > _DROPPED * sizes.max(axis=0)).any(axis=1)[order]]
        commuting = np.zeros(len(terms), int)
        for term in order[:: -(-len(order) // _COUNTED_TERMS)].tolist():
            commuting[graph.common_neighbours([term], order)] += 1
        order = order[np.argsort(commuting[order], kind="stable")]
        self.groups: list[Clique] = []
        self._labels = np.full(len(terms), -1)
        while len(order):
            tick("grouping the terms as Qiskit does", 1 - len(order) / len(terms))
            self.groups.append(graph.grow(order))
            self._labels[self.groups[-1].terms] = len(self.groups)
            order = order[self._labels[order] < 0]

    @property
    def measures_all(self) -> bool:
        """Whether its groups hold every term."""
        return bool((self._labels > 0).all())

    def shots(self, mitigation: Mitigation, points: int) -> int:
        """Return its shots for one of the ``points`` parameter points of a call."""
        calibration = GROUP_SHOTS // points if mitigation.active else 0
        return GROUP_SHOTS * len(self.groups) * mitigation.noise_levels + calibration

    def variances(
        self, table: np.ndarray, readout_costs: np.ndarray | float, mitigation: Mitigation
    ) -> np.ndarray:
        """Return the variance of each of its values: (Σ_g Var(H_g) + readout_costs) / 4,096.

        Args:
            table: The covariances of the terms.
            readout_costs: Shots times the variance that a calibration of the readout adds.
            mitigation: The noise that it removes.
        """
        (positions, later, earlier), coefficients = self._pairs, self._terms.coefficients
        entries = table[positions] * np.where(later == earlier, 1, 2)
        lower = from_entries(entries, later, earlier, (len(coefficients),) * 2)
        costs = np.maximum(np.einsum("jo,jo->o", coefficients, lower @ coefficients), 0)
        costs *= _EXTRAPOLATION if mitigation.folds else 1
        return (costs + readout_costs) / GROUP_SHOTS

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The position in a table of each pair within a group, and its two terms."""
        later, earlier = self._layout.pairs
        positions = np.flatnonzero(self._labels[later] == self._labels[earlier])
        return positions, later[positions], earlier[positions]
