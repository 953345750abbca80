"""Check the PUBs of a call against a device, and make their tasks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from ..circuits.digest import structure_digest
from ..circuits.program import Program
from ..execution.device import Device
from ..execution.prices import Prices
from ..execution.transpilation import Prepared
from ..graph.families import Connectivity
from ..graph.terms import Terms
from ..loop.compiled import CompiledTerms
from ..loop.goal import FEW_TERMS, Goal
from ..loop.loop import Loop, WarmStart
from ..loop.stages import Stages
from ..mitigation.folding import FoldableCircuit
from ..mitigation.profile import NoiseProfile
from ..mitigation.program import TwirledProgram
from ..options import AEQuOOptions
from ..options.estimator import wants_extrapolation, wants_readout_mitigation
from ..simulation.builtin import Simulation
from .calibrations import serves
from .memory import Memory
from .pubs import Pub
from .task import Task

# From this many parameter points on, a PUB has fewer rounds and one point finds cliques for all.
SWEEP_POINTS = 8


@dataclass(frozen=True, eq=False)
class _Shared:
    """What the points of a PUB with the same observables have in common."""

    program: int
    compiled: CompiledTerms
    stages: Stages
    goal: Goal
    start: WarmStart
    simulation: Simulation | None


class TaskBuilder:
    """Makes the tasks of a call. No shot is spent here.

    Attributes:
        tasks: The tasks of all PUBs added.
        programs: Their programs; ``None`` for observables that need no shots.
        prices: Those of each program.
        warm_keys: For each program, the key of its warm start.
        mitigated: Whether the noise of measuring is mitigated.
        extrapolated: Whether that of the user's gates is too.
    """

    def __init__(
        self, device: Device, options: AEQuOOptions, memory: Memory, seed: np.random.SeedSequence
    ) -> None:
        self.device, self.options, self.memory, self.seed = device, options, memory, seed
        self.tasks: list[Task] = []
        self.programs: list[Program | None] = []
        self.prices: list[Prices] = []
        self.warm_keys: list[Hashable] = []
        self.mitigated = _is_mitigated(device, options)
        self.extrapolated = self.mitigated and wants_extrapolation(options)
        if self.mitigated and device.transpiler.transpiles_whole:
            raise ValueError(
                "Readout mitigation has to know which qubits are read, and a pass_manager alone "
                "does not tell. Pass the device as execution.target."
            )
        self._commutation = device.commutation(options.commutation, mitigated=self.mitigated)
        self._stages = Stages.of(options)

    def goal(
        self,
        precision: float | None,
        program: Program | None = None,
        prices: Prices | None = None,
        *,
        sweep: bool = False,
        simple: bool = False,
    ) -> Goal:
        """Return the goal of a PUB's points on this device."""
        device = self.device
        fee = prices.circuit / prices.shot if prices is not None and device.billed else 0.0
        # A common unit repeats circuits. Where each has a fee, only an extrapolation's twirls may.
        packed = self.extrapolated if fee else device.shot_rule == "common" or self.mitigated
        return Goal.of(
            self.options,
            precision,
            default_cap=10**9 if device.builtin else 10**6,
            queued=device.queued,
            sweep=sweep,
            simple=simple,
            packed=packed,
            granularity=device.granularity,
            calibrated=len(program.qubits) if self.mitigated and program is not None else 0,
            extrapolated=self.extrapolated,
            circuit_price=fee,
        )

    def add(self, index: int, pub: Pub, prepared: Prepared) -> None:
        """Add the tasks of the PUB at ``index``."""
        if wants_extrapolation(self.options) and not self.extrapolated:
            FoldableCircuit(prepared.circuit)  # refuse here what a device would refuse
        common: dict[Terms, _Shared] = {}
        for number, point in enumerate(pub.points):
            if point.terms not in common:
                common[point.terms] = self._set_up(pub, prepared, point.terms)
            shared, rng = common[point.terms], np.random.default_rng(self.seed.spawn(1)[0])
            loop = Loop(shared.compiled, shared.stages, shared.goal, rng, shared.start)
            task = Task(index, number, shared.program, point.values, loop, shared.simulation)
            if shared.simulation is not None and not shared.simulation.dense:
                task.state = shared.simulation.state(point.values)
                task.simulation = None if task.state is None else shared.simulation
            self.tasks.append(task)

    def _set_up(self, pub: Pub, prepared: Prepared, terms: Terms) -> _Shared:
        device, program, simulation, profile = self.device, None, None, None
        connectivity, prices = Connectivity(self._commutation), Prices()
        if len(terms):
            program = self._program(prepared, terms)
            # Without rz, the gates around a CZ differ between its calibration and a basis.
            discrete = isinstance(program, TwirledProgram) and program.discrete
            local = discrete and self._commutation == "auto"
            connectivity = device.connectivity(program, "qubitwise" if local else self._commutation)
            prices = device.prices(program.user_circuit if device.target is not None else None)
            if isinstance(program, TwirledProgram):
                profile = NoiseProfile.of(program, terms, folded=self.extrapolated)
            elif device.builtin:
                simulation = Simulation(prepared.circuit, program.measured)
        sweep = len(pub.points) >= SWEEP_POINTS
        simple = sweep and len(terms) <= FEW_TERMS and self._is_plain()
        goal = self.goal(pub.precision, program, prices, sweep=sweep, simple=simple)
        stages = self._stages.mitigating(profile, extrapolated=self.extrapolated)
        compiled = stages.compile(terms, connectivity)
        compiled.check_goal(goal)
        key = structure_digest(pub.circuit), self.mitigated, self.extrapolated
        start = self.memory.priors.for_call(key, compiled, pub.circuit, self.options)
        if simple and goal.precision is not None:
            start = WarmStart()  # a point of the last call would only skew the others' pilots
        if (carried := self.calibration_key(program)) is not None:
            start = replace(start, calibrations=self.memory.calibrations.fresh(carried))
        self.programs.append(program)
        self.prices.append(prices)
        self.warm_keys.append(key)
        return _Shared(len(self.programs) - 1, compiled, stages, goal, start, simulation)

    def _is_plain(self) -> bool:
        """Return whether the default method runs without prices, mitigation, prior or rounds."""
        default = self._stages.weighting.sequential and self._stages.covariances.pooled
        unguided = self.options.prior is None and self.options.rounds is None
        return default and unguided and not (self.device.billed or self.mitigated)

    def _program(self, prepared: Prepared, terms: Terms) -> Program:
        device, kind = self.device, TwirledProgram if self.mitigated else Program
        program = device.transpiler.program(
            prepared, terms.qubits.tolist(), self._commutation, kind
        )
        if isinstance(program, TwirledProgram):
            program.fenced = device.may_compile
            if self.extrapolated:
                _ = program.foldable  # refuses a circuit that is not
        return program

    def calibration_key(self, program: Program | None) -> Hashable | None:
        """Return the key under which calls pass on a program's calibrations, if they do."""
        carried = self.mitigated and not self.extrapolated and self.options.warm_start
        if not carried or program is None:
            return None
        return self.device, self.device.noise_state(), tuple(program.qubits)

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
        sources = ((self.programs[other], count) for other, count in counts.items())
        return sum(count for source, count in sources if source and user and serves(source, user))


def _is_mitigated(device: Device, options: AEQuOOptions) -> bool:
    """Return whether readout is mitigated. A level alone asks nothing of the noiseless built-in."""
    asked = wants_readout_mitigation(options)
    if device.builtin:
        return bool(options.execution.mitigation or options.resilience.measure_mitigation)
    return device.noise == "noisy" if asked is None else asked
