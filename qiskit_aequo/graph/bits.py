"""Rows of bits packed into 64-bit words, lowest bit first."""

from __future__ import annotations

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
