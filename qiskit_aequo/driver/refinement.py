"""Go on from earlier shots: those of a finished result, or of a run that has stopped."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.primitives import PrimitiveResult

from ..circuits.preparation import is_isa
from ..devices.settings import Connection
from ..inference.shot_record import contents_of
from ..options import AEQuOOptions
from ..options.pubs import Point, Pub
from ..options.validation import Count, validated
from ..paulis.commutation import Clique
from ..planning.loop import Loop, LoopState, WarmStart
from ..planning.method import METHOD_OPTIONS
from ..planning.plan import RemainingPlan
from ..result import AEQuOPubResult, Report, provenance_of
from ..storage.legacy.migration import with_profile
from ..storage.loops import Problem
from ..storage.origin import DeviceIdentity, Origin
from ..storage.run_state import Log, RunState, now


class Refinement:
    """The PUBs of a finished result, with a new goal."""

    def __init__(self, result: Any, precision: Any, shots: int | None) -> None:
        if (precision is None) == (shots is None):
            raise ValueError("refine takes either a precision to reach, or the shots to add.")
        if precision is not None and (np.asarray(precision, object) == 0).any():
            raise ValueError("No number of shots gives precision=0. For exact values, call run.")
        self._shots = None if shots is None else validated("shots", Count, shots)
        results = list(result) if isinstance(result, PrimitiveResult) else [result]
        if not all(isinstance(each, AEQuOPubResult) for each in results):
            raise TypeError(
                "refine takes what a job of this estimator returns as result(), or one of its PUB "
                f"results, not {type(result).__name__}."
            )
        self._metadata = result.metadata if isinstance(result, PrimitiveResult) else {}
        self._reports = [report for each in results for report in each.reports]
        self._records = [contents_of(report.record) for report in self._reports]
        self._origins = [_origin_of(each) for each in results]
        if not self._reports:
            raise ValueError("The result has no value to refine.")
        if any(report.partial for report in self._reports):
            raise ValueError("The result is partial. Finish its run first, by estimator.resume().")
        pairs = zip(results, self._origins, strict=True)
        self._pubs = [_pub(each, origin).with_precision(precision) for each, origin in pairs]

    def options(self, own: AEQuOOptions) -> AEQuOOptions:
        """Return the estimator's options with the method and the mitigation of the result."""
        options, method = AEQuOOptions.coerce(own), self._origins[0].options
        records = [each.record for each in self._records]
        if len({record.level for record in records}) > 1:
            raise ValueError(
                "The PUB results are of different resilience levels. Refine each alone."
            )
        mitigated = any(record.profile for record in records)
        for name in METHOD_OPTIONS:
            setattr(options, name, getattr(method, name))
        options.update(
            resilience_level=records[0].level,
            resilience={"measure_mitigation": mitigated or None, "zne_mitigation": None},
            default_shots=self._shots and self._shots + max(record.shots for record in records),
            prior=None,
            warm_start=False,
        )
        return options

    def check(self, connection: Connection, identity: DeviceIdentity) -> None:
        """Raise a ``ValueError`` unless the device would prepare the same states again."""
        for origin in self._origins:
            if origin.device.name != identity.name:
                raise ValueError(
                    f"The result is from {origin.device.name}, and cannot be refined on another "
                    f"device, {identity.name}."
                )
            if origin.device.digest != identity.digest:
                raise ValueError(
                    f"The result is from another device of the name {identity.name}: the options "
                    "of its sampler, or a simulator's noise or target, have changed."
                )
            _check_circuit(origin, connection)

    def state(self, options: AEQuOOptions) -> RunState:
        """Return the state of a run that has taken the result's shots."""
        hints = [pair for o in self._origins for pair in zip(o.predicted, o.emphasis, strict=True)]
        started = self._metadata.get("timestamps", {}).get("started") or now()
        return RunState(
            self._pubs,
            options,
            prepared=[origin.prepared for origin in self._origins],
            loops=[_finished_loop(r, *hint) for r, hint in zip(self._reports, hints, strict=True)],
            usages=[(report.jobs or 0, report.qpu_seconds or 0.0) for report in self._reports],
            log=Log(started, None, list(self._metadata.get("job_ids", ()))),
            more_shots=self._shots,
        )


