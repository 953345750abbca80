"""A loop as plain values and arrays, and back."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..graph.families import Connectivity
from ..loop.compiled import CompiledTerms
from ..loop.goal import Goal
from ..loop.ledger import Ledger
from ..loop.loop import Loop, WarmStart
from ..loop.planning import Outlook
from ..loop.rounds import CliquePlan, Round
from ..loop.stages import Stages
from ..mitigation.levels import Mitigation
from ..record.profile import NoiseProfile
from ..statistics.layout import Layout
from ..statistics.priors import Prior
from ..statistics.tallies import Tallies
from . import values
from .records import dump_record, load_record
from .values import State


def dump_compiled(compiled: CompiledTerms) -> State:
    """Return the terms, in the order that cliques refer to, and the device's rules."""
    rules = {"commutation": compiled.connectivity.commutation, "edges": compiled.connectivity.edges}
    return {"terms": values.dump_terms(compiled.terms), "connectivity": rules}


def load_compiled(state: State, stages: Stages) -> CompiledTerms:
    """Invert :func:`dump_compiled`."""
    rules = state["connectivity"]
    connectivity = Connectivity(rules["commutation"], values.tuples(rules["edges"]))
    return stages.compile(values.load_terms(state["terms"]), connectivity)


def dump_prior(prior: Prior | None, layout: Layout) -> State | None:
    """Return a prior's tallies, with the first term of each block of their tables."""
    if prior is None:
        return None
    tallies = prior.tallies
    return {
        "tables": [tallies.terms, tallies.joint, tallies.products],
        "starts": layout.starts,
        "histogram": values.dump_samples(tallies.histogram),
        "rotated": values.dump_histograms(tallies.rotated),
        "signed": prior.signed,
    }


def load_prior(state: State | None, layout: Layout) -> Prior | None:
    """Invert :func:`dump_prior`."""
    if state is None:
        return None
    terms, *tables = state["tables"]
    joint, products = (layout.rearranged(each, state["starts"]) for each in tables)
    histogram, rotated = values.load_samples(state["histogram"]), state["rotated"]
    tallies = Tallies(terms, joint, products, histogram, tuple(values.load_histograms(rotated)))
    return Prior(tallies, state["signed"])


def dump_loop(loop: Loop) -> State:
    """Return all of a loop but its terms, its stages and its start."""
    ledger, outlook, pool = loop.ledger, loop.outlook, loop.outlook.pool
    return {
        "goal": _dump_goal(loop.goal),
        "rng": loop.rng.bit_generator.state,
        "done": loop.done,
        "inherited": loop.inherited,
        "predicted": loop.predicted,
        "history": loop.history,
        "pool": pool and [[values.dump_clique(c), fraction] for c, fraction in pool.items()],
        "emphasis": outlook.emphasis,
        "expected": outlook.expected,
        "capped": outlook.capped,
        "overhead": outlook.overhead,
        "record": dump_record(ledger.record),
        "cliques": [values.dump_clique(clique) for clique in ledger.cliques],
        "shares": list(map(values.dump_share, ledger.shares.stored)),
        "pending": loop.pending and _dump_round(loop.pending),
    }


def mitigation_of(state: State) -> Mitigation:
    """Return the mitigation of a saved loop."""
    goal = state["goal"]
    return Mitigation(
        state["record"]["level"], not goal["calibrated_qubits"], tuple(goal["factors"])
    )


def load_loop(
    state: State,
    compiled: CompiledTerms,
    stages: Stages,
    start: WarmStart,
    profile: NoiseProfile | None,
) -> Loop:
    """Invert :func:`dump_loop`. ``profile`` serves a loop of format version 1, which has none."""
    rng = np.random.Generator(np.random.PCG64())
    rng.bit_generator.state = state["rng"]
    goal, record = _load_goal(state["goal"], mitigation_of(state)), load_record(state["record"])
    if goal.calibrated_qubits and record.profile is None and profile is not None:
        pairs = profile.pairs if profile.circuit_width else ()  # it began without start errors
        record = replace(record, profile=replace(profile, start_width=0, pairs=pairs))
    loop = Loop(compiled, stages, goal, rng, start)
    cliques = [values.load_clique(clique) for clique in state["cliques"]]
    loop.ledger = Ledger(compiled, record, cliques, map(values.load_share, state["shares"]))
    loop.outlook = Outlook(
        pool=state["pool"] and {values.load_clique(c): part for c, part in state["pool"]},
        emphasis=state["emphasis"],
        expected=state["expected"],
        capped=state["capped"],
        overhead=state["overhead"],
    )
    loop.done, loop.inherited = state["done"], state["inherited"]
    loop.predicted, loop.history = state["predicted"], list(map(tuple, state["history"]))
    loop.pending = state["pending"] and _load_round(state["pending"], len(loop.history))
    for plan in loop.pending.plans if loop.pending else ():
        compiled.decoder(plan.clique, plan.basis)  # refuses a wrong basis before its shots
    return loop


def _dump_goal(goal: Goal) -> State:
    return {
        "precision": goal.precision,
        "shots": goal.shots,
        "rounds": goal.rounds,
        "growth": goal.growth,
        "packed": goal.packed,
        "granularity": goal.granularity,
        "calibrated_qubits": goal.calibrated_qubits,
        "top_ups": goal.top_ups,
        "job_price": goal.job_price,
        "circuit_price": goal.circuit_price,
        "sharers": goal.sharers,
        "matches_peer": goal.matches_peer,
        "factors": goal.mitigation.factors,
    }


def _load_goal(state: State, mitigation: Mitigation) -> Goal:
    return Goal(
        precision=state["precision"],
        shots=state["shots"],
        rounds=state["rounds"],
        growth=state["growth"],
        packed=state["packed"],
        granularity=state["granularity"],
        mitigation=mitigation,
        calibrated_qubits=state["calibrated_qubits"],
        top_ups=state["top_ups"],
        job_price=state["job_price"],
        circuit_price=state["circuit_price"],
        sharers=state["sharers"],
        matches_peer=state["matches_peer"],
    )


def _dump_round(planned: Round) -> State:
    plans = [
        {
            "clique": values.dump_clique(plan.clique),
            "basis": values.dump_basis(plan.basis),
            "levels": list(plan.levels.items()),
            "shares": values.dump_share(plan.shares),
            "twirled": plan.twirled,
            "excited": plan.excited,
        }
        for plan in planned.plans
    ]
    return {
        "plans": plans,
        "calibrations": [[values.dump_setting(c), n] for c, n in planned.calibrations.items()],
        "unit": planned.unit,
        "predicted": planned.predicted,
        "last": planned.last,
    }


def _load_round(state: State, index: int) -> Round:
    plans = [
        CliquePlan(
            clique=values.load_clique(plan["clique"]),
            basis=values.load_basis(plan["basis"]),
            levels=dict(plan["levels"]),
            shares=values.load_share(plan["shares"]),
            round=index,
            twirled=plan["twirled"],
            excited=plan["excited"],
        )
        for plan in state["plans"]
    ]
    calibrations = {values.load_setting(circuit): shots for circuit, shots in state["calibrations"]}
    return Round(plans, calibrations, state["unit"], state["predicted"], state["last"])
