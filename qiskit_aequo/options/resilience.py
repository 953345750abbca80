"""The switches for each kind of mitigation."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Real
from typing import Annotated, Any, ClassVar, Literal

from pydantic import PlainValidator

from .validation import Flag, Options, Unsupported

_MOST_FACTORS, _HIGHEST_FACTOR = 16, 101  # beyond these, circuits would only fill the memory
_CLOSEST_FACTORS = 0.05  # folding may round closer ones to the same


def _noise_factors(value: Any) -> Any:
    if value is None or (isinstance(value, str) and value == "auto"):
        return "auto"
    factors = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else None
    if factors is None or not all(isinstance(f, Real) and not isinstance(f, bool) for f in factors):
        raise TypeError(f"noise_factors must be 'auto' or a sequence of numbers, not {value!r}.")
    factors = tuple(map(float, factors))
    if not all(math.isfinite(each) and 1 <= each <= _HIGHEST_FACTOR for each in factors):
        raise ValueError(f"noise_factors must be from 1 to {_HIGHEST_FACTOR}, not {value!r}.")
    if not 2 <= len(set(factors)) <= _MOST_FACTORS or max(factors) <= 1 + _CLOSEST_FACTORS:
        raise ValueError(
            f"noise_factors must hold 2 to {_MOST_FACTORS} different factors, one of them above "
            f"{1 + _CLOSEST_FACTORS}, not {value!r}."
        )
    return factors


@dataclass(kw_only=True)
class ZneOptions(Options):
    """Zero-noise extrapolation. The attributes that are not named here have no effect.

    Attributes:
        noise_factors: The factors of every round, which need not be whole. The factor 1 is added
            if it is missing. ``"auto"`` chooses them for each round.
    """

    noise_factors: Annotated[
        tuple[float, ...] | Literal["auto"], PlainValidator(_noise_factors)
    ] = "auto"
    amplifier: Any = None
    extrapolator: Any = None
    extrapolated_noise_factors: Any = None


@dataclass(kw_only=True)
class NoiseLearningOptions(Options):
    """How Runtime sizes its calibrations. They have no effect here."""

    num_randomizations: Any = None
    shots_per_randomization: Any = None
    max_layers_to_learn: Any = None
    layer_pair_depths: Any = None


@dataclass(kw_only=True)
class PecOptions(Options):
    """How Runtime tunes probabilistic error cancellation. They have no effect here."""

    max_overhead: Any = None
    noise_gain: Any = None


@dataclass(kw_only=True)
class ResilienceOptions(Options):
    """Switches for each kind of mitigation. ``None`` leaves it to ``resilience_level``.

    Attributes:
        measure_mitigation: Twirled readout mitigation (TREX).
        zne_mitigation: Zero-noise extrapolation, which needs readout mitigation.
        zne: See :class:`ZneOptions`.
        measure_noise_learning: Accepted for Runtime's scripts, with a warning.
        layer_noise_learning: Likewise.
        pec: Likewise.
    """

    measure_mitigation: Flag | None = None
    zne_mitigation: Flag | None = None
    zne: ZneOptions = field(default_factory=ZneOptions)
    measure_noise_learning: NoiseLearningOptions = field(default_factory=NoiseLearningOptions)
    layer_noise_learning: NoiseLearningOptions = field(default_factory=NoiseLearningOptions)
    pec: PecOptions = field(default_factory=PecOptions)

    _unsupported: ClassVar = dict.fromkeys(
        ("pec_mitigation", "layer_noise_model"),
        Unsupported(
            "No model of the gate noise is learned or cancelled. Against gate noise, use "
            "resilience_level=2.",
            (None, False, {}),
        ),
    )


def warn_of_tuning(options: ResilienceOptions) -> None:
    """Warn of the settings that only tune Runtime's own fit or calibrations."""
    names = [
        f"options.resilience.{group}.{name}"
        for group, own in vars(options).items()
        if isinstance(own, Options)
        for name, value in vars(own).items()
        if value is not None and name != "noise_factors"
    ]
    if names:
        warnings.warn(
            f"{', '.join(names)}: no effect. This estimator folds layers, fits its own decay, and "
            "gives each calibration the shots that lower the error most. Of these settings it "
            "uses only resilience.zne.noise_factors.",
            stacklevel=2,
        )
