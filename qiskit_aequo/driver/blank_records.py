"""A point's record before its first shot: what is stated about the noise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from ..analysis.symmetries import plausible_loss
from ..circuits.program import Program
from ..graph.terms import Terms
from ..mitigation.extrapolation.layers import branchings
from ..mitigation.levels import Mitigation
from ..mitigation.program import TwirledProgram
from ..record.profile import NoiseProfile
from ..record.shots import Record


def blank_record(
    mitigation: Mitigation, program: Program, terms: Terms, *, noiseless: bool
) -> Record:
    """Return the record for all points of a program, on a device that may be ``noiseless``."""
    record = Record(mitigation.level, mitigation.profile(program, terms), noiseless=noiseless)
    if noiseless or record.profile is not None or not len(terms):
        return record
    stated = NoiseProfile.of(program, terms, None, program.measured)
    return replace(record, gate_loss=float(plausible_loss(stated, stated.gate_losses).sum()))


def record_at(record: Record, program: Program | None, values: Mapping[str, float]) -> Record:
    """Return a :func:`blank_record` at one parameter point."""
    if record.profile is None or not isinstance(program, TwirledProgram) or program.folded is None:
        return record
    found = branchings(program.folded.angles(values))
    return replace(record, profile=replace(record.profile, branchings=found))
