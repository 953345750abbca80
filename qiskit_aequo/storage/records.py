"""Each object of a loop as plain values and arrays, and back. This is format version 1."""

from __future__ import annotations

import io
import json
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
from ..loop.ledger import Order, Outcome, Round
from ..loop.loop import Loop
from ..loop.planning import Outlook
from ..loop.stages import STEERING_OPTIONS, Stages
from ..options import AEQuOOptions
from ..statistics.covariances import Covariances
from ..statistics.priors import Prior
from ..statistics.samples import Samples
from ..statistics.tallies import Tallies

Record = dict[str, Any]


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
    return qpy.load(io.BytesIO(record.tobytes()))[0]


def dump_metadata(metadata: dict[str, Any]) -> dict[str, Any]:
    """Return a circuit's metadata, with text for whatever JSON cannot hold."""
    return json.loads(json.dumps(metadata, default=repr, skipkeys=True))


def dump_samples(samples: Samples | None) -> Any:
    """Return a histogram as a pair of arrays."""
    return samples and [samples.outcomes, samples.counts]


def load_samples(record: Any) -> Any:
    """Invert :func:`dump_samples`."""
    return record and Samples(*record)


def dump_basis(basis: Basis | None) -> Any:
    """Return a basis as its width and gates. Bits are read by these, whatever found them."""
    return basis and [basis.width, basis.gates]


def load_basis(record: Any) -> Any:
    """Invert :func:`dump_basis`."""
    return record and Basis(*tuples(record))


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
    return {"tables": tables, "histogram": dump_samples(tallies.histogram), "signed": prior.signed}


def load_prior(record: Record | None) -> Prior | None:
    """Invert :func:`dump_prior`."""
    if record is None:
        return None
    terms, joint, products = record["tables"]
    tallies = Tallies(terms, joint, products, load_samples(record["histogram"]))
    return Prior(tallies, record["signed"])


def _dump_clique(clique: Clique) -> list[Any]:
    return [clique.terms.astype("<i4"), clique.pairs]


def _load_clique(record: list[Any]) -> Clique:
    return Clique.of(record[0], tuples(record[1]))


def _dump_order(order: Order) -> Record:
    return {**vars(order), "clique": _dump_clique(order.clique), "basis": dump_basis(order.basis)}


def _load_order(record: Record) -> Order:
    clique, basis = _load_clique(record["clique"]), load_basis(record["basis"])
    return Order(**{**record, "clique": clique, "basis": basis})


_PLAIN_STATE = ("predicted", "done", "inherited")


def dump_loop(loop: Loop) -> Record:
    """Return all of a loop but its terms, options and prior."""
    ledger, pending, pool = loop.ledger, loop.pending, loop.outlook.pool
    return {
        **{name: getattr(loop, name) for name in _PLAIN_STATE},
        **vars(loop.outlook),
        "goal": asdict(loop.goal),
        "rng": loop.rng.bit_generator.state,
        "history": loop.history,
        "pool": pool and [[_dump_clique(c), fraction] for c, fraction in pool.items()],
        "orders": [_dump_order(order) for order in ledger.orders],
        "readings": [[dump_samples(each.samples), each.wires] for each in ledger.readings],
        "calibration": dump_samples(ledger.calibration),
        "pending": pending and {**vars(pending), "orders": list(map(_dump_order, pending.orders))},
    }


def load_loop(record: Record, compiled: CompiledTerms, stages: Stages, prior: Prior | None) -> Loop:
    """Invert :func:`dump_loop`."""
    rng = np.random.Generator(np.random.PCG64())
    rng.bit_generator.state = record["rng"]
    pool = record["pool"] and {_load_clique(c): fraction for c, fraction in record["pool"]}
    loop = Loop(compiled, stages, Goal(**record["goal"]), rng, prior=prior)
    loop.outlook = Outlook(pool, record["emphasis"], record["expected"], record["capped"])
    for name in _PLAIN_STATE:
        setattr(loop, name, record[name])
    loop.history = [tuple(entry) for entry in record["history"]]
    for order, (samples, wires) in zip(record["orders"], record["readings"], strict=True):
        loop.record(_load_order(order), Outcome(load_samples(samples), tuples(wires)))
    loop.ledger.calibration = load_samples(record["calibration"])
    if record["pending"] is not None:
        orders = list(map(_load_order, record["pending"]["orders"]))
        loop.pending = Round(**{**record["pending"], "orders": orders})
    return loop
