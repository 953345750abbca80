"""The state of a whole run as plain values and arrays, and back."""

from __future__ import annotations

from ..execution.jobs import RoundJobs
from ..execution.packing import JobSpec, Rows
from ..storage import records
from ..storage.records import Record
from .run import Run


def dump_run(run: Run) -> Record:
    """Return the loops of a run and its jobs in flight."""
    problems = {task.program: task.loop.compiled for task in run.tasks}
    return {
        "problems": [records.dump_compiled(problems[index]) for index in sorted(problems)],
        "loops": [records.dump_loop(task.loop) for task in run.tasks],
        "rng": run.rng.bit_generator.state,
        "flight": run.round_jobs and _dump_round_jobs(run.round_jobs),
    }


def restore_run(run: Run, record: Record) -> None:
    """Put the state from :func:`dump_run` into a new run of the same PUBs."""
    for task, saved in zip(run.tasks, record["loops"], strict=True):
        fresh = task.loop
        compiled = records.load_compiled(record["problems"][task.program], fresh.stages)
        prior = (
            fresh.learner.prior if compiled.terms.digest == fresh.compiled.terms.digest else None
        )
        task.loop = records.load_loop(saved, compiled, fresh.stages, prior)
    run.rng.bit_generator.state = record["rng"]
    run.round_jobs = record["flight"] and _load_round_jobs(record["flight"])


def _dump_round_jobs(round_jobs: RoundJobs) -> Record:
    def spec_record(spec: JobSpec) -> Record:
        parts = [{**vars(part), "basis": records.dump_basis(part.basis)} for part in spec.parts]
        return {**vars(spec), "parts": parts}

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
        basis, wires = records.load_basis(part["basis"]), records.tuples(part["wires"])
        return Rows(**{**part, "basis": basis, "wires": wires})

    specs = [
        JobSpec(**{**each, "parts": list(map(rows, each["parts"]))}) for each in record["tickets"]
    ]
    round_jobs = RoundJobs(specs, rounded_to=record["rounded_to"])
    for (task, slot), samples, wires in record["arrived"]:
        round_jobs.samples[task, slot] = records.load_samples(samples)
        round_jobs.wires[task, slot] = records.tuples(wires)
    return round_jobs
