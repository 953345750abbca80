"""The gates, phases and faults of some coupled qubits, as the tables that the kernel runs.

A *step* is a run of one-qubit gates. Before it, its qubit takes up all the phases that have built
up on it and on its couplers. A CZ is such a phase too.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from operator import itemgetter

import numpy as np

from benchmarks.transmons.chip import Chip, Physics
from benchmarks.transmons.schedule import Timed, ticks

# These mirror kernel.c.
BIT_FLIP, PHASE_FLIP, DEPOLARIZED, PAIR_DEPOLARIZED, RELAXED, LEAKED = range(6)
_PULSES, DEGREE = {"sx": -1, "x": -2}, 4
_STEP = np.dtype(
    [("qubit", "i4"), ("end", "i4"), ("wait", "f8"), ("phase", "f8"), ("couplers", "f8", DEGREE)]
)
_FAULT = np.dtype([("step", "i4"), ("kind", "i4"), ("qubits", "i4", 2), ("hazard", "f8")])
_LARGEST_CHANCE = 0.9


class Timeline:
    """What happens to the ``qubits`` of a chip during their ``operations``."""

    def __init__(
        self, chip: Chip, physics: Physics, qubits: Sequence[int], operations: Sequence[Timed]
    ) -> None:
        self._chip, self._physics, self._start = chip, physics, operations[0].start
        self._wire = {qubit: wire for wire, qubit in enumerate(qubits)}
        self._near = {q: [n for n in chip.neighbours[q] if n in self._wire] for q in qubits}
        self._events: list[tuple] = []  # time, kind, qubits, value
        self._run: dict[int, list[int]] = {qubit: [] for qubit in qubits}  # gates not yet in a step
        self._pulsing, self._free = dict.fromkeys(qubits, 0.0), dict.fromkeys(qubits, self._start)
        for qubit in qubits:
            self._add(self._start, "step", qubit, qubit, [])
            self._add(self._start, BIT_FLIP, qubit, qubit, physics.initial)
        for operation in operations:
            self._follow(operation)
        for qubit in qubits:  # one that is not read still acts on its neighbours
            if self._run[qubit]:
                self._end_run(qubit, self._free[qubit])

    def _add(self, time: float, kind: int | str, a: int, b: int, value: object) -> None:
        self._events.append((ticks(time), time, kind, (min(a, b), max(a, b)), value))

    def _follow(self, operation: Timed) -> None:
        name, qubits, start, length, column = operation
        qubit = qubits[0]
        if name == "rz":
            self._run[qubit].append(column)
        elif name in _PULSES:
            if start - self._free[qubit] > 1e-10:
                self._end_run(qubit, start)
            self._run[qubit].append(_PULSES[name])
            self._pulsing[qubit] += length
            self._free[qubit] = start + length
        else:
            for qubit in qubits:
                self._end_run(qubit, start)
                self._free[qubit] = start + length
            if name == "cz":
                self._cz(min(qubits), max(qubits), start + length / 2)

    def _end_run(self, qubit: int, until: float) -> None:
        """Make a step of a qubit's gates, at their middle, and let it wait ``until`` a time."""
        gates, time = self._run[qubit], self._free[qubit] - self._pulsing[qubit] / 2
        wait, (t1, t2) = (
            self._physics.idling * (until - self._free[qubit]),
            self._chip.lifetimes(qubit),
        )
        error = self._physics.gates * self._chip.error("sx", qubit) * sum(g < 0 for g in gates)
        self._add(time, "step", qubit, qubit, gates)
        self._add(time, DEPOLARIZED, qubit, qubit, 3 / 2 * error)
        if wait > 1e-10:
            self._add(time, RELAXED, qubit, qubit, -math.expm1(-wait / t1))
            self._add(time, PHASE_FLIP, qubit, qubit, -math.expm1(wait / t1 - wait / t2) / 2)
        self._run[qubit], self._pulsing[qubit], self._free[qubit] = [], 0.0, until

    def _cz(self, a: int, b: int, time: float) -> None:
        chip, physics, error = self._chip, self._physics, self._chip.error("cz", a, b)
        *local, conditional = physics.phase * chip.phases[a, b]
        self._add(time, PAIR_DEPOLARIZED, a, b, 5 / 4 * physics.gates * error)
        self._add(time, "phase", a, b, math.pi + conditional)
        for qubit, phase in zip((a, b), local, strict=True):
            self._add(time, LEAKED, qubit, qubit, physics.leakage / 2)
            self._add(time, "phase", qubit, qubit, phase)
            for other in self._near[qubit]:
                if other not in (a, b):
                    crosstalk = physics.crosstalk * chip.crosstalk[(a, b), qubit, other]
                    self._add(time, "phase", qubit, other, crosstalk)
                    self._add(time, PHASE_FLIP, other, other, physics.spectator * error)

    def tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return each wire's neighbours padded with -1, the steps, their gates, and the faults."""
        wire, steps, gates, faults, hazard = self._wire, [], [], [], 0.0
        phases: dict[tuple[int, int], float] = defaultdict(float)
        applied = defaultdict(lambda: self._start)  # up to when a static phase has been
        couplers = {q: [(min(q, n), max(q, n)) for n in near] for q, near in self._near.items()}
        rate = 2 * math.pi * self._physics.zz
        rates = {pair: rate * self._chip.zz(*pair) for own in couplers.values() for pair in own}
        for _, time, kind, at, value in sorted(self._events, key=itemgetter(0)):
            if kind == "phase":
                phases[at] += value
            elif kind == "step":
                turns = [0.0] * DEGREE
                for index, pair in enumerate(couplers[at[0]]):
                    turns[index] = phases.pop(pair, 0) + rates[pair] * (time - applied[pair])
                    applied[pair] = time
                gates += value
                steps.append(
                    (wire[at[0]], len(gates), time - applied[at], phases.pop(at, 0), turns)
                )
                applied[at] = time
            elif value > 0:
                hazard -= math.log1p(-min(value, _LARGEST_CHANCE))
                faults.append((len(steps) - 1, kind, (wire[at[0]], wire[at[1]]), hazard))
        near = [[*map(wire.get, own), *[-1] * (DEGREE - len(own))] for own in self._near.values()]
        return (
            np.array(near, "i4"),
            np.array(steps, _STEP),
            np.array(gates, "i4"),
            np.array(faults, _FAULT),
        )
