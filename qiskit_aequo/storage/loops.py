"""The stored shapes of a loop, its prior and the rows of its pending round."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np

from ..circuits.basis import Measurement, Setting
from ..devices.rows import Rows
from ..paulis.families import Connectivity
from ..paulis.terms import Terms
from ..planning.covariances.layout import Layout
from ..planning.covariances.priors import Prior
from ..planning.covariances.tallies import Tallies
from ..planning.goal import Goal
from ..planning.loop import LoopState
from ..planning.mitigation.levels import Mitigation
from ..planning.plan import RemainingPlan
from ..planning.rounds import CliquePlan, Round
from .fields import (
    COUNT,
    FLAG,
    NUMBER,
    POSITIVE,
    TEXT,
    Shape,
    State,
    array,
    checked,
    converted,
    each,
    either,
    keyed,
    listed,
    mapping,
    require,
)
from .records import (
    BASIS,
    CALIBRATION,
    CLIQUE,
    FACTOR,
    PAIRS,
    RECORD,
    SHARE,
    SHARES,
    TERMS,
    VALUES,
    check_shares,
    excitable,
    samples,
)


class Problem(NamedTuple):
    """The terms, in the order that cliques refer to, and the device's rules for those."""

    terms: Terms
    connectivity: Connectivity


COMMUTATION: Shape = Literal["auto", "general", "qubitwise", "hardware"]
PROBLEM = keyed(
    Problem, terms=TERMS, connectivity=keyed(Connectivity, commutation=COMMUTATION, edges=PAIRS)
)
PRECISION = either(lambda own: isinstance(own, np.ndarray), VALUES, NUMBER) | None
RNG = keyed(
    dict,
    bit_generator=TEXT,
    state=keyed(dict, state=COUNT, inc=COUNT),
    has_uint32=COUNT,
    uinteger=COUNT,
)
_GOAL = keyed(
    Goal,
    precision=PRECISION,
    mitigation=keyed(Mitigation, level=Literal[0, 1, 2], noiseless=FLAG, factors=each(FACTOR)),
    **dict.fromkeys(("shots", "rounds", "granularity"), POSITIVE),
    **dict.fromkeys(("calibrated_qubits", "top_ups", "sharers"), COUNT),
    **dict.fromkeys(("growth", "job_price", "circuit_price"), NUMBER),
    **dict.fromkeys(("packed", "matches_peer"), FLAG),
)
_PLAN = keyed(
    CliquePlan,
    clique=CLIQUE,
    basis=BASIS,
    levels=mapping(FACTOR | None, COUNT, 1),
    shares=SHARE,
    round=COUNT,
    twirled=FLAG,
    excited=COUNT,
)
_ROUND = keyed(
    Round,
    plans=each(_PLAN, 1, list),
    calibrations=mapping(CALIBRATION, COUNT),
    unit=COUNT,
    predicted=VALUES,
    last=FLAG,
)
_REMAINING = keyed(
    RemainingPlan,
    pool=mapping(CLIQUE, NUMBER, 1) | None,
    emphasis=VALUES,
    expected=NUMBER,
    capped=FLAG,
    overhead=NUMBER,
)


def _check_loop(loop: LoopState, sizes: dict[str, int]) -> None:
    require(len(loop.history) == len(loop.record.round_epochs), "its record lacks a round")
    require(len(loop.cliques) == len(loop.record.bases), "it has not one clique for each basis")
    plans = loop.pending.plans if loop.pending else []
    require(all(plan.round == len(loop.history) for plan in plans), "it plans another round")
    cliques = [*loop.cliques, *(plan.clique for plan in plans)]
    check_shares(
        cliques, [*loop.shares.stored, *(plan.shares for plan in plans)], sizes["observables"]
    )
    if loop.remaining.pool is not None and not loop.done:
        held = np.unique(np.concatenate([clique.terms for clique in loop.remaining.pool]))
        require(len(held) == sizes["terms"], "its pool of cliques does not hold all terms")


LOOP = checked(
    keyed(
        LoopState,
        goal=_GOAL,
        rng=RNG,
        done=FLAG,
        inherited=FLAG,
        predicted=VALUES,
        history=each(listed(COUNT, VALUES, VALUES)),
        remaining=_REMAINING,
        record=RECORD,
        cliques=each(CLIQUE),
        shares=SHARES,
        pending=_ROUND | None,
    ),
    _check_loop,
)
_SETTING = either(
    lambda own: isinstance(own, Measurement) or (isinstance(own, dict) and "basis" in own),
    keyed(Measurement, basis=BASIS, factor=FACTOR | None, excited=FLAG),
    CALIBRATION,
)


def _settings(runs: Sequence[tuple[Setting, int]], sizes: dict[str, int]) -> None:
    require(sum(count for _, count in runs) == sizes["rows"], "it has rows without their settings")


ROWS = keyed(
    Rows,
    program=COUNT,
    shots=POSITIVE,
    keys=array("i", "=rows", 2),
    flips=array("b", "rows", None),
    variants=array("i", "rows"),
    seed=COUNT,
    settings=converted(  # equal ones in a row stand once, with a count
        checked(each(listed(_SETTING, POSITIVE)), _settings),
        lambda runs: [setting for setting, count in runs for _ in range(count)],
        lambda settings: [(setting, len(list(run))) for setting, run in groupby(settings)],
    ),
)
PRIOR = keyed(
    dict,
    tables=listed(array("f", 2, "terms"), array("f", 4, "=pairs"), array("f", 2, "pairs")),
    starts=array("i", None, below="terms"),  # the first term of each block of the tables
    histogram=samples("words") | None,
    rotated=each(listed(BASIS, samples("words"))),
    signed=FLAG,
)


def prior_entries(prior: Prior, layout: Layout) -> State:
    """Return the entries of ``PRIOR``."""
    own = prior.tallies
    tables = own.terms, own.joint, own.products
    return {**vars(own), "tables": tables, "starts": layout.starts, "signed": prior.signed}


def prior_of(entries: State, layout: Layout) -> Prior:
    """Invert :func:`prior_entries`, also for a layout with other blocks."""
    terms, *tables = entries["tables"]
    joint, products = (layout.rearranged(each, entries["starts"]) for each in tables)
    tallies = Tallies(terms, joint, products, entries["histogram"], entries["rotated"])
    return Prior(tallies, entries["signed"])


def check_rows(parts: Sequence[Rows], loops: Sequence[LoopState], programs: Sequence[int]) -> None:
    """Raise unless some rows hold the whole pending round of each loop that they are for."""
    sent: dict[tuple[int, int], tuple[Setting, int]] = {}
    for part in parts:
        rows = zip(part.keys.tolist(), part.settings, part.variants.tolist(), strict=True)
        for (task, place), setting, variant in rows:
            require(0 <= task < len(loops) and programs[task] == part.program, "a row has no loop")
            require(variant >= 0, "a row has no variant")
            if isinstance(setting, Measurement) and setting.excited:
                require(variant in excitable(loops[task].record), "it excites an unknown qubit")
            sent[task, place] = setting, part.shots + sent.get((task, place), (setting, 0))[1]
    asked = {
        (task, place): request
        for task in {task for task, _ in sent}
        if (pending := loops[task].pending)
        for place, request in enumerate(pending.requests())
    }
    require(sent == asked, "its rows are not those of the pending rounds")
