"""Carry the jobs of one round to their end, without losing or repeating a shot."""

from __future__ import annotations

import hashlib
import logging
import math
import secrets
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from qiskit.primitives import PrimitiveJob
from qiskit.providers import JobError

from ..circuits.program import Program
from ..circuits.region import Wires
from ..inference.samples import Samples
from ..options.estimator import AEQuOOptions
from .client import FAILED, FINAL, WAITING, Client, Detached, JobEnded
from .device import JobLabel, Service
from .ibm.runtime import TAG_PREFIX
from .packing import JobSpec
from .rows import Key, read_rows

logger = logging.getLogger(__name__)

_FIRST_PAUSE = 0.2  # seconds before the first retry; each further one waits 4 times longer
_LONGEST_PAUSE = 30.0
_CHANGES_BEYOND_CHANCE = 30  # from one shot to the next, in two rows that agree shot for shot

Save = Callable[[JobSpec | None], None]  # records what is new about one job, or else everything


@dataclass(eq=False)
class RoundJobs:
    """The jobs of a round, and the bits that have come back.

    Attributes:
        specs: The jobs.
        rounded_to: The shots that the device gave a row when that was more than asked for.
    """

    specs: list[JobSpec]
    rounded_to: int = 0

    def give_up(self, job_ids: Collection[str]) -> None:
        """Forget the jobs with these ids, so that their circuits are sent again."""
        for spec in self.specs:
            if spec.job_id in job_ids and not spec.done:
                spec.job_id = None

    def bits(self) -> dict[Key, tuple[Samples, Wires | None]]:
        """Return the bits of each demand so far, and where they were read."""
        found: dict[Key, list[Samples]] = {}
        wires: dict[Key, Wires | None] = {}
        for spec in (spec for spec in self.specs if spec.done):
            for part in spec.parts:
                wires.update(dict.fromkeys(map(tuple, part.keys.tolist()), part.wires))
            for key, samples in spec.bits or ():
                found.setdefault(key, []).append(samples)
        return {
            key: (own[0] if len(own) == 1 else Samples.merge(own), wires[key])
            for key, own in found.items()
        }


