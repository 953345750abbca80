"""Options that are spelled as in Runtime, and go to its sampler.

They are classes of our own because importing Runtime takes seconds, and most calls never need it.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Literal

from pydantic import BeforeValidator, StrictStr

from .validation import Count, Flag, Options, Unsupported, Whole

_Tags = Annotated[
    list[StrictStr], BeforeValidator(lambda tags: [] if tags is None else tags), "a list of strings"
]


@dataclass(kw_only=True)
class DynamicalDecouplingOptions(Options):
    """Pulses on idle qubits. See Runtime's class of this name."""

    enable: Flag = False
    sequence_type: Literal["XX", "XpXm", "XY4"] = "XX"
    extra_slack_distribution: Literal["middle", "edges"] = "middle"
    scheduling_method: Literal["alap", "asap"] = "alap"
    skip_reset_qubits: Flag = False


@dataclass(kw_only=True)
class TwirlingOptions(Options):
    """Twirling by Runtime, of what the estimator does not twirl itself. See Runtime's class."""

    enable_gates: Flag | None = None
    enable_measure: Flag | None = None
    group: Literal["pauli", "balanced_pauli", "local_c1", "local_pauli"] = "pauli"
    num_randomizations: Count | Literal["auto"] = "auto"
    shots_per_randomization: Count | Literal["auto"] = "auto"
    strategy: Literal["active", "active-accum", "active-circuit", "all"] = "active-accum"


@dataclass(kw_only=True)
class EnvironmentOptions(Options):
    """The tags, privacy and logging of jobs on IBM's service. See Runtime's class of this name."""

    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR", "CRITICAL"] = "WARNING"
    job_tags: _Tags = field(default_factory=list)
    private: Flag = False
    image: StrictStr | None = None

    _unsupported: ClassVar = {
        "max_execution_time": Unsupported("Set options.max_execution_time."),
        "callback": Unsupported("options.callback is called after each round."),
    }


@dataclass(kw_only=True)
class SimulatorOptions(Options):
    """The simulator behind a fake backend.

    Attributes:
        seed_simulator: The same as the estimator's ``seed``, from which each job gets its own.
    """

    seed_simulator: Whole | None = None

    _unsupported: ClassVar = {
        **dict.fromkeys(
            ("noise_model", "layer_noise_model", "basis_gates", "coupling_map", "set_backend"),
            Unsupported("Pass a fake backend, or an AerSimulator with that noise, as mode."),
        ),
        **dict.fromkeys(
            ("angle_decimals", "warn_absent"),
            Unsupported("Set it in execution.sampler_options, under 'simulator'."),
        ),
    }
