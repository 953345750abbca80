"""What a resilience level asks of the rounds and of their circuits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ...circuits.folding.layers import LayeredCircuit
from ...circuits.folding.templates import nearest_factor
from ...circuits.program import Program
from ...circuits.twirled_program import TwirledProgram
from ...inference.profile import NoiseProfile
from ...inference.readout import has_drifted
from ...inference.record import CalibrationShots, Epoch, Record
from ...options.estimator import AEQuOOptions, wanted_level
from ...paulis.terms import Terms

_NOISE_LEVELS = 3  # the most factors of a round, unless the user names them


@dataclass(frozen=True)
class Mitigation:
    """The techniques of a resilience ``level``. A ``noiseless`` simulation needs none of them.

    ``factors`` are the noise factors of every round, if the user has chosen them.
    """

    level: int = 0
    noiseless: bool = False
    factors: tuple[float, ...] = ()

    @property
    def active(self) -> bool:
        """Whether any noise is removed."""
        return self.level > 0 and not self.noiseless

    @property
    def folds(self) -> bool:
        """Whether the user's circuit runs at several noise factors.

        A pilot then has to come first, and each round has its own calibrations, to cancel drift.
        """
        return self.active and self.level == 2

    @property
    def noise_levels(self) -> int:
        """At how many noise factors a clique may be measured in a round."""
        return len(self.factors) or _NOISE_LEVELS if self.folds else 1

    def epochs(self, record: Record, batches: Sequence[CalibrationShots]) -> tuple[Epoch, ...]:
        """Return a record's epochs with the new calibrations ``batches`` added.

        An *epoch* is a group of calibrations that are pooled. The new ones start another epoch if
        the readout has drifted, or if each round has to use its own.
        """
        later = Epoch(tuple(batches))
        if not record.epochs:
            return (later,)
        *others, latest = record.epochs
        if later.readout is not None and record.profile is not None:
            drifted = latest.readout is not None and has_drifted(
                latest.readout, later.readout, record.profile.width
            )
            if drifted or self.folds:
                return (*record.epochs, later)
        return (*others, Epoch((*latest.batches, *batches))) if batches else record.epochs

    def program(self, *arguments: Any, fenced: bool, physical: bool, **keywords: Any) -> Program:
        """Return the ``Program`` with these arguments that builds the steps' circuits.

        Args:
            fenced: Whether barriers have to keep a compiler from merging or cancelling gates.
            physical: Whether qubits may start wrongly and decay while they wait, unlike Aer's.

        Raises:
            ValueError: If a step cannot take the user's circuit or the device.
        """
        twirled = partial(TwirledProgram, fenced=fenced, folded=self.folds, physical=physical)
        program = (twirled if self.active else Program)(*arguments, **keywords)
        if self.noiseless and self.level == 2:
            LayeredCircuit(program.user_circuit, ())  # refuse here what a device would refuse
        return program

    @staticmethod
    def profile(program: Program, terms: Terms) -> NoiseProfile | None:
        """Return the stated noise of a :meth:`program`; ``None`` without mitigation."""
        if not isinstance(program, TwirledProgram) or not len(terms):
            return None
        folded, width = program.folded, len(program.start_qubits)
        profile = NoiseProfile.of(
            program, terms, folded and folded.layered.circuit, program.start_qubits
        )
        profile = replace(profile, start_width=width * program.physical, pairs=program.start_pairs)
        if folded is None:
            return profile
        return replace(profile, circuit_width=width, blocks=len(folded.layered.blocks))


def wanted_mitigation(options: AEQuOOptions, *, noisy: bool, noiseless: bool = False) -> Mitigation:
    """Return what the options ask for. If they leave the level open, ``noisy`` decides."""
    level, factors = wanted_level(options, noisy=noisy), options.resilience.zne.noise_factors
    if level < 2 or factors == "auto":
        return Mitigation(level, noiseless)
    return Mitigation(level, noiseless, tuple(sorted({1, *map(nearest_factor, factors)})))
