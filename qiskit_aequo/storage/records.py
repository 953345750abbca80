"""The stored shapes of terms and of a point's shots."""

from __future__ import annotations

import copyreg
import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from ..circuits.basis import GATES, Basis, Calibration
from ..inference.analysis import TECHNIQUES
from ..inference.profile import NoiseProfile
from ..inference.record import BasisShots, CalibrationShots, Epoch, Record
from ..inference.reuse import WeightedRecord
from ..inference.samples import Samples
from ..inference.shares import Share, Shares, SparseShare, compact, dense
from ..inference.shot_record import ShotRecord, contents_of
from ..paulis.commutation import Clique
from ..paulis.symmetries import symmetries_of, with_symmetries
from ..paulis.terms import Terms
from . import archive
from .fields import (
    COUNT,
    FLAG,
    NUMBER,
    TEXT,
    Shape,
    State,
    array,
    checked,
    converted,
    dump,
    each,
    either,
    index,
    keyed,
    listed,
    load,
    require,
    sized,
)
from .legacy.migration import migrated

_MANY = 2**20  # more qubits than any device has
_QUBIT: Shape = Annotated[COUNT, Field(lt=_MANY)]
FACTOR: Shape = Annotated[NUMBER, Field(ge=1, le=1000)]
PAIRS = each(listed(COUNT, COUNT))
VALUES = array("f", "observables")


