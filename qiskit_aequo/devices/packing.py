"""Pack the rows of a round into sampler jobs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..circuits.basis import Measurement
from ..circuits.program import Program
from ..inference.samples import Samples
from .device import Device
from .ibm.instructions import MAX_INSTRUCTIONS, row_instructions
from .prices import duration, shot_seconds
from .rows import Demand, Key, RowRule, Rows, make_rows

# A common unit may make this many rows, or this many times those of the demands' own units. More
# rows take the client longer than another job takes the device.
_FREE_ROWS, _ROW_GROWTH = 3000, 8
# A job's parameter values, which bounds its payload to 8 to 10 MB. A twirled circuit itself
# weighs as much as this many of its rows.
_MAX_JOB_VALUES, _TEMPLATE_ROWS = 8_500_000, 14
# The twirls of a folded circuit at each noise factor. The first number shows their spread. The
# second also averages coherent errors out, on IBM's service, where rows cost little.
_LEAST_TWIRLS, _AMPLE_TWIRLS = 32, 128
_LEAST_ROW_SHOTS, _MOST_HALVINGS = 16, 3  # rows are cut no further for that
# IBM's service loops over a job's circuits, and its smallest loop holds Σ rows // (fewest rows) of
# them. A guess at how many may be too many, if one circuit has the second number times another's.
_LONGEST_LOOP, _UNEQUAL_ROWS = 2000, 8
# IBM's service ends a job after 10,800 s, and bills it. The rest is for what we cannot time.
_MAX_JOB_SECONDS = 9000

_Loads = dict[Rows, tuple[np.ndarray, np.ndarray]]


@dataclass(eq=False)
class JobSpec:
    """One sampler job.

    Attributes:
        parts: Its circuits.
        job_id: Its id, once it is submitted.
        bits: The samples of each demand in it, once they are collected.
    """

    parts: list[Rows] = field(default_factory=list)
    job_id: str | None = None
    bits: list[tuple[Key, Samples]] | None = None

    @property
    def done(self) -> bool:
        """Whether its bits are collected."""
        return self.bits is not None


def round_specs(
    by_unit: Mapping[int, list[Demand]],
    programs: Mapping[int, Program],
    device: Device,
    rng: np.random.Generator,
) -> list[JobSpec]:
    """Return the jobs for the demands of a round, given by their unit, 0 standing for none."""
    specs = [
        spec
        for unit, demands in with_common_units(by_unit)
        for spec in make_specs(demands, programs, device, unit=unit or None, rng=rng)
    ]
    return [each for spec in specs for each in _evened(spec)] if device.on_ibm_service else specs


def _evened(spec: JobSpec) -> Iterator[JobSpec]:
    """Yield a job, or several if its circuits have very unequal numbers of rows."""
    rows = np.sort([len(part.keys) for part in spec.parts])
    fitting = (
        fewest
        for fewest in np.unique(rows)
        if (rows // fewest).sum() <= _LONGEST_LOOP or rows[-1] <= _UNEQUAL_ROWS * fewest
    )
    if (fewest := next(fitting)) == rows[0]:
        yield spec
        return
    yield JobSpec([part for part in spec.parts if len(part.keys) >= fewest])
    yield from _evened(JobSpec([part for part in spec.parts if len(part.keys) < fewest]))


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
    programs: Mapping[int, Program],
    device: Device,
    *,
    unit: int | None,
    rng: np.random.Generator,
) -> list[JobSpec]:
    """Return the jobs for a round: one, unless the device's limits or rules split it.

    With a ``unit``, of which all demands are multiples, every row has the same shots.
    """
    if unit is not None:
        unit = _unit_for_twirls(demands, programs, device, unit)
    parts = make_rows(demands, programs, RowRule(device.row_limit, unit, device.granularity), rng)
    if device.shot_rule != "free":
        parts.sort(key=lambda part: part.shots)
    loads = _loads(parts, programs, device)
    specs = list(_in_sequence(loads, programs, device))
    calibrated = any(part.flips.shape[1] for part in parts)
    if len(specs) > 1 and calibrated and len({part.shots for part in parts}) == 1:
        for count in range(len(specs), 2 * len(specs) + 1):
            if dealt := _dealt(loads, programs, device, count):
                return dealt
    return specs


def _unit_for_twirls(
    demands: Sequence[Demand], programs: Mapping[int, Program], device: Device, unit: int
) -> int:
    """Return a divisor of ``unit``, in which folded circuits get enough twirls."""
    shots: Counter[tuple[int, float, bool]] = Counter()
    wanted, values = {}, 0
    for demand in demands:
        program, setting = programs[demand.program], demand.setting
        if isinstance(setting, Measurement) and setting.factor is not None:
            key = demand.key[0], setting.factor, setting.excited
            shots[key] += demand.shots
            wanted[key] = program.variants(setting) if setting.excited else _LEAST_TWIRLS
            values += demand.shots * program.rows_per_twirl * program.row_size(setting)
    for _ in range(_MOST_HALVINGS if shots and not device.prices().dear_rows else 0):
        half, lacking = unit // 2, [key for key in shots if shots[key] < wanted[key] * unit]
        if unit % (4 * device.granularity) or half < 2 * _LEAST_ROW_SHOTS:
            break
        fewest = min(count for (_, _, excited), count in shots.items() if not excited) / unit
        welcome = lacking or (device.on_ibm_service and fewest < _AMPLE_TWIRLS)
        if fewest >= _LEAST_TWIRLS and not (welcome and values / half < _MAX_JOB_VALUES / 2):
            break
        unit = half
    return unit


def _limits(device: Device) -> np.ndarray:
    """Return the most rows, shots, parameter values, instructions for one qubit, and seconds."""
    rows = device.max_rows or device.max_executions
    return np.array(
        [rows, device.max_executions, _MAX_JOB_VALUES, MAX_INSTRUCTIONS, _MAX_JOB_SECONDS]
    )


def _loads(parts: list[Rows], programs: Mapping[int, Program], device: Device) -> _Loads:
    """Return what each part's template and each of its rows take of those limits."""
    loads, instructions, seconds = {}, [1] * len(parts), [0.0] * len(parts)
    if device.on_ibm_service:
        instructions = row_instructions(parts, programs, device.granularity)
        seconds = _row_seconds(parts, programs, device)
    for part, own, time in zip(parts, instructions, seconds, strict=True):
        values = programs[part.program].row_size(part.settings[0])
        template = np.array([0, 0, _TEMPLATE_ROWS * values, 0, 0])
        loads[part] = template, np.array([1, part.shots, values, own, time])
    return loads


