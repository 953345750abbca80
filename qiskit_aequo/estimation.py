"""The ask/tell loop, for people who run circuits themselves."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray

from .cache import Cache
from .circuits.evolution import trotter_warning
from .circuits.preparation import SIMULATOR_GATES, without_final_measurements
from .circuits.program import Program
from .devices.rows import Demand, RowRule, Rows, make_rows
from .devices.settings import sampler_settings
from .driver.builder import blank_record, record_at
from .driver.priors import read_prior
from .driver.reporting import noise_warnings, progress_of, result_of
from .driver.symmetries import with_symmetries
from .inference.samples import Samples
from .options import AEQuOOptions
from .options.estimator import stated_precision, stated_seeds
from .options.pubs import Point, Pub, read_pub
from .options.resilience import warn_of_tuning
from .options.validation import seed_sequence
from .paulis.bits import from_integers, pack
from .paulis.families import Connectivity
from .paulis.terms import Terms
from .planning.goal import Goal
from .planning.loop import Loop, WarmStart
from .planning.method import method_of
from .planning.mitigation.levels import Mitigation, wanted_mitigation
from .result import AEQuOPubResult
from .storage import archive, values
from .storage.fields import POSITIVE, dump, each, keyed, load, require
from .storage.legacy.migration import with_profile
from .storage.loops import LOOP, PRIOR, PROBLEM, ROWS, Problem, check_rows, prior_entries, prior_of
from .threads import single_blas_thread

_KIND = "estimation"
# The twirls of one circuit in a round: if only its readout is twirled, and if its gates are too.
# The latter are more, since the error bar has to measure the spread between them. More twirls give
# a more reliable error bar, and more requests.
_ROWS = RowRule(limit=10**18, twirls=(8, 16))
_SAVED = keyed(
    dict,
    circuit=values.CIRCUIT,
    metadata=values.METADATA,
    shape=each(POSITIVE),
    options=values.OPTIONS,
    problem=PROBLEM,
    prior=PRIOR | None,
    loop=LOOP,
    rows=each(ROWS, kind=list),
)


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
        precision: The standard error to reach, or one for each observable. If ``None``, the
            options' defaults apply.
        options: As for the estimator. The device is unknown, so ``commutation="auto"`` is
            qubit-wise, and nothing is mitigated unless ``resilience_level`` or one of its
            switches asks for it. The other options for a device do not apply.
        seed: Makes the plans reproducible.
        coupling_map: The coupled pairs of the circuit's qubits, for ``commutation="hardware"``.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        observables: Any,
        *,
        precision: ArrayLike | None = None,
        options: AEQuOOptions | Mapping[str, Any] | None = None,
        seed: int | np.random.Generator | None = None,
        coupling_map: Iterable[Sequence[int]] | None = None,
    ) -> None:
        options = AEQuOOptions.coerce(options)
        pub = read_pub((circuit, observables, None, precision), stated_precision(options))
        if pub.exact:
            raise ValueError("An Estimation takes its values from shots: precision must exceed 0.")
        if not pub.points:
            raise ValueError("An estimation needs at least one observable.")
        _check_device_options(options)
        warn_of_tuning(options.resilience)
        if message := trotter_warning(pub.circuit):
            warnings.warn(message, stacklevel=2)
        (pub,) = with_symmetries([pub], options)
        terms = pub.points[0].terms
        mitigation = wanted_mitigation(options, noisy=False)
        connectivity = _connectivity(options.commutation, terms.qubits.tolist(), coupling_map)
        goal = Goal.of(options, pub.points[0].precision, mitigation, qubits=terms.width)
        pub = replace(pub, circuit=without_final_measurements(pub.circuit))
        program = _program(pub.circuit, terms, mitigation)
        with single_blas_thread():
            method = method_of(options, mitigation)
            compiled = method.compile(terms, connectivity)
            goal = compiled.fitted(goal)
            prior = None
            if options.prior is not None and len(terms):
                prior = read_prior(options.prior, compiled, circuit)
        if seed is None:
            seed = next(iter(stated_seeds(options).values()), None)
        rng = np.random.default_rng(seed_sequence(seed))
        record = record_at(blank_record(mitigation, program, terms, noiseless=False), program, {})
        self._set_up(pub, program, Loop(compiled, method, goal, rng, WarmStart(prior), record), [])
        self._callback = options.callback

    def _set_up(self, pub: Pub, program: Program, loop: Loop, rows: list[Rows]) -> None:
        self._pub, self._program, self._loop, self._callback = pub, program, loop, None
        self._rows = rows  # of the pending round; each row is a request

    @property
    def done(self) -> bool:
        """Whether the estimate is complete."""
        return self._loop.done

    def ask(self) -> list[Request]:
        """Return the next round's circuits; the same ones until :meth:`tell`, and none once done.

        Each is the user's circuit followed by Clifford gates and measurements, not transpiled, or
        a calibration. At resilience level 2 the user's circuit is twirled and folded.
        """
        if self.done:
            return []
        with single_blas_thread():
            pending = self._loop.ask()
        if not self._rows:
            demands = [Demand((0, i), 0, *request) for i, request in enumerate(pending.requests())]
            self._rows = make_rows(demands, {0: self._program}, _ROWS, self._loop.rng)
        requests = []
        for part in self._rows:
            for circuit, rows, shots in part.sampler_pubs(self._program, [{}]):
                bound = [circuit] if rows is None else map(circuit.assign_parameters, rows)
                requests += [Request(each, shots, self._program.register) for each in bound]
        return requests

    def tell(self, outcomes: Iterable[BitArray | Mapping[str, int] | Mapping[int, int]]) -> None:
        """Take the bits of each request, in order, as a ``BitArray`` or as counts.

        Bit strings are in Qiskit's order, with bit 0 on the right. The number of shots may differ
        from the request. If anything is refused, nothing is taken, and the call can be repeated.
        """
        outcomes = list(outcomes)
        if not self._rows:
            raise ValueError("There is no round to tell: call ask() first.")
        if len(outcomes) != (count := sum(len(part.keys) for part in self._rows)):
            raise ValueError(f"The round has {count} requests, not {len(outcomes)}.")
        measured = self._loop.compiled.terms.width
        widths = [part.flips.shape[1] or measured for part in self._rows for _ in part.keys]
        rows = map(_read_outcome, outcomes, widths, range(count))
        found: dict[int, list[Samples]] = {}
        for part in self._rows:
            own = list(islice(rows, len(part.keys)))
            for (_, place), samples in part.by_key(self._program, own):
                found.setdefault(place, []).append(samples)
        bits = {place: (Samples.merge(each), None) for place, each in found.items()}
        bases, calibrations = self._loop.ask().received(bits)
        with single_blas_thread():
            self._loop.tell([each for each in bases if each], calibrations)
        self._rows = []
        if self._callback is not None:
            self._callback(progress_of(self._loop))

    def result(self) -> AEQuOPubResult:
        """Return the estimate, which is marked as partial until :attr:`done`."""
        with single_blas_thread():
            result = self._result()
            messages = noise_warnings(self._loop, result.reports[0]) if self.done else []
        for message in messages:
            warnings.warn(message, stacklevel=2)
        return result

    def _result(self) -> AEQuOPubResult:
        pub, precision = self._pub, self._loop.goal.precision
        if isinstance(precision, np.ndarray):
            precision = precision.reshape(pub.shape)
        return result_of(pub, [self._loop], [None], 0, precision)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to one file, atomically. A pending round is saved with it."""
        pub, loop = self._pub, self._loop
        prior = loop.learner.prior
        entries = {
            "circuit": pub.circuit,
            "metadata": pub.metadata,
            "shape": pub.shape,
            "options": loop.method.options,
            "problem": Problem(loop.compiled.terms, loop.compiled.connectivity),
            "prior": prior and prior_entries(prior, loop.compiled.layout),
            "loop": loop.state(),
            "rows": self._rows,
        }
        archive.write(path, _KIND, dump(_SAVED, entries))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Estimation:
        """Return the estimation in a file from :meth:`save`. A callback is not saved.

        Raises:
            ValueError: If the file is truncated, damaged, foreign or from a newer release.
        """
        state = archive.read(path, _KIND)
        with archive.damage_reported(path):
            saved = load(_SAVED, state)
            circuit, own, terms = saved["circuit"], saved["loop"], saved["problem"].terms
            fits = circuit.num_qubits == terms.num_qubits and not circuit.num_parameters
            require(fits, "its circuit does not fit its observables")
            check_rows(saved["rows"], [own], [0])
            method = method_of(saved["options"], mitigation := own.goal.mitigation)
            compiled, program = (
                method.compile(*saved["problem"]),
                _program(circuit, terms, mitigation),
            )
            start = WarmStart(saved["prior"] and prior_of(saved["prior"], compiled.layout))
            loop = Loop(compiled, method, own.goal, np.random.default_rng(), start)
            loop.restore(with_profile(own, mitigation.profile(program, terms)))
            places = np.arange(len(terms.offsets))
            points = [Point({}, terms, places, places)]
            pub = Pub(circuit, saved["shape"], points, None, saved["metadata"])
            estimation = cls.__new__(cls)
            estimation._set_up(pub, program, loop, saved["rows"])  # noqa: SLF001
            with single_blas_thread():
                estimation._result()  # noqa: SLF001  # fails if the saved parts are inconsistent
        return estimation


def _check_device_options(options: AEQuOOptions) -> None:
    of_aer = [name for name in ("backend_options", "run_options") if getattr(options, name)]
    names = [*sampler_settings(options), *of_aer]
    if names:
        raise ValueError(
            f"An Estimation runs no circuits, so it cannot honour {', '.join(names)}. Set that "
            "where you run them."
        )
    if options.execution.checkpoint is not None:
        warnings.warn(
            "An Estimation writes no checkpoint, although execution.checkpoint is set. Call its "
            "save method after each tell to keep the shots.",
            stacklevel=3,
        )


def _program(circuit: QuantumCircuit, terms: Terms, mitigation: Mitigation) -> Program:
    return mitigation.program(
        circuit,
        terms.qubits.tolist(),
        target=None,
        gates=SIMULATOR_GATES,
        routed=False,
        suffixes=Cache(1024),
        fenced=True,  # the user's transpiler would cancel repeated gates
        physical=True,
    )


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
