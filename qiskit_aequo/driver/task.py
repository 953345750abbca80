"""One parameter point of a run: its loop, and where its shots come from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from ..devices.simulation.builtin import BATCH_POINTS, Simulation, State
from ..planning.loop import Loop
from ..threads import single_blas_thread
from .usage import Usage


@dataclass(eq=False)
class Task:
    """A loop with what it needs to run. It pickles, so that an executor can advance it.

    Attributes:
        pub: The index of its PUB.
        point: Its index in that PUB.
        program: The index of its program.
        values: Its parameter values.
        loop: Its loop.
        simulation: Its circuit, if the built-in simulation samples it without a sampler.
        state: That circuit's state, from the first round to the last.
        usage: Its jobs and seconds so far.
    """

    pub: int
    point: int
    program: int
    values: dict[str, float]
    loop: Loop
    simulation: Simulation | None = None
    state: State | None = None
    usage: Usage = field(default_factory=Usage)

    @property
    def nbytes(self) -> int:
        """Roughly the memory that it holds while it runs."""
        dense = self.simulation is not None and self.simulation.dense
        state = 16 << self.simulation.circuit.num_qubits if self.simulation and dense else 0
        return state + 64 * self.loop.compiled.layout.table_size


def simulate_together(tasks: list[Task], check_cancelled: Callable[[], None]) -> None:
    """Give the tasks of small circuits their states, many at a time."""
    waiting: dict[int, list[Task]] = {}
    for task in tasks:
        if task.state is None and task.simulation is not None and task.simulation.batched:
            waiting.setdefault(task.program, []).append(task)
    for own in waiting.values():
        for start in range(0, len(own), BATCH_POINTS):
            check_cancelled()
            batch = own[start : start + BATCH_POINTS]
            assert batch[0].simulation is not None
            states = batch[0].simulation.states([task.values for task in batch])
            for task, state in zip(batch, states, strict=True):
                task.state = state


def advance(task: Task) -> Task:
    """Plan the task's next round and, on the built-in simulation, take its shots."""
    with single_blas_thread():
        loop = task.loop
        plans = loop.ask().plans
        if task.simulation is not None:
            state = task.state or task.simulation.state(task.values)
            assert state is not None
            loop.tell(
                [plan.taken(state.sample(plan.basis, plan.shots, loop.rng)) for plan in plans]
            )
            task.state = None if loop.done else state
    return task
