"""Drive the loops of a call in lockstep, so that a round of all of them is one submission."""

from __future__ import annotations

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.primitives import PrimitiveResult

from ..circuits.delays import rounding_warning
from ..execution.client import Detached
from ..execution.jobs import JobRunner, RoundJobs, Save
from ..execution.packing import round_specs
from ..execution.rows import Demand
from ..execution.transpilation import Prepared
from ..loop.loop import Loop
from ..record.shots import BasisShots, CalibrationShots
from ..result import AEQuOPubResult
from ..threads import single_blas_thread
from .builder import SWEEP_POINTS, TaskBuilder
from .calibrations import shared
from .description import Log, described
from .origin import DeviceIdentity, Origin
from .progress import ProgressBar
from .pubs import Pub
from .reporting import gate_bias_warning, progress_of, result_of, warnings_of
from .task import Task, advance, simulate_together
from .usage import Totals, Usage, job_seconds, usage_by_task

logger = logging.getLogger(__name__)

# Beyond this, simulated points wait their turn, and the others rebuild their tallies each round.
_MAX_BYTES = 1 << 30


class Run:
    """All the work of one call to the estimator.

    Attributes:
        round_jobs: The jobs of the present round, if it has any.
        log: Its times and jobs, with those of the processes and the result that it continues.
        path: Its checkpoint file, if it has one.
        named: Whether the user has named that file, and not only its folder.
        save: Called whenever there is something new that must not be lost.
    """

    def __init__(
        self, pubs: list[Pub], prepared: list[Prepared], builder: TaskBuilder, mode: Any
    ) -> None:
        self.pubs, self.prepared, self.builder, self._mode = pubs, prepared, builder, mode
        self.options, self.device, self.tasks = builder.options, builder.device, builder.tasks
        self.rng = np.random.default_rng(builder.seed.spawn(1)[0])
        self.runner = JobRunner(
            self.device,
            builder.programs,
            [task.values for task in self.tasks],
            retries=self.options.execution.retries,
            rng=self.rng,
            price=lambda spec: job_seconds(spec, builder.prices, self.device.prices(), rows=False),
        )
        self.round_jobs: RoundJobs | None = None
        self.path: Path | None = None
        self.named = False
        self.save: Save = lambda job: None
        self.log = Log()

    def execute(self) -> None:
        """Run every loop to its end, unless the run is cancelled or ``Detached``."""
        before = self.spent()
        try:
            self._run_rounds()
        finally:
            self.builder.memory.count_call(before, self.spent())
        self._remember()

    def _run_rounds(self) -> None:
        with ProgressBar(self.options.progress) as bar:
            self.runner.client.on_poll = lambda: self._show_wait(bar)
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
                if all(task.loop.done for task in self.tasks):
                    self.log.finish()
                self.save(None)
                self._announce(advanced, bar)
                # A job that no other process can fetch has now been collected.
                leaving = self.runner.client.leave.is_set() and not self.device.finds_jobs
                if leaving and not self.log.finished:
                    raise Detached

    def _remember(self) -> None:
        """Keep what the last point of each program has learned, for the next call."""
        builder = self.builder
        for index, loop in {task.program: task.loop for task in self.tasks}.items():
            with single_blas_thread():
                builder.memory.priors.remember(builder.warm_keys[index], loop, self.options)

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
            first_round = not loop.history
            if first_round or len(self.pubs[task.pub].points) >= SWEEP_POINTS:
                leader = leaders.setdefault(2 * task.program + first_round, loop)
                if leader is not loop and loop.pending is None:
                    loop.follow(leader)

    def _make_round_jobs(self) -> RoundJobs | None:
        by_unit: dict[int, list[Demand]] = {}
        for index, task in enumerate(self.tasks):
            pending = task.loop.pending
            if pending is not None and task.simulation is None:
                by_unit.setdefault(pending.unit if task.loop.goal.packed else 0, []).extend(
                    Demand((index, place), task.program, *request)
                    for place, request in enumerate(pending.requests())
                )
        specs = round_specs(by_unit, self.builder.programs, self.device, self.rng)
        return RoundJobs(specs) if specs else None

    def _arrived(self) -> dict[int, tuple[list[BasisShots | None], list[CalibrationShots]]]:
        """Return what has come back of each task's pending round."""
        bits: dict[int, dict[int, Any]] = {}
        for (index, place), own in self.round_jobs.bits().items() if self.round_jobs else ():
            bits.setdefault(index, {})[place] = own
        rounds = ((index, self.tasks[index].loop.pending) for index in sorted(bits))
        return {index: pending.received(bits[index]) for index, pending in rounds if pending}

    def _usages(self) -> dict[int, Usage]:
        specs = [] if self.round_jobs is None else self.round_jobs.specs
        return usage_by_task(specs, self.builder.prices, self.device.prices())

    def _land(self, round_jobs: RoundJobs) -> list[Task]:
        """Tell the loops their bits, and return their tasks."""
        told, arrived, usages = [], self._arrived(), self._usages()
        by_program: dict[int, list[CalibrationShots]] = {}
        for index, (_, own) in arrived.items():
            by_program.setdefault(self.tasks[index].program, []).extend(own)
        calibrations = shared(self.builder.programs, by_program)
        for index, (bases, own) in arrived.items():
            task = self.tasks[index]
            if any(bases):
                loop, paid = task.loop, sum(batch.samples.shots for batch in own)
                with single_blas_thread():
                    loop.tell([each for each in bases if each], calibrations[task.program], paid)
                task.usage += usages[index]
                if round_jobs.rounded_to and loop.goal.packed:
                    # The device rounds shots up, so later rounds are planned in its steps.
                    rows = self.builder.programs[task.program].rows_per_twirl
                    step = round_jobs.rounded_to * rows * loop.goal.mitigation.needs.noise_levels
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

    def _show_wait(self, bar: ProgressBar) -> None:
        loops = [task.loop for task in self.tasks if task.loop.pending is not None]
        asked = sum(shots for loop in loops if loop.pending for _, shots in loop.pending.requests())
        landed = sum(task.loop.ledger.record.shots for task in self.tasks)
        expected = asked + sum(loop.outlook.expected for loop in loops)
        number = 1 + max((len(loop.history) for loop in loops), default=0)
        bar.show_wait(number, queued=self.runner.client.queued, shots=landed, expected=expected)

    def identity(self) -> DeviceIdentity:
        """Return what tells its device from others."""
        return DeviceIdentity.of(self._mode, self.options, self.device)

    @property
    def shots(self) -> int:
        """All shots that have come back."""
        specs = [] if self.round_jobs is None else self.round_jobs.specs
        waiting = sum(samples.shots for spec in specs for _, samples in spec.bits or ())
        return sum(task.loop.ledger.record.shots for task in self.tasks) + waiting

    def spent(self) -> Totals:
        """Return its shots, jobs and seconds, including those that it has started with."""
        usages, rounds = self._all_usages(), 0
        for task, usage in zip(self.tasks, usages, strict=True):
            rounds = max(rounds, usage.jobs * (task.simulation is not None))
        seconds = sum(usage.seconds for usage in usages)
        return Totals(shots=self.shots, jobs=len(self.job_ids()) or rounds, qpu_seconds=seconds)

    def _all_usages(self) -> list[Usage]:
        """Return each task's usage. Those that need no sampler count each round as one job."""
        unlanded, prices = self._usages(), self.builder.prices
        simulated = sum(task.simulation is not None for task in self.tasks)
        return [
            task.usage + unlanded[index]
            if task.simulation is None
            else Usage.of(task.loop, prices[task.program], sharers=simulated)
            for index, task in enumerate(self.tasks)
        ]

    def job_ids(self) -> list[str]:
        """Return the ids of all its jobs, also those of the ``log``."""
        return list(dict.fromkeys([*self.log.job_ids, *self.runner.sent]))

    def result(self) -> PrimitiveResult[AEQuOPubResult]:
        """Return the results, marked as partial for the points that are not done."""
        loops: list[list[Loop]] = [[] for _ in self.pubs]
        usages: list[list[Usage]] = [[] for _ in self.pubs]
        arrived = self._arrived()
        with single_blas_thread():
            for index, (task, usage) in enumerate(zip(self.tasks, self._all_usages(), strict=True)):
                loops[task.pub].append(task.loop.interrupted(*arrived.get(index, ([], []))))
                usages[task.pub].append(usage)
            identity, results = self.identity(), []
            for index, (pub, prepared) in enumerate(zip(self.pubs, self.prepared, strict=True)):
                origin = Origin.of(pub, prepared, loops[index], identity)
                precision = self.builder.goal(pub.precision).precision
                results.append(
                    result_of(pub, loops[index], usages[index], index, precision, origin)
                )
        level = self.builder.mitigation.level
        metadata = described(self.device.name, level, self.options, self.log, self.job_ids())
        return PrimitiveResult(results, metadata=metadata)

    def warnings(self, result: PrimitiveResult[AEQuOPubResult]) -> list[str]:
        """Return what the user should hear about a finished run with this result."""
        reports, memory = (
            [report for each in result for report in each.reports],
            self.builder.memory,
        )
        messages = warnings_of([task.loop for task in self.tasks], reports)
        messages += memory.once("gate bias", lambda: gate_bias_warning(reports))
        messages += memory.once(
            "differences", lambda: memory.differences.warning(self.tasks, self.builder.warm_keys)
        )
        programs = self.builder.programs.values()
        if not self.device.builtin and all(program.runs_user_circuit for program in programs):
            for pub in self.pubs:
                values = [point.values for point in pub.points]
                messages += filter(None, [rounding_warning(pub.circuit, values, self.device.grid)])
        return [*dict.fromkeys(messages), *sorted(self.runner.warnings)]