def _finished_loop(report: Report, predicted: np.ndarray, emphasis: np.ndarray) -> LoopState | None:
    kept, pool = contents_of(report.record), defaultdict[Clique, float](float)
    if not kept.cliques:
        return None
    for clique, taken in zip(kept.cliques, kept.record.bases, strict=True):
        pool[clique] += taken.shots / kept.record.data_shots
    return LoopState(
        goal=None,
        rng=None,
        done=True,
        inherited=True,
        predicted=predicted,
        history=[(each.shots, each.evs, each.stds) for each in report.history],
        remaining=RemainingPlan(dict(pool), emphasis, expected=kept.record.data_shots),
        record=kept.record,
        cliques=kept.cliques,
        shares=kept.shares,
        pending=None,
    )


def continued(fresh: Loop, saved: LoopState, problem: Problem | None, shots: int | None) -> Loop:
    """Return a loop that goes on from ``saved``. Without a goal, it is refined to the new call's.

    Args:
        fresh: The loop of the same point in a new call.
        saved: How far it has come.
        problem: The terms that it has, if they may differ from those of ``fresh``.
        shots: How many to add to a finished result, if not to a precision.
    """
    method, own, now = fresh.method, fresh.compiled, fresh.ledger.record.profile
    compiled = own if problem is None else method.compile(*problem)
    if compiled.terms.coefficients.shape != own.terms.coefficients.shape:
        raise ValueError("its observables are not those of the call")
    start = fresh.start if compiled.terms.digest == own.terms.digest else WarmStart()
    loop = Loop(compiled, method, fresh.goal, fresh.rng, start)
    if saved.goal is not None:
        loop.restore(with_profile(saved, now))
        return loop

    then, goal, spent = saved.record.profile, fresh.goal, saved.record.shots
    moved = then and now and then.start_width and then.pairs != now.pairs
    if moved or (then and (then.width, then.couplers)) != (now and (now.width, now.couplers)):
        raise ValueError(
            "The device's working couplers have changed, so the result's measurement circuits "
            "and calibrations do not fit it any more."
        )
    if shots is not None:
        goal = replace(goal, shots=spent + shots)
        if shots < (least := goal.minimum(len(compiled.start.smallest_cover))):
            raise ValueError(
                f"shots={shots} is too few to measure every term again: the minimum is {least}."
            )
    elif method.options.max_shots is None:  # the default limit is on the new shots
        goal = replace(goal, shots=spent + goal.shots)
    loop.restore(replace(saved, shares=method.fixed_part(saved.shares)))
    loop.refine(goal)
    return loop


def _origin_of(result: AEQuOPubResult) -> Origin:
    provenance = provenance_of(result)
    if provenance is None or provenance.origin is None:
        raise ValueError(
            "The result does not hold its circuit and its device, so it cannot be refined. It is "
            "from an Estimation, has no values, or had a circuit that QPY could not save."
        )
    origin: Origin = provenance.origin
    return origin


def _pub(result: AEQuOPubResult, origin: Origin) -> Pub:
    provenance, points, name = provenance_of(result), [], hashlib.sha256()
    assert provenance is not None
    by_point = np.argsort(provenance.points, kind="stable").reshape(len(result.reports), -1)
    for report, values, places in zip(result.reports, origin.values, by_point, strict=True):
        terms = contents_of(report.record).terms
        points.append(Point(values, terms, places, provenance.columns[places]))
        name.update(repr((report.shots, report.evs.tolist())).encode())
    metadata = result.metadata.get("circuit_metadata", {})
    return Pub(origin.circuit, result.data.shape, points, None, metadata, refines=name.hexdigest())


def _check_circuit(origin: Origin, connection: Connection) -> None:
    ran, device = origin.prepared, connection.device
    if device.target is not None and not is_isa(ran.circuit, device.target):
        raise ValueError(
            f"{device.name} can no longer run the circuit as it was transpiled for this result, "
            "and a changed circuit would prepare another noisy state."
        )
    if connection.transpiler.pass_manager is not None:
        again = connection.transpiler.prepare(origin.circuit)
        if again.circuit != ran.circuit or list(again.places) != list(ran.places):
            raise ValueError(
                "This estimator's pass_manager gives a changed circuit, which would prepare "
                "another noisy state. An estimator without one runs the result's own circuit."
            )
