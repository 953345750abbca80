"""Each object of a loop as plain values and arrays, and back. This is format version 2."""

from __future__ import annotations

import io
import json
import struct
from dataclasses import asdict, fields
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qpy
from qiskit.quantum_info import PauliList

from ..circuits.basis import Basis
from ..graph.commutation import Clique
from ..graph.families import Connectivity
from ..graph.terms import Terms
from ..loop.compiled import CompiledTerms
from ..loop.goal import Goal
from ..loop.loop import Loop, WarmStart
from ..loop.planning import Outlook
from ..loop.rounds import NoiseLevel, Order, Outcome, Round
from ..loop.stages import STEERING_OPTIONS, Stages
from ..mitigation.correction import Epoch
from ..mitigation.profile import NoiseProfile
from ..mitigation.settings import Calibration, CalibrationShots, Measurement, Setting
from ..options import AEQuOOptions
from ..statistics.covariances import Covariances
from ..statistics.priors import Prior
from ..statistics.samples import Samples
from ..statistics.tallies import Tallies

Record = dict[str, Any]

_MOST_UNNAMED_BITS = 1 << 16  # a bit outside any register takes no room in QPY


def tuples(value: Any) -> Any:
    """Return nested lists, as JSON gives them, as nested tuples."""
    return tuple(map(tuples, value)) if isinstance(value, list | tuple) else value


def dump_circuit(circuit: QuantumCircuit) -> np.ndarray:
    """Return the circuit as QPY bytes, without its metadata, which may be anything."""
    plain, buffer = circuit.copy(), io.BytesIO()
    plain.metadata = {}
    try:
        qpy.dump(plain, buffer, version=qpy.QPY_COMPATIBILITY_VERSION)  # older Qiskits read this
    except qpy.QpyError:
        qpy.dump(plain, buffer := io.BytesIO())
    return np.frombuffer(buffer.getvalue(), np.uint8)


def load_circuit(record: np.ndarray) -> QuantumCircuit:
    """Invert :func:`dump_circuit`."""
    data = record.tobytes()
    # Qiskit makes all the bits that a header states before it reads on, which can fill the memory.
    start = 25 if data[6] < 16 else 33  # version 16 added a table of offsets
    if max(struct.unpack_from("!II", data, start)) > len(data) + _MOST_UNNAMED_BITS:
        raise ValueError("its circuit states more bits than it can hold")
    return qpy.load(io.BytesIO(data))[0]


def dump_metadata(metadata: dict[str, Any]) -> dict[str, Any]:
    """Return a circuit's metadata, with text for whatever JSON cannot hold."""
    return json.loads(json.dumps(metadata, default=repr, skipkeys=True))


def dump_samples(samples: Samples | None) -> Any:
    """Return a histogram as its arrays."""
    return samples and [samples.outcomes, samples.counts, samples.twirls]


def load_samples(record: Any) -> Any:
    """Invert :func:`dump_samples`."""
    return record and Samples(*record)


def dump_basis(basis: Basis | None) -> Any:
    """Return a basis as its width and gates. Bits are read by these, whatever found them."""
    return basis and [basis.width, basis.gates]


def load_basis(record: Any) -> Any:
    """Invert :func:`dump_basis`."""
    return record and Basis(*tuples(record))


def dump_setting(setting: Setting) -> Record:
    """Return what a circuit measures."""
    if isinstance(setting, Measurement):
        return {"basis": dump_basis(setting.basis), "factor": setting.factor}
    return asdict(setting)


def load_setting(record: Record) -> Any:
    """Invert :func:`dump_setting`."""
    if "basis" in record:
        return Measurement(load_basis(record["basis"]), record["factor"])
    return Calibration(**{name: tuples(value) for name, value in record.items()})


def dump_profile(profile: NoiseProfile | None) -> Record | None:
    """Return what is stated about the noise of a mitigated estimate."""
    return None if profile is None else dict(vars(profile))


def load_profile(record: Record | None) -> NoiseProfile | None:
    """Invert :func:`dump_profile`."""
    return None if record is None else NoiseProfile(**{k: tuples(v) for k, v in record.items()})


def dump_options(options: AEQuOOptions) -> Record:
    """Return the options that steer a loop, where they differ from the defaults."""

    def changes(given: Any, default: Any) -> Record:
        return {
            field.name: getattr(given, field.name)
            for field in fields(given)
            if getattr(given, field.name) != getattr(default, field.name)
        }

    default = AEQuOOptions()
    record = {
        name: value for name, value in changes(options, default).items() if name in STEERING_OPTIONS
    }
    for name in ("cliques", "statistics", "neural"):
        if name in record:
            record[name] = changes(record[name], getattr(default, name))
    final = options.statistics.final
    if isinstance(final, Covariances):
        record["statistics"]["final"] = [final.paulis.to_labels(), final.matrix, final.means]
    return record


def load_options(record: Record) -> AEQuOOptions:
    """Invert :func:`dump_options`."""
    statistics = dict(record.get("statistics", {}))
    if isinstance(statistics.get("final"), list):
        labels, matrix, means = statistics["final"]
        statistics["final"] = Covariances(PauliList(labels), matrix, means)
    return AEQuOOptions.coerce({**record, "statistics": statistics})


