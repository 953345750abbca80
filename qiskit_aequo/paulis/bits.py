"""Rows of bits, packed into 64-bit words with the lowest bit first, and their Pauli strings."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np


def pack(bits: np.ndarray) -> np.ndarray:
    """Pack the last axis of a 0/1 array into ``uint64`` words."""
    octets = np.packbits(bits, axis=-1, bitorder="little")
    words = np.zeros((*octets.shape[:-1], max(1, -(-octets.shape[-1] // 8)) * 8), np.uint8)
    words[..., : octets.shape[-1]] = octets
    return words.view("<u8")


def unpack(words: np.ndarray, width: int) -> np.ndarray:
    """Return the first ``width`` bits of each packed row, as booleans."""
    octets = np.ascontiguousarray(words).view(np.uint8)
    return np.unpackbits(octets, axis=-1, count=width, bitorder="little").view(bool)


def parities(rows: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """Return the matrix of ``popcount(row & mask) mod 2``, as ``uint8``."""
    overlap = rows[:, None, 0] & masks[None, :, 0]
    for word in range(1, rows.shape[1]):
        overlap ^= rows[:, None, word] & masks[None, :, word]
    return np.bitwise_count(overlap) & np.uint8(1)


def label_rows(words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first index of each distinct row, and for each row which distinct one it is."""
    if words.shape[1] == 1:
        keys = words[:, 0]
    else:
        keys = np.ascontiguousarray(words).view(f"V{8 * words.shape[1]}")[:, 0]
    _, first, labels = np.unique(keys, return_index=True, return_inverse=True)
    return first, labels


def to_integers(bits: np.ndarray) -> list[int]:
    """Return each row of a 0/1 matrix as a Python integer."""
    # Packing a transposed matrix takes three times as long as copying it first.
    octets = np.packbits(np.ascontiguousarray(bits), axis=-1, bitorder="little")
    return [int.from_bytes(row, "little") for row in map(np.ndarray.tobytes, octets)]


def from_integers(rows: list[int], width: int) -> np.ndarray:
    """Invert :func:`to_integers`."""
    size = -(-width // 8)
    octets = np.frombuffer(b"".join(row.to_bytes(size, "little") for row in rows), np.uint8)
    return unpack(octets.reshape(len(rows), size), width)


def set_bits(row: int) -> list[int]:
    """Return the positions of the ones in ``row``, ascending."""
    positions = []
    while row:
        lowest = row & -row
        positions.append(lowest.bit_length() - 1)
        row ^= lowest
    return positions


def extends(echelon: dict[int, int], row: int) -> bool:
    """Add ``row`` to ``{pivot: row}`` unless it is a sum of those rows, and return whether so."""
    while row:
        pivot = (row & -row).bit_length() - 1
        if pivot not in echelon:
            echelon[pivot] = row
            return True
        row ^= echelon[pivot]
    return False


def row_reduce(rows: list[int]) -> dict[int, int]:
    """Return the reduced echelon form over GF(2), as ``{pivot: row}``.

    The pivot of a row is its lowest bit, and no other row has that bit.
    """
    echelon: dict[int, int] = {}
    for row in rows:
        extends(echelon, row)
    later = 0
    for pivot in sorted(echelon, reverse=True):
        for other in set_bits(echelon[pivot] & later):
            echelon[pivot] ^= echelon[other]
        later |= 1 << pivot
    return echelon


@dataclass(frozen=True, eq=False)
class PhasedPaulis:
    """Pauli strings written as i^phase · Z^z · X^x, one in each row."""

    x: np.ndarray
    z: np.ndarray
    phase: np.ndarray

    @classmethod
    def hermitian(
        cls, x: np.ndarray, z: np.ndarray, negative: np.ndarray | int = 0
    ) -> PhasedPaulis:
        """Return the strings of I, X, Y and Z with these parts and signs, using Y = -iZX."""
        return cls(x, z, (2 * np.asarray(negative, int) - (x & z).sum(axis=1)) & 3)

    @cached_property
    def _table(self) -> np.ndarray:
        x, z = self.x.astype(np.float32), self.z.astype(np.float32)
        # Moving a later row's Z past an earlier row's X costs a sign.
        phases = 2 * (np.triu(x @ z.T, 1) % 2) + np.diag(self.phase)
        return np.hstack([x, z, phases], dtype=np.float32)

    def multiply(self, selections: np.ndarray) -> PhasedPaulis:
        """Return, for each row of the 0/1 ``selections``, the ordered product of chosen rows."""
        width = self.x.shape[1]
        selections = selections.astype(np.float32)
        sums = selections @ self._table
        bits = (sums[:, : 2 * width].astype(np.int32) & 1).astype(bool)
        phase = np.einsum("ij,ij->i", sums[:, 2 * width :], selections).astype(int) & 3
        return PhasedPaulis(bits[:, :width], bits[:, width:], phase)


def pack_strings(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return the packed X part of each Pauli string, followed by its packed Z part."""
    return np.hstack([pack(x), pack(z)])