def sizes_of(terms: Terms) -> dict[str, int]:
    """Return the named sizes that the shapes of a point's shots refer to."""
    words, observables = max(1, -(-terms.width // 64)), len(terms.offsets)
    return {"terms": len(terms), "width": terms.width, "words": words, "observables": observables}


def _terms(symmetries: tuple[str, ...], **arrays: Any) -> Terms:
    terms = Terms(**arrays)
    require(set(terms.qubits.tolist()) <= set(range(terms.num_qubits)), "it reads unknown qubits")
    found = symmetries_of(terms, symmetries)
    own = terms if found is None else with_symmetries(terms, found)
    require(own.width == terms.width, "its symmetries act on qubits that were not read")
    return own


TERMS = checked(
    keyed(
        _terms,
        x=array("b", "=terms", "=width"),
        z=array("b", "terms", "width"),
        coefficients=array("f", "terms", "=columns"),
        offsets=array("f", "columns"),
        qubits=array("i", "width"),
        num_qubits=COUNT,
        symmetries=converted(each(TEXT), tuple, lambda own: [] if own is None else own.to_labels()),
    ),
    lambda terms, sizes: sizes.update(sizes_of(terms)),
)


def samples(words: str | None = None) -> Shape:
    """Return the shape of a histogram. Its last entry may be left out."""
    labels = array("iu", "rows") | None
    entries = listed(array("u", "=rows", words), array("iuf", "rows"), labels, labels)
    padded = BeforeValidator(lambda own: (*own, None)[:4] if isinstance(own, list | tuple) else own)
    return converted(
        Annotated[entries, padded],
        lambda own: Samples(*own),
        lambda own: (own.outcomes, own.counts, own.twirls, own.excited),
    )


def _basis(own: tuple[Any, ...]) -> Basis:
    for name, qubits in set(own[1]):
        fits = name in GATES and len(qubits) == GATES[name].num_qubits and max(qubits) < own[0]
        require(fits, f"it cannot have the gate {name!r} on {qubits}")
    return Basis(*own)


# Bits are read by these gates, whatever found them. A large plan has millions.
_GATES: Shape = tuple[tuple[TEXT, tuple[COUNT, ...]], ...]
BASIS = converted(listed(COUNT, _GATES), _basis, lambda basis: (basis.width, basis.gates))
CALIBRATION = keyed(
    Calibration,
    kind=Literal["readout", "couplers", "waits", "start", "reference"],
    couplers=each(listed(COUNT, COUNT, COUNT)),
    turned=each(COUNT),
    width=COUNT,
)
CLIQUE = converted(
    listed(
        array("i", "=members", below="terms"), each(listed(index("width"), index("width"))) | None
    ),
    lambda own: Clique.of(*own),
    lambda clique: (clique.terms.astype("<i4"), clique.pairs),
)
_SPARSE = listed(listed(COUNT, COUNT), array("i", "=entries"), array("f", "entries"))
SHARE = either(
    lambda own: isinstance(own, np.ndarray),
    converted(array("f", None, None), compact, dense),
    converted(_SPARSE, lambda own: SparseShare(*own), tuple),
)
SHARES = converted(each(SHARE), Shares, lambda shares: shares.stored)


def check_shares(cliques: Sequence[Clique], shares: Sequence[Share], observables: int) -> None:
    """Raise a ``ValueError`` unless there is a share for each clique, and it fits."""
    shapes = [(len(clique.terms), observables) for clique in cliques]
    require([share.shape for share in shares] == shapes, "its shares do not fit its cliques")
    for own in (own for own in shares if isinstance(own, SparseShare)):
        inside = (own.places >= 0) & (own.places < math.prod(own.shape))
        require(inside.all(), "a share has entries outside itself")


def _profile(**fields: Any) -> NoiseProfile:
    own = NoiseProfile(**fields)
    require(len(own.errors) in (0, len(own.couplers or ())), "its errors do not fit its couplers")
    require(np.all(np.less(own.pairs, own.start_qubits)), "its pairs have unknown qubits")
    require(np.all((own.gate_qubits >= -1) & (own.gate_qubits < _MANY)), "a gate has no qubit")
    return own


_PROFILE = keyed(
    _profile,
    width=COUNT,
    couplers=PAIRS | None,
    errors=each(NUMBER),
    exposures=array("f", "terms"),
    stated=FLAG,
    gates=COUNT,
    gate_qubits=array("i", "=gates", None),
    gate_losses=array("f", "gates"),
    circuit_width=_QUBIT,
    start_width=_QUBIT,
    readout_loss=Annotated[NUMBER, Field(ge=0, le=2)],
    pairs=PAIRS,
    blocks=COUNT,
    branchings=Annotated[NUMBER, Field(ge=0, le=1e12)],
)
_BASIS_SHOTS = keyed(
    BasisShots,
    round=COUNT,
    basis=BASIS,
    factors=each(FACTOR | None, 1),
    samples=each(samples("words")),
    wires=sized(each(COUNT), "width") | None,
    twirled=FLAG,
    excited=samples("words") | None,
)
_CALIBRATION_SHOTS = converted(
    listed(CALIBRATION, samples(), each(COUNT) | None),
    lambda own: CalibrationShots(*own),
    lambda batch: (batch.circuit, batch.samples, batch.columns),
)


def excitable(record: Record) -> set[int]:
    """Return the numbers by which excited shots can name their qubit."""
    return set(range(len(np.unique(record.profile.pairs if record.profile else ()))))


def _check_record(record: Record, sizes: dict[str, int]) -> None:
    rounds = set(range(len(record.round_epochs)))
    require({each.round for each in record.bases} == rounds, "its bases do not fit its rounds")
    require(max(record.round_epochs, default=-1) < len(record.epochs), "it lacks an epoch")
    require(record.profile is not None or not record.steps, "its steps lack their profile")
    for own in record.bases:
        require(len(own.samples) == len(own.factors), "it lacks the bits of a noise factor")
        if own.excited is not None and own.excited.excited is not None:
            require(set(own.excited.excited.tolist()) <= excitable(record), "it excites no qubit")


RECORD = checked(
    keyed(
        Record,
        level=Annotated[COUNT, Field(le=2)],
        steps=each(checked(TEXT, lambda name, _: require(name in TECHNIQUES, "is no known step"))),
        profile=_PROFILE | None,
        bases=each(_BASIS_SHOTS),
        epochs=each(converted(each(_CALIBRATION_SHOTS), Epoch, lambda epoch: epoch.batches)),
        round_epochs=each(COUNT),
        calibration_shots=COUNT,
        noiseless=FLAG,
        gate_loss=NUMBER,
    ),
    _check_record,
)


def _shot_record(own: WeightedRecord) -> ShotRecord:
    require(len(own.cliques) == len(own.record.bases), "it has not one clique for each basis")
    require(sorted(own.bit_order) == [*range(own.terms.width)], "its bits are not its qubits")
    check_shares(own.cliques, own.shares.stored, len(own.terms.offsets))
    return ShotRecord(own)


_WEIGHTED_RECORD = keyed(
    WeightedRecord,
    terms=TERMS,
    record=RECORD,
    cliques=each(CLIQUE),
    shares=SHARES,
    bit_order=each(COUNT),
)
SHOT_RECORD = converted(_WEIGHTED_RECORD, _shot_record, contents_of)


def load_shot_record(state: State, version: int) -> ShotRecord:
    """Return a pickled record. Pickles name this function, with their format version."""
    archive.check_version(version, "This pickled result")
    record: ShotRecord = load(SHOT_RECORD, migrated("shot record", state, version))
    return record


# A pickle holds the stored form too, so that it does not depend on the classes behind a record.
copyreg.pickle(
    ShotRecord, lambda own: (load_shot_record, (dump(SHOT_RECORD, own), archive.VERSION))
)
