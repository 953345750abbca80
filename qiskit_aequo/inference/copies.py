"""Circuits that copy a qubit onto a neighbour by CX, and how often both bits flip together.

With its target in |+>, an odd number of CZs acts as a CX. A control that is wrongly in |1> then
flips both bits, while a misreading flips one.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..circuits.basis import Calibration
from ..paulis.bits import unpack
from .profile import Pair
from .readout import MIN_ATTENUATION
from .samples import Samples


def disjoint_layers(pairs: Iterable[Pair]) -> Iterator[list[Pair]]:
    """Yield the pairs in a few groups, so that the pairs within a group share no qubit."""
    left = list(pairs)
    while left:
        layer, used, waiting, left = [], set[int](), left, []
        for pair in waiting:
            if used.isdisjoint(pair):
                layer.append(pair)
                used.update(pair)
            else:
                left.append(pair)
        yield layer


def copying(like: Calibration, pairs: Sequence[Pair], length: int) -> Calibration:
    """Return a calibration with ``length`` CXs from the first qubit of each pair to the second."""
    couplers = tuple(sorted((min(pair), max(pair), length) for pair in pairs))
    return Calibration(like.kind, couplers, tuple(sorted(b for _, b in pairs)), like.width)


def copied_pairs(circuit: Calibration) -> list[Pair]:
    """Return the control and the target of each odd run of CZs in a calibration."""
    return [(b, a) if a in circuit.turned else (a, b) for a, b, n in circuit.couplers if n % 2]


def joint_losses(
    samples: Samples, pairs: Sequence[Pair], unseen: float = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Return the loss from flips of both bits of each pair together, and its variance.

    A *loss* is -log of the factor by which noise damps a mean. This one is log(<ZZ>/(<Z₁><Z₂>))/2,
    about twice the probability of a joint flip; independent flips of single bits cancel in it. The
    variance counts ``unseen`` more joint flips than were seen, so that it is never zero.
    """
    signs = 1.0 - 2 * unpack(samples.outcomes, int(np.max(pairs)) + 1)
    first, second = (signs[:, own] for own in np.transpose(pairs))
    losses, influences = np.zeros(len(pairs)), np.zeros(first.shape)
    for power, values in ((1, first * second), (-1, first), (-1, second)):
        means = samples.counts @ values / samples.shots
        sizes = np.maximum(np.abs(means), MIN_ATTENUATION)
        losses += power * np.log(sizes) / 2
        influences += power * (values - means) / np.copysign(sizes, means) / 2
    return losses, (samples.counts @ influences**2 + 4 * unseen) / samples.shots**2
