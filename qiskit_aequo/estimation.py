"""The ask/tell loop, for people who run circuits themselves."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray

from .cache import Cache
from .circuits.preparation import SIMULATOR_GATES, without_final_measurements
from .circuits.program import Program
from .driver.priors import read_prior
from .driver.pubs import Point, Pub, read_pub
from .driver.reporting import progress_of, result_of
from .execution.packing import CALIBRATION, twirling_patterns
from .graph.bits import from_integers, pack
from .graph.families import Connectivity
from .loop.goal import Goal
from .loop.ledger import Outcome
from .loop.loop import Loop
from .loop.stages import Stages
from .options import AEQuOOptions
from .options.validation import positive, seed_sequence
from .result import AEQuOPubResult
from .statistics.samples import Samples
from .storage import archive, records
from .threads import single_blas_thread

_KIND = "estimation"
_TWIRLS = 8  # the most pairs of twirling patterns for one basis in a round


@dataclass(frozen=True, eq=False)
class Request:
    """A circuit to run ``shots`` times. Its bits are in the classical register ``register``."""

    circuit: QuantumCircuit
    shots: int
    register: str


class Estimation:
    """One estimate, round by round: run what :meth:`ask` returns, and :meth:`tell` the bits.

    >>> from qiskit.primitives import StatevectorSampler
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.h(0), circuit.cx(0, 1)
    >>> estimation = Estimation(circuit, {"XX": 1, "ZZ": 1}, options={"default_shots": 200})
    >>> while not estimation.done:
    ...     requests = estimation.ask()
    ...     job = StatevectorSampler().run([(r.circuit, None, r.shots) for r in requests])
    ...     estimation.tell([out.data[r.register] for r, out in zip(requests, job.result())])
    >>> print(f"{estimation.result().data.evs:.3f}")
    2.000

    Args:
        circuit: Prepares the state; its parameters are bound.
        observables: One observable or an array of them, as in a PUB.
        precision: The standard error to reach. If ``None``, the options' defaults apply.
        options: As for the estimator. The device is unknown, so ``commutation="auto"`` is
            qubit-wise, and of ``execution`` only ``mitigation`` applies; it is off by default.
        seed: Makes the plans reproducible.
        coupling_map: The coupled pairs of the circuit's qubits, for ``commutation="hardware"``.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        observables: Any,
        *,
        precision: float | None = None,
        options: AEQuOOptions | Mapping[str, Any] | None = None,
        seed: int | np.random.Generator | None = None,
        coupling_map: Iterable[Sequence[int]] | None = None,
    ) -> None:
        options = AEQuOOptions.coerce(options)
        precision = None if precision is None else positive("precision", precision)
        pub = read_pub((circuit, observables), precision)
        if not pub.points:
            raise ValueError("An estimation needs at least one observable.")
        terms = pub.points[0].terms
        connectivity = _connectivity(options.commutation, terms.qubits.tolist(), coupling_map)
        goal = Goal.of(
            options, precision, calibrated=terms.width * bool(options.execution.mitigation)
        )
        with single_blas_thread():
            stages = Stages.of(options)
            compiled = stages.compile(terms, connectivity)
            compiled.check_goal(goal)
            prior = None
            if options.prior is not None and len(terms):
                prior = read_prior(options.prior, compiled, circuit)
        rng = np.random.default_rng(seed_sequence(seed))
        pub = replace(pub, circuit=without_final_measurements(pub.circuit))
        self._set_up(pub, Loop(compiled, stages, goal, rng, prior=prior), [])
        self._callback = options.callback

    def _set_up(self, pub: Pub, loop: Loop, rows: list[tuple[int, int, np.ndarray]]) -> None:
        self._pub, self._loop, self._callback = pub, loop, None
        # For each request of the pending round: its order, its shots and the bits that it flips.
        self._rows = rows
        self._program = Program(
            pub.circuit,
            loop.compiled.terms.qubits.tolist(),
            target=None,
            gates=SIMULATOR_GATES,
            routed=False,
            suffixes=Cache(1024),
        )

    @property
    def done(self) -> bool:
        """Whether the estimate is complete."""
        return self._loop.done

    def ask(self) -> list[Request]:
        """Return the next round's circuits; the same ones until :meth:`tell`, and none once done.

        Each is the user's circuit followed by Clifford gates and measurements, not transpiled.
        """
        if self.done:
            return []
        with single_blas_thread():
            pending = self._loop.ask()
        if not self._rows:
            shots = dict(enumerate(order.shots for order in pending.orders))
            shots.update({CALIBRATION: pending.calibration} if pending.calibration else {})
            self._rows = [row for slot, count in shots.items() for row in self._split(slot, count)]
        requests = []
        for slot, count, flips in self._rows:
            basis = None if slot == CALIBRATION else pending.orders[slot].basis
            circuit, _ = self._program.circuit(basis, flipped=tuple(np.flatnonzero(flips).tolist()))
            requests.append(Request(circuit, count, self._program.register))
        return requests

    def _split(self, slot: int, shots: int) -> list[tuple[int, int, np.ndarray]]:
        width = self._loop.compiled.terms.width
        if not self._loop.goal.calibrated:
            return [(slot, shots, np.zeros(width, bool))]
        pairs = min(_TWIRLS, shots // 2)
        counts = np.diff(np.linspace(0, shots // 2, pairs + 1).round().astype(int)).repeat(2)
        patterns = twirling_patterns(2 * pairs, width, self._loop.rng)
        return [
            (slot, count, flips) for count, flips in zip(counts.tolist(), patterns, strict=True)
        ]

    def tell(self, outcomes: Iterable[BitArray | Mapping[str, int] | Mapping[int, int]]) -> None:
        """Take the bits of each request, in order, as a ``BitArray`` or as counts.

        Bit strings are in Qiskit's order, with bit 0 on the right. The number of shots may differ
        from the request. If anything is refused, nothing is taken, and the call can be repeated.
        """
        outcomes = list(outcomes)
        if not self._rows:
            raise ValueError("There is no round to tell: call ask() first.")
        if len(outcomes) != len(self._rows):
            raise ValueError(f"The round has {len(self._rows)} requests, not {len(outcomes)}.")
        parts: dict[int, list[Samples]] = {}
        for index, (outcome, (slot, _, flips)) in enumerate(zip(outcomes, self._rows, strict=True)):
            samples = _read_outcome(outcome, len(flips), index)
            parts.setdefault(slot, []).append(
                Samples(samples.outcomes ^ pack(flips), samples.counts)
            )
        calibration = Samples.merge(parts.pop(CALIBRATION)) if CALIBRATION in parts else None
        with single_blas_thread():
            self._loop.tell([Outcome(Samples.merge(part)) for part in parts.values()], calibration)
        self._rows = []
        if self._callback is not None:
            self._callback(progress_of(self._loop))

    def result(self) -> AEQuOPubResult:
        """Return the estimate, which is marked as partial until :attr:`done`."""
        with single_blas_thread():
            return result_of(self._pub, [self._loop], index=0, precision=self._loop.goal.precision)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to one file, atomically. A round that was asked stays asked."""
        pub, loop = self._pub, self._loop
        state = {
            "circuit": records.dump_circuit(pub.circuit),
            "metadata": records.dump_metadata(pub.metadata),
            "shape": pub.shape,
            "options": records.dump_options(loop.stages.options),
            "problem": records.dump_compiled(loop.compiled),
            "prior": records.dump_prior(loop.learner.prior),
            "loop": records.dump_loop(loop),
            "rows": self._rows,
        }
        archive.write(path, _KIND, state)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Estimation:
        """Return the estimation in a file from :meth:`save`. A callback is not saved.

        Raises:
            ValueError: If the file is truncated, damaged, foreign or from a newer release.
        """
        state = archive.read(path, _KIND)
        with archive.damage_reported(path):
            stages = Stages.of(records.load_options(state["options"]))
            compiled = records.load_compiled(state["problem"], stages)
            loop = records.load_loop(
                state["loop"], compiled, stages, records.load_prior(state["prior"])
            )
            places = np.arange(len(compiled.terms.offsets))
            points = [Point({}, compiled.terms, places, places)]
            circuit = records.load_circuit(state["circuit"])
            pub = Pub(
                circuit, tuple(state["shape"]), points, loop.goal.precision, state["metadata"]
            )
            estimation = cls.__new__(cls)
            estimation._set_up(pub, loop, [tuple(row) for row in state["rows"]])  # noqa: SLF001
        return estimation


def _connectivity(
    commutation: str, qubits: list[int], coupling_map: Iterable[Sequence[int]] | None
) -> Connectivity:
    if commutation != "hardware":
        return Connectivity("qubitwise" if commutation == "auto" else commutation)
    if coupling_map is None:
        raise ValueError("commutation='hardware' needs a coupling_map.")
    place = {qubit: index for index, qubit in enumerate(qubits)}
    pairs = [(place[a], place[b]) for a, b in coupling_map if a != b and a in place and b in place]
    return Connectivity(commutation, tuple(sorted({(min(pair), max(pair)) for pair in pairs})))


def _read_outcome(outcome: Any, width: int, index: int) -> Samples:
    problem = f"Outcome {index} must hold strings of {width} bits"
    if isinstance(outcome, BitArray):
        if outcome.num_bits != width:
            raise ValueError(f"{problem}, not {outcome.num_bits}.")
        outcome = outcome.get_int_counts()
    if not isinstance(outcome, Mapping):
        raise TypeError(
            f"Outcome {index} must be a BitArray or counts, not {type(outcome).__name__}."
        )
    strings, counts = [], []
    for key, count in outcome.items():
        if isinstance(key, str):
            key = key.split()[0] if key.strip() else key  # Qiskit puts the last register first
            if len(key) == width and set(key) <= {"0", "1"}:
                key = int(key, 2)
        if not isinstance(key, Integral) or not 0 <= int(key) < 1 << width:
            raise ValueError(f"{problem}, not {key!r}.")
        if not isinstance(count, Integral) or count < 0:
            raise ValueError(f"Outcome {index} has the count {count!r}; counts are whole numbers.")
        if count:
            strings.append(int(key))
            counts.append(count)
    if not counts:
        raise ValueError(f"Outcome {index} has no shots.")
    return Samples(pack(from_integers(strings, width)), np.array(counts, np.int64))
