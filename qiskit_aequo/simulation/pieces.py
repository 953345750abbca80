"""Hand a job to Aer in short pieces.

Aer holds Python's global lock for the whole of a run. No other thread moves until then, so nothing
can cancel the job, and no wait can time out.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from qiskit.primitives import BitArray, DataBin, PrimitiveJob, PrimitiveResult, SamplerPubResult
from qiskit.providers import JobStatus

from .aer_errors import explained
from .aer_time import AerTime

Submit = Callable[[list[Any], int], Any]
Check = Callable[[], None]

# A piece takes about this long, or this many times what Aer spends on starting a run. Shorter
# pieces answer a cancel sooner, and lose more time in starting.
_PIECE_SECONDS, _PIECE_STARTS = 0.5, 4


class LocalJob(PrimitiveJob):
    """A job that runs in the thread that first asks for its result.

    ``work`` gets a function to call now and then, which raises once the job is cancelled.
    """

    def __init__(self, work: Callable[[Check], PrimitiveResult]) -> None:
        super().__init__(work)
        self._work, self._state = work, JobStatus.QUEUED
        self._stop = threading.Event()
        self._outcome: PrimitiveResult | None = None

    def status(self) -> JobStatus:
        """Return the status."""
        unfinished = self._state in (JobStatus.QUEUED, JobStatus.RUNNING)
        return JobStatus.CANCELLED if unfinished and self._stop.is_set() else self._state

    def cancel(self) -> None:
        """Stop at the next chance."""
        self._stop.set()

    def _check(self) -> None:
        if self._stop.is_set():
            raise CancelledError

    def result(self) -> PrimitiveResult:
        """Do the work, unless it is done, and return its result."""
        if self._outcome is None:
            self._check()
            self._state = JobStatus.RUNNING
            try:
                self._outcome = self._work(self._check)
            except Exception:
                self._state = JobStatus.CANCELLED if self._stop.is_set() else JobStatus.ERROR
                raise
            self._state = JobStatus.DONE
        return self._outcome


@dataclass(frozen=True)
class _Part:
    """Some shots of some rows of a PUB."""

    pub: int
    rows: range
    shots: int
    seconds: float


def submit_in_pieces(
    submit: Submit, time: Callable[[], AerTime], pubs: list[Any], seed: int, *, granularity: int = 1
) -> LocalJob:
    """Return a job that gives ``submit`` one piece of ``pubs`` after another."""
    return LocalJob(partial(run_in_pieces, submit, time(), pubs, seed, granularity=granularity))


def run_in_pieces(
    submit: Submit, time: AerTime, pubs: list[Any], seed: int, check: Check, *, granularity: int = 1
) -> PrimitiveResult:
    """Return the result of ``pubs``. A row's shots are cut at multiples of ``granularity``."""
    pieces = _pieces(pubs, time, granularity)
    first, second = next(pieces, []), next(pieces, None)
    if second is None:
        return _run(submit, pubs, seed)
    rng = np.random.default_rng(seed)
    found: list[dict[range, list[DataBin]]] = [{} for _ in pubs]
    for piece in chain([first, second], pieces):
        check()
        own = [_cut(pubs[part.pub], part) for part in piece]
        for part, result in zip(piece, _run(submit, own, int(rng.integers(2**31))), strict=True):
            found[part.pub].setdefault(part.rows, []).append(result.data)
    return PrimitiveResult([_joined(list(each.values())) for each in found], {"version": 2})


def _pieces(pubs: list[Any], time: AerTime, granularity: int) -> Iterator[list[_Part]]:
    """Yield the parts of all PUBs in order, in groups that have one shot count."""
    # Runtime's local mode starts Aer for each PUB, and builds the noise model for each piece.
    start = time.start if time.run_for_each_pub else 0.0
    limit = max(_PIECE_SECONDS, _PIECE_STARTS * (time.start + start))
    piece: list[_Part] = []
    seconds = 0.0
    for index, pub in enumerate(pubs):
        for part in _parts(index, pub, time, limit, granularity):
            if piece and (seconds + start + part.seconds > limit or part.shots != piece[0].shots):
                yield piece
                piece, seconds = [], 0.0
            piece.append(part)
            seconds += start + part.seconds
    yield piece


def _parts(index: int, pub: Any, time: AerTime, limit: float, granularity: int) -> Iterator[_Part]:
    """Cut a PUB between its rows, and a long row between its shots."""
    _, values, shots = pub
    count = 1 if values is None else len(values)
    once, each = time.row(pub, limit / 10)
    # What is spent once is spent again by each part, so it must not outweigh the part's shots.
    most = granularity * max(1, int(max(limit - once, _PIECE_STARTS * once) / each / granularity))
    if shots <= most:
        step = max(1, int(limit / (once + each * shots)))
        for start in range(0, count, step):
            rows = range(start, min(start + step, count))
            yield _Part(index, rows, shots, len(rows) * (once + each * shots))
        return
    for row in range(count):
        for taken in range(0, shots, most):
            own = min(most, shots - taken)
            yield _Part(index, range(row, row + 1), own, once + each * own)


def _cut(pub: Any, part: _Part) -> Any:
    circuit, values, _ = pub
    return circuit, None if values is None else values[part.rows], part.shots


def _run(submit: Submit, pubs: list[Any], seed: int) -> PrimitiveResult:
    with explained(circuit for circuit, *_ in pubs):
        return submit(pubs, seed).result()


def _joined(rows: list[list[DataBin]]) -> SamplerPubResult:
    """Return the result of a PUB from its groups of rows, each with its groups of shots."""
    registers = {}
    for name in rows[0][0]:
        groups = [BitArray.concatenate_shots([data[name] for data in own]) for own in rows]
        registers[name] = groups[0] if len(groups) == 1 else BitArray.concatenate(groups)
    return SamplerPubResult(DataBin(**registers, shape=next(iter(registers.values())).shape))
