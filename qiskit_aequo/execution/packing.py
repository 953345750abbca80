"""Pack the uneven shots of a round into sampler jobs, and unpack their bits."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..circuits.basis import Basis
from ..circuits.program import Program
from ..graph.bits import pack, unpack
from ..statistics.samples import Samples
from .device import Device

CALIBRATION = -1

Key = tuple[int, int]  # a task, and one of its orders or CALIBRATION


@dataclass(frozen=True)
class Demand:
    """Shots wanted of one basis (``None`` for the calibration) by one task."""

    key: Key
    program: int
    basis: Basis | None
    shots: int


@dataclass(eq=False)
class Rows:
    """One circuit, run once for each row with that row's parameter values.

    Attributes:
        program: The index of its program.
        basis: Its basis.
        shots: The shots of each row.
        keys: Rows x 2: whose shots they are.
        flips: Rows x bits: which bits are flipped before they are read; no columns if untwirled.
        wires: The region's qubit that each bit is read from, set when the circuit is built.
    """

    program: int
    basis: Basis | None
    shots: int
    keys: np.ndarray
    flips: np.ndarray
    wires: tuple[int, ...] | None = None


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


def twirling_patterns(rows: int, width: int, rng: np.random.Generator) -> np.ndarray:
    """Return random flips in complementary pairs, which cancel each qubit's asymmetry exactly."""
    half = rng.integers(2, size=(-(-rows // 2), width)).astype(bool)
    return np.stack([half, ~half], axis=1).reshape(-1, width)[:rows]


def make_specs(
    demands: Sequence[Demand],
    programs: Sequence[Program | None],
    device: Device,
    *,
    unit: int | None,
    twirled: bool,
    rng: np.random.Generator,
) -> list[JobSpec]:
    """Return the jobs for a round: one, unless the device's limits or rules split it.

    With a ``unit``, of which all demands are multiples, every row has the same shots.
    """
    if unit is not None:
        unit = _row_shots(unit // 2 if twirled else unit, device)
    else:
        demands = [piece for demand in demands for piece in _pieces(demand, device.row_limit)]
    groups: dict[tuple[int, Basis | None, int], list[Demand]] = {}
    for demand in demands:
        groups.setdefault((demand.program, demand.basis, unit or demand.shots), []).append(demand)

    parts = []
    for (index, basis, shots), group in groups.items():
        program = programs[index]
        assert program is not None
        repeats = [demand.shots // shots for demand in group]
        keys = np.repeat([demand.key for demand in group], repeats, axis=0)
        flips = np.zeros((len(keys), 0), bool)
        if twirled:
            width = len(program.qubits) if basis is None else basis.width
            flips = np.concatenate([twirling_patterns(count, width, rng) for count in repeats])
        parts.append(Rows(index, basis, shots, keys, flips))
    if device.shot_rule != "free":
        parts.sort(key=lambda part: part.shots)
    return list(_split(parts, device))


def _row_shots(unit: int, device: Device) -> int:
    """Return the largest divisor of ``unit`` that the device takes as the shots of a row."""
    if unit <= device.row_limit:
        return unit
    step = math.gcd(unit, device.granularity)
    small = [d for d in range(1, math.isqrt(unit) + 1) if unit % d == 0]
    divisors = [*small, *(unit // d for d in small)]
    return max(d for d in divisors if d <= device.row_limit and d % step == 0)


def _pieces(demand: Demand, limit: int) -> Iterator[Demand]:
    """Yield a demand in pieces of at most ``limit`` shots."""
    full, rest = divmod(demand.shots, limit)
    yield from [replace(demand, shots=limit)] * full
    if rest:
        yield replace(demand, shots=rest)


def _split(parts: list[Rows], device: Device) -> Iterator[JobSpec]:
    spec, rows, executions = JobSpec(), 0, 0
    for part in parts:
        start = 0
        while start < len(part.keys):
            room = min(
                (device.max_rows or math.inf) - rows,
                (device.max_executions - executions) // part.shots,
            )
            mixed = spec.parts and device.shot_rule != "free" and spec.parts[0].shots != part.shots
            if spec.parts and (room < 1 or mixed):
                yield spec
                spec, rows, executions = JobSpec(), 0, 0
                continue
            taken = slice(start, start + max(int(room), 1))
            spec.parts.append(replace(part, keys=part.keys[taken], flips=part.flips[taken]))
            count = len(spec.parts[-1].keys)
            start, rows, executions = start + count, rows + count, executions + count * part.shots
    if spec.parts:
        yield spec


def sampler_pubs(part: Rows, program: Program, values: Sequence[Mapping[str, float]]) -> list[Any]:
    """Return the PUBs for ``part``: one with a row of parameter values for each of its rows.

    Rows weigh far less than repeated PUBs, so a circuit without parameters gets a dummy one.
    """
    rows, twirled = len(part.keys), bool(part.flips.shape[1])
    dummy = rows > 1 and not twirled and not program.state.num_parameters and program.can_tile
    circuit, suffix = program.circuit(part.basis, twirled=twirled, dummy=dummy)
    part.wires = suffix.wires
    if not circuit.num_parameters:
        return [(circuit, None, part.shots)] * rows
    angles = math.pi * part.flips if twirled else np.zeros((rows, 1))
    own = dict(zip(suffix.parameters, angles.T, strict=False))
    tasks, which = np.unique(part.keys[:, 0], return_inverse=True)
    columns = [
        own[name] if name in own else np.array([values[task][name] for task in tasks])[which]
        for name in (parameter.name for parameter in circuit.parameters)
    ]
    return [(circuit, np.column_stack(columns), part.shots)]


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
    groups: dict[Key, list[np.ndarray]] = {}
    for (task, slot), row in zip(part.keys.tolist(), rows, strict=True):
        groups.setdefault((task, slot), []).append(row)
    for key, group in groups.items():
        outcomes = np.concatenate(group)
        yield key, Samples.merge([Samples(outcomes, np.ones(len(outcomes), np.int64))])


def repeats_itself(rows: list[np.ndarray]) -> bool:
    """Return whether two rows agree shot for shot, beyond any chance: a sign of a fixed seed."""
    if len(rows) < 2 or not np.array_equal(rows[0], rows[1]):
        return False
    return int(np.diff(rows[0], axis=0).any(axis=1).sum()) >= 30
