"""One parameter point of a run: its loop, and where its shots come from."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..circuits.digest import structure_digest
from ..circuits.program import Program
from ..execution.device import Device
from ..execution.simulation import Simulation, State
from ..execution.transpilation import Prepared
from ..graph.families import Connectivity
from ..graph.terms import Terms
from ..loop.goal import Goal
from ..loop.ledger import Outcome
from ..loop.loop import Loop
from ..loop.stages import Stages
from ..options import AEQuOOptions
from ..threads import single_blas_thread
from .priors import PriorStore
from .pubs import Pub

# From this many parameter points on, a PUB has fewer rounds and one point finds cliques for all.
SWEEP_POINTS = 8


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
    """

    pub: int
    point: int
    program: int
    values: dict[str, float]
    loop: Loop
    simulation: Simulation | None = None
    state: State | None = None

    @property
    def nbytes(self) -> int:
        """Roughly the memory that it holds while it runs."""
        dense = self.simulation is not None and self.simulation.dense
        state = 16 << self.simulation.circuit.num_qubits if self.simulation and dense else 0
        return state + 64 * self.loop.compiled.layout.table_size


def advance(task: Task) -> Task:
    """Plan the task's next round and, on the built-in simulation, take its shots."""
    with single_blas_thread():
        loop = task.loop
        orders = loop.ask().orders
        if task.simulation is not None:
            state = task.state or task.simulation.state(task.values)
            assert state is not None
            loop.tell([Outcome(state.sample(o.basis, o.shots, loop.rng)) for o in orders], None)
            task.state = None if loop.done else state
    return task


class TaskBuilder:
    """Checks PUBs against a device and makes their tasks. No shot is spent here.

    Attributes:
        tasks: The tasks of all PUBs added.
        programs: Their programs; ``None`` for observables that need no shots.
        warm_keys: For each program, the key of its warm start.
        mitigated: Whether readout is mitigated.
    """

    def __init__(
        self,
        device: Device,
        options: AEQuOOptions,
        priors: PriorStore,
        seed: np.random.SeedSequence,
    ) -> None:
        self.device, self.options, self.priors, self.seed = device, options, priors, seed
        self.tasks: list[Task] = []
        self.programs: list[Program | None] = []
        self.warm_keys: list[Hashable] = []
        asked = options.execution.mitigation
        self.mitigated = device.noise == "noisy" if asked is None else asked
        if self.mitigated and device.transpiler.transpiles_whole:
            raise ValueError(
                "Readout mitigation has to know which qubits are read, and a pass_manager alone "
                "does not tell. Pass the device as execution.target."
            )
        self._commutation = device.commutation(options.commutation)
        self.stages = Stages.of(options)

    def goal(
        self, precision: float | None, program: Program | None, *, sweep: bool = False
    ) -> Goal:
        """Return the goal of a PUB's points on this device."""
        device = self.device
        return Goal.of(
            self.options,
            precision,
            default_cap=10**9 if device.builtin else 10**6,
            queued=device.queued,
            sweep=sweep,
            packed=device.shot_rule == "common" or self.mitigated,
            granularity=device.granularity,
            calibrated=len(program.qubits) if self.mitigated and program is not None else 0,
        )

    def add(self, index: int, pub: Pub, prepared: Prepared) -> None:
        """Add the tasks of the PUB at ``index``."""
        shared = {}
        for number, point in enumerate(pub.points):
            if point.terms not in shared:
                shared[point.terms] = self._set_up(pub, prepared, point.terms)
            program, compiled, goal, simulation, (prior, pool) = shared[point.terms]
            rng = np.random.default_rng(self.seed.spawn(1)[0])
            loop = Loop(compiled, self.stages, goal, rng, prior=prior, pool=pool)
            task = Task(index, number, program, point.values, loop, simulation)
            if simulation is not None and not simulation.dense:
                task.state = simulation.state(point.values)
                task.simulation = None if task.state is None else simulation
            self.tasks.append(task)

    def _set_up(self, pub: Pub, prepared: Prepared, terms: Terms) -> tuple:
        device, program, simulation = self.device, None, None
        connectivity = Connectivity(self._commutation)
        if len(terms):
            program = device.transpiler.program(prepared, terms.qubits.tolist(), self._commutation)
            connectivity = device.connectivity(program, self._commutation)
            if device.builtin and not self.mitigated:
                simulation = Simulation(prepared.circuit, program.measured)
        goal = self.goal(pub.precision, program, sweep=len(pub.points) >= SWEEP_POINTS)
        compiled = self.stages.compile(terms, connectivity)
        compiled.check_goal(goal)
        key = structure_digest(pub.circuit)
        start = self.priors.for_call(key, compiled, pub.circuit, self.options)
        self.programs.append(program)
        self.warm_keys.append(key)
        return len(self.programs) - 1, compiled, goal, simulation, start
