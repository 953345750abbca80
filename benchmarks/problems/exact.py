"""Exact moments of Pauli strings on a state vector."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit.quantum_info import PauliList, Statevector

from qiskit_aequo import Report
from qiskit_aequo.inference.shot_record import contents_of

_ENTRIES_PER_BLOCK = 2**21


def exact_moments(paulis: PauliList, state: Statevector) -> tuple[np.ndarray, np.ndarray]:
    """Return the means <P_i> and the covariance Re<P_i P_j> - <P_i><P_j>.

    Re<P_i P_j> is the Gram matrix of the vectors P_j|ψ>, summed over blocks of amplitudes to bound
    the memory. The last four results are cached by content, so the arrays are read-only.

    Raises:
        ValueError: If the widths differ, the state is not normalized or a Pauli has a phase of ±i.
    """
    if paulis.num_qubits != state.num_qubits:
        raise ValueError(
            f"The Paulis act on {paulis.num_qubits} qubits, but the state has {state.num_qubits}."
        )
    if not state.is_valid():
        raise ValueError("The state is not normalized.")
    if (paulis.phase % 2).any():
        raise ValueError("A Pauli with a phase of ±i is not an observable.")
    bits = 1 << np.arange(paulis.num_qubits, dtype=np.int64)
    # A Pauli is (-i)^power Z^z X^x, since Y = -iZX.
    power = (paulis.phase + (paulis.x & paulis.z).sum(axis=1)) % 4
    masks = np.array([paulis.x @ bits, paulis.z @ bits, power], dtype=np.int64)
    return _moments(masks.tobytes(), state.data.astype(complex).tobytes())


@lru_cache(maxsize=4)
def _moments(masks: bytes, amplitudes: bytes) -> tuple[np.ndarray, np.ndarray]:
    x, z, power = np.frombuffer(masks, dtype=np.int64).reshape(3, -1, 1)
    state = np.frombuffer(amplitudes, dtype=complex)
    phases = np.array([1, -1j, -1, 1j])[power]
    if not state.imag.any() and not phases.imag.any():
        state, phases = state.real.copy(), phases.real

    means = np.zeros(len(x))
    covariance = np.zeros((len(x), len(x)))
    step = max(1, _ENTRIES_PER_BLOCK // max(1, len(x)))
    for first in range(0, len(state), step):
        indices = np.arange(first, min(first + step, len(state)))
        odd = np.bitwise_count(indices & z) & 1
        images = np.where(odd, -phases, phases) * state[indices ^ x]
        # Re<a|b> is the dot product of a and b with real and imaginary parts side by side.
        images = images.view(float)
        means += images @ state[indices].view(float)
        covariance += images @ images.T
    covariance -= np.outer(means, means)
    means.flags.writeable = covariance.flags.writeable = False
    return means, covariance


def true_variances(reports: Sequence[Report], state: Statevector) -> np.ndarray:
    """Return the variances that the shots and weights of runs on the same terms have on a state."""
    covariances = exact_moments(reports[0].paulis, state)[1]

    def variances(kept: Any) -> np.ndarray:
        parts = zip(kept.cliques, kept.shares, kept.record.bases, strict=True)
        return sum(
            (covariances[np.ix_(clique.terms, clique.terms)] @ share * share).sum(axis=0)
            / basis.shots
            for clique, share, basis in parts
        )

    return np.array([variances(contents_of(report.record)) for report in reports])
