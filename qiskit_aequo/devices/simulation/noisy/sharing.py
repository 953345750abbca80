"""Find the beginnings that rows share, within a job and with earlier jobs."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .reading import Template

_MIN_GATES = 3  # fewer gates than this are simulated again sooner than their state is kept


def _mixed(words: np.ndarray) -> np.ndarray:
    """Return SplitMix64's hash of each word."""
    words = words.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(words ^ (words >> np.uint64(31)))


def prefix_keys(template: Template) -> np.ndarray:
    """Return rows x gates: a 64-bit hash of all that a row has done up to and with each gate."""
    bits = np.ascontiguousarray(template.angles).view(np.uint64)
    numbers = np.array([number for number, _ in template.gates], np.int64)
    stops = template.starts[np.cumsum([len(qubits) for _, qubits in template.gates], dtype=int)]
    runs = np.repeat(np.arange(len(template.starts) - 1), np.diff(template.starts))
    places = _mixed(_mixed(np.arange(len(runs))) + runs.astype(np.uint64))
    steps = _mixed(bits[:, template.steps[:, 0]] + _mixed(places ^ _mixed(template.steps[:, 1])))
    gates = np.tile(_mixed(_mixed(~np.arange(len(numbers))) ^ _mixed(numbers)), (len(bits), 1))
    for place, columns in template.arguments.items():
        words = steps[:, place] if place >= 0 else gates[:, ~place]
        for column in columns:
            words[:] = _mixed(words + bits[:, column])
    sums = np.cumsum(np.column_stack([np.zeros(len(bits), np.uint64), steps]), axis=1)
    return np.asarray(sums[:, stops] + np.cumsum(gates, axis=1))


def shared_lengths(keys: Sequence[np.ndarray], is_kept: Callable[[int], bool]) -> list[list[int]]:
    """Return for each PUB the numbers of gates after which its states are worth keeping.

    Those are where its typical row parts from other rows, and where an earlier job kept a state.
    """
    if not keys:
        return []
    everything = np.concatenate([each.ravel() for each in keys])
    _, which, counts = np.unique(everything, return_inverse=True, return_counts=True)
    sharers = np.split(counts[which], np.cumsum([each.size for each in keys])[:-1])
    result = []
    for own, count in zip(keys, sharers, strict=True):
        typical = np.sort(count.reshape(own.shape), axis=0)[len(own) // 2]
        parts = typical > np.append(typical[1:], 1)
        lengths = [0]
        for length, key in enumerate(own[0].tolist(), 1):
            if length - lengths[-1] >= _MIN_GATES and (parts[length - 1] or is_kept(key)):
                lengths.append(length)
        result.append(lengths[1:])
    return result
