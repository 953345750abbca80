"""All that depends only on the observables and the device, computed once and cached."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..cache import Cache
from ..circuits.basis import Basis, Decoder
from ..circuits.coupled_diagonalization import diagonalize_on
from ..circuits.diagonalization import diagonalize
from ..paulis.bits import PhasedPaulis
from ..paulis.cliques import Membership
from ..paulis.commutation import Clique
from ..paulis.families import Connectivity, Families
from ..paulis.terms import Terms
from .covariances.layout import Layout
from .covariances.tallies import View, pools_all_terms
from .goal import Goal
from .peer import Peer
from .start import Start, adaptive_start

# Each round reads its cliques in turn, so a cache that holds fewer than a round has saves nothing.
_CACHED_BASES, _VIEW_BYTES = 1024, 64 << 20


@dataclass(frozen=True)
class CliqueRules:
    """How a method finds and measures cliques.

    Attributes:
        max_circuits: The cap on the distinct circuits of all rounds.
        synthesis: How a clique's basis is found.
        whole: See ``Layout``.
        pooled: Whether the model learns about all terms from a basis, or only about its clique.
    """

    max_circuits: int | None
    synthesis: str
    whole: bool | None = None
    pooled: bool = True

    def start(self, families: Families) -> Start:
        """Return the cliques that are known before any shot."""
        return adaptive_start(families, max_circuits=self.max_circuits)


class CompiledTerms:
    """Terms with their first cliques and circuits. Get one from :func:`compile_terms`.

    Attributes:
        key: Equal for equal arguments.
    """

    def __init__(self, terms: Terms, connectivity: Connectivity, rules: CliqueRules) -> None:
        self.terms, self.connectivity, self.rules = terms, connectivity, rules
        self.key: Hashable = terms.digest, connectivity, rules
        self.layout = Layout(terms, whole=rules.whole)
        self.families = Families(terms, connectivity)
        self._bases: Cache[Basis] = Cache(_CACHED_BASES)
        self._decoders: Cache[Decoder] = Cache(_CACHED_BASES)
        self._views: Cache[View] = Cache(_VIEW_BYTES, _view_bytes)

    def __reduce__(self) -> tuple[Any, ...]:
        return compile_terms, (self.terms, self.connectivity, self.rules)

    @cached_property
    def start(self) -> Start:
        """The cliques that are known before any shot."""
        return self.rules.start(self.families)

    @cached_property
    def peer(self) -> Peer:
        """What the estimator that ours replaces does with these terms."""
        return Peer(self.terms, self.families.local, self.layout)

    def fitted(self, goal: Goal, points: int = 1) -> Goal:
        """Return the goal for one of a call's ``points``: the default one gets the peer's cap.

        Raises:
            ValueError: If some term would go unmeasured with its budget or its cap.
        """
        if not len(self.terms):
            return goal
        minimum = goal.minimum(len(self.start.smallest_cover))
        if goal.shots < minimum:
            name = "default_shots" if goal.is_budget else "max_shots"
            also = " and calibrate the readout" if goal.calibrated_qubits else ""
            raise ValueError(
                f"{name}={goal.shots} is too few to measure every term{also}: the minimum is "
                f"{minimum}."
            )
        if not goal.matches_peer:
            return goal
        cap = max(self.peer.shots(goal.mitigation, points), minimum)
        return replace(goal, shots=min(goal.shots, cap))

    @cached_property
    def blind_costs(self) -> np.ndarray:
        """Shots times variance of each observable, for independent terms of variance 1."""
        first = self.start.first
        members = Membership(list(first), len(self.terms))
        return (
            1 / members.sum_by_term(np.array(list(first.values())))
        ) @ self.terms.coefficients**2

    def basis(self, clique: Clique) -> Basis:
        """Return the basis that measures ``clique``, and the symmetries if there are any."""
        return self._bases.fetch((clique.key, clique.pairs), lambda: self._diagonalize(clique))

    def _diagonalize(self, clique: Clique) -> Basis:
        terms, generators = self.terms, self.terms.generators
        x = np.vstack([terms.x[clique.terms], generators.x])
        z = np.vstack([terms.z[clique.terms], generators.z])
        pairs = None if terms.symmetries_need_gates else clique.pairs
        if pairs is None and self.rules.synthesis == "graph_state" and self.families.connected:
            return diagonalize_on(x, z, self.connectivity.edges)
        return diagonalize(x, z, pairs=pairs, synthesis=self.rules.synthesis)

    def decoder(self, clique: Clique, basis: Basis) -> Decoder:
        """Return how to read the shots of ``clique`` in ``basis``."""
        x, z, own = self.terms.x, self.terms.z, clique.terms
        return self._decoders.fetch((clique.key, basis), lambda: basis.decoder(x[own], z[own]))

    def view(self, clique: Clique, basis: Basis) -> View:
        """Return what the shots of ``clique`` in ``basis`` tell the model."""

        def build() -> View:
            every = self.rules.pooled and pools_all_terms(self.layout, basis)
            shown = np.arange(len(self.terms)) if every else clique.terms
            paulis = PhasedPaulis.hermitian(self.terms.x[shown], self.terms.z[shown])
            return View(shown, basis.conjugate(paulis), self.layout)

        return self._views.fetch((clique.key, basis), build)


def _view_bytes(view: View) -> int:
    """Return its size, with a floor that caches no more views than bases."""
    return max(view.nbytes, _VIEW_BYTES // _CACHED_BASES)


_COMPILED: Cache[CompiledTerms] = Cache(8)


def compile_terms(terms: Terms, connectivity: Connectivity, rules: CliqueRules) -> CompiledTerms:
    """Return ``CompiledTerms`` with these arguments, from the cache of recent ones if it can."""
    key = terms.digest, connectivity, rules
    return _COMPILED.fetch(key, lambda: CompiledTerms(terms, connectivity, rules))
