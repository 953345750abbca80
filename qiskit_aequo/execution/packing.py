"""Pack the uneven shots of a round into sampler jobs, and unpack their bits."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ..circuits.program import Program
from ..graph.bits import pack, unpack
from ..mitigation.program import TwirledProgram
from ..mitigation.settings import Measurement, Setting
from ..mitigation.twirling import flip_patterns
from ..statistics.samples import Samples
from .device import Device

Key = tuple[int, int]  # a task, and the number of a request in its round

# A common unit may make this many rows, or this many times those of the demands' own units. More
# rows take the client longer than another job takes the device.
_FREE_ROWS, _ROW_GROWTH = 3000, 8
_UNPACKED_TWIRLS = 4  # pairs of rows for twirled gates, where each row has a fee
# A job's parameter values, which bounds its payload to about 8 MB. A twirled circuit itself weighs
# as much as this many of its rows.
_MAX_JOB_VALUES, _TEMPLATE_ROWS = 8_500_000, 14


@dataclass(frozen=True)
class Demand:
    """Shots wanted of one circuit by one task."""

    key: Key
    program: int
    setting: Setting
    shots: int


@dataclass(eq=False)
class Rows:
    """One circuit, run once for each row with that row's parameter values.

    Attributes:
        program: The index of its program.
        settings: What each row measures. They all have the same circuit.
        shots: The shots of each row.
        keys: Rows x 2: whose shots they are.
        flips: Rows x bits: which bits are flipped before they are read; no columns if untwirled.
        twirled: Whether gates are twirled too, each pair of rows in its own way.
        seed: The source of those twirls.
        wires: The region's qubit that each bit is read from, set when the circuit is built.
    """

    program: int
    settings: list[Setting]
    shots: int
    keys: np.ndarray
    flips: np.ndarray
    twirled: bool = False
    seed: int = 0
    wires: tuple[int, ...] | None = None

    def part(self, rows: slice) -> Rows:
        """Return some of the rows, with twirls of their own."""
        return replace(
            self,
            settings=self.settings[rows],
            keys=self.keys[rows],
            flips=self.flips[rows],
            seed=self.seed + rows.start,
        )


@dataclass(eq=False)
class JobSpec:
    """One sampler job.

    Attributes:
        parts: Its circuits.
        job_id: Its id, once it is submitted.
        done: Whether its bits are collected.
    """

    parts: list[Rows] = field(default_factory=list)
    job_id: str | None = None
    done: bool = False


def with_common_units(by_unit: Mapping[int, list[Demand]]) -> Iterator[tuple[int, list[Demand]]]:
    """Yield demands together in a unit that divides all of theirs, 0 standing for none.

    That is once, unless a small unit would cut the other demands into far too many rows.
    """
    common, demands, own_rows = 0, list[Demand](), 0
    for unit, own in sorted(by_unit.items(), reverse=True):
        rows = sum(demand.shots for demand in own) // unit if unit else 0
        shots, smaller = sum(demand.shots for demand in (*demands, *own)), math.gcd(common, unit)
        if demands and shots > smaller * max(_FREE_ROWS, _ROW_GROWTH * (own_rows + rows)):
            yield common, sorted(demands, key=lambda demand: demand.key[0])
            smaller, demands, own_rows = unit, [], 0
        common, demands, own_rows = smaller, demands + own, own_rows + rows
    if demands:
        yield common, sorted(demands, key=lambda demand: demand.key[0])


def make_specs(
    demands: Sequence[Demand],
    programs: Sequence[Program | None],
    device: Device,
    *,
    unit: int | None,
    rng: np.random.Generator,
) -> list[JobSpec]:
    """Return the jobs for a round: one, unless the device's limits or rules split it.

    With a ``unit``, of which all demands are multiples, every row has the same shots.
    """
    groups: dict[tuple[int, Hashable, int], list[tuple[Demand, int]]] = {}
    for demand in demands:
        program, circuit = programs[demand.program], demand.setting
        key = program.template_key(circuit) if isinstance(program, TwirledProgram) else circuit
        for rows, shots in _rows(demand, program, device, unit):
            groups.setdefault((demand.program, key, shots), []).append((demand, rows))

    parts = []
    for (index, _, shots), group in groups.items():
        settings = [demand.setting for demand, rows in group for _ in range(rows)]
        keys = np.repeat([demand.key for demand, _ in group], [rows for _, rows in group], axis=0)
        part = Rows(index, settings, shots, keys, np.zeros((len(keys), 0), bool))
        if isinstance(program := programs[index], TwirledProgram):
            part.flips = flip_patterns(len(keys), program.bits(settings[0]), rng)
            part.twirled, part.seed = (
                program.has_twirled_gates(settings[0]),
                int(rng.integers(2**62)),
            )
        parts.append(part)
    if device.shot_rule != "free":
        parts.sort(key=lambda part: part.shots)
    return list(_split(parts, programs, device))


def _rows(
    demand: Demand, program: Program | None, device: Device, unit: int | None
) -> Iterator[tuple[int, int]]:
    """Yield a demand as numbers of rows with their shots. Twirled rows come in pairs."""
    together, twirls = 1, 1
    if isinstance(program, TwirledProgram):
        together = 2
        twirls = _UNPACKED_TWIRLS if program.has_twirled_gates(demand.setting) else 1
    wanted = demand.shots // together
    if unit is None:
        shots = min(-(-wanted // twirls), device.row_limit)
    else:
        shots = _row_shots(unit // together, device)
    full, rest = divmod(wanted, shots)
    yield together * full, shots
    if rest:
        yield together, rest


def _row_shots(unit: int, device: Device) -> int:
    """Return the largest divisor of ``unit`` that the device takes as the shots of a row."""
    if unit <= device.row_limit:
        return unit
    step = math.gcd(unit, device.granularity)
    small = [d for d in range(1, math.isqrt(unit) + 1) if unit % d == 0]
    divisors = [*small, *(unit // d for d in small)]
    return max(d for d in divisors if d <= device.row_limit and d % step == 0)


def _split(
    parts: list[Rows], programs: Sequence[Program | None], device: Device
) -> Iterator[JobSpec]:
    limits = np.array(
        [device.max_rows or device.max_executions, device.max_executions, _MAX_JOB_VALUES]
    )
    spec, used = JobSpec(), np.zeros(3)
    for part in parts:
        program = programs[part.program]
        values = (
            program.num_parameters(part.settings[0]) if isinstance(program, TwirledProgram) else 1
        )
        each, start = np.array([1, part.shots, values]), 0
        while start < len(part.keys):
            used[2] += _TEMPLATE_ROWS * values
            room = int(((limits - used) // each).min())
            room -= room % 2 if part.flips.shape[1] else 0  # the rows of a pair stay together
            mixed = spec.parts and device.shot_rule != "free" and spec.parts[0].shots != part.shots
            if spec.parts and (room < 1 or mixed):
                yield spec
                spec, used = JobSpec(), np.zeros(3)
                continue
            spec.parts.append(part.part(slice(start, start + max(room, 1))))
            count = len(spec.parts[-1].keys)
            start, used = start + count, used + count * each
    if spec.parts:
        yield spec


def sampler_pubs(part: Rows, program: Program, values: Sequence[Mapping[str, float]]) -> list[Any]:
    """Return the PUBs for ``part``: one with a row of parameter values for each of its rows.

    Rows weigh far less than repeated PUBs, so a circuit without parameters gets a dummy one.
    """
    points, setting = [values[task] for task in part.keys[:, 0].tolist()], part.settings[0]
    if isinstance(program, TwirledProgram):
        rng = np.random.default_rng(part.seed)
        if program.discrete:
            circuits, part.wires = program.discrete_rows(part.settings, part.flips, rng)
            pairs = zip(circuits, points, strict=True)
            return [(circuit, _values_of(circuit, point), part.shots) for circuit, point in pairs]
        circuit, rows, part.wires = program.rows(part.settings, points, part.flips, rng)
        return [(circuit, rows, part.shots)]
    assert isinstance(setting, Measurement)
    dummy = len(points) > 1 and not program.user_circuit.num_parameters and program.can_tile
    circuit, suffix = program.circuit(setting.basis, dummy=dummy)
    part.wires = suffix.wires
    if not circuit.num_parameters:
        return [(circuit, None, part.shots)] * len(points)
    names = [parameter.name for parameter in circuit.parameters]
    rows = np.array([[0.0 if dummy else point[name] for name in names] for point in points])
    return [(circuit, rows, part.shots)]


def _values_of(circuit: QuantumCircuit, point: Mapping[str, float]) -> np.ndarray | None:
    row = [point[parameter.name] for parameter in circuit.parameters]
    return np.array([row]) if row else None


def read_rows(part: Rows, results: Iterator[Any], register: str) -> list[np.ndarray]:
    """Take the results of ``part`` from ``results``, and return each row's packed outcomes."""
    rows: list[np.ndarray] = []
    while len(rows) < len(part.keys):
        result = next(results, None)
        if result is None:
            raise RuntimeError("The sampler returned fewer results than it was given PUBs.")
        bits = result.data[register]
        if not bits.num_shots:
            raise RuntimeError("The sampler returned no shots for a circuit.")
        octets = bits.array.reshape(-1, bits.num_shots, bits.array.shape[-1])[..., ::-1]
        rows.extend(pack(unpack(octets, bits.num_bits)))
    if part.flips.shape[1]:
        rows = [row ^ flips for row, flips in zip(rows, pack(part.flips), strict=True)]
    return rows


def by_key(part: Rows, rows: list[np.ndarray]) -> Iterator[tuple[Key, Samples]]:
    """Yield the samples of each demand in ``part``."""
    groups: dict[Key, list[Samples]] = {}
    for (task, number), row in zip(part.keys.tolist(), rows, strict=True):
        groups.setdefault((task, number), []).append(Samples(row, np.ones(len(row), np.int64)))
    for key, group in groups.items():
        yield key, Samples.of_twirled_pairs(group) if part.twirled else Samples.merge(group)


def repeats_itself(rows: list[np.ndarray]) -> bool:
    """Return whether two rows agree shot for shot, beyond any chance: a sign of a fixed seed."""
    if len(rows) < 2 or not np.array_equal(rows[0], rows[1]):
        return False
    return int(np.diff(rows[0], axis=0).any(axis=1).sum()) >= 30
