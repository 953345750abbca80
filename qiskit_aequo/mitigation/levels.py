"""The steps of each resilience level."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

from ..circuits.program import Program
from ..graph.terms import Terms
from ..record.profile import NoiseProfile
from ..record.readings import Readings
from ..record.shots import CalibrationShots, Epoch, Record
from .basis_gates.step import BasisGates
from .extrapolation.layers import LayeredCircuit
from .extrapolation.step import ZeroNoiseExtrapolation
from .initial_state.step import InitialState
from .program import TwirledProgram
from .readout.factors import has_drifted
from .readout.step import Readout
from .step import Needs, Step
from .symmetries.step import SymmetryCheck
from .symmetries.strings import Strings

_STEPS: tuple[tuple[type[Step], ...], ...] = (
    (),
    (Readout, InitialState, BasisGates),
    (Readout, InitialState, BasisGates, ZeroNoiseExtrapolation),
)


@dataclass(frozen=True)
class Mitigation:
    """The techniques of a resilience ``level``. A ``noiseless`` simulation needs none of them.

    ``factors`` are the noise factors of every round, if the user has chosen them.
    """

    level: int = 0
    noiseless: bool = False
    factors: tuple[float, ...] = ()

    @property
    def steps(self) -> tuple[type[Step], ...]:
        """The steps, in the order in which they remove their noise."""
        return () if self.noiseless else _STEPS[self.level]

    @cached_property
    def needs(self) -> Needs:
        """What the steps require of the planning of rounds."""
        needs = reduce(lambda needs, step: step.needs(needs), self.steps, Needs())
        return (
            replace(needs, noise_levels=len(self.factors))
            if needs.folds and self.factors
            else needs
        )

    def fitted(self, data: Readings) -> list[Step]:
        """Return the steps fitted to ``data``, then a symmetry check if there are symmetries."""
        strings = None if data.terms.symmetries is None else Strings.of(data)
        fitted: list[Step] = []
        for step in self.steps:
            if step.applies(data.record):
                fitted.append(step(strings or data, fitted))
        return fitted if strings is None else [*fitted, SymmetryCheck(strings, fitted)]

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
            if drifted or not self.needs.pools_calibrations:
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
        twirled = partial(TwirledProgram, fenced=fenced, folded=self.needs.folds, physical=physical)
        program = (twirled if self.steps else Program)(*arguments, **keywords)
        if self.noiseless and Mitigation(self.level).needs.folds:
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
