"""The plain state from which every run starts, and its stored shape."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ..circuits.region import Wires
from ..devices.jobs import JobRunner, RoundJobs
from ..devices.packing import JobSpec
from ..devices.rows import Rows
from ..devices.transpilation import Prepared
from ..options.estimator import AEQuOOptions
from ..options.pubs import Pub, program_indices
from ..planning.loop import LoopState
from . import values
from .archive import Change
from .fields import COUNT, NUMBER, TEXT, State, converted, dump, each, keyed, listed, load, require
from .legacy.migration import with_profiles
from .loops import LOOP, PROBLEM, RNG, ROWS, Problem, check_rows
from .origin import PREPARED
from .records import samples, sizes_of

KIND = "checkpoint"


def now() -> str:
    """Return the time as Runtime writes it."""
    return datetime.now(UTC).isoformat().replace("+00:00", "Z")


@dataclass(eq=False)
class Log:
    """When a run started and finished, and the jobs that it has sent before this process."""

    started: str | None = field(default_factory=now)
    finished: str | None = None
    job_ids: list[str] = field(default_factory=list)

    def finish(self) -> None:
        """Note that the last shot is in."""
        self.finished = now()


@dataclass(frozen=True, eq=False)
class RunState:
    """A call, and how far it has come. A new call has only its PUBs and its options.

    Attributes:
        pubs: The PUBs.
        options: The options.
        prepared: Their circuits as they have run; ``None`` for one that was valid as it is.
        problems: The terms of each program, if they may differ from those of the PUBs.
        loops: The loop of each point; ``None`` leaves it at its start.
        usages: The jobs and the seconds of each point.
        flight: The jobs of the present round, if it has any.
        rng: The state of the source of the jobs' seeds and twirls.
        name: Tells the run from all others. Its resumptions keep the name.
        log: Its times and jobs.
        more_shots: How many to add to each point of a finished result, if not to a precision.
        path: The checkpoint that it has.
        named: Whether the user has named that file, and not only its folder.
        runner: What holds its jobs, if it has run in this process.
    """

    pubs: list[Pub]
    options: AEQuOOptions
    prepared: Sequence[Prepared | None] = ()
    problems: Sequence[Problem] = ()
    loops: Sequence[LoopState | None] = ()
    usages: Sequence[tuple[int, float]] = ()
    flight: RoundJobs | None = None
    rng: Mapping[str, Any] | None = None
    name: str = ""
    log: Log = field(default_factory=Log)
    more_shots: int | None = None
    path: Path | None = None
    named: bool = False
    runner: JobRunner | None = None


def _job(parts: list[Rows], id: str | None, wires: Sequence[Wires | None], bits: Any) -> JobSpec:
    for part, own in zip(parts, wires, strict=True):
        part.wires = own
    sent = {tuple(key) for part in parts for key in part.keys.tolist()}
    require(bits is None or {key for key, _ in bits} == sent, "it lacks the bits of a row")
    return JobSpec(parts, id, bits)


def _job_entries(spec: JobSpec) -> State:
    wires = [part.wires for part in spec.parts]
    return {"parts": spec.parts, "id": spec.job_id, "wires": wires, "bits": spec.bits}


_JOB_PROGRESS = {
    "id": TEXT | None,
    "wires": each(each(COUNT) | None),
    "bits": each(listed(listed(COUNT, COUNT), samples()), kind=list) | None,
}
_JOB = converted(
    keyed(_job, parts=each(ROWS, 1, list), **_JOB_PROGRESS), lambda job: job, _job_entries
)
_FLIGHT = converted(
    keyed(dict, jobs=each(_JOB, 1, list), rounded_to=COUNT),
    lambda own: RoundJobs(own["jobs"], own["rounded_to"]),
    lambda flight: {"jobs": flight.specs, "rounded_to": flight.rounded_to},
)
_PROGRESS = keyed(
    dict,
    problems=each(PROBLEM),
    loops=list,  # each is checked against its own problem
    usages=each(listed(COUNT, NUMBER)),
    flight=_FLIGHT | None,
    rng=RNG,
    name=TEXT,
    started=TEXT | None,
    finished=TEXT | None,
    job_ids=dict[TEXT, None],
)
# What tells whose file it is.
HEADER = keyed(dict, fingerprint=TEXT | None, name=TEXT, finished=TEXT | None)
CIRCUITS = each(PREPARED | None)


def dump_progress(state: RunState) -> State:
    """Return the part of a checkpoint that changes during a run."""
    loops, log = [dump(LOOP, loop) for loop in state.loops], state.log
    entries = {**vars(state), **vars(log), "loops": loops, "job_ids": dict.fromkeys(log.job_ids)}
    return dict(dump(_PROGRESS, entries))


def job_changes(
    flight: RoundJobs, place: int, rng: Mapping[str, Any], *, sent: bool
) -> list[Change]:
    """Return what brings :func:`dump_progress` up to date with the round's job at ``place``."""
    entries = _job_entries(spec := flight.specs[place])
    changes: list[Change] = [
        (["rng"], rng),
        (["flight", "rounded_to"], flight.rounded_to),
        *(
            (["flight", "jobs", place, k], dump(own, entries[k]))
            for k, own in _JOB_PROGRESS.items()
        ),
    ]
    return changes + [(["job_ids", spec.job_id], None)] * sent


def load_circuits(saved: State, pubs: Sequence[Pub]) -> tuple[Prepared | None, ...]:
    """Return the circuit in a checkpoint for each PUB that needed transpiling."""
    circuits: tuple[Prepared | None, ...] = load(CIRCUITS, saved["circuits"])
    require(len(circuits) == len(pubs), "it has not one circuit a PUB")
    for kept, pub in zip(circuits, pubs, strict=True):
        if kept is not None:
            values.dump_circuit(kept.circuit)  # some damaged QPY loads, and cannot be saved again
            placed = set(kept.places).intersection(range(kept.circuit.num_qubits))
            fits = len(placed) == len(kept.places) >= pub.circuit.num_qubits
            require(fits, "its layout is not the call's")
            own, given = ({each.name for each in c.parameters} for c in (kept.circuit, pub.circuit))
            require(own <= given, "its circuit has other parameters than the call's")
    return circuits


def with_progress(call: RunState, saved: State) -> RunState:
    """Return a call as far as a checkpoint of it has come."""
    programs = program_indices(call.pubs)
    with_profiles(saved, programs)
    own = load(_PROGRESS, saved)
    problems, flight = own["problems"], own["flight"]
    sizes = len(problems), len(own["loops"]), len(own["usages"])
    require(sizes == (len(set(programs)), len(programs), len(programs)), "it has other points")
    loops = [
        load(LOOP, loop, **sizes_of(problems[program].terms))
        for loop, program in zip(own["loops"], programs, strict=True)
    ]
    check_rows(
        [part for job in flight.specs for part in job.parts] if flight else [], loops, programs
    )
    return replace(
        call,
        prepared=call.prepared or load_circuits(saved, call.pubs),
        loops=loops,
        log=Log(own["started"], own["finished"], list(own["job_ids"])),
        **{name: own[name] for name in ("problems", "usages", "flight", "rng", "name")},
    )
