"""Where priors come from: what the user passes, and the previous call."""

from __future__ import annotations

import hashlib
import pickle
import threading
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, StabilizerState, Statevector

from ..cache import Cache
from ..circuits.digest import content_digest
from ..circuits.preparation import without_final_measurements
from ..devices.simulation.builtin import Simulation, State
from ..devices.simulation.states import DenseState
from ..inference.known_covariances import Covariances, locate
from ..options import AEQuOOptions
from ..paulis.bits import PhasedPaulis
from ..planning.compiled import CompiledTerms
from ..planning.covariances.priors import Prior
from ..planning.covariances.tallies import Tallies, View, pools_all_terms
from ..planning.goal import Goal
from ..planning.ledger import MAX_OUTCOMES
from ..planning.loop import Loop, WarmStart
from ..planning.method import method_of
from ..result import AEQuOPubResult, Evidence, Report, evidence_of
from .reporting import report_of

_REHEARSAL_SHOTS = 10**6


class PriorStore:
    """The priors of one estimator, within a bound on memory."""

    def __init__(self) -> None:
        self._given: Cache[tuple[Any, Prior]] = Cache(8)
        self._latest: Cache[_Memory] = Cache(1 << 29, _memory_size)

    def for_call(
        self, key: Hashable, compiled: CompiledTerms, circuit: QuantumCircuit, options: AEQuOOptions
    ) -> WarmStart:
        """Return the prior and the cliques to start from, for the call that ``key`` stands for."""
        source = options.prior
        content = _content(source)
        memory = self._latest.get((key, compiled.key)) if options.warm_start else None
        if memory is not None and memory.content == content:
            return memory.start()
        if source is None or not len(compiled.terms):
            return WarmStart()
        places = None if circuit.layout is None else tuple(circuit.layout.final_index_layout())
        given = content, places, compiled.key
        # The entry holds the source, so that its id stays its own.
        entry = self._given.fetch(given, lambda: (source, read_prior(source, compiled, circuit)))
        return WarmStart(entry[1])

    def remember(self, key: Hashable, loop: Loop, options: AEQuOOptions) -> None:
        """Keep what a finished loop has learned, for the next call with this key."""
        if options.warm_start and loop.history:
            self._latest.put((key, loop.compiled.key), _Memory(loop, options.prior))


class _Memory:
    """A finished loop, whose last round is tallied only if another call comes."""

    def __init__(self, loop: Loop, source: Any) -> None:
        self.source, self.content = source, _content(source)
        self.size = max(96 * loop.compiled.layout.table_size, 1 << 24)
        self._loop: Loop | None = loop
        self._start = WarmStart()
        self._lock = threading.Lock()

    def start(self) -> WarmStart:
        with self._lock:
            if (loop := self._loop) is not None:
                prior = Prior(loop.learner.tallies())
                self._start, self._loop = (
                    WarmStart(prior, loop.remaining.pool, loop.experience()),
                    None,
                )
            return self._start


def _content(source: Any) -> Hashable:
    """Return what changes with a prior, also if it is edited in place."""
    if isinstance(source, QuantumCircuit):
        return content_digest(source)
    if isinstance(source, Statevector | DensityMatrix | StabilizerState | Covariances):
        return hashlib.sha256(pickle.dumps(source)).digest()
    return id(source)  # a result does not change


def _memory_size(memory: _Memory) -> int:
    return memory.size


def read_prior(source: Any, compiled: CompiledTerms, circuit: QuantumCircuit) -> Prior:
    """Return the prior that the option ``source`` stands for."""
    if isinstance(source, Covariances):
        return _from_covariances(source, compiled)
    if isinstance(source, AEQuOPubResult):
        if not source.reports:
            raise ValueError("The result given as a prior has no parameter point.")
        source = source.reports[-1]
    if not isinstance(source, Report):
        source = _rehearse(_state_of(source, compiled, circuit), compiled)
    if source.paulis.num_qubits != compiled.terms.num_qubits:
        raise ValueError(
            f"The result given as a prior is on {source.paulis.num_qubits} qubits, and the "
            f"observables on {compiled.terms.num_qubits}."
        )
    return _from_evidence(evidence_of(source), compiled)


