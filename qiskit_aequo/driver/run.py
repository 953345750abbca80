"""Drive the loops of a call in lockstep, so that a round of all of them is one submission."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from qiskit.primitives import PrimitiveResult

from ..circuits.delays import rounding_warning
from ..execution.jobs import JobRunner, RoundJobs
from ..execution.packing import Demand, make_specs, with_common_units
from ..execution.transpilation import Prepared
from ..loop.loop import Loop
from ..loop.rounds import Outcome
from ..mitigation.settings import CalibrationShots
from ..result import AEQuOPubResult
from ..statistics.samples import Samples
from ..threads import single_blas_thread
from .builder import SWEEP_POINTS, TaskBuilder
from .calibrations import pooled, shared_with
from .progress import ProgressBar
from .pubs import Pub
from .reporting import gate_bias_warning, progress_of, result_of, warnings_of
from .task import Task, advance, simulate_together
from .usage import Usage, usage_by_task

logger = logging.getLogger(__name__)

# Beyond this, simulated points wait their turn, and the others rebuild their tallies each round.
_MAX_BYTES = 1 << 30


class Run:
    """All the work of one call to the estimator.

    Attributes:
        round_jobs: The jobs of the present round, if it has any.
        path: Its checkpoint file, if it has one.
        save: Called whenever there is something new that must not be lost.
    """

    def __init__(self, pubs: list[Pub], prepared: list[Prepared], builder: TaskBuilder) -> None:
        self.pubs, self.prepared, self.builder = pubs, prepared, builder
        self.options, self.device, self.tasks = builder.options, builder.device, builder.tasks
        self.rng = np.random.default_rng(builder.seed.spawn(1)[0])
        self.runner = JobRunner(
            self.device,
            builder.programs,
            [task.values for task in self.tasks],
            retries=self.options.execution.retries,
            rng=self.rng,
        )
        self.round_jobs: RoundJobs | None = None
        self.path: Path | None = None
        self._started = time.monotonic()
        self.save: Callable[[], None] = lambda: None

    def execute(self) -> None:
        """Run every loop to its end."""
        replayed = any(task.loop.history for task in self.tasks) or self.round_jobs is not None
        with ProgressBar(self.options.progress) as bar:
            while not all(task.loop.done for task in self.tasks):
                self.runner.check_cancelled()
                advanced = []
                if self.round_jobs is None:
                    with single_blas_thread():
                        advanced = self._advance()
                    self.round_jobs = self._make_round_jobs()
                if self.round_jobs is not None:
                    self.runner.carry(self.round_jobs, self.save)
                    advanced += self._land(self.round_jobs)
                self.save()
                self._announce(advanced, bar)
        self._remember(calibrations=not replayed)  # the age of saved ones is unknown

    def _remember(self, *, calibrations: bool) -> None:
        """Keep what the last point of each program has learned, for the next call."""
        builder = self.builder
        for index, loop in {task.program: task.loop for task in self.tasks}.items():
            with single_blas_thread():
                builder.memory.priors.remember(builder.warm_keys[index], loop, self.options)
            key = builder.calibration_key(builder.programs[index])
            if calibrations and key is not None:
                builder.memory.calibrations.remember(key, loop, self._started)

    def _advance(self) -> list[Task]:
        """Plan a round of the unfinished tasks, and return the simulated ones, which also ran."""
        chosen, held = [], 0
        for index, task in enumerate(self.tasks):
            if not task.loop.done and (task.simulation is None or held < _MAX_BYTES):
                chosen.append(index)
                held += task.nbytes
        tasks = [self.tasks[index] for index in chosen]
        self.builder.share_round()
        self._share_plans(tasks)
        simulate_together(tasks, self.runner.check_cancelled)
        executor = self.options.execution.executor
        results = map(advance, tasks)
        if executor is not None and len(tasks) > 1:
            futures = [executor.submit(advance, task) for task in tasks]
            results = map(lambda future: future.result(), futures)
        for index, task in zip(chosen, results, strict=True):
            self.tasks[index] = task
            if task.loop.done or (task.simulation is None and held > _MAX_BYTES):
                self._release(index)
            if executor is None:
                self.runner.check_cancelled()
        return [self.tasks[index] for index in chosen if self.tasks[index].simulation is not None]

    def _release(self, index: int) -> None:
        """Free a task's tallies, unless it is its program's last, which starts the next call."""
        task, later = self.tasks[index], self.tasks[index + 1 : index + 2]
        if later and later[0].program == task.program:
            task.loop.learner.release()

    def _share_plans(self, tasks: list[Task]) -> None:
        """Plan one point of each program, and let the others build on that."""
        leaders: dict[int, Loop] = {}
        for task in tasks:
            loop = task.loop
            if loop.pending is not None:
                continue
            first_round = not loop.history
            if first_round or len(self.pubs[task.pub].points) >= SWEEP_POINTS:
                leader = leaders.setdefault(2 * task.program + first_round, loop)
                if leader is not loop:
                    loop.follow(leader)

    def _make_round_jobs(self) -> RoundJobs | None:
        by_unit: dict[int, list[Demand]] = {}
        for index, task in enumerate(self.tasks):
            pending = task.loop.pending
            if pending is not None and task.simulation is None:
                by_unit.setdefault(pending.unit if task.loop.goal.packed else 0, []).extend(
                    Demand((index, number), task.program, setting, shots)
                    for number, setting, shots in pending.requests()
                )
        specs = [
            spec
            for unit, demands in with_common_units(by_unit)
            for spec in make_specs(
                demands, self.builder.programs, self.device, unit=unit or None, rng=self.rng
            )
        ]
        return RoundJobs(specs) if specs else None

    def _arrived(self) -> dict[int, tuple[list[Outcome | None], list[CalibrationShots]]]:
        """Return what has come back of each task's pending round."""
        samples: dict[int, dict[int, Samples]] = {}
        wires: dict[int, dict[int, tuple[int, ...] | None]] = {}
        if self.round_jobs is not None:
            for (index, number), bits in self.round_jobs.samples.items():
                samples.setdefault(index, {})[number] = bits
                wires.setdefault(index, {})[number] = self.round_jobs.wires[index, number]
        rounds = ((index, self.tasks[index].loop.pending) for index in sorted(samples))
        return {
            index: (
                pending.outcomes(samples[index], wires[index]),
                pending.calibration_shots(samples[index]),
            )
            for index, pending in rounds
            if pending is not None
        }

    def _pooled(self, own: dict[int, list[CalibrationShots]]) -> dict[int, list[CalibrationShots]]:
        """Return all calibrations of a round that each program can use, given each task's."""
        sources: dict[int, list[CalibrationShots]] = {}
        for index, batches in own.items():
            sources.setdefault(self.tasks[index].program, []).extend(batches)
        programs = [
            (self.builder.programs[index], pooled(each)) for index, each in sources.items() if each
        ]
        return {
            index: pooled(
                [
                    batch
                    for source, each in programs
                    if source and user
                    for batch in shared_with(user, source, each)
                ]
            )
            for index, user in ((index, self.builder.programs[index]) for index in sources)
        }

    def _usages(self) -> dict[int, Usage]:
        specs = [] if self.round_jobs is None else self.round_jobs.specs
        return usage_by_task(specs, self.builder.prices, self.device.prices())

    def _land(self, round_jobs: RoundJobs) -> list[Task]:
        """Tell the loops their bits, and return their tasks."""
        told, arrived, usages = [], self._arrived(), self._usages()
        calibrations = self._pooled({index: own for index, (_, own) in arrived.items()})
        for index, (outcomes, own) in arrived.items():
            task = self.tasks[index]
            if any(outcomes):
                loop, paid = task.loop, sum(batch.samples.shots for batch in own)
                with single_blas_thread():
                    loop.tell([each for each in outcomes if each], calibrations[task.program], paid)
                task.usage += usages[index]
                if round_jobs.rounded_to and loop.goal.packed:
                    # The device rounds shots up, so later rounds are planned in its steps.
                    step = round_jobs.rounded_to * (
                        2 * loop.goal.split if self.builder.mitigated else 1
                    )
                    loop.goal = replace(loop.goal, granularity=step)
                if loop.done:
                    self._release(index)
                told.append(task)
        self.round_jobs = None
        return told

    def _announce(self, tasks: list[Task], bar: ProgressBar) -> None:
        for task in tasks:
            progress = progress_of(task.loop, pub=task.pub, point=task.point)
            logger.info("%s", progress)
            if self.options.callback is not None:
                self.options.callback(progress)
        if tasks:
            expected = sum(task.loop.outlook.expected for task in self.tasks if not task.loop.done)
            bar.show(progress, shots=self.shots, expected=expected)

    @property
    def shots(self) -> int:
        """All shots that have come back."""
        waiting = [] if self.round_jobs is None else self.round_jobs.samples.values()
        return sum(task.loop.ledger.shots for task in self.tasks) + sum(s.shots for s in waiting)

    def result(self) -> PrimitiveResult[AEQuOPubResult]:
        """Return the results, marked as partial for the points that are not done."""
        loops: list[list[Loop]] = [[] for _ in self.pubs]
        usages: list[list[Usage]] = [[] for _ in self.pubs]
        arrived, unlanded = self._arrived(), self._usages()
        simulated = sum(task.simulation is not None for task in self.tasks)
        with single_blas_thread():
            for index, task in enumerate(self.tasks):
                loop = task.loop.interrupted(*arrived.get(index, ([], [])))
                loops[task.pub].append(loop)
                usage = task.usage + unlanded[index]
                if task.simulation is not None:
                    usage = Usage.of(loop, self.builder.prices[task.program], sharers=simulated)
                usages[task.pub].append(usage)
            results = [
                result_of(
                    pub,
                    loops[index],
                    usages[index],
                    index=index,
                    precision=self.builder.goal(pub.precision).precision,
                )
                for index, pub in enumerate(self.pubs)
            ]
        return PrimitiveResult(results, metadata={"version": 2})

    def warnings(self, result: PrimitiveResult[AEQuOPubResult]) -> list[str]:
        """Return what the user should hear about a finished run with this result."""
        reports, memory = (
            [report for each in result for report in each.reports],
            self.builder.memory,
        )
        messages = warnings_of([task.loop for task in self.tasks], reports)
        if not memory.warned_of_gate_bias and (message := gate_bias_warning(reports)):
            memory.warned_of_gate_bias = True
            messages.append(message)
        if not (self.builder.extrapolated or self.device.builtin):  # these drop delays
            for pub in self.pubs:
                values = [point.values for point in pub.points]
                messages += filter(None, [rounding_warning(pub.circuit, values, self.device.grid)])
        return [*dict.fromkeys(messages), *sorted(self.runner.warnings)]
