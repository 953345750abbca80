"""Turn the shots that a round asks for into rows of templates, and their bits back."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..circuits.basis import Measurement, Setting
from ..circuits.program import Program
from ..circuits.region import Wires
from ..inference.samples import Samples
from ..paulis.bits import pack, unpack

Key = tuple[int, int]  # a task, and the place of a request in its round


@dataclass(frozen=True)
class Demand:
    """Shots wanted of one circuit by one task."""

    key: Key
    program: int
    setting: Setting
    shots: int


@dataclass(frozen=True)
class RowRule:
    """How a demand is cut into rows.

    Attributes:
        limit: The most shots for a row.
        unit: If given, all demands are multiples of it, and all rows get the same shots.
        granularity: Those are then a multiple of this, as far as ``unit`` is.
        twirls: Without a unit, how many twirls a demand gets: if only its bits are flipped, and
            if its gates are twirled too.
    """

    limit: int
    unit: int | None = None
    granularity: int = 1
    twirls: tuple[int, int] = (1, 4)  # few, because rows then have a fee or are jobs of their own


@dataclass(eq=False)
class Rows:
    """One template, run once for each row with that row's parameter values.

    Attributes:
        program: The index of its program.
        settings: What each row measures. They all have the same template.
        shots: The shots of each row.
        keys: Rows x 2: whose shots they are.
        flips: Rows x bits: which bits are flipped before they are read; no columns if untwirled.
        variants: Which variant of its setting each row runs.
        seed: The source of the twirls of gates.
        wires: The region's qubit that each bit is read from, set when the circuit is built.
    """

    program: int
    settings: list[Setting]
    shots: int
    keys: np.ndarray
    flips: np.ndarray
    variants: np.ndarray
    seed: int = 0
    wires: Wires | None = None

    def part(self, rows: np.ndarray) -> Rows:
        """Return some of the rows, with twirls of their own."""
        return replace(
            self,
            settings=[self.settings[row] for row in rows],
            keys=self.keys[rows],
            flips=self.flips[rows],
            variants=self.variants[rows],
            seed=self.seed + int(rows[0]),
        )

    def sampler_pubs(self, program: Program, values: Sequence[Mapping[str, float]]) -> list[Any]:
        """Return the PUBs that run these rows in order, given the values of each task."""
        points = [values[task] for task in self.keys[:, 0].tolist()]
        bound, self.wires = program.rows(
            self.settings, self.variants, points, self.flips, self.seed
        )
        return [(*each, self.shots) for each in bound]

    def by_key(self, program: Program, rows: Sequence[Samples]) -> Iterator[tuple[Key, Samples]]:
        """Yield the samples of each demand with the flips undone, given each row's as read."""
        if self.flips.shape[1]:
            flipped = zip(rows, pack(self.flips), strict=True)
            rows = [Samples(row.outcomes ^ flips, row.counts) for row, flips in flipped]
        groups: dict[Key, list[int]] = {}
        for row, (task, place) in enumerate(self.keys.tolist()):
            groups.setdefault((task, place), []).append(row)
        twirled = program.twirls_gates(self.settings[0])
        for key, own in groups.items():
            group, setting = [rows[row] for row in own], self.settings[own[0]]
            samples = Samples.of_twirled_pairs(group) if twirled else Samples.merge(group)
            if isinstance(setting, Measurement) and setting.excited:
                by_twirl = self.variants[own[:: program.rows_per_twirl]]
                samples = replace(samples, excited=by_twirl[samples.twirls])
            yield key, samples


def make_rows(
    demands: Sequence[Demand],
    programs: Mapping[int, Program],
    rule: RowRule,
    rng: np.random.Generator,
) -> list[Rows]:
    """Return the rows of some demands, those with one template and one shot count together."""
    groups: dict[tuple[int, Hashable, int], list[tuple[Demand, int]]] = {}
    for demand in demands:
        program, setting = programs[demand.program], demand.setting
        keys = [program.template_key(setting, v) for v in range(program.variants(setting))]
        # Twirls take the variants in turn. From a random one on, each is as likely as the others.
        variant = int(rng.integers(len(keys))) if len(keys) > 1 else 0
        for twirls, shots in _cut(demand, program, rule):
            for _ in range(twirls):
                own = groups.setdefault((demand.program, keys[variant], shots), [])
                own += [(demand, variant)] * program.rows_per_twirl
                variant = (variant + 1) % len(keys)

    parts = []
    for (index, _, shots), rows in groups.items():
        settings = [demand.setting for demand, _ in rows]
        owners, variants = np.array([d.key for d, _ in rows]), np.array([v for _, v in rows])
        flips = programs[index].flips(settings[0], len(rows), rng)
        seed = int(rng.integers(2**62)) if flips.shape[1] else 0
        parts.append(Rows(index, settings, shots, owners, flips, variants, seed))
    return parts


def _cut(demand: Demand, program: Program, rule: RowRule) -> Iterator[tuple[int, int]]:
    """Yield a demand as numbers of twirls, with the shots of their rows."""
    together = program.rows_per_twirl
    wanted = demand.shots // together
    if rule.unit is not None:
        shots = _row_shots(rule.unit // together, rule)
    else:
        twirls = rule.twirls[program.twirls_gates(demand.setting)] if together > 1 else 1
        shots = min(-(-wanted // twirls), rule.limit)
    full, rest = divmod(wanted, shots)
    yield full, shots
    if rest:
        yield 1, rest


def _row_shots(unit: int, rule: RowRule) -> int:
    """Return the largest divisor of ``unit`` that the device takes as the shots of a row."""
    if unit <= rule.limit:
        return unit
    step = math.gcd(unit, rule.granularity)
    small = [d for d in range(1, math.isqrt(unit) + 1) if unit % d == 0]
    divisors = [*small, *(unit // d for d in small)]
    return max(d for d in divisors if d <= rule.limit and d % step == 0)


def read_rows(count: int, results: Iterator[Any], register: str) -> list[Samples]:
    """Take sampler results from ``results`` until there are ``count`` rows, shot by shot."""
    rows: list[np.ndarray] = []
    while len(rows) < count:
        result = next(results, None)
        if result is None:
            raise RuntimeError("The sampler returned fewer results than it was given PUBs.")
        bits = result.data[register]
        if not bits.num_shots:
            raise RuntimeError("The sampler returned no shots for a circuit.")
        octets = bits.array.reshape(-1, bits.num_shots, bits.array.shape[-1])[..., ::-1]
        rows.extend(pack(unpack(octets, bits.num_bits)))
    return [Samples(row, np.ones(len(row), np.int64)) for row in rows]