def _from_covariances(known: Covariances, compiled: CompiledTerms) -> Prior:
    rows = locate(known, compiled.terms)
    i, j = compiled.layout.pairs
    means = known.means
    if means is None:
        means = np.sqrt(np.clip(1 - known.matrix.diagonal(), 0, 1))
    return Prior.from_moments(
        compiled.layout,
        means[rows],
        known.matrix[rows[i], rows[j]],
        known=rows >= 0,
        signed=known.means is not None,
    )


def _from_evidence(evidence: Evidence, compiled: CompiledTerms) -> Prior:
    """Tally earlier shots for the present terms, which need not be those they were taken for."""
    terms, layout = compiled.terms, compiled.layout
    paulis = terms.paulis()
    x, z = paulis.x[:, evidence.qubits], paulis.z[:, evidence.qubits]
    shown = np.flatnonzero((x | z).sum(axis=1) == (terms.x | terms.z).sum(axis=1))
    words = replace(terms, x=x, z=z).words
    tallies = Tallies.empty(layout)
    for index, (basis, samples) in enumerate(evidence.readings if len(shown) else []):
        samples = samples.thinned(MAX_OUTCOMES, seed=index)
        own = shown if pools_all_terms(layout, basis) else basis.measured(words, shown)
        if len(own):
            images = basis.conjugate(PhasedPaulis.hermitian(x[own], z[own]))
            tallies.add(View(own, images, layout), samples)
        if np.array_equal(evidence.qubits, terms.qubits):
            tallies.keep(basis, samples)
    return Prior(tallies)


def _state_of(source: Any, compiled: CompiledTerms, circuit: QuantumCircuit) -> State:
    """Return a state or circuit given as a prior, ready to be sampled on the terms' qubits."""
    terms = compiled.terms
    qubits = terms.qubits.tolist()
    if source.num_qubits != terms.num_qubits:
        places = [] if circuit.layout is None else circuit.layout.final_index_layout()
        if source.num_qubits != len(places) or not set(qubits) <= set(places):
            raise ValueError(
                f"The prior has {source.num_qubits} qubits, and the observables {terms.num_qubits}."
            )
        qubits = [places.index(qubit) for qubit in qubits]  # a prior from before transpiling

    if isinstance(source, Statevector | DensityMatrix):
        if not np.isfinite(source.data).all() or not source.is_valid(atol=1e-6):
            raise ValueError("The prior is not a valid, normalised state.")
        vectors = source.data[None]
        if isinstance(source, DensityMatrix):
            weights, columns = np.linalg.eigh(source.data)
            vectors = (columns * np.sqrt(weights.clip(min=0))).T[weights > 1e-9]
        width = source.num_qubits
        order = [*qubits, *sorted(set(range(width)) - set(qubits))]
        axes = [0, *(width - qubit for qubit in reversed(order))]
        return DenseState(vectors.reshape(-1, *[2] * width).transpose(axes).ravel())
    if isinstance(source, StabilizerState):
        source = source.clifford.to_circuit()
    if source.num_parameters:
        raise ValueError("A circuit given as a prior must have no free parameters.")
    state = Simulation(without_final_measurements(source), qubits).state({})
    if state is None:
        raise ValueError(
            "A circuit given as a prior must be cheap to simulate: unitary, and either Clifford "
            "or on at most 24 qubits."
        )
    return state


def _rehearse(state: State, compiled: CompiledTerms) -> Report:
    """Estimate the observables on the believed state, whose shots cost nothing."""
    options = AEQuOOptions(default_shots=_REHEARSAL_SHOTS, rounds=3, growth=2)
    rng = np.random.default_rng(0)
    method = method_of(options)
    loop = Loop(
        method.compile(compiled.terms, compiled.connectivity), method, Goal.of(options, None), rng
    )
    while not loop.done:
        loop.tell([p.taken(state.sample(p.basis, p.shots, rng)) for p in loop.ask().plans])
    return report_of(loop)