def dump_compiled(compiled: CompiledTerms) -> Record:
    """Return the terms, in the order that cliques refer to, and the device's rules."""
    terms = {field.name: getattr(compiled.terms, field.name) for field in fields(Terms)}
    return {"terms": terms, "connectivity": vars(compiled.connectivity)}


def load_compiled(record: Record, stages: Stages) -> CompiledTerms:
    """Invert :func:`dump_compiled`."""
    connectivity = Connectivity(**{k: tuples(v) for k, v in record["connectivity"].items()})
    return stages.compile(Terms(**record["terms"]), connectivity)


def dump_prior(prior: Prior | None) -> Record | None:
    """Return a prior's tallies."""
    if prior is None:
        return None
    tallies = prior.tallies
    tables = [tallies.terms, tallies.joint, tallies.products]
    return {
        "tables": tables,
        "histogram": dump_samples(tallies.histogram),
        "rotated": [[dump_basis(basis), dump_samples(own)] for basis, own in tallies.rotated],
        "signed": prior.signed,
    }


def load_prior(record: Record | None) -> Prior | None:
    """Invert :func:`dump_prior`."""
    if record is None:
        return None
    terms, joint, products = record["tables"]
    rotated = tuple((load_basis(b), load_samples(own)) for b, own in record["rotated"])
    tallies = Tallies(terms, joint, products, load_samples(record["histogram"]), rotated)
    return Prior(tallies, record["signed"])


def _dump_clique(clique: Clique) -> list[Any]:
    return [clique.terms.astype("<i4"), clique.pairs]


def _load_clique(record: list[Any]) -> Clique:
    return Clique.of(record[0], tuples(record[1]))


def _dump_order(order: Order) -> Record:
    return {**vars(order), "clique": _dump_clique(order.clique), "basis": dump_basis(order.basis)}


def _load_order(record: Record) -> Order:
    clique, basis = _load_clique(record["clique"]), load_basis(record["basis"])
    levels = tuple(NoiseLevel(*level) for level in record["levels"])
    return Order(**{**record, "clique": clique, "basis": basis, "levels": levels})


_PLAIN_STATE = ("predicted", "done", "inherited")


def dump_loop(loop: Loop) -> Record:
    """Return all of a loop but its terms, its stages and its start."""
    ledger, pending, pool = loop.ledger, loop.pending, loop.outlook.pool
    return {
        **{name: getattr(loop, name) for name in _PLAIN_STATE},
        **vars(loop.outlook),
        "goal": asdict(loop.goal),
        "rng": loop.rng.bit_generator.state,
        "history": loop.history,
        "pool": pool and [[_dump_clique(c), fraction] for c, fraction in pool.items()],
        "orders": [_dump_order(order) for order in ledger.orders],
        "readings": [
            [[dump_samples(reading.samples) for reading in levels], levels[0].wires]
            for levels in ledger.levels
        ],
        "epochs": [
            [[dump_setting(batch.circuit), dump_samples(batch.samples)] for batch in epoch.batches]
            for epoch in ledger.epochs
        ],
        "round_epochs": ledger.round_epochs,
        "calibration_shots": ledger.calibration_shots,
        "pending": pending and _dump_round(pending),
    }


def load_loop(record: Record, compiled: CompiledTerms, stages: Stages, start: WarmStart) -> Loop:
    """Invert :func:`dump_loop`."""
    rng = np.random.Generator(np.random.PCG64())
    rng.bit_generator.state = record["rng"]
    loop = Loop(compiled, stages, Goal(**record["goal"]), rng, start)
    pool = record["pool"] and {_load_clique(c): fraction for c, fraction in record["pool"]}
    loop.outlook = Outlook(**{**{f.name: record[f.name] for f in fields(Outlook)}, "pool": pool})
    for name in _PLAIN_STATE:
        setattr(loop, name, record[name])
    loop.history = [tuple(entry) for entry in record["history"]]
    for order, (samples, wires) in zip(record["orders"], record["readings"], strict=True):
        loop.record(_load_order(order), Outcome(tuple(map(load_samples, samples)), tuples(wires)))
    ledger = loop.ledger
    ledger.epochs = [
        Epoch(
            [CalibrationShots(load_setting(c), load_samples(s)) for c, s in batches],
            ledger.calibrated,
        )
        for batches in record["epochs"]
    ]
    ledger.round_epochs = list(record["round_epochs"])
    ledger.calibration_shots = record["calibration_shots"]
    loop.pending = record["pending"] and _load_round(record["pending"])
    for order in loop.pending.orders if loop.pending else ():
        compiled.decoder(order.clique, order.basis)  # refuses a wrong basis before its shots
    return loop


def _dump_round(planned: Round) -> Record:
    calibrations = [
        [dump_setting(circuit), shots] for circuit, shots in planned.calibrations.items()
    ]
    return {
        **vars(planned),
        "orders": list(map(_dump_order, planned.orders)),
        "calibrations": calibrations,
    }


def _load_round(record: Record) -> Round:
    calibrations = {load_setting(circuit): shots for circuit, shots in record["calibrations"]}
    orders = list(map(_load_order, record["orders"]))
    return Round(**{**record, "orders": orders, "calibrations": calibrations})
