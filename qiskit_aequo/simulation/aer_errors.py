"""Raise Aer's own reason when a simulation fails."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from qiskit import QuantumCircuit

from .aer_time import active_qubits

_NO_MEMORY = re.compile(
    r"Insufficient memory.* using the (\w+) simulator\. Required memory: (\d+)M, max memory: (\d+)M"
)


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
