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
# A long pilot is this many roots of the blind need, and at most this part of it. Ruling out rare
# flips takes about as many shots in any state. A longer one can overshoot a quiet state's need.
_LONG_PILOT_ROOTS, _LONG_PILOT_PART = 5, 1 / 8
# A plan from k shots on T terms costs about 1 + 0.6 √(T/k) times the best one, as measured on
# molecules. A larger number buys more rounds.
_EXCESS, _LARGEST_EXCESS = 0.6, 3.0
# The need of T independent terms is taken to be 1 + a·√T times too large, and at most b times.
_BLIND_EXCESS, _LARGEST_BLIND_EXCESS = 0.15, 4.0
# The variance of the logarithm of a predicted need is a² + b/shots, for the shots behind the
# prediction and again for those that test it. Larger values buy more shots and fewer further jobs.
_NEED_DOUBT, _NEED_DOUBT_SHOTS = 0.18, 40
_STALE_PRIOR = 0.1  # the part of the shots that a plan from an untested prior is taken to waste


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


def long_pilot_round(blind_need: float) -> int:
    """Return the size of a first round that alone has to plan the last, for few terms."""
    return math.ceil(min(_LONG_PILOT_ROOTS * math.sqrt(blind_need), _LONG_PILOT_PART * blind_need))


def part_saved(terms: int, known: float, shots: float) -> float:
    """Return the part of the cost that ``shots`` save, if they add to ``known`` ones."""

    def cost(behind: float) -> float:
        return 1 + min(_EXCESS * math.sqrt(terms / (behind + 1e-9)), _LARGEST_EXCESS)

    return 1 - cost(known + shots) / cost(known)


def safety_factor(needed: float, known: float, job_price: float) -> float:
    """Return the factor on a predicted need at which more shots cost what they save of a job.

    Args:
        needed: The predicted shots.
        known: The shots behind that prediction.
        job_price: In shots; it is paid again if the true need is above the shots taken.
    """
    doubt = math.sqrt(_NEED_DOUBT**2 + _NEED_DOUBT_SHOTS * (1 / (known + 1) + 1 / (needed + 1)))
    doubt = min(doubt, 1)
    odds = job_price / ((needed + 1) * doubt * math.sqrt(2 * math.pi))
    # At z doubts the slope of the shots, e^(z·doubt), has to meet that of the chance, e^(-z²/2).
    z = math.sqrt(doubt**2 + 2 * math.log(max(odds, 1))) - doubt
    return math.exp(z * doubt)


def best_learning_round(
    needed: float, terms: int, known: float, *, tested: bool
) -> tuple[int, float]:
    """Return the size of the round that teaches the most for its shots, and the shots it saves.

    Args:
        needed: The shots that a last round would take now.
        terms: The number of terms.
        known: The shots behind the model.
        tested: Whether some of those are of this state, and not all of a prior.
    """
    if not known:
        # The need of independent terms is several times too large, and the round shows by how much.
        likely = needed / min(1 + _BLIND_EXCESS * math.sqrt(terms), _LARGEST_BLIND_EXCESS)
        shots = min((_EXCESS / 2 * likely * math.sqrt(terms)) ** (2 / 3), likely * _LARGEST_PART)
        return math.ceil(max(shots, _PILOT_RANGE[1])), needed - likely - shots
    shots = min((_EXCESS / 2 * needed * math.sqrt(terms)) ** (2 / 3), needed * _LARGEST_PART)
    saved = max(part_saved(terms, known, shots), 0 if tested else _STALE_PRIOR)
    return math.ceil(shots), needed * saved
