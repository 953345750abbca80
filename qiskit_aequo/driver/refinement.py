"""Make a run that adds shots to a finished result."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.primitives import PrimitiveResult

from ..analysis.shot_record import contents_of
from ..circuits.preparation import is_isa
from ..execution.device import Device
from ..execution.transpilation import Prepared
from ..loop.ledger import Ledger
from ..loop.planning import Outlook
from ..loop.stages import METHOD_OPTIONS
from ..options import AEQuOOptions, validation
from ..result import AEQuOPubResult, Report, provenance_of
from .description import Log
from .origin import DeviceIdentity, Origin
from .pubs import Point, Pub
from .run import Run
from .task import Task
from .usage import Usage


class Refinement:
    """The PUBs of a finished result, with a new goal.

    Attributes:
        pubs: Those PUBs.
        prepared: Their circuits, as they have run.
    """

    def __init__(self, result: Any, precision: Any, shots: int | None) -> None:
        if (precision is None) == (shots is None):
            raise ValueError("refine takes either a precision to reach, or the shots to add.")
        if precision is not None and (np.asarray(precision, object) == 0).any():
            raise ValueError("No number of shots gives precision=0. For exact values, call run.")
        self._shots = None if shots is None else validation.integer(1)("shots", shots)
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
        self.pubs = [_pub(each, origin).with_precision(precision) for each, origin in pairs]
        self.prepared = [origin.prepared for origin in self._origins]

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

    def seed(self, own: np.random.SeedSequence) -> np.random.SeedSequence:
        """Return a seed of this result's own: the seed of its run would repeat its shots."""
        names = [int(pub.refines, 16) for pub in self.pubs]
        return np.random.SeedSequence([*own.generate_state(4).tolist(), *names])

    def check(self, device: Device, identity: DeviceIdentity) -> None:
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
            _check_circuit(origin, device)

    def start(self, run: Run) -> None:
        """Give the loops of a new run of :attr:`pubs` the shots of the result."""
        hints = [pair for o in self._origins for pair in zip(o.predicted, o.emphasis, strict=True)]
        for task, report, hint in zip(run.tasks, self._reports, hints, strict=True):
            task.usage = Usage(report.jobs or 0, report.qpu_seconds or 0.0)
            if not task.loop.done:
                self._continue(task, report, *hint)
        started = self._metadata.get("timestamps", {}).get("started") or run.log.started
        run.log = Log(started, None, list(self._metadata.get("job_ids", ())))
        if all(task.loop.done for task in run.tasks):
            run.log.finish()

    def _continue(
        self, task: Task, report: Report, predicted: np.ndarray, emphasis: np.ndarray
    ) -> None:
        loop, kept = task.loop, contents_of(report.record)
        then, now = kept.record.profile, loop.ledger.record.profile
        moved = then and now and then.start_width and then.pairs != now.pairs
        if moved or (then and (then.width, then.couplers)) != (now and (now.width, now.couplers)):
            raise ValueError(
                "The device's working couplers have changed, so the result's measurement circuits "
                "and calibrations do not fit it any more."
            )
        # The paper's weights are not fixed before the end.
        shares = kept.shares.times(loop.stages.weighting.sequential)
        loop.ledger = ledger = Ledger(loop.compiled, kept.record, kept.cliques, shares)
        loop.history = [(each.shots, each.evs, each.stds) for each in report.history]
        pool = {c: shots / kept.record.data_shots for c, shots in ledger.clique_shots().items()}
        loop.outlook = Outlook(pool, emphasis, expected=kept.record.data_shots)
        loop.predicted, loop.done, goal = predicted, True, loop.goal
        if self._shots is not None:
            goal = replace(goal, shots=report.shots + self._shots)
            if self._shots < (least := goal.minimum(len(loop.compiled.start.smallest_cover))):
                raise ValueError(
                    f"shots={self._shots} is too few to measure every term again: the minimum is "
                    f"{least}."
                )
        elif loop.stages.options.max_shots is None:  # the default limit is on the new shots
            goal = replace(goal, shots=report.shots + goal.shots)
        loop.refine(goal)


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


def _check_circuit(origin: Origin, device: Device) -> None:
    ran: Prepared = origin.prepared
    if device.target is not None and not is_isa(ran.circuit, device.target):
        raise ValueError(
            f"{device.name} can no longer run the circuit as it was transpiled for this result, "
            "and a changed circuit would prepare another noisy state."
        )
    if device.pass_manager is not None:
        again = device.transpiler.prepare(origin.circuit)
        if again.circuit != ran.circuit or list(again.places) != list(ran.places):
            raise ValueError(
                "This estimator's pass_manager gives a changed circuit, which would prepare "
                "another noisy state. An estimator without one runs the result's own circuit."
            )
