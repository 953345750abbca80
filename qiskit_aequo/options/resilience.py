"""Which mitigation the options ask for. As in Runtime, a switch overrides the level."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from . import validation as check
from .validation import Options, Unsupported, option

if TYPE_CHECKING:
    from .estimator import AEQuOOptions


@dataclass(kw_only=True)
class ResilienceOptions(Options):
    """Switches for each kind of mitigation. ``None`` leaves it to ``resilience_level``.

    Attributes:
        measure_mitigation: Twirled readout mitigation, the same as ``execution.mitigation``.
        zne_mitigation: Zero-noise extrapolation, which needs readout mitigation.
    """

    measure_mitigation: bool | None = option(None, check.flag)
    zne_mitigation: bool | None = option(None, check.flag)

    _unsupported: ClassVar = {
        "zne": Unsupported(
            "With resilience.zne_mitigation the estimator folds gates, and chooses the noise "
            "factors and the extrapolation itself. Leave it unset.",
            (None, {}),
        ),
        "measure_noise_learning": Unsupported(
            "The readout calibration takes the share of the shots that lowers the error most. Set "
            "precision or default_shots.",
            (None, {}),
        ),
        **dict.fromkeys(
            ("pec_mitigation", "pec", "layer_noise_learning", "layer_noise_model"),
            Unsupported(
                "No model of the gate noise is learned or cancelled. Against gate noise, use "
                "resilience_level=2.",
                (None, False, {}),
            ),
        ),
    }


def wants_extrapolation(options: AEQuOOptions) -> bool:
    """Return whether zero-noise extrapolation is asked for."""
    switch = options.resilience.zne_mitigation
    return options.resilience_level == 2 if switch is None else switch


def wants_readout_mitigation(options: AEQuOOptions) -> bool | None:
    """Return whether readout mitigation is asked for, or ``None`` if the device is to decide.

    Raises:
        ValueError: If the options contradict each other.
    """
    level = options.resilience_level
    switches = {
        "resilience.measure_mitigation": options.resilience.measure_mitigation,
        "execution.mitigation": options.execution.mitigation,
    }
    given = [(f"{name}={value}", value) for name, value in switches.items() if value is not None]
    if len({value for _, value in given}) > 1:
        raise ValueError(
            f"{given[0][0]} contradicts {given[1][0]}. They are the same switch: set one of them."
        )
    if not given and level is None:
        return wants_extrapolation(options) or None
    source, wanted = given[0] if given else (f"resilience_level={level}", level != 0)
    if not wanted and wants_extrapolation(options):
        raise ValueError(
            f"Zero-noise extrapolation needs readout mitigation, which {source} switches off. Set "
            "resilience.measure_mitigation=True, or resilience.zne_mitigation=False."
        )
    return wanted
