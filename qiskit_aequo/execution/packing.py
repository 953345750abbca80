"""Pack the rows of a round into sampler jobs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..circuits.program import Program
from ..circuits.settings import Measurement
from ..statistics.samples import Samples
from .device import Device
from .rows import Demand, Key, RowRule, Rows, make_rows

# A common unit may make this many rows, or this many times those of the demands' own units. More
# rows take the client longer than another job takes the device.
_FREE_ROWS, _ROW_GROWTH = 3000, 8
# A job's parameter values, which bounds its payload to about 8 MB. A twirled circuit itself weighs
# as much as this many of its rows.
_MAX_JOB_VALUES, _TEMPLATE_ROWS = 8_500_000, 14
# The twirls of a folded circuit at each noise factor. The first number shows their spread. The
# second also averages coherent errors out, on IBM's service, where rows cost next to nothing.
_LEAST_TWIRLS, _AMPLE_TWIRLS = 32, 128
_LEAST_ROW_SHOTS, _MOST_HALVINGS = 16, 3  # rows are cut no further for that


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
    specs = list(_in_sequence(parts, programs, device))
    calibrated = any(part.flips.shape[1] for part in parts)
    if len(specs) > 1 and calibrated and len({part.shots for part in parts}) == 1:
        for count in range(len(specs), 2 * len(specs) + 1):
            if dealt := _dealt(parts, programs, device, count):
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
    for _ in range(_MOST_HALVINGS if shots and not device.prices().circuit else 0):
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
    """Return the most rows, shots and parameter values of a job."""
    rows = device.max_rows or device.max_executions
    return np.array([rows, device.max_executions, _MAX_JOB_VALUES])


def _loads(part: Rows, program: Program) -> tuple[np.ndarray, np.ndarray]:
    """Return what the template and what each row take of those limits."""
    values = program.row_size(part.settings[0])
    return np.array([0, 0, _TEMPLATE_ROWS * values]), np.array([1, part.shots, values])


def _in_sequence(
    parts: list[Rows], programs: Mapping[int, Program], device: Device
) -> Iterator[JobSpec]:
    """Fill one job after another."""
    spec, used, limits = JobSpec(), np.zeros(3), _limits(device)
    for part in parts:
        program = programs[part.program]
        (template, each), start = _loads(part, program), 0
        while start < len(part.keys):
            used += template
            room = int(((limits - used) // each).min())
            room -= room % program.rows_per_twirl
            mixed = spec.parts and device.shot_rule != "free" and spec.parts[0].shots != part.shots
            if spec.parts and (room < 1 or mixed):
                yield spec
                spec, used = JobSpec(), np.zeros(3)
                continue
            spec.parts.append(part.part(np.arange(len(part.keys))[start : start + max(room, 1)]))
            count = len(spec.parts[-1].keys)
            start, used = start + count, used + count * each
    if spec.parts:
        yield spec


def _dealt(
    parts: list[Rows], programs: Mapping[int, Program], device: Device, count: int
) -> list[JobSpec] | None:
    """Deal each circuit's twirls over ``count`` jobs like cards, if they then fit.

    The jobs may run minutes apart. Each then has its part of the calibrations and of every noise
    factor, so that what drifts between them is the same in the mean of each.
    """
    specs, used, limits = [JobSpec() for _ in range(count)], np.zeros((count, 3)), _limits(device)
    for part in sorted(parts, key=lambda part: -len(part.keys)):
        program = programs[part.program]
        twirls = np.arange(len(part.keys)).reshape(-1, program.rows_per_twirl)
        (template, each), hands = _loads(part, program), min(count, len(twirls))
        heavy = 2 * len(parts) * template[2] > _MAX_JOB_VALUES  # too much so to be in every job
        if heavy and program.twirls_gates(part.settings[0]):
            hands = min(hands, max(twirls.size // (2 * _TEMPLATE_ROWS), 1))
        for hand, job in enumerate(np.argsort((used / limits).max(axis=1), kind="stable")[:hands]):
            rows = twirls[hand::hands].ravel()
            specs[job].parts.append(part.part(rows))
            used[job] += template + len(rows) * each
    return [spec for spec in specs if spec.parts] if (used <= limits).all() else None
