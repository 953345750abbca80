"""The cliques with which an estimation starts, before any shot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from .cliques import (
    Membership,
    all_maximal_cliques,
    largest_degree_first_cover,
    sorted_insertion_cover,
    weighted_maximal_cliques,
)
from .commutation import Clique
from .families import Families, Grower

_MAX_COLOURED_TERMS = 600
_MAX_PROBED = 6
# A cover whose cost without data is within this factor of the best may win once there is data.
_RIVAL_FACTOR = 1.5


@dataclass(frozen=True, eq=False)
class Start:
    """Cliques with their fractions of the shots, for independent terms of variance 1.

    Attributes:
        first: Those for the first round.
        pool: Those to consider once there is data.
        smallest_cover: The fewest cliques found that hold every term.
        growers: The ways to grow new cliques that are worth trying.
        probe: The diagonal terms, whose shots tell the most about a state near one bit string.
        rivals: The cliques of very small covers that only data can choose between.
    """

    first: dict[Clique, float]
    pool: dict[Clique, float]
    smallest_cover: list[Clique]
    growers: list[Grower]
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


def first_cliques(
    families: Families, *, strategy: str, per_term: int, limit: int, max_circuits: int | None
) -> Start:
    """Return the start for a clique strategy; see ``CliqueOptions`` for the arguments."""
    sizes = families.terms.sizes

    def with_fractions(cliques: Sequence[Clique]) -> dict[Clique, float]:
        return dict(zip(cliques, blind_fractions(cliques, sizes)[0].tolist(), strict=True))

    if strategy == "adaptive":
        covers, growers = _rival_covers(families)
        smallest = min(covers, key=len)
        _check_cap(smallest, max_circuits)
        costs = [blind_fractions(cover, sizes)[1] for cover in covers]
        rivals = [
            c for c, cost in zip(covers, costs, strict=True) if cost <= _RIVAL_FACTOR * min(costs)
        ]
        # Among covers that are about as good, the one with the fewest circuits goes first.
        first = covers[
            int(np.argmin([cost * len(c) ** 0.2 for c, cost in zip(covers, costs, strict=True)]))
        ]
        if len(first) > (max_circuits or np.inf):
            first = smallest
        pool: dict[Clique, float] = {}
        for cover in [first, *rivals]:
            pool = {**with_fractions(cover), **pool}
        small = [
            c
            for c, cost in zip(covers, costs, strict=True)
            if len(c) <= _MAX_PROBED and cost <= 2.01 * min(costs)
        ]
        explored = list(dict.fromkeys(clique for cover in small for clique in cover))
        if set(explored) <= set(first):
            explored = []
        diagonal = np.flatnonzero(~families.terms.x.any(axis=1))
        probe = None
        if len(diagonal) and len(first) + 1 < (max_circuits or np.inf):
            probe = Clique.of(diagonal, ())
            probe = next((c for c in first if c == probe), probe)
        return Start(with_fractions(first), pool, smallest, growers, probe, explored)

    graph = families.main
    if strategy == "ldf":
        cliques = largest_degree_first_cover(graph)
    elif strategy == "all":
        cliques = all_maximal_cliques(graph, limit=limit)
    else:
        rng = np.random.default_rng(0)
        cliques = weighted_maximal_cliques(graph, sizes, per_term=per_term, rng=rng)
    members = Membership(cliques, len(sizes))
    kept = members.complete_cover(np.zeros(len(cliques), bool), np.ones(len(cliques)))
    smallest = list(compress(cliques, kept))
    _check_cap(smallest, max_circuits)
    if max_circuits is not None:
        ranks = np.lexsort((-blind_fractions(cliques, sizes)[0], ~kept))
        cliques = [cliques[index] for index in ranks[:max_circuits]]
    pool = with_fractions(cliques)
    return Start(pool, pool, smallest, [])


def _check_cap(cover: list[Clique], max_circuits: int | None) -> None:
    if max_circuits is not None and max_circuits < len(cover):
        raise ValueError(
            f"cliques.max_circuits={max_circuits} cannot measure every term: the minimum is "
            f"{len(cover)}."
        )


def _rival_covers(families: Families) -> tuple[list[list[Clique]], list[Grower]]:
    """Cover the terms in several ways, since none is best on both molecules and lattices."""
    terms, main = families.terms, families.main
    order = np.argsort(-terms.sizes, kind="stable")
    entangled: list[Grower] = [graph.grow for graph in families.entangled]

    # Terms of one letter fit the three uniform bases, which are all that many spin models need.
    letters = [terms.x & ~terms.z, terms.x & terms.z, terms.z & ~terms.x]
    uniform = [(letter == (terms.x | terms.z)).all(axis=1) for letter in letters]
    seeds = [families.complete(np.flatnonzero(each), order) for each in uniform if each.any()]
    covers = [sorted_insertion_cover(families.grow_local, order, start=seeds) or []]
    if len(terms) <= _MAX_COLOURED_TERMS:
        covers.append(sorted_insertion_cover(families.grow_local, order) or [])
        groups = largest_degree_first_cover(families.local)
        covers.append([families.complete(group.terms, order) for group in groups])
    if main is families.local:
        growers = [families.grow_local] * max(1, len(entangled)) + entangled
    else:
        local_size = min(map(len, covers))
        cover = sorted_insertion_cover(main.grow, order, limit=2 * local_size)
        if cover is None:
            growers = [families.grow_local]
        else:
            covers.append(cover)
            growers = entangled + [families.grow_local] * (local_size <= 1.5 * len(cover))
    return [_without_redundant(cover, len(terms)) for cover in covers], growers


def _without_redundant(cover: list[Clique], num_terms: int) -> list[Clique]:
    cover = list(dict.fromkeys(cover))
    members = Membership(cover, num_terms)
    kept = members.without_redundant(np.ones(len(cover), bool), range(len(cover)))
    return list(compress(cover, kept))
