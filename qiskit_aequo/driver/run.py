"""Drive the loops of a call in lockstep, so that a round of all of them is one submission."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from qiskit.primitives import PrimitiveResult

from ..execution.jobs import JobRunner, RoundJobs
from ..execution.packing import CALIBRATION, Demand, make_specs
from ..execution.transpilation import Prepared
from ..loop.ledger import Outcome
from ..loop.loop import Loop
from ..result import AEQuOPubResult
from ..statistics.samples import Samples
from ..threads import single_blas_thread
from .progress import ProgressBar
from .pubs import Pub
from .reporting import progress_of, result_of, warnings_of
from .task import SWEEP_POINTS, Task, TaskBuilder, advance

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
        self.save: Callable[[], None] = lambda: None

    def execute(self) -> None:
        """Run every loop to its end."""
        with ProgressBar(self.options.progress) as bar:
            while not all(task.loop.done for task in self.tasks):
                self.runner.check_cancelled()
                advanced = []
                if self.round_jobs is None:
                    advanced = self._advance()
                    self.round_jobs = self._make_round_jobs()
                if self.round_jobs is not None:
                    self.runner.carry(self.round_jobs, self.save)
                    advanced += self._land(self.round_jobs)
                self.save()
                self._announce(advanced, bar)
        for task in self.tasks:
            self.builder.priors.remember(
                self.builder.warm_keys[task.program], task.loop, self.options
            )

    def _advance(self) -> list[Task]:
        """Plan a round of the unfinished tasks, and return the simulated ones, which also ran."""
        chosen, held = [], 0
        for index, task in enumerate(self.tasks):
            if not task.loop.done and (task.simulation is None or held < _MAX_BYTES):
                chosen.append(index)
                held += task.nbytes
        tasks = [self.tasks[index] for index in chosen]
        self._share_plans(tasks)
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
                    with single_blas_thread():
                        loop.follow(leader)

    def _make_round_jobs(self) -> RoundJobs | None:
        demands, units = [], []
        for index, task in enumerate(self.tasks):
            pending = task.loop.pending
            if pending is not None and task.simulation is None:
                if pending.calibration:
                    demands.append(
                        Demand((index, CALIBRATION), task.program, None, pending.calibration)
                    )
                for slot, order in enumerate(pending.orders):
                    demands.append(Demand((index, slot), task.program, order.basis, order.shots))
                units += [pending.unit] * task.loop.goal.packed
        if not demands:
            return None
        specs = make_specs(
            demands,
            self.builder.programs,
            self.device,
            unit=math.gcd(*units) or None,
            twirled=self.builder.mitigated,
            rng=self.rng,
        )
        return RoundJobs(specs)

    def _arrived(self, index: int) -> tuple[list[Outcome | None], Samples | None]:
        """Return what has come back of a task's pending round."""
        pending, round_jobs = self.tasks[index].loop.pending, self.round_jobs
        if pending is None or round_jobs is None:
            return [], None
        keys = [(index, slot) for slot in range(len(pending.orders))]
        outcomes = [
            Outcome(round_jobs.samples[key], round_jobs.wires[key])
            if key in round_jobs.samples
            else None
            for key in keys
        ]
        return outcomes, round_jobs.samples.get((index, CALIBRATION))

    def _land(self, round_jobs: RoundJobs) -> list[Task]:
        """Tell the loops their bits, and return their tasks."""
        told = []
        for index, task in enumerate(self.tasks):
            outcomes, calibration = self._arrived(index)
            if any(outcomes):
                loop = task.loop
                with single_blas_thread():
                    loop.tell([outcome for outcome in outcomes if outcome], calibration)
                if round_jobs.rounded_to and loop.goal.packed:
                    # The device rounds shots up, so later rounds are planned in its steps.
                    step = round_jobs.rounded_to * (2 if self.builder.mitigated else 1)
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
        with single_blas_thread():
            for index, task in enumerate(self.tasks):
                loops[task.pub].append(task.loop.interrupted(*self._arrived(index)))
            results = [
                result_of(
                    pub,
                    own,
                    index=index,
                    precision=self.builder.goal(pub.precision, None).precision,
                )
                for index, (pub, own) in enumerate(zip(self.pubs, loops, strict=True))
            ]
        return PrimitiveResult(results, metadata={"version": 2})

    def warnings(self) -> list[str]:
        """Return what the user should hear about a finished run."""
        return [*warnings_of([task.loop for task in self.tasks]), *sorted(self.runner.warnings)]
