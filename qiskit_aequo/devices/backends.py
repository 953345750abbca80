"""Run sampler PUBs on a ``BackendV2``, through ``backend.run`` and ``get_counts``.

Counts are the one output whose format all providers agree on. Their *memory*, which Qiskit's
``BackendSamplerV2`` reads as hexadecimal, may hold bit strings or be missing.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.providers import BackendV2
from qiskit.result import Result

FAKES = ("qiskit_ibm_runtime.fake_provider.", "qiskit.providers.fake_provider.")


def comes_from(backend: BackendV2 | None, packages: tuple[str, ...]) -> bool:
    """Return whether the class of ``backend``, or a base of it, is from one of the packages."""
    return any(kind.__module__.startswith(packages) for kind in type(backend).__mro__)


def runs_on_aer(backend: BackendV2 | None) -> bool:
    """Return whether ``backend`` is one of Aer's, or a fake one."""
    return comes_from(backend, ("qiskit_aer.", *FAKES))


def is_simulator(backend: BackendV2 | None) -> bool:
    """Return whether ``backend`` takes a seed, which no device does."""
    return backend is not None and hasattr(backend.options, "seed_simulator")


def status_of(job: Any) -> str:
    """Return a job's status as a word; some jobs give a string, others an enumeration."""
    if not hasattr(job, "status"):
        return ""
    status = job.status()
    return str(getattr(status, "name", status)).upper()


def successful(result: Result) -> Result:
    """Return a result of Aer, or raise the reason why one of its experiments has failed."""
    from qiskit_aer import AerError

    if not result.success:
        reasons = (each.status for each in result.results if not each.success and each.status)
        raise AerError(f"Aer's simulation failed: {next(reasons, result.status)}")
    return result


def submit_to_backend(
    backend: BackendV2, run_options: Mapping[str, Any], pubs: list[Any], seed: int
) -> BackendJob:
    """Start a job for PUBs that have one shot count and fit ``backend.max_circuits``."""
    (shots,) = {shots for *_, shots in pubs}
    circuits = [
        circuit if values is None else circuit.assign_parameters(row)
        for circuit, values, _ in pubs
        for row in ([None] if values is None else values)
    ]
    # A fixed seed, such as IonQ's sampler_seed, would repeat the same random numbers.
    stated = {**backend.options, **run_options}
    unseeded = {name: None for name in stated if "seed" in name and stated[name] is not None}
    options = {**run_options, **unseeded, "shots": shots}
    if not is_simulator(backend):
        return BackendJob(backend, pubs, [(backend.run(circuits, **options), len(circuits))])
    # Only Aer is known to give each circuit of a job its own random numbers. DDSIM does not.
    batches = [circuits] if runs_on_aer(backend) else [[circuit] for circuit in circuits]
    seeds = [seed, *np.random.default_rng(seed).integers(2**31, size=len(batches) - 1).tolist()]
    jobs = [
        (backend.run(batch, **{**options, "seed_simulator": own}), len(batch))
        for batch, own in zip(batches, seeds, strict=True)
    ]
    return BackendJob(backend, pubs, jobs)


class BackendJob:
    """A provider's job with a sampler's result. A seeded simulator has a job for each circuit.

    Args:
        backend: Where it runs.
        pubs: What it runs.
        jobs: The provider's jobs, each with its number of circuits.
    """

    def __init__(self, backend: BackendV2, pubs: list[Any], jobs: list[tuple[Any, int]]) -> None:
        self._on_aer, self._jobs, self._cancelled = runs_on_aer(backend), jobs, False
        self._pubs = [
            (np.shape(values)[:1], _registers(circuit), circuit.num_clbits)
            for circuit, values, _ in pubs
        ]

    def job_id(self) -> str:
        """Return the provider's id of the first job."""
        return self._jobs[0][0].job_id()

    def job_ids(self) -> list[str]:
        """Return the provider's ids of all jobs."""
        return [str(job.job_id()) for job, _ in self._jobs]

    def status(self) -> str:
        """Return the provider's status of the first job that is not done."""
        names = (status_of(job) for job, _ in self._jobs)
        return next((name for name in names if name != "DONE"), "DONE")

    def cancel(self) -> None:
        """Ask the provider to cancel each job."""
        self._cancelled = True
        for job, _ in reversed(self._jobs):
            with suppress(Exception):  # a job that has finished refuses
                job.cancel()

    def result(self) -> PrimitiveResult[SamplerPubResult]:
        """Wait for the bits. A PUB whose rows have unequal shots has a result for each row."""
        counts, results = self._counts(), []
        for shape, registers, width in self._pubs:
            rows = [_shots(each, width) for each in islice(counts, math.prod(shape))]
            for bits in [np.array(rows)] if shape and len(set(map(len, rows))) == 1 else rows:
                arrays = {
                    name: BitArray.from_bool_array(bits[..., own], order="little")
                    for name, own in registers.items()
                }
                results.append(SamplerPubResult(DataBin(**arrays, shape=bits.shape[:-2])))
        return PrimitiveResult(results, {"version": 2})

    def _counts(self) -> Iterator[Mapping[str, int]]:
        for place, (job, size) in enumerate(self._jobs):
            if place and self._cancelled:
                raise CancelledError
            result = successful(job.result()) if self._on_aer else job.result()
            yield from map(result.get_counts, range(size))


def _registers(circuit: QuantumCircuit) -> dict[str, list[int]]:
    return {each.name: [circuit.find_bit(bit).index for bit in each] for each in circuit.cregs}


def _shots(counts: Mapping[str, int], width: int) -> np.ndarray:
    """Return shots x classical bits, from Qiskit's counts: the first bit stands last in a key."""
    counts = dict(sorted(counts.items()))
    keys = [key.replace(" ", "").zfill(width) for key in counts]
    for key in keys:
        if len(key) != width or key.strip("01"):
            raise ValueError(f"The backend's counts have the key {key!r}, for {width} bits.")
    bits = np.frombuffer("".join(keys).encode(), np.uint8).reshape(-1, width)[:, ::-1] == ord("1")
    return bits.repeat(np.rint(list(counts.values())).astype(int), axis=0)
