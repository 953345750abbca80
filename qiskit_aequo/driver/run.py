"""Drive the loops of a call in lockstep, so that a round of all of them is one submission."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.primitives import PrimitiveResult
from qiskit.providers import JobTimeoutError

from ..circuits.delays import rounding_warning
from ..devices.client import Detached
from ..devices.jobs import JobRunner, RoundJobs
from ..devices.packing import JobSpec, round_specs
from ..devices.rows import Demand
from ..devices.settings import Connection
from ..inference.record import BasisShots, CalibrationShots
from ..options.estimator import wants_extrapolation
from ..planning.loop import Loop
from ..result import AEQuOPubResult
from ..storage.checkpoint import File
from ..storage.loops import Problem
from ..storage.origin import DeviceIdentity, Origin
from ..storage.run_state import Log, RunState
from ..threads import single_blas_thread
from .builder import SWEEP_POINTS, TaskBuilder
from .calibrations import shared
from .exact import with_exact_values
from .memory import Memory
from .progress import ProgressBar
from .refinement import continued
from .reporting import described, gate_bias_warning, progress_of, result_of, warnings_of
from .task import Task, advance, simulate_together
from .usage import Totals, Usage, job_seconds, usage_by_task

logger = logging.getLogger(__name__)

# Beyond this, simulated points wait their turn, and the others rebuild their tallies each round.
_MAX_BYTES = 1 << 30


class Run:
    """All the work of one call to the estimator.

    Args:
        state: Its PUBs, its options and their circuits. :meth:`restore` takes the rest.
        connection: The way to its device.
        memory: What the estimator keeps between calls.
        seed: The source of all its random choices.
        file: Its checkpoint.

    Attributes:
        round_jobs: The jobs of the present round, if it has any.
        log: Its times and jobs, with those of the processes and the result that it continues.
    """

    def __init__(
        self,
        state: RunState,
        connection: Connection,
        memory: Memory,
        seed: np.random.SeedSequence,
        file: File,
    ) -> None:
        self._call, self._connection, self._file = state, connection, file
        self.options, self.device, prepare = (
            state.options,
            connection.device,
            connection.transpiler.prepare,
        )
        # A circuit that has run stays where it is: transpiling again might choose other qubits.
        self.prepared = [
            kept or prepare(pub.circuit, move=not state.prepared)
            for pub, kept in zip_longest(state.pubs, state.prepared)
        ]
        noiseless = wants_extrapolation(self.options)
        self.pubs = [
            with_exact_values(pub, circuit, connection, noiseless=noiseless) if pub.exact else pub
            for pub, circuit in zip(state.pubs, self.prepared, strict=True)
        ]
        builder = TaskBuilder(self.pubs, self.prepared, self.options, connection, memory, seed)
        self.builder, self.tasks, self.rng = (
            builder,
            builder.tasks,
            np.random.default_rng(seed.spawn(1)[0]),
        )
        self.runner = JobRunner(
            connection.service,
            self.options,
            builder.programs,
            [task.values for task in self.tasks],
            rng=self.rng,
            price=lambda spec: job_seconds(spec, builder.prices, self.device.prices(), rows=False),
        )
        self.runner.saved = file.path is not None
        self.round_jobs: RoundJobs | None = None
        self.log = replace(state.log) if state.loops else Log()

    def restore(self, state: RunState) -> None:
        """Go on from as far as ``state`` has come."""
        for task, saved, usage in zip(self.tasks, state.loops, state.usages, strict=False):
            task.usage = Usage(*usage)
            if saved is not None:
                problem = state.problems[task.program] if state.problems else None
                task.loop = continued(task.loop, saved, problem, state.more_shots)
        if state.rng is not None:
            self.rng.bit_generator.state, self.runner.resumed = state.rng, True
        self.runner.name = state.name or self.runner.name
        if (flight := state.flight) is not None:  # an interrupted run keeps its own
            self.round_jobs = RoundJobs([replace(spec) for spec in flight.specs], flight.rounded_to)
        if state.runner is not None:
            self.runner.inherit(state.runner)
        if state.loops and state.rng is None and self.done:  # a result that needs no more shots
            self.log.finish()

    def state(self) -> RunState:
        """Return the state from which another run can go on."""
        compiled = {task.program: task.loop.compiled for task in self.tasks}
        return replace(
            self._call,
            pubs=self.pubs,
            prepared=self.prepared,
            problems=[Problem(own.terms, own.connectivity) for own in compiled.values()],
            loops=[task.loop.state() for task in self.tasks],
            usages=[(task.usage.jobs, task.usage.seconds) for task in self.tasks],
            flight=self.round_jobs,
            rng=self.rng.bit_generator.state,
            name=self.runner.name,
            log=replace(self.log, job_ids=self.job_ids()),
            path=self._file.path,
            runner=self.runner,
        )

    @property
    def done(self) -> bool:
        """Whether every point has its estimate."""
        return all(task.loop.done for task in self.tasks)

    def begin_saving(self, *, restored: bool) -> None:
        """Save it for the first time. A folder that is not writable fails here, before any shot."""
        if self._file.path is not None:
            self._file.begin(self.state(), self._saved_identity(), replayed=restored and self.done)

    def _save(self, job: JobSpec | None = None) -> None:
        """Record what is new about one job, or else everything."""
        if self._file.path is None:
            return
        rng = self.rng.bit_generator.state
        if job is None or not self._file.append(job, rng, sent=job.job_id in self.runner.sent):
            self._file.write(self.state())

    def detach(self, path: Path, wait: Callable[[], None]) -> None:
        """Ask the run to end once its round is submitted, ``wait`` for that, and save it."""
        self._file.check_detachable(replace(self._call, name=self.runner.name), path)
        self.runner.client.leave.set()
        try:
            wait()
        except JobTimeoutError:
            self.runner.client.leave.clear()
            raise
        self._file.detach(self.state(), self._saved_identity(), path)

    def _saved_identity(self) -> DeviceIdentity:
        # A real device is the same after a calibration, and a simulator not with other noise.
        own = DeviceIdentity.of(self._connection, self.options)
        return own if self.device.simulator else DeviceIdentity(own.name, str)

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
            while not self.done:
                self.runner.check_cancelled()
                advanced = []
                if self.round_jobs is None:
                    with single_blas_thread():
                        advanced = self._advance()
                    self.round_jobs = self._make_round_jobs()
                if self.round_jobs is not None:
                    self.runner.carry(self.round_jobs, self._save)
                    advanced += self._land(self.round_jobs)
                if self.done:
                    self.log.finish()
                self._save()
                self._announce(advanced, bar)
                # A job that no other process can fetch has now been collected.
                leaving = self.runner.client.leave.is_set() and not self.runner.service.finds_jobs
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
                    step = round_jobs.rounded_to * rows * loop.goal.mitigation.noise_levels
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
            expected = sum(
                task.loop.remaining.expected for task in self.tasks if not task.loop.done
            )
            bar.show(progress, shots=self.shots, expected=expected)

    def _show_wait(self, bar: ProgressBar) -> None:
        loops = [task.loop for task in self.tasks if task.loop.pending is not None]
        asked = sum(shots for loop in loops if loop.pending for _, shots in loop.pending.requests())
        landed = sum(task.loop.ledger.record.shots for task in self.tasks)
        expected = asked + sum(loop.remaining.expected for loop in loops)
        number = 1 + max((len(loop.history) for loop in loops), default=0)
        bar.show_wait(number, queued=self.runner.client.queued, shots=landed, expected=expected)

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
            identity, results = DeviceIdentity.of(self._connection, self.options), []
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
