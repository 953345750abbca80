"""A point's shots as plain values and arrays, and back."""

from __future__ import annotations

import copyreg
from typing import Any

from ..analysis.reuse import WeightedRecord
from ..analysis.shot_record import ShotRecord, contents_of
from ..record.profile import NoiseProfile
from ..record.shots import BasisShots, CalibrationShots, Epoch, Record
from ..statistics.shares import Shares
from . import archive, values
from .migration import migrated
from .values import State, tuples


def dump_record(record: Record) -> State:
    """Return all shots, the calibrations, and what was stated about the noise."""
    return {
        "level": record.level,
        "profile": record.profile and _dump_profile(record.profile),
        "bases": [_dump_basis_shots(each) for each in record.bases],
        "epochs": [[_dump_calibration(b) for b in epoch.batches] for epoch in record.epochs],
        "round_epochs": list(record.round_epochs),
        "calibration_shots": record.calibration_shots,
        "noiseless": record.noiseless,
        "gate_loss": record.gate_loss,
    }


def load_record(state: State) -> Record:
    """Invert :func:`dump_record`."""
    return Record(
        level=state["level"],
        profile=state["profile"] and _load_profile(state["profile"]),
        bases=tuple(map(_load_basis_shots, state["bases"])),
        epochs=tuple(Epoch(tuple(map(_load_calibration, own))) for own in state["epochs"]),
        round_epochs=tuple(state["round_epochs"]),
        calibration_shots=state["calibration_shots"],
        noiseless=state["noiseless"],
        gate_loss=state["gate_loss"],
    )


def _dump_basis_shots(shots: BasisShots) -> State:
    return {
        "round": shots.round,
        "basis": values.dump_basis(shots.basis),
        "factors": shots.factors,
        "samples": [values.dump_samples(each) for each in shots.samples],
        "wires": shots.wires,
        "twirled": shots.twirled,
        "excited": values.dump_samples(shots.excited),
    }


def _load_basis_shots(state: State) -> BasisShots:
    return BasisShots(
        round=state["round"],
        basis=values.load_basis(state["basis"]),
        factors=tuple(state["factors"]),
        samples=tuple(map(values.load_samples, state["samples"])),
        wires=tuples(state["wires"]),
        twirled=state["twirled"],
        excited=values.load_samples(state["excited"]),
    )


def _dump_calibration(batch: CalibrationShots) -> list[Any]:
    return [values.dump_setting(batch.circuit), values.dump_samples(batch.samples), batch.columns]


def _load_calibration(state: list[Any]) -> CalibrationShots:
    circuit, samples, columns = state
    return CalibrationShots(
        values.load_setting(circuit), values.load_samples(samples), tuples(columns)
    )


def _dump_profile(profile: NoiseProfile) -> State:
    return {
        "width": profile.width,
        "couplers": profile.couplers,
        "errors": profile.errors,
        "exposures": profile.exposures,
        "stated": profile.stated,
        "gates": profile.gates,
        "gate_qubits": profile.gate_qubits,
        "gate_losses": profile.gate_losses,
        "circuit_width": profile.circuit_width,
        "start_width": profile.start_width,
        "readout_loss": profile.readout_loss,
        "pairs": profile.pairs,
        "blocks": profile.blocks,
        "branchings": profile.branchings,
    }


def _load_profile(state: State) -> NoiseProfile:
    return NoiseProfile(
        width=state["width"],
        couplers=tuples(state["couplers"]),
        errors=tuple(state["errors"]),
        exposures=state["exposures"],
        stated=state["stated"],
        gates=state["gates"],
        gate_qubits=state["gate_qubits"],
        gate_losses=state["gate_losses"],
        circuit_width=state["circuit_width"],
        start_width=state["start_width"],
        readout_loss=state["readout_loss"],
        pairs=tuples(state["pairs"]),
        blocks=state["blocks"],
        branchings=state["branchings"],
    )


def dump_shot_record(record: ShotRecord) -> State:
    """Return a record with the observables and the weights of its run."""
    contents = contents_of(record)
    return {
        "terms": values.dump_terms(contents.terms),
        "record": dump_record(contents.record),
        "cliques": [values.dump_clique(clique) for clique in contents.cliques],
        "shares": list(map(values.dump_share, contents.shares.stored)),
        "bit_order": contents.bit_order,
    }


def load_shot_record(state: State, version: int = archive.VERSION) -> ShotRecord:
    """Invert :func:`dump_shot_record`. Pickles name this function, with their format version."""
    archive.check_version(version, "This pickled result")
    state = migrated("shot record", state, version)
    contents = WeightedRecord(
        record=load_record(state["record"]),
        terms=values.load_terms(state["terms"]),
        cliques=tuple(map(values.load_clique, state["cliques"])),
        shares=Shares(map(values.load_share, state["shares"])),
        bit_order=tuple(state["bit_order"]),
    )
    return ShotRecord(contents)


# A pickle holds this form too, so that it does not depend on the classes behind a record.
copyreg.pickle(ShotRecord, lambda own: (load_shot_record, (dump_shot_record(own), archive.VERSION)))
