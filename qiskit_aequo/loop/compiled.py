"""All that depends only on the observables and the device, computed once and cached."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..cache import Cache
from ..circuits.basis import Basis
from ..circuits.coupled_diagonalization import diagonalize_on
from ..circuits.diagonalization import diagonalize
from ..graph.bits import pack
from ..graph.cliques import Membership
from ..graph.commutation import Clique
from ..graph.families import Connectivity, Families
from ..graph.products import PhasedPaulis
from ..graph.start import Start
from ..graph.terms import Terms
from ..statistics.layout import CORE_TERMS, Layout
from ..statistics.tallies import View
from .goal import Goal
from .peer import Peer

# Each round reads its cliques in turn, so a cache that holds fewer than a round has saves nothing.
_CACHED_BASES, _DECODER_BYTES = 1024, 64 << 20


class StartSource(Hashable, Protocol):
    """Finds the cliques that are known before any shot. Equal sources find equal cliques."""

    @property
    def max_circuits(self) -> int | None:
        """The cap on the distinct circuits of all rounds."""

    def start(self, families: Families) -> Start:
        """Return those cliques."""


@dataclass(frozen=True, eq=False)
class Decoder:
    """How to read a clique's shots: a term's outcome is sign · (-1)^(mask·bits)."""

    masks: np.ndarray
    signs: np.ndarray
    view: View

    @property
    def nbytes(self) -> int:
        """Roughly the memory held, with a floor that caches no more decoders than bases."""
        return max(self.view.nbytes + self.masks.nbytes, _DECODER_BYTES // _CACHED_BASES)


class CompiledTerms:
    """Terms with their first cliques and circuits. Get one from :func:`compile_terms`.

    Args:
        terms: The terms.
        connectivity: What the device allows.
        source: Finds the first cliques.
        synthesis: How a clique's basis is found.
        dense: Whether the covariances of all pairs are kept.
        pooled: Whether the model learns about all terms from a basis, or only about its clique.

    Attributes:
        key: Equal for equal arguments.
    """

    def __init__(
        self,
        terms: Terms,
        connectivity: Connectivity,
        source: StartSource,
        synthesis: str,
        dense: bool,
        pooled: bool,
    ) -> None:
        self.terms, self.connectivity, self.source = terms, connectivity, source
        self.synthesis, self.pooled = synthesis, pooled
        self._settings = connectivity, source, synthesis, dense, pooled
        self.key: Hashable = terms.digest, *self._settings
        self.layout = Layout(terms, core=len(terms) if dense else CORE_TERMS)
        self.families = Families(terms, connectivity)
        self._paulis = PhasedPaulis.hermitian(terms.x, terms.z)
        self._bases: Cache[Basis] = Cache(_CACHED_BASES)
        self._decoders: Cache[Decoder] = Cache(_DECODER_BYTES, lambda decoder: decoder.nbytes)

    def __reduce__(self) -> tuple[Any, ...]:
        return compile_terms, (self.terms, *self._settings)

    @cached_property
    def start(self) -> Start:
        """The cliques that are known before any shot."""
        return self.source.start(self.families)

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
        if pairs is None and self.synthesis == "graph_state" and self.families.connected:
            return diagonalize_on(x, z, self.connectivity.edges)
        return diagonalize(x, z, pairs=pairs, synthesis=self.synthesis)

    def decoder(self, clique: Clique, basis: Basis) -> Decoder:
        """Return how to read the shots of ``clique`` in ``basis``."""
        return self._decoders.fetch((clique.key, basis), lambda: self._decode(clique, basis))

    def _decode(self, clique: Clique, basis: Basis) -> Decoder:
        shown = clique.terms
        if self.pooled:
            modelled = self.layout.modelled
            shown = np.concatenate([np.arange(modelled), shown[shown >= modelled]])
        paulis = self._paulis
        images = basis.conjugate(
            PhasedPaulis(paulis.x[shown], paulis.z[shown], paulis.phase[shown])
        )
        own = np.searchsorted(shown, clique.terms)
        if images.x[own].any():
            raise ValueError("A measurement basis does not diagonalize its clique.")
        signs = 1.0 - images.phase[own]
        return Decoder(pack(images.z[own]), signs, View(shown, images, self.layout))


_COMPILED: Cache[CompiledTerms] = Cache(8)


def compile_terms(terms: Terms, *settings: Any) -> CompiledTerms:
    """Return ``CompiledTerms`` with these arguments, from the cache of recent ones if it can."""
    return _COMPILED.fetch((terms.digest, *settings), lambda: CompiledTerms(terms, *settings))
