"""The cliques with which an estimation starts, before any shot."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np

from ..paulis.cliques import Membership, sorted_insertion_cover
from ..paulis.commutation import Clique, CommutationGraph
from ..paulis.families import Families
from ..paulis.terms import Terms

# Among covers that are about as good the shortest goes first: its cost counts times length^this.
_COVER_LENGTH_EXPONENT = 0.3
# A cover whose cost without data is within this factor of the best may win once there is data.
_POOLED_FACTOR = 1.5
# Within this factor, a cover of so few cliques is even measured on trial. More trials cost shots.
_PROBED_FACTOR, _MAX_PROBED = 2.01, 6
# Qubit-wise growth is tried too if its cover is at most this much longer than the general one.
_LOCAL_GROWTH_FACTOR = 1.5
# The pairs of diagonal terms in all cliques of a plan, which hold most of its memory, are at most
# the first number plus the second for each term.
_FREE_PAIRS, _PAIRS_PER_TERM = 4e6, 150
# Of a general and a qubit-wise cover, one is given up at this multiple of the other. A short
# qubit-wise one is finished anyway: it takes little time, and gives the search good cliques.
_LONGEST_COVER, _SHORT_COVER = 2, 500


@dataclass(frozen=True, eq=False)
class Start:
    """Cliques with their fractions of the shots, for independent terms of variance 1.

    Attributes:
        first: Those for the first round.
        pool: Those to consider once there is data.
        smallest_cover: The fewest cliques found that hold every term.
        graphs: Those in which new cliques are worth growing.
        probe: The diagonal terms, whose shots tell the most about a state on few bit strings.
        rivals: The cliques of very small covers, between which only data can choose.
    """

    first: dict[Clique, float]
    pool: dict[Clique, float]
    smallest_cover: list[Clique]
    graphs: list[CommutationGraph]
    probe: Clique | None = None
    rivals: Sequence[Clique] = ()


def blind_fractions(cliques: Sequence[Clique], sizes: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the fractions f that minimise the cost Σ_j c_j² / Σ_{k∋j} f_k, and that cost."""
    members = Membership(cliques, len(sizes))
    fractions = np.full(len(cliques), 1 / len(cliques))
    for _ in range(30):
        fractions *= np.sqrt(members.sum_by_clique((sizes / members.sum_by_term(fractions)) ** 2))
        fractions = np.maximum(fractions / fractions.sum(), 1e-7)
    return fractions, float((sizes**2 / members.sum_by_term(fractions)).sum())


def with_fractions(cliques: Sequence[Clique], sizes: np.ndarray) -> dict[Clique, float]:
    """Return the cliques with their :func:`blind_fractions`."""
    return dict(zip(cliques, blind_fractions(cliques, sizes)[0].tolist(), strict=True))


def adaptive_start(families: Families, *, max_circuits: int | None) -> Start:
    """Return the best of several covers, from which a search finds further cliques."""
    sizes, cap = families.terms.sizes, max_circuits or np.inf
    covers, graphs = _rival_covers(families)
    smallest = min(covers, key=len)
    check_cap(smallest, max_circuits)
    costs = np.array([blind_fractions(cover, sizes)[1] for cover in covers])
    lengths = np.array([len(cover) for cover in covers])
    first = covers[int(np.argmin(costs * lengths**_COVER_LENGTH_EXPONENT))]
    if len(first) > cap:
        first = smallest

    pool: dict[Clique, float] = {}
    for cover in [first, *compress(covers, costs <= _POOLED_FACTOR * costs.min())]:
        pool = {**with_fractions(cover, sizes), **pool}
    small = compress(covers, (lengths <= _MAX_PROBED) & (costs <= _PROBED_FACTOR * costs.min()))
    rivals = list(dict.fromkeys(clique for cover in small for clique in cover))
    if max_circuits is not None or set(rivals) <= set(first):
        rivals = []
    diagonal = np.flatnonzero(~families.terms.x.any(axis=1))
    probe = None
    if len(diagonal) and 1 < len(first) < cap - 1:  # one clique has no weights to learn
        probe = Clique.of(diagonal, ())
        probe = next((clique for clique in first if clique == probe), probe)
    return Start(with_fractions(first, sizes), pool, smallest, graphs, probe, rivals)


def check_cap(cover: list[Clique], max_circuits: int | None) -> None:
    """Raise a ``ValueError`` if the smallest ``cover`` has too many circuits."""
    if max_circuits is not None and max_circuits < len(cover):
        raise ValueError(
            f"cliques.max_circuits={max_circuits} cannot measure every term: the minimum is "
            f"{len(cover)}."
        )


def _rival_covers(families: Families) -> tuple[list[list[Clique]], list[CommutationGraph]]:
    """Cover the terms in several ways, since none is best on both molecules and lattices."""
    terms, main, local = families.terms, families.main, families.local
    order, grow_local = np.argsort(-terms.sizes, kind="stable"), partial(families.grow, local)
    general = [] if main is local else sorted_insertion_cover(main.grow, order)

    # Terms of one letter fit the three uniform bases, which are all that many spin models need.
    letters = [terms.x & ~terms.z, terms.x & terms.z, terms.z & ~terms.x]
    uniform = [(letter == (terms.x | terms.z)).all(axis=1) for letter in letters]
    seeds = [families.complete(np.flatnonzero(each), order) for each in uniform if each.any()]
    limit = max(_LONGEST_COVER * len(general), _SHORT_COVER) if general else np.inf
    covers = [sorted_insertion_cover(grow_local, order, start=seeds, limit=limit)]
    local_size = len(covers[0]) or np.inf
    if not general:
        graphs = [local] * max(1, len(families.entangled)) + families.entangled
    elif len(general) > _LONGEST_COVER * local_size:
        graphs = [local]
    else:
        covers.append(general)
        graphs = families.entangled + [local] * (local_size <= _LOCAL_GROWTH_FACTOR * len(general))
    return [_without_redundant(trimmed(c, terms), len(terms)) for c in covers if c], graphs


def _without_redundant(cover: list[Clique], num_terms: int) -> list[Clique]:
    cover = list(dict.fromkeys(cover))
    members = Membership(cover, num_terms)
    kept = members.without_redundant(np.ones(len(cover), bool), range(len(cover)))
    return list(compress(cover, kept))


def trimmed(cliques: list[Clique], terms: Terms, *, part: float = 1) -> list[Clique]:
    """Return cliques that hold the same terms together, with a bounded number of diagonal pairs.

    Most terms of only I and Z commute with a qubit-wise clique of a molecule, and their covariances
    in thousands of cliques would fill the memory. So the cliques with the most keep only the
    heaviest, and those that no earlier one holds. They are this ``part`` of a plan's cliques.
    """
    diagonal = np.count_nonzero(terms.x, axis=1) == 0
    counts = np.array([np.count_nonzero(diagonal[clique.terms]) for clique in cliques])
    allowed = min(part, 1) * (_FREE_PAIRS + _PAIRS_PER_TERM * len(terms))
    limits = range(1, counts.max() + 1)
    most = bisect(limits, allowed, key=lambda limit: (np.minimum(counts, limit) ** 2).sum() / 2)
    held, result = np.zeros(len(terms), bool), []
    for clique in cliques:
        own = clique.terms
        kept = ~(diagonal[own] & held[own] & (np.cumsum(diagonal[own]) > most))
        held[own] = True
        result.append(clique if kept.all() else Clique.of(own[kept], clique.pairs))
    return result
