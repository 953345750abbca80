"""Raise Aer's own reason when a simulation fails."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, Options
from qiskit.result import Result
from qiskit.transpiler import Target

from .aer_time import active_qubits

_NO_MEMORY = re.compile(
    r"Insufficient memory.* using the (\w+) simulator\. Required memory: (\d+)M, max memory: (\d+)M"
)


def successful(result: Result) -> Result:
    """Return a result of Aer, or raise the reason why one of its experiments has failed."""
    from qiskit_aer import AerError

    if not result.success:
        reasons = (each.status for each in result.results if not each.success and each.status)
        raise AerError(f"Aer's simulation failed: {next(reasons, result.status)}")
    return result


@contextmanager
def explained(circuits: Iterable[QuantumCircuit]) -> Iterator[None]:
    """Say what to do, if the block fails because ``circuits`` do not fit Aer's memory."""
    try:
        yield
    except Exception as error:
        found = _NO_MEMORY.search(str(error))
        if found is None:
            raise
        qubits = max(len(active_qubits(circuit)) for circuit in circuits)
        method, needed, limit = found[1], int(found[2]), int(found[3])
        leaner = "statevector" if method == "density_matrix" else "matrix_product_state"
        raise ValueError(
            f"Aer has too little memory to simulate {qubits} qubits by its {method} method: that "
            f"takes {needed:,} MB, and it may use {limit:,} MB. Use fewer qubits, raise "
            f"max_memory_mb if the machine has more, or choose another method, such as {leaner!r}. "
            "Both are options of AerSimulator, and of the estimator's backend_options."
        ) from error


class CheckedBackend(BackendV2):
    """Runs one of Aer's backends, and raises if an experiment fails.

    ``BackendSamplerV2`` does not look, and would read a failed experiment as bits.
    """

    def __init__(self, backend: BackendV2) -> None:
        super().__init__(name=backend.name)
        self.checked = backend

    def __getattr__(self, name: str) -> Any:
        # A subclass of the sampler may use more of its backend.
        if name.startswith("_") or name == "checked":
            raise AttributeError(name)
        return getattr(self.checked, name)

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    @property
    def options(self) -> Options:
        """Those of the backend."""
        return self.checked.options

    @property
    def target(self) -> Target:
        """That of the backend."""
        return self.checked.target

    @property
    def max_circuits(self) -> int | None:
        """That of the backend."""
        return self.checked.max_circuits

    def run(self, run_input: Any, **options: Any) -> Any:
        """Return the backend's job, once it has succeeded."""
        job = self.checked.run(run_input, **options)
        successful(job.result())
        return job