def _row_seconds(parts: list[Rows], programs: Mapping[int, Program], device: Device) -> list[float]:
    """Return the time of a row of each part, whatever prices the user has stated."""
    used = {part.program for part in parts}
    lengths = {index: duration(programs[index].user_circuit, device.target) for index in used}
    factors = (getattr(part.settings[0], "factor", None) or 1 for part in parts)
    return [
        part.shots * shot_seconds(device.rep_delay, factor * lengths[part.program])
        for part, factor in zip(parts, factors, strict=True)
    ]


def _in_sequence(
    loads: _Loads, programs: Mapping[int, Program], device: Device
) -> Iterator[JobSpec]:
    """Fill one job after another."""
    spec, used, limits = JobSpec(), np.zeros(5), _limits(device)
    for part, (template, each) in loads.items():
        program, start = programs[part.program], 0
        while start < len(part.keys):
            used += template
            room = int(((limits - used)[each > 0] // each[each > 0]).min())
            room -= room % program.rows_per_twirl
            mixed = spec.parts and device.shot_rule != "free" and spec.parts[0].shots != part.shots
            if spec.parts and (room < 1 or mixed):
                yield spec
                spec, used = JobSpec(), np.zeros(5)
                continue
            spec.parts.append(part.part(np.arange(len(part.keys))[start : start + max(room, 1)]))
            count = len(spec.parts[-1].keys)
            start, used = start + count, used + count * each
    if spec.parts:
        yield spec


def _dealt(
    loads: _Loads, programs: Mapping[int, Program], device: Device, count: int
) -> list[JobSpec] | None:
    """Deal each circuit's twirls over ``count`` jobs like cards, if they then fit.

    The jobs may run minutes apart. Each then has its part of the calibrations and of every noise
    factor, so that what drifts between them is the same in the mean of each.
    """
    specs, used, limits = [JobSpec() for _ in range(count)], np.zeros((count, 5)), _limits(device)
    for part in sorted(loads, key=lambda part: -len(part.keys)):
        program = programs[part.program]
        twirls = np.arange(len(part.keys)).reshape(-1, program.rows_per_twirl)
        (template, each), hands = loads[part], min(count, len(twirls))
        heavy = 2 * len(loads) * template[2] > _MAX_JOB_VALUES  # too much so to be in every job
        if heavy and program.twirls_gates(part.settings[0]):
            hands = min(hands, max(twirls.size // (2 * _TEMPLATE_ROWS), 1))
        for hand, job in enumerate(np.argsort((used / limits).max(axis=1), kind="stable")[:hands]):
            rows = twirls[hand::hands].ravel()
            specs[job].parts.append(part.part(rows))
            used[job] += template + len(rows) * each
    return [spec for spec in specs if spec.parts] if (used <= limits).all() else None
