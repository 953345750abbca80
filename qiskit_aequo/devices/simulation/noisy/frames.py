"""Sample Clifford circuits under Pauli noise, on any number of qubits.

Each shot is one noiseless outcome, flipped by a Pauli frame that gathers the shot's errors
(Gidney, Quantum 5, 497). Frames start as random Zs, which randomise the undetermined outcomes.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, reduce

import numpy as np

from ....paulis.bits import to_integers
from .channels import Unsupported
from .fusion import Block, Fusion, chunks
from .reading import Operations, Template

_TOLERANCE = 1e-9  # of a transfer matrix's entries: above rounding, below what shots can show
_X, _Y, _Z = 1, 2, 3


@cache
def _commutation_signs(width: int) -> np.ndarray:
    one = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
    return np.asarray(reduce(np.kron, [one] * width))


def _blocks(fusion: Fusion, template: Template) -> list[Block]:
    ends = [Block((qubit,), matrices) for qubit, matrices in fusion.ends.items()]
    return fusion.blocks(0, len(template.gates)) + ends


def _split(ideal: Block, noisy: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return in each row each Pauli's image, whether that is negated, and its chance as error."""
    clifford = np.rint(ideal.matrices)
    fidelities = (noisy.matrices * clifford).sum(axis=2)
    if (
        np.abs(ideal.matrices - clifford).max() > _TOLERANCE
        or (np.abs(clifford).sum(axis=1) != 1).any()
        or (np.abs(clifford).sum(axis=2) != 1).any()
        or np.abs(noisy.matrices - fidelities[:, :, None] * clifford).max() > _TOLERANCE
    ):
        raise Unsupported
    chances = fidelities @ _commutation_signs(len(ideal.qubits)) / fidelities.shape[1]
    return np.abs(clifford).argmax(axis=1).astype(np.uint8), clifford.sum(axis=1) < 0, chances


def _possible_outcome(stabilizers: np.ndarray, negated: np.ndarray) -> list[int]:
    """Return one outcome of a state, from its stabilizers x qubits and their signs."""
    width = len(stabilizers)
    xs = to_integers((stabilizers == _X) | (stabilizers == _Y))
    zs = to_integers(stabilizers >= _Y)
    pivots: dict[int, tuple[int, int, int]] = {}  # i**phase X**x Z**z, by its leading bit
    for x, z, sign in zip(xs, zs, negated.tolist(), strict=True):
        phase = 2 * sign + (x & z).bit_count()
        while (lead := (x << width | z).bit_length()) in pivots:
            other_x, other_z, other_phase = pivots[lead]
            phase += other_phase + 2 * (z & other_x).bit_count()
            x, z = x ^ other_x, z ^ other_z
        pivots[lead] = x, z, phase % 4
    outcome = 0
    for qubit in range(width):
        if qubit + 1 in pivots:
            _, z, phase = pivots[qubit + 1]
            outcome |= (phase // 2 + (z & outcome).bit_count()) % 2 << qubit
    return [outcome >> qubit & 1 for qubit in range(width)]


def _sample_rows(
    template: Template, operations: Operations, rows: slice, shots: int, rng: np.random.Generator
) -> np.ndarray:
    ideal = _blocks(Fusion(template, operations, rows, noisy=False), template)
    noisy = _blocks(Fusion(template, operations, rows), template)
    count, width = rows.stop - rows.start, len(template.qubits)
    place = {qubit: index for index, qubit in enumerate(template.qubits)}
    # Qubits x rows x Paulis: first the state's stabilizers, then the frame of each shot.
    paulis = _Z * rng.integers(2, size=(width, count, width + shots), dtype=np.uint8)
    paulis[:, :, :width] = _Z * np.eye(width, dtype=np.uint8)[:, None]
    negated = np.zeros((count, width), bool)
    for clean, block in zip(ideal, noisy, strict=True):
        images, negates, chances = _split(clean, block)
        wires = [place[qubit] for qubit in block.qubits]
        codes = np.arange(count)[:, None]
        for wire in wires:
            codes = 4 * codes + paulis[wire]
        negated ^= negates.ravel()[codes[:, :width]]
        codes = images.ravel()[codes]
        draws, cumulative = rng.random((count, shots)), np.cumsum(chances, axis=1)
        row, shot = np.nonzero(draws >= cumulative[:, :1])
        errors = (draws[row, shot, None] >= cumulative[row, :-1]).sum(axis=1)
        codes[row, width + shot] ^= errors.astype(np.uint8)
        for digit, wire in enumerate(reversed(wires)):
            paulis[wire] = codes >> 2 * digit & 3

    outcomes = np.array(
        [_possible_outcome(paulis[:, row, :width].T, negated[row]) for row in range(count)], bool
    )
    bits = np.empty((count, shots, len(template.clbits)), np.uint8)
    for bit, qubit in enumerate(template.clbits):
        frames = paulis[place[qubit], :, width:]
        true = outcomes[:, place[qubit], None] ^ ((frames == _X) | (frames == _Y))
        zero, one = operations.noise.readout(qubit)[:, 1]
        bits[:, :, bit] = rng.random(true.shape) < np.where(true, one, zero)
    return bits


def sample_frames(
    template: Template,
    operations: Operations,
    shots: int,
    rng: np.random.Generator,
    check: Callable[[], None],
) -> np.ndarray:
    """Return rows x shots x measured qubits, or raise ``Unsupported`` for other gates or noise."""
    bits = []
    for rows in chunks(template):
        check()
        bits.append(_sample_rows(template, operations, rows, shots, rng))
    return np.concatenate(bits)
