"""Hand a job to Aer in short pieces.

Aer holds Python's global lock for the whole of a run. No other thread moves until then, so nothing
can cancel the job, and no wait can time out. The pieces are cut by a count of operations, and not
by a clock, so that a seed gives the same shots on every run.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, PrimitiveJob, PrimitiveResult, SamplerPubResult
from qiskit.providers import JobStatus

from ...circuits.preparation import CONTROL_FLOW, active_qubits, operations
from .limits import CLIFFORD_GATES, explained

Submit = Callable[[list[Any], int], Any]
Check = Callable[[], None]

# The work of a piece, in updates of one amplitude: about half a second. Smaller pieces answer a
# cancel sooner, and lose more time in starting Aer.
_PIECE_WORK = 2e8
_MODEL_QUBITS = 5  # Aer reads the noise model for each piece, so pieces grow beyond so many
_GATE_WORK, _SHOT_WORK = 200, 1000  # what a gate and a shot take, whatever the qubits
_WIDEST_DENSE = 30  # a wider circuit runs by a method whose work grows only with its width
_RANDOM_STEPS = CONTROL_FLOW | {"reset", "kraus", "quantum_channel"}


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
    work: float


def run_in_pieces(
    submit: Submit,
    pubs: list[Any],
    seed: int,
    check: Check,
    *,
    noisy_qubits: int = 0,
    granularity: int = 1,
) -> PrimitiveResult:
    """Return the result of ``pubs``. A row's shots are cut at multiples of ``granularity``.

    ``noisy_qubits`` is how many qubits the noise model describes, if gates have errors.
    """
    limit = _PIECE_WORK * max(noisy_qubits / _MODEL_QUBITS, 1)
    pieces = _pieces(pubs, limit, noisy_qubits > 0, granularity)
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


def _pieces(pubs: list[Any], limit: float, noisy: bool, granularity: int) -> Iterator[list[_Part]]:
    """Yield the parts of all PUBs in order, in groups that have one shot count."""
    piece: list[_Part] = []
    work = 0.0
    for index, pub in enumerate(pubs):
        for part in _parts(index, pub, limit, noisy, granularity):
            if piece and (work + part.work > limit or part.shots != piece[0].shots):
                yield piece
                piece, work = [], 0.0
            piece.append(part)
            work += part.work
    yield piece


def _parts(index: int, pub: Any, limit: float, noisy: bool, granularity: int) -> Iterator[_Part]:
    """Cut a PUB between its rows, and a long row between its shots."""
    circuit, values, shots = pub
    count, (once, each) = 1 if values is None else len(values), _row_work(circuit, shots, noisy)
    # What is done once is done again by each part, so it must not outweigh the part's shots.
    most = granularity * max(1, int(max(limit, 4 * once) / each / granularity))
    step = max(1, int(limit / (once + each * shots)))
    for start in range(0, count, step):
        rows = range(start, min(start + step, count))
        for taken in range(0, shots, most):
            own = min(most, shots - taken)
            yield _Part(index, rows, own, len(rows) * (once + each * own))


def _row_work(circuit: QuantumCircuit, shots: int, noisy: bool) -> tuple[float, float]:
    """Return about the work of one row: that which is done once, and that for each shot."""
    steps, width = list(operations(circuit)), len(active_qubits(circuit))
    names = [name for name, _ in steps]
    size = width if width > _WIDEST_DENSE or set(names) <= CLIFFORD_GATES else 2**width
    state = len(steps) * (_GATE_WORK + size)
    read = [qubit for name, qubits in steps if name == "measure" for qubit in qubits]
    last = {qubit: name for name, qubits in steps for qubit in qubits}
    midway = len(set(read)) < len(read) or any(last[qubit] != "measure" for qubit in read)
    if midway or not _RANDOM_STEPS.isdisjoint(names) or (noisy and shots <= 2**width):
        return 0, state + _SHOT_WORK
    return state * (size if noisy else 1), _SHOT_WORK  # a density matrix, or a statevector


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
