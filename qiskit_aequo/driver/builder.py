"""Check the PUBs of a call against a device, and make their tasks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..circuits.digest import structure_digest
from ..circuits.program import Program
from ..execution.device import Device
from ..execution.prices import Prices
from ..execution.transpilation import Prepared
from ..graph.families import Connectivity
from ..loop.compiled import CompiledTerms
from ..loop.goal import FEW_TERMS, Goal, Precision, wanted_mitigation
from ..loop.loop import Loop, WarmStart
from ..loop.stages import Stages
from ..mitigation.levels import Mitigation
from ..options import AEQuOOptions
from ..options.resilience import warn_of_tuning
from ..record.shots import Record
from ..simulation.builtin import Simulation
from .blank_records import blank_record, record_at
from .calibrations import serves
from .memory import Memory
from .pubs import Point, Pub
from .task import Task

# From this many parameter points on, a PUB has fewer rounds and one point finds cliques for all.
SWEEP_POINTS = 8
# From this many observables on, a point has as few rounds, if its shots are free. That takes up to
# a tenth more shots, and less than half of the time.
_MANY_OBSERVABLES = 64


@dataclass(frozen=True, eq=False)
class _Shared:
    """What the points of a PUB with the same observables have in common."""

    program: int
    compiled: CompiledTerms
    record: Record
    goal: Goal
    start: WarmStart
    simulation: Simulation | None


class TaskBuilder:
    """Makes the tasks of a call. No shot is spent here.

    Attributes:
        tasks: The tasks of all PUBs added.
        programs: Their programs by index, without those of observables that need no shots.
        prices: Those of each program.
        warm_keys: For each program, the key of its warm start.
        mitigation: The noise to remove.
    """

    def __init__(
        self,
        device: Device,
        options: AEQuOOptions,
        memory: Memory,
        seed: np.random.SeedSequence,
        points: int,
    ) -> None:
        self._points = points  # of all PUBs of the call
        self.device, self.options, self.memory, self.seed = device, options, memory, seed
        self.tasks: list[Task] = []
        self.programs: dict[int, Program] = {}
        self.prices: list[Prices] = []
        self.warm_keys: list[Hashable] = []
        warn_of_tuning(options.resilience)
        self.mitigation = _mitigation(device, options)
        self.mitigated = bool(self.mitigation.steps)
        if self.mitigated and device.transpiler.transpiles_whole:
            raise ValueError(
                "Readout mitigation has to know which qubits are read, and a pass_manager alone "
                "does not tell. Pass the device as execution.target."
            )
        self._commutation = device.commutation(options.commutation, mitigated=self.mitigated)
        self._stages = Stages.of(options, self.mitigation)

    def goal(
        self,
        precision: Precision | None,
        program: Program | None = None,
        prices: Prices | None = None,
        *,
        sweep: bool = False,
        simple: bool = False,
    ) -> Goal:
        """Return the goal of a PUB's points on this device."""
        device = self.device
        prices = prices if prices is not None and device.billed else Prices()
        # A common unit repeats circuits. Where each is dear, only twirls of the whole one may.
        packed = device.shot_rule == "common" or self.mitigated
        packed = self.mitigation.needs.folds if prices.dear_rows else packed
        return Goal.of(
            self.options,
            precision,
            self.mitigation,
            default_cap=10**9 if device.builtin else 10**6,
            queued=device.queued,
            sweep=sweep,
            simple=simple,
            packed=packed,
            granularity=device.granularity,
            qubits=0 if program is None else len(program.qubits),
            circuit_price=prices.circuit / prices.shot,
        )

    def add(self, index: int, pub: Pub, prepared: Prepared) -> None:
        """Add the tasks of the PUB at ``index``."""
        common: dict[Hashable, _Shared] = {}
        for number, point in enumerate(pub.points):
            key = point.terms, point.precision is not None and np.array(point.precision).tobytes()
            if key not in common:
                common[key] = self._set_up(pub, prepared, point)
            shared, rng = common[key], np.random.default_rng(self.seed.spawn(1)[0])
            program = self.programs.get(shared.program)
            record = record_at(shared.record, program, point.values)
            loop = Loop(shared.compiled, self._stages, shared.goal, rng, shared.start, record)
            task = Task(index, number, shared.program, point.values, loop, shared.simulation)
            if shared.simulation is not None and not shared.simulation.dense:
                task.state = shared.simulation.state(point.values)
                task.simulation = None if task.state is None else shared.simulation
            self.tasks.append(task)

    def _set_up(self, pub: Pub, prepared: Prepared, point: Point) -> _Shared:
        terms, index = point.terms, len(self.prices)
        device, program, simulation, record = self.device, None, None, Record(self.mitigation.level)
        connectivity, prices = Connectivity(self._commutation), Prices()
        if len(terms):
            kind = partial(
                self.mitigation.program, fenced=device.may_compile, physical=not device.simulated
            )
            qubits = terms.qubits.tolist()
            # Symmetries may need gates anywhere, also in the basis of a qubit-wise clique.
            gates = "general" if terms.symmetries_need_gates else self._commutation
            program = device.transpiler.program(prepared, qubits, gates, kind)
            self.programs[index] = program
            record = blank_record(self.mitigation, program, terms, noiseless=device.noise == "none")
            # Without rz, the gates around a CZ differ between its calibration and a basis.
            local = self._commutation == "auto" and program.discrete
            connectivity = device.connectivity(program, "qubitwise" if local else self._commutation)
            if terms.symmetries_need_gates:
                connectivity = replace(
                    connectivity, edges=device.connectivity(program, gates).edges
                )
            prices = device.prices(program.user_circuit if device.target is not None else None)
            if device.builtin and not self.mitigated:
                simulation = Simulation(prepared.circuit, program.measured)
        sweep = len(pub.points) >= SWEEP_POINTS
        simple = sweep and len(terms) <= FEW_TERMS and self._is_plain()
        many = len(terms.offsets) >= _MANY_OBSERVABLES and not device.billed
        goal = self.goal(point.precision, program, prices, sweep=sweep or many, simple=simple)
        compiled = self._stages.compile(terms, connectivity)
        goal = compiled.fitted(goal, self._points)
        key = structure_digest(pub.circuit), self.mitigation.level
        start = self.memory.priors.for_call(key, compiled, pub.circuit, self.options)
        if simple and not goal.is_budget:
            start = WarmStart()  # a point of the last call would only skew the others' pilots
        self.prices.append(prices)
        self.warm_keys.append(key)
        return _Shared(index, compiled, record, goal, start, simulation)

    def _is_plain(self) -> bool:
        """Return whether the default method runs without prices, mitigation, prior or rounds."""
        default = self._stages.weighting.sequential and self._stages.covariances.pooled
        unguided = self.options.prior is None and self.options.rounds is None
        return default and unguided and not (self.device.billed or self.mitigated)

    def share_round(self) -> None:
        """Tell the loops that are about to plan with how many they share a job and calibrations."""
        tasks = [task for task in self.tasks if not task.loop.done]
        counts = Counter(task.program for task in tasks)
        sharers = {index: self._sharers(index, counts) for index in counts}
        priced = self.device.billed and self.options.rounds is None
        for task in tasks:
            loop, prices = task.loop, self.prices[task.program]
            # Another round also measures a cover again, at the fee of its circuits.
            job = prices.job / len(tasks) + prices.circuit * len(loop.compiled.start.smallest_cover)
            price = job / prices.shot if priced else 0.0
            if (loop.goal.job_price, loop.goal.sharers) != (price, sharers[task.program]):
                loop.goal = replace(loop.goal, job_price=price, sharers=sharers[task.program])

    def _sharers(self, index: int, counts: Counter[int]) -> int:
        if not self.mitigated:
            return 1
        user = self.programs[index]
        return sum(count for other, count in counts.items() if serves(self.programs[other], user))


def _mitigation(device: Device, options: AEQuOOptions) -> Mitigation:
    """Return what the options ask for. A level alone asks nothing of the noiseless built-in."""
    noiseless = device.builtin and not options.resilience.measure_mitigation
    return wanted_mitigation(options, noisy=device.noise == "noisy", noiseless=noiseless)
