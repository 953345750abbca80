"""How large each round is."""

from __future__ import annotations

import math

import numpy as np

_TRUSTED_REACH = 3  # a prediction from n shots is good enough for a last round of 3n
# A round that is not the last is at least 1.5 times all before it, or it would teach little, and at
# most a quarter of the predicted need, which may yet fall.
_LEAST_GROWTH, _LARGEST_PART = 1.5, 1 / 4
_PILOT_RANGE = (16, 64)  # the fewest shots of a pilot, for the smallest need and for any other
# The pilot is half this power of the blind need: with many rounds to come, and with few.
_PILOT_POWER, _FEW_ROUNDS_PILOT_POWER = 0.5, 0.6


def round_of_budget(remaining: int, *, rounds_left: int, growth: float) -> int:
    """Return the next round's part of ``remaining``, if each round is ``growth`` times the last."""
    exponents = np.arange(rounds_left) * math.log(growth)
    sizes = np.exp(exponents - exponents.max())
    return max(1, round(remaining * sizes[0] / sizes.sum()))


def round_towards_precision(
    needed: float, spent: int, *, known: float, rounds_left: int
) -> int | None:
    """Return the size of the next round, or ``None`` if it should be the last.

    The total grows geometrically to the predicted need. That prediction falls as the data
    grows, so a round that is not the last takes a small part of it. ``known`` is the number of
    shots, those of a prior included, that the prediction rests on.
    """
    if rounds_left == 1 or needed <= _TRUSTED_REACH * known:
        return None
    factor = (1 + needed / spent) ** (1 / rounds_left)
    return math.ceil(min(spent * max(factor - 1, _LEAST_GROWTH), needed * _LARGEST_PART))


def pilot_round(blind_need: float, *, rounds: int) -> int:
    """Return the size of the first round towards a precision.

    ``blind_need`` can be a thousand times too many shots, so the pilot follows only a root of it.
    """
    fewest = min(_PILOT_RANGE[0] + blind_need, _PILOT_RANGE[1])
    power = _PILOT_POWER if rounds > 3 else _FEW_ROUNDS_PILOT_POWER
    return math.ceil(max(fewest, blind_need**power / 2))
