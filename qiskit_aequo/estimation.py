"""The ask/tell loop, for people who run circuits themselves."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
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
from .driver.reporting import noise_warnings, progress_of, result_of
from .execution.settings import sampler_settings
from .graph.bits import from_integers, pack
from .graph.families import Connectivity
from .graph.terms import Terms
from .loop.goal import Goal
from .loop.loop import Loop, WarmStart
from .loop.stages import Stages
from .mitigation.profile import NoiseProfile
from .mitigation.program import TwirledProgram
from .mitigation.settings import Measurement, Setting
from .mitigation.twirling import flip_patterns
from .options import AEQuOOptions
from .options.estimator import stated_seeds, wants_extrapolation, wants_readout_mitigation
from .options.validation import positive, seed_sequence
from .result import AEQuOPubResult
from .statistics.samples import Samples
from .storage import archive, records
from .threads import single_blas_thread

_KIND = "estimation"
_TWIRLS = 8  # the most pairs of twirling patterns for one basis in a round
_GATE_TWIRLS = 16  # and if its gates are twirled too, whose spread the error bar has to show

_Row = tuple[int, int, np.ndarray]  # of a request: its number in the round, its shots, its flips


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
        _refuse_device_options(options)
        terms, extrapolated = pub.points[0].terms, wants_extrapolation(options)
        mitigated = bool(wants_readout_mitigation(options))
        connectivity = _connectivity(options.commutation, terms.qubits.tolist(), coupling_map)
        calibrated = terms.width if mitigated else 0
        goal = Goal.of(options, precision, calibrated=calibrated, extrapolated=extrapolated)
        pub = replace(pub, circuit=without_final_measurements(pub.circuit))
        program = _program(pub.circuit, terms, goal)
        with single_blas_thread():
            stages = Stages.of(options).mitigating(
                _profile(program, terms, goal), extrapolated=extrapolated
            )
            compiled = stages.compile(terms, connectivity)
            compiled.check_goal(goal)
            prior = None
            if options.prior is not None and len(terms):
                prior = read_prior(options.prior, compiled, circuit)
        if seed is None:
            seed = next(iter(stated_seeds(options).values()), None)
        rng = np.random.default_rng(seed_sequence(seed))
        self._set_up(pub, program, Loop(compiled, stages, goal, rng, WarmStart(prior)), [], 0)
        self._callback = options.callback

    def _set_up(self, pub: Pub, program: Program, loop: Loop, rows: list[_Row], seed: int) -> None:
        self._pub, self._program, self._loop, self._callback = pub, program, loop, None
        self._rows, self._seed = rows, seed  # of the pending round; the seed is that of its twirls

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
        settings = {number: setting for number, setting, _ in pending.requests()}
        if not self._rows:
            self._rows = [row for each in pending.requests() for row in self._split(*each)]
            self._seed = int(self._loop.rng.integers(2**62)) if self._loop.goal.calibrated else 0
        requests, rng = [], np.random.default_rng(self._seed)
        for number, group in groupby(self._rows, key=lambda row: row[0]):
            _, counts, flips = zip(*group, strict=True)
            circuits = self._circuits(settings[number], np.array(flips), rng)
            register = self._program.register
            requests += [Request(*each, register) for each in zip(circuits, counts, strict=True)]
        return requests

    def _split(self, number: int, setting: Setting, shots: int) -> list[_Row]:
        program, width = self._program, self._loop.compiled.terms.width
        if not isinstance(program, TwirledProgram):
            return [(number, shots, np.zeros(width, bool))]
        pairs = min(_GATE_TWIRLS if program.has_twirled_gates(setting) else _TWIRLS, shots // 2)
        counts = np.diff(np.linspace(0, shots // 2, pairs + 1).round().astype(int)).repeat(2)
        patterns = flip_patterns(2 * pairs, width, self._loop.rng)
        return [(number, *each) for each in zip(counts.tolist(), patterns, strict=True)]

    def _circuits(
        self, setting: Setting, flips: np.ndarray, rng: np.random.Generator
    ) -> list[QuantumCircuit]:
        if not isinstance(self._program, TwirledProgram):
            assert isinstance(setting, Measurement)
            return [self._program.circuit(setting.basis)[0]]
        template, rows, _ = self._program.rows(
            [setting] * len(flips), [{}] * len(flips), flips, rng
        )
        return [template.assign_parameters(row) for row in rows]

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
        for index, (outcome, (number, _, flips)) in enumerate(
            zip(outcomes, self._rows, strict=True)
        ):
            read = _read_outcome(outcome, len(flips), index)
            parts.setdefault(number, []).append(Samples(read.outcomes ^ pack(flips), read.counts))
        pending = self._loop.ask()
        samples = {
            number: self._merged(setting, parts[number])
            for number, setting, _ in pending.requests()
        }
        told = [outcome for outcome in pending.outcomes(samples, {}) if outcome]
        with single_blas_thread():
            self._loop.tell(told, pending.calibration_shots(samples))
        self._rows = []
        if self._callback is not None:
            self._callback(progress_of(self._loop))

    def _merged(self, setting: Setting, parts: list[Samples]) -> Samples:
        program = self._program
        if isinstance(program, TwirledProgram) and program.has_twirled_gates(setting):
            return Samples.of_twirled_pairs(parts)
        return Samples.merge(parts)

    def result(self) -> AEQuOPubResult:
        """Return the estimate, which is marked as partial until :attr:`done`."""
        with single_blas_thread():
            result = result_of(
                self._pub, [self._loop], [None], index=0, precision=self._loop.goal.precision
            )
            messages = list(noise_warnings(self._loop, result.reports[0])) if self.done else []
        for message in messages:
            warnings.warn(message, stacklevel=2)
        return result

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
            "profile": records.dump_profile(loop.stages.mitigation.profile),
            "extrapolated": loop.goal.extrapolated,
            "rows": self._rows,
            "seed": self._seed,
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
            circuit, goal = records.load_circuit(state["circuit"]), Goal(**state["loop"]["goal"])
            if circuit.num_qubits != compiled.terms.num_qubits or circuit.num_parameters:
                raise ValueError("its circuit does not fit its observables")
            program = _program(circuit, compiled.terms, goal)
            profile = records.load_profile(state["profile"]) or _profile(
                program, compiled.terms, goal
            )
            stages = stages.mitigating(profile, extrapolated=state["extrapolated"])
            start = WarmStart(records.load_prior(state["prior"]))
            loop = records.load_loop(state["loop"], compiled, stages, start)
            places = np.arange(len(compiled.terms.offsets))
            points = [Point({}, compiled.terms, places, places)]
            pub = Pub(
                circuit, tuple(state["shape"]), points, loop.goal.precision, state["metadata"]
            )
            estimation = cls.__new__(cls)
            rows = [tuple(row) for row in state["rows"]]
            estimation._set_up(pub, program, loop, rows, state["seed"])  # noqa: SLF001
            # What is saved must make sense together.
            with single_blas_thread():
                result_of(pub, [loop], [None], index=0, precision=loop.goal.precision)
        return estimation


def _refuse_device_options(options: AEQuOOptions) -> None:
    names = [*sampler_settings(options), *(["backend_options"] if options.backend_options else [])]
    if names:
        raise ValueError(
            f"An Estimation runs no circuits, so it cannot honour {', '.join(names)}. Set that "
            "where you run them."
        )


def _program(circuit: QuantumCircuit, terms: Terms, goal: Goal) -> Program:
    kind = TwirledProgram if goal.calibrated else Program
    program = kind(
        circuit,
        terms.qubits.tolist(),
        target=None,
        gates=SIMULATOR_GATES,
        routed=False,
        suffixes=Cache(1024),
    )
    if isinstance(program, TwirledProgram):
        program.fenced = True  # the user's transpiler would cancel repeated gates
    return program


def _profile(program: Program, terms: Terms, goal: Goal) -> NoiseProfile | None:
    if not isinstance(program, TwirledProgram):
        return None
    return NoiseProfile.of(program, terms, folded=goal.extrapolated)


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