class JobRunner:
    """Submits jobs, retries the failed ones, and collects their bits.

    Args:
        service: Where to submit.
        options: They say how often to try, and for how long.
        programs: The circuits, by the index that specs use.
        values: The parameter values of each task.
        rng: Gives each job its seed.
        price: Returns the QPU seconds that a job's shots and the job itself are expected to take.

    Attributes:
        client: Makes the requests.
        name: Tells this run from all others. Its resumptions keep the name.
        resumed: Whether another resumption of the same saved state may have sent its jobs already.
        saved: Whether it has a file, from a copy of which another process may be sending them.
        jobs: The jobs in flight.
        inherited: Jobs of an interrupted run in this process, by id.
        sent: The ids of all jobs, in order, each with its job unless that ran in this process.
        left: The ids or tags of jobs that were neither collected nor ended when the run stopped.
        warnings: What the user should hear about the sampler.
    """

    def __init__(
        self,
        service: Service,
        options: AEQuOOptions,
        programs: Mapping[int, Program],
        values: Sequence[Mapping[str, float]],
        *,
        rng: np.random.Generator,
        price: Callable[[JobSpec], float],
    ) -> None:
        self.service, self.device, self.programs = service, service.device, programs
        self.values, self.rng, self._price = values, rng, price
        self._retries = options.execution.retries
        self._max_seconds = options.max_execution_time if self.device.on_ibm_service else None
        self.name, self.resumed, self.saved = secrets.token_hex(16), False, False
        self.jobs: dict[JobSpec, Any] = {}
        self.inherited: dict[str, Any] = {}
        self.warnings: set[str] = set()
        self.sent: dict[str, Any] = {}
        self.left: list[str] = []
        self._usage: dict[str, float] = {}  # by id, as the service has reported it
        self._expected: dict[str, float] = {}
        self.client = Client(service, options.execution.network_timeout)

    def inherit(self, earlier: JobRunner) -> None:
        """Take over the jobs of an interrupted run. Their time does not count against the limit."""
        in_flight = {spec.job_id or "": job for spec, job in earlier.jobs.items()}
        self.inherited = {**earlier.inherited, **in_flight}
        self.sent = dict(earlier.sent)
        self._usage = dict.fromkeys(earlier.sent, 0.0)

    def cancel(self) -> None:
        """Stop at the next chance, and cancel the jobs in flight. Any thread may call this."""
        self.client.stop.set()
        for job in list(self.jobs.values()):
            with suppress(Exception):  # a job that has just finished refuses
                self.client.once(job.cancel)

    def check_cancelled(self) -> None:
        """Raise ``Cancelled`` if :meth:`cancel` was called."""
        self.client.sleep(0)

    def carry(self, round_jobs: RoundJobs, save: Save) -> None:
        """Complete ``round_jobs``, calling ``save`` around each submission and each result."""
        waiting = [spec for spec in round_jobs.specs if not spec.done]
        try:
            # The jobs of a split round wait in the queue together, unless their time is limited.
            together = self.device.shot_rule == "common" and self._max_seconds is None
            if together and len(waiting) > 1:
                self._submit_all(waiting, save)
            try:
                for spec in waiting:
                    self._complete(round_jobs, spec, save)
            except Detached:
                self._submit_all(waiting, save)
                raise
        except Exception as caught:
            error = caught
        else:
            return
        self._wind_up(round_jobs, save)  # outside the handler, so that its errors stand alone
        raise error

    def _submit_all(self, specs: Sequence[JobSpec], save: Save) -> None:
        with suppress(JobEnded):  # a refusal is met again in its turn
            for spec in specs:
                if not spec.done:
                    self._job(spec, save)

    def _job(self, spec: JobSpec, save: Save) -> Any:
        """Return the spec's job: the one in flight, one found by its id, or a new one."""
        if spec not in self.jobs:
            job = None if spec.job_id is None else self._earlier_job(spec.job_id)
            job = self.jobs[spec] = self._submit(spec, save) if job is None else job
            spec.job_id = str(job.job_id()) if hasattr(job, "job_id") else None
            if spec.job_id is not None:
                # A job that ran in this process has no usage, and would hold on to its bits.
                self.sent[spec.job_id] = None if isinstance(job, PrimitiveJob) else job
                self._expected[spec.job_id] = self._price(spec)
            logger.debug("Job %s is in flight", spec.job_id)
            save(spec)
        if self.client.stop.is_set():
            self.cancel()
        return self.jobs[spec]

    def _earlier_job(self, job_id: str) -> Any:
        """Return the job of an interrupted run, if its shots may yet arrive."""
        job = self.inherited.get(job_id) or self.client.ask(lambda: self.service.retrieve(job_id))
        if job is None and not job_id.startswith(TAG_PREFIX):  # a tag may never have been sent
            if self.device.on_ibm_service:
                raise JobError(
                    f"The service does not show this account the run's job {job_id}. Resume with "
                    "the account and the instance that sent it. If it was deleted, "
                    f"resume(..., resubmit=[{job_id!r}]) pays for its shots again."
                )
            if self.device.paid or self.service.finds_jobs:
                self.warnings.add(
                    f"The job {job_id} of an earlier process cannot be fetched from "
                    f"{self.device.name}, so its circuits were sent again."
                )
        return None if job is None or self.client.has_failed(job) else job

    def _submit(self, spec: JobSpec, save: Save) -> Any:
        spec.job_id = None  # an earlier job has failed or is gone
        self.check_cancelled()
        seconds = self._seconds_for(spec)
        pubs = [
            pub
            for part in spec.parts
            for pub in part.sampler_pubs(self.programs[part.program], self.values)
        ]
        seed = int(self.rng.integers(2**31))
        # Until the reply is in, a tag stands for the id, so that even a kill loses no job.
        tag = self._tag(spec, seed) if self.service.takes_tag else None
        if tag is not None and (job := self._sent_elsewhere(tag)) is not None:
            return job
        spec.job_id = tag
        try:
            save(spec)  # no job is sent that could not be recorded
        except BaseException:
            spec.job_id = None
            raise
        try:
            return self.client.submit(pubs, JobLabel(seed, tag, seconds))
        except JobEnded:
            spec.job_id = None
            raise

    def _sent_elsewhere(self, tag: str) -> Any:
        """Return the job with this tag, if another process has sent it."""
        if self.resumed:
            return self._earlier_job(tag)
        with suppress(Exception):  # the file's lock is the first guard, so no answer stops nothing
            job = self.client.once(lambda: self.service.retrieve(tag)) if self.saved else None
            if job is not None and self.client.last_status(job) not in FAILED:
                return job
        return None

    def _tag(self, spec: JobSpec, seed: int) -> str:
        """Return a tag that is equal only for this run's jobs of just these rows."""
        digest = hashlib.sha256(f"{self.name} {seed}".encode())
        for part in spec.parts:
            digest.update(repr((part.program, part.settings, part.shots, part.seed)).encode())
            digest.update(b"".join(a.tobytes() for a in (part.keys, part.flips, part.variants)))
        return TAG_PREFIX + digest.hexdigest()[:16]

    def _seconds_for(self, spec: JobSpec) -> int | None:
        """Return what is left of ``max_execution_time`` for a job.

        Raises:
            JobEnded: If that is too little. The service would end the job, and bill its shots.
        """
        limit = self._max_seconds
        if limit is None:
            return None
        for job_id in self._expected.keys() - self._usage.keys():
            job = self.sent[job_id]
            with suppress(Exception):  # our own estimate then stands
                # The usage is 0 until the service has worked it out.
                if usage := self.client.once(job.usage):
                    self._usage[job_id] = usage
                elif self.client.last_status(job) in FAILED:
                    self._expected[job_id] = 0.0
        used, needed = sum((self._expected | self._usage).values()), self._price(spec)
        if (left := math.floor(limit - used)) >= max(needed, 1):
            return left
        from qiskit_ibm_runtime.exceptions import RuntimeJobMaxTimeoutError

        error = RuntimeJobMaxTimeoutError(
            f"The next job needs about {needed:.1f} s, this call has used {used:.1f} s, and "
            f"max_execution_time is {limit}. Raise that, or ask for fewer shots."
        )
        raise JobEnded(error, retry=False)

    def _complete(self, round_jobs: RoundJobs, spec: JobSpec, save: Save) -> None:
        for attempt in range(self._retries + 1):
            try:
                read = self.client.fetch(self._job(spec, save), partial(self._read, spec))
            except JobEnded as ended:
                error, retry = ended.error, ended.retry
            else:
                return self._collect(round_jobs, spec, read, save)
            if self.jobs.pop(spec, None) is not None:
                spec.job_id = None
                save(spec)
            self.check_cancelled()
            if not retry or attempt == self._retries:
                raise error
            logger.warning("Attempt %d of a job failed, trying again: %r", attempt + 1, error)
            self.client.sleep(min(_FIRST_PAUSE * 4**attempt, _LONGEST_PAUSE))

    def _wind_up(self, round_jobs: RoundJobs, save: Save) -> None:
        """Collect the jobs that are done, cancel those that still wait, and name the others."""
        stopped = self.client.stop.is_set()
        for spec in round_jobs.specs:
            if spec.done:
                continue
            job = self.jobs.get(spec) or self.inherited.get(spec.job_id or "")
            status = None if job is None else self.client.last_status(job)
            # A job that runs is being paid for, so only the user's cancel stops it.
            if job is not None and status not in FINAL and (stopped or status in WAITING):
                self.client.cancel(job)
                status = self.client.last_status(job)
            # A simulator's job cannot outlive this process, so it is waited for.
            simulating = self.device.simulator and status not in FAILED and not stopped
            if job is not None and (status == "DONE" or simulating):
                with suppress(Exception):
                    self._collect(
                        round_jobs,
                        spec,
                        self._read(spec, self.client.once(job.result, large=True)),
                        save,
                    )
                status = self.client.last_status(job) if simulating else status
            if not spec.done and spec.job_id is not None and status not in FAILED:
                self.left.append(spec.job_id)
        with suppress(OSError):  # if saving is what failed, there may be room again
            save(None)
        if self.left:
            logger.warning("The run has stopped, and leaves jobs on the device: %s", self.left)

    def _read(self, spec: JobSpec, result: Any) -> list[Any]:
        results = iter(result)
        return [
            read_rows(len(part.keys), results, self.programs[part.program].register)
            for part in spec.parts
        ]

    def _collect(self, round_jobs: RoundJobs, spec: JobSpec, read: list[Any], save: Save) -> None:
        bits: list[tuple[Key, Samples]] = []
        for part, rows in zip(spec.parts, read, strict=True):
            if min(row.shots for row in rows) > part.shots:
                round_jobs.rounded_to = max(round_jobs.rounded_to, rows[0].shots)
            if _repeats_itself(rows):
                self.warnings.add(
                    "The sampler gave identical shots for two runs of a circuit, so it seems to "
                    "have a fixed seed. The error bars are too small: remove the seed."
                )
            bits += part.by_key(self.programs[part.program], rows)
        spec.bits = bits
        self.jobs.pop(spec, None)
        save(spec)


def _repeats_itself(rows: list[Samples]) -> bool:
    """Return whether two rows agree shot for shot, beyond any chance: a sign of a fixed seed."""
    if len(rows) < 2:
        return False
    first, second = (row.outcomes ^ row.outcomes[0] for row in rows[:2])  # whatever their flips
    changes = int(np.diff(first, axis=0).any(axis=1).sum())
    return changes >= _CHANGES_BEYOND_CHANCE and np.array_equal(first, second)
