"""Carry the jobs of one round to their end, without losing or repeating a shot."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..circuits.program import Program
from ..statistics.samples import Samples
from .device import Device
from .packing import JobSpec, Key, by_key, read_rows, repeats_itself, sampler_pubs

logger = logging.getLogger(__name__)

_FIRST_PAUSE = 0.2  # seconds before the first retry; each further one waits 4 times longer
_LONGEST_PAUSE = 30.0
_FAILED = ("ERROR", "CANCELLED")


class Cancelled(Exception):
    """The user has cancelled the run."""


@dataclass(eq=False)
class RoundJobs:
    """The jobs of a round, and the bits that have come back.

    Attributes:
        specs: The jobs.
        samples: The bits of each demand so far.
        wires: Where they were read.
        rounded_to: The shots that the device gave a row when that was more than asked for.
    """

    specs: list[JobSpec]
    samples: dict[Key, Samples] = field(default_factory=dict)
    wires: dict[Key, tuple[int, ...] | None] = field(default_factory=dict)
    rounded_to: int = 0


class JobRunner:
    """Submits jobs, retries the failed ones, and collects their bits.

    Args:
        device: Where to submit.
        programs: The circuits, by the index that specs use.
        values: The parameter values of each task.
        retries: How often one job may fail.
        rng: Gives each job its seed.

    Attributes:
        jobs: The jobs in flight.
        inherited: Jobs of an interrupted run in this process, by id.
        warnings: What the user should hear about the sampler.
    """

    def __init__(
        self,
        device: Device,
        programs: Sequence[Program | None],
        values: Sequence[Mapping[str, float]],
        *,
        retries: int,
        rng: np.random.Generator,
    ) -> None:
        self.device, self.programs, self.values = device, programs, values
        self.retries, self.rng = retries, rng
        self.jobs: dict[JobSpec, Any] = {}
        self.inherited: dict[str, Any] = {}
        self.warnings: set[str] = set()
        self._stop = threading.Event()

    def cancel(self) -> None:
        """Stop at the next chance, and cancel the jobs in flight. Any thread may call this."""
        self._stop.set()
        for job in list(self.jobs.values()):
            with suppress(Exception):  # a job that has just finished refuses
                job.cancel()

    def check_cancelled(self) -> None:
        """Raise :class:`Cancelled` if :meth:`cancel` was called."""
        if self._stop.is_set():
            raise Cancelled

    def carry(self, round_jobs: RoundJobs, save: Callable[[], None]) -> None:
        """Complete ``round_jobs``, calling ``save`` whenever a job is submitted or collected."""
        waiting = [spec for spec in round_jobs.specs if not spec.done]
        try:
            if self.device.shot_rule == "common" and len(waiting) > 1:
                # The jobs of a split round wait in the queue together. Errors are met again below.
                with suppress(Exception):
                    for spec in waiting:
                        self._job(spec, save)
            for spec in waiting:
                self._complete(round_jobs, spec, save)
        except Exception:
            for spec, job in list(self.jobs.items()):
                with suppress(Exception):
                    if _status(job) == "DONE":
                        self._collect(round_jobs, spec, job, save)
            raise

    def _job(self, spec: JobSpec, save: Callable[[], None]) -> Any:
        """Return the spec's job: the one in flight, one found by its id, or a new one."""
        job = self.jobs.get(spec)
        if job is None and spec.job_id is not None:
            job = self.inherited.get(spec.job_id) or self.device.retrieve(spec.job_id)
            if job is not None and _status(job) in _FAILED:
                job = None
        if job is None:
            self.check_cancelled()
            pubs = [
                pub
                for part in spec.parts
                for pub in sampler_pubs(part, self._program(part.program), self.values)
            ]
            job = self.jobs[spec] = self.device.submit(pubs, int(self.rng.integers(2**31)))
            spec.job_id = str(job.job_id()) if hasattr(job, "job_id") else None
            logger.debug("Submitted job %s with %d PUBs", spec.job_id, len(pubs))
            save()
        self.jobs[spec] = job
        if self._stop.is_set():
            self.cancel()
        return job

    def _program(self, index: int) -> Program:
        program = self.programs[index]
        assert program is not None
        return program

    def _complete(self, round_jobs: RoundJobs, spec: JobSpec, save: Callable[[], None]) -> None:
        for attempt in range(self.retries + 1):
            try:
                self._collect(round_jobs, spec, self._job(spec, save), save)
            except Exception as error:
                if spec.done:
                    raise  # the bits are in; only saving failed
                self.check_cancelled()
                job = self.jobs.get(spec)
                if job is not None and not _worth_asking_again(job, error, first=attempt == 0):
                    del self.jobs[spec]
                    spec.job_id = None
                if attempt == self.retries:
                    raise
                logger.warning("Attempt %d of a job failed, trying again: %r", attempt + 1, error)
                self._stop.wait(min(_FIRST_PAUSE * 4**attempt, _LONGEST_PAUSE))
            else:
                return

    def _collect(
        self, round_jobs: RoundJobs, spec: JobSpec, job: Any, save: Callable[[], None]
    ) -> None:
        results = iter(job.result())
        read = [
            read_rows(part, results, self._program(part.program).register) for part in spec.parts
        ]
        for part, rows in zip(spec.parts, read, strict=True):
            if len(rows[0]) > part.shots:
                round_jobs.rounded_to = max(round_jobs.rounded_to, len(rows[0]))
            if repeats_itself(rows):
                self.warnings.add(
                    "The sampler gave identical shots for two runs of a circuit, so it seems to "
                    "have a fixed seed. The error bars are too small: remove the seed."
                )
            for key, samples in by_key(part, rows):
                earlier = [round_jobs.samples[key]] if key in round_jobs.samples else []
                round_jobs.samples[key] = Samples.merge([*earlier, samples]) if earlier else samples
                round_jobs.wires[key] = part.wires
        spec.done = True
        del self.jobs[spec]
        save()


def _status(job: Any) -> str:
    """Return a job's status as a word; some jobs give a string, others an enumeration."""
    if not hasattr(job, "status"):
        return ""
    status = job.status()
    return str(getattr(status, "name", status)).upper()


def _worth_asking_again(job: Any, error: Exception, *, first: bool) -> bool:
    """Return whether the job's shots may yet arrive, so that a new job would pay for them twice."""
    try:
        status = _status(job)
    except Exception:
        return True
    if status == "DONE":
        return first or isinstance(error, OSError)
    return status not in ("", *_FAILED)
