"""The covariances of estimates that share shots or calibrations."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from .analysis import Analysis
from .estimate import shot_covariance
from .shares import Shares

Weighed = tuple[Analysis, Shares]  # a record's analysis, and its shares


def covariance(points: Sequence[Weighed | None], stds: Sequence[np.ndarray]) -> np.ndarray:
    """Return the matrix over the values of several records, one record after another.

    The correlations are those of the shots and of the calibrations. The diagonal is ``stds``², so
    the allowances in those are taken to be correlated like the noise that was seen.

    Args:
        points: For each record, what its values come from; ``None`` if it has no shots.
        stds: The standard errors of each one's values.
    """
    ends = np.cumsum([len(each) for each in stds])
    total = np.zeros((ends[-1], ends[-1]))
    shared: dict[Hashable, list[tuple[np.ndarray, np.ndarray]]] = {}
    for point, own, end in zip(points, stds, ends, strict=True):
        if point is None:
            continue
        (analysis, shares), places = point, np.arange(end - len(own), end)
        weighted = analysis.weighted(shares)
        readings, weights = zip(
            *((w.of_terms.reading, w.of_terms.weights) for w in weighted), strict=True
        )
        shots = shot_covariance(readings, Shares(weights), len(analysis.data.terms))
        with_twirls = analysis.estimate(shares).by_reading.sum(axis=0)
        sizes = np.sqrt(np.maximum(with_twirls, shots.diagonal()))
        total[np.ix_(places, places)] = _with_errors(shots, sizes)

        # Records that were saved or sent to a worker hold copies, so a calibration goes by content.
        seen: Counter[Hashable] = Counter()
        for batch, effects in (each for s in analysis.steps for each in s.influences(weighted)):
            samples = batch.samples
            key = batch.circuit, samples.outcomes.tobytes(), samples.counts.tobytes()
            seen[key] += 1
            centred = effects - samples.counts @ effects / samples.shots
            factor = np.sqrt(samples.counts)[:, None] * centred
            shared.setdefault((key, seen[key]), []).append((places, factor))
        for name, factor in (each for s in analysis.steps for each in s.shared_errors(weighted)):
            shared.setdefault(name, []).append((places, factor))
    for users in shared.values():
        places, factor = map(np.hstack, zip(*users, strict=True))
        total[np.ix_(places, places)] += factor.T @ factor
    return _with_errors(total, np.concatenate(stds))


def _with_errors(matrix: np.ndarray, stds: np.ndarray) -> np.ndarray:
    """Return the covariances that have the correlations of ``matrix`` and these errors."""
    seen = np.sqrt(matrix.diagonal())
    scale = np.divide(stds, seen, out=np.zeros(len(seen)), where=seen > 0)
    scaled = matrix * scale * scale[:, None]
    scaled = (scaled + scaled.T) / 2
    np.fill_diagonal(scaled, stds**2)
    return scaled
