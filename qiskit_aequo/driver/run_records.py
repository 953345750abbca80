"""The state of a whole run as plain values and arrays, and back."""

from __future__ import annotations

from dataclasses import astuple
from itertools import chain, groupby

from ..execution.jobs import RoundJobs
from ..execution.packing import JobSpec, Rows
from ..loop.loop import WarmStart
from ..storage import records
from ..storage.records import Record
from .run import Run
from .usage import Usage


def dump_run(run: Run) -> Record:
    """Return the loops of a run and its jobs in flight."""
    loops = [loop for _, loop in sorted({task.program: task.loop for task in run.tasks}.items())]
    return {
        "problems": [records.dump_compiled(loop.compiled) for loop in loops],
        "profiles": [records.dump_profile(loop.stages.mitigation.profile) for loop in loops],
        "loops": [records.dump_loop(task.loop) for task in run.tasks],
        "usages": [astuple(task.usage) for task in run.tasks],
        "rng": run.rng.bit_generator.state,
        "flight": run.round_jobs and _dump_round_jobs(run.round_jobs),
    }


def restore_run(run: Run, record: Record) -> None:
    """Put the state from :func:`dump_run` into a new run of the same PUBs."""
    for task, saved, usage in zip(run.tasks, record["loops"], record["usages"], strict=True):
        fresh = task.loop
        # The device's stated errors may have changed since, and the plans must not.
        profile = records.load_profile(record["profiles"][task.program])
        stages = fresh.stages.mitigating(profile, extrapolated=run.builder.extrapolated)
        compiled = records.load_compiled(record["problems"][task.program], stages)
        if compiled.terms.coefficients.shape != fresh.compiled.terms.coefficients.shape:
            raise ValueError("its observables are not those of the call")
        same = compiled.terms.digest == fresh.compiled.terms.digest
        task.loop = records.load_loop(saved, compiled, stages, fresh.start if same else WarmStart())
        task.usage = Usage(*usage)
    run.rng.bit_generator.state = record["rng"]
    run.round_jobs = record["flight"] and _load_round_jobs(record["flight"])


def _dump_round_jobs(round_jobs: RoundJobs) -> Record:
    def rows_record(part: Rows) -> Record:
        runs = [[records.dump_setting(s), len(list(rows))] for s, rows in groupby(part.settings)]
        return {**vars(part), "settings": runs}

    def spec_record(spec: JobSpec) -> Record:
        return {**vars(spec), "parts": list(map(rows_record, spec.parts))}

    return {
        "tickets": [spec_record(spec) for spec in round_jobs.specs],
        "arrived": [
            [key, records.dump_samples(samples), round_jobs.wires[key]]
            for key, samples in round_jobs.samples.items()
        ],
        "rounded_to": round_jobs.rounded_to,
    }


def _load_round_jobs(record: Record) -> RoundJobs:
    def rows(part: Record) -> Rows:
        runs = ([records.load_setting(setting)] * count for setting, count in part["settings"])
        settings, wires = list(chain.from_iterable(runs)), records.tuples(part["wires"])
        return Rows(**{**part, "settings": settings, "wires": wires})

    specs = [
        JobSpec(**{**each, "parts": list(map(rows, each["parts"]))}) for each in record["tickets"]
    ]
    round_jobs = RoundJobs(specs, rounded_to=record["rounded_to"])
    for (task, slot), samples, wires in record["arrived"]:
        round_jobs.samples[task, slot] = records.load_samples(samples)
        round_jobs.wires[task, slot] = records.tuples(wires)
    return round_jobs
