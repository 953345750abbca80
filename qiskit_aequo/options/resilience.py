"""The switches for each kind of mitigation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from . import validation as check
from .validation import Options, Unsupported, option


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
