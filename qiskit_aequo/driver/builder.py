"""Check the PUBs of a call against a device, and make their tasks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..circuits.digest import structure_digest
from ..circuits.folding.layers import branchings
from ..circuits.program import Program
from ..circuits.twirled_program import TwirledProgram
from ..devices.device import Device
from ..devices.prices import Prices
from ..devices.settings import Connection
from ..devices.simulation.builtin import Simulation
from ..devices.transpilation import Prepared
from ..inference.profile import NoiseProfile
from ..inference.record import Record
from ..inference.symmetries.lacking import plausible_loss
from ..options import AEQuOOptions
from ..options.pubs import Point, Precision, Pub, program_indices
from ..options.resilience import warn_of_tuning
from ..paulis.families import Connectivity
from ..paulis.terms import Terms
from ..planning.compiled import CompiledTerms
from ..planning.goal import Goal
from ..planning.loop import Loop, WarmStart
from ..planning.method import Method, method_of
from ..planning.mitigation.levels import Mitigation, wanted_mitigation
from ..threads import single_blas_thread
from .calibrations import serves
from .memory import Memory
from .progress import ProgressBar
from .task import Task

# From this many parameter points on, a PUB has fewer rounds and one point finds cliques for all.
SWEEP_POINTS = 8
# From this many observables on, a point has as few rounds, if its shots are free. That takes up to
# a tenth more shots, and less than half of the time.
_MANY_OBSERVABLES = 64
_FEW_TERMS = 16  # up to so many, a sweep reaches a precision in two rounds, in half of the time


@dataclass(frozen=True, eq=False)
class _Shared:
    """What the points of a PUB with the same observables have in common."""

    compiled: CompiledTerms
    record: Record
    goal: Goal
    start: WarmStart
    simulation: Simulation | None


class TaskBuilder:
    """Makes the tasks of a call. No shot is spent here.

    Attributes:
        tasks: A task for each point.
        programs: Their programs by index, without those of observables that need no shots.
        prices: Those of each program.
        warm_keys: For each program, the key of its warm start.
        mitigation: The noise to remove.
    """

    def __init__(
        self,
        pubs: list[Pub],
        prepared: list[Prepared],
        options: AEQuOOptions,
        connection: Connection,
        memory: Memory,
        seed: np.random.SeedSequence,
    ) -> None:
        self._points = sum(len(pub.points) for pub in pubs)
        self._transpiler, device = connection.transpiler, connection.device
        self.device, self.options, self.memory, self.seed = device, options, memory, seed
        self.tasks: list[Task] = []
        self.programs: dict[int, Program] = {}
        self.prices: list[Prices] = []
        self.warm_keys: list[Hashable] = []
        warn_of_tuning(options.resilience)
        self.mitigation = _mitigation(device, options)
        self.mitigated = self.mitigation.active
        if self.mitigated and self._transpiler.transpiles_whole:
            raise ValueError(
                "Readout mitigation has to know which qubits are read, and a pass_manager alone "
                "does not tell. Pass the device as execution.target."
            )
        self._commutation = device.commutation(options.commutation, mitigated=self.mitigated)
        self._method = method_of(options, self.mitigation)
        with single_blas_thread(), ProgressBar(options.progress):
            self._add_tasks(pubs, prepared)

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
        packed = self.mitigation.folds if prices.dear_rows else packed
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

    def _add_tasks(self, pubs: list[Pub], prepared: list[Prepared]) -> None:
        places = [(index, *own) for index, pub in enumerate(pubs) for own in enumerate(pub.points)]
        common: list[_Shared] = []
        for (index, number, point), program in zip(places, program_indices(pubs), strict=True):
            if program == len(common):
                common.append(self._set_up(pubs[index], prepared[index], point))
            shared, rng = common[program], np.random.default_rng(self.seed.spawn(1)[0])
            record = record_at(shared.record, self.programs.get(program), point.values)
            loop = Loop(shared.compiled, self._method, shared.goal, rng, shared.start, record)
            task = Task(index, number, program, point.values, loop, shared.simulation)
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
            program = self._transpiler.program(prepared, qubits, gates, kind)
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
        simple = sweep and len(terms) <= _FEW_TERMS and self._is_plain()
        many = len(terms.offsets) >= _MANY_OBSERVABLES and not device.billed
        goal = self.goal(point.precision, program, prices, sweep=sweep or many, simple=simple)
        compiled = self._method.compile(terms, connectivity)
        goal = compiled.fitted(goal, self._points)
        key = structure_digest(pub.circuit), self.mitigation.level
        start = self.memory.priors.for_call(key, compiled, pub.circuit, self.options)
        if simple and not goal.is_budget:
            start = WarmStart()  # a point of the last call would only skew the others' pilots
        self.prices.append(prices)
        self.warm_keys.append(key)
        return _Shared(compiled, record, goal, start, simulation)

    def _is_plain(self) -> bool:
        """Return whether the default method runs without prices, mitigation, prior or rounds."""
        default = type(self._method) is Method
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


def blank_record(
    mitigation: Mitigation, program: Program, terms: Terms, *, noiseless: bool
) -> Record:
    """Return the record for all points of a program, on a device that may be ``noiseless``."""
    record = Record(mitigation.level, mitigation.profile(program, terms), noiseless=noiseless)
    if noiseless or record.profile is not None or not len(terms):
        return record
    stated = NoiseProfile.of(program, terms, None, program.measured)
    return replace(record, gate_loss=float(plausible_loss(stated, stated.gate_losses).sum()))


def record_at(record: Record, program: Program | None, values: Mapping[str, float]) -> Record:
    """Return a :func:`blank_record` at one parameter point."""
    if record.profile is None or not isinstance(program, TwirledProgram) or program.folded is None:
        return record
    found = branchings(program.folded.angles(values))
    return replace(record, profile=replace(record.profile, branchings=found))
