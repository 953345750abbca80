"""The circuits of a mitigated estimate.

A *setting* is a measurement or a calibration that a round asks for. It runs as a *template*, a
parameterized circuit, and each twirl is one *row* of parameter values. The *suffix* is the end of
that circuit: the gates of the basis or the calibration, and the measurements.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ..paulis.commutation import Pairs
from .basis import GATES, Basis, Calibration, Measurement, Setting
from .cliffords import clifford_circuit
from .delays import Points
from .folding.templates import FoldedTemplates, folds
from .preparation import operations
from .program import Bound, Program, Suffix
from .region import Wires, dead_parts
from .twirling import Layers, Op, Skeleton, flip_patterns

_MATRICES = {name: gate.to_matrix() for name, gate in GATES.items() if name != "cz"}


class TwirledProgram(Program):
    """A program whose suffixes are twirled, and whose bits are flipped before they are read.

    Settings whose CZs stand in the same places share a template, as do all qubit-wise bases.

    Args:
        fenced: Whether barriers keep a compiler from merging or cancelling gates.
        folded: Whether the user's circuit runs at several noise factors.
        physical: Whether qubits may start wrongly, and decay while they wait.

    Attributes:
        folded: The templates of the folded circuit, or ``None`` if it is not folded.
        start_qubits: The measured qubits, then the others whose start errors may be calibrated.
        start_pairs: The pairs on which that is done, as indices into those.
    """

    rows_per_twirl = 2

    def __init__(
        self, *arguments: Any, fenced: bool, folded: bool, physical: bool, **keywords: Any
    ) -> None:
        super().__init__(*arguments, **keywords)
        if folded and self.discrete:
            raise ValueError(
                "Zero-noise extrapolation (resilience_level=2) needs a rotation by a free angle, "
                "such as rz, and the device has only fixed gates. Use resilience_level=1."
            )
        self.runs_user_circuit, self._fenced = not folded, fenced
        self.folded = FoldedTemplates(self, fenced=fenced) if folded else None
        self.physical, self.start_qubits = physical, self.measured
        self.start_pairs: Pairs = ()
        if self.folded is not None:
            self.start_qubits, self.start_pairs = self.folded.qubits, self.folded.pairs
        elif physical:
            self.start_qubits, self.start_pairs = start_pairs(self)

    def variants(self, setting: Setting) -> int:
        """Return how many variants a setting has: qubits to excite, or else folded templates."""
        if isinstance(setting, Measurement) and setting.excited and self.folded is not None:
            return len(self.folded.entangled)
        return folds(_factor(setting) or 1).denominator

    def template_key(self, setting: Setting, variant: int) -> Hashable:
        """Return a value that is equal for settings with the same template."""
        layers, wires = self._suffix_layers(setting)
        places, fold = self._places(setting), _fold(setting, variant)
        return isinstance(setting, Measurement), fold, places, layers.skeleton, wires

    def template(self, setting: Setting, variant: int = 0) -> tuple[QuantumCircuit, Suffix]:
        """Return the template of a setting, and its suffix."""
        (layers, wires), places = self._suffix_layers(setting), self._places(setting)
        key = (layers.skeleton, places, self._read(setting), wires, self._fenced, self.shape)
        suffix = self.suffixes.fetch(key, lambda: self._template_suffix(setting))
        return self.joined(self._prefix(setting, variant), suffix), suffix

    def row_size(self, setting: Setting) -> int:
        """Return about how many values a row of a setting has."""
        slots, factor = len(self._suffix_layers(setting)[0].skeleton.slots), _factor(setting)
        if factor is None or self.folded is None:
            return 3 * slots + self.user_circuit.num_parameters
        return 3 * (slots + round(factor * self.folded.layered.slots))

    def twirls_gates(self, setting: Setting) -> bool:
        """Return whether a setting has CZs of a basis or of a folded circuit."""
        return bool(_factor(setting)) or self._suffix_layers(setting)[0].skeleton.entangles

    def flips(self, setting: Setting, rows: int, rng: np.random.Generator) -> np.ndarray:
        """Return random flips in complementary pairs."""
        return flip_patterns(rows, len(self._read(setting)), rng)

    def rows(
        self,
        settings: Sequence[Setting],
        variants: np.ndarray,
        points: Points,
        flips: np.ndarray,
        seed: int,
    ) -> tuple[list[Bound], Wires | None]:
        """Return the template with a random twirl for each row, and where bits are read."""
        rng, fold = np.random.default_rng(seed), _fold(settings[0], variants[0])
        circuit, suffix = self.template(settings[0], variants[0])
        if fold is not None and self.folded is not None:
            state, joint = self.folded.values(fold, settings, variants, points, rng)
            width = len(self._suffix_layers(settings[0])[0].skeleton.qubits)
            before = joint[:, :, self._places(settings[0])[:width]]
            own = self._suffix_values(settings, flips, rng, before)
            return [(circuit, np.hstack([own, state]))], suffix.wires  # in parameter order
        own = self._suffix_values(settings, flips, rng)
        if self.discrete:
            return self._clifford_rows(settings[0], points, own), suffix.wires
        columns = dict(zip(suffix.parameters, own.T, strict=True))
        values = [
            columns[name] if name in columns else [point[name] for point in points]
            for name in (parameter.name for parameter in circuit.parameters)
        ]
        return [(circuit, np.column_stack(values))], suffix.wires

    def _clifford_rows(self, setting: Setting, points: Points, rows: np.ndarray) -> list[Bound]:
        """Return a circuit for each row of angles, for a device that cannot run a template."""
        (layers, wires), width = self._suffix_layers(setting), self.user_circuit.num_qubits
        prefix, circuits = self._prefix(setting, 0), {}
        for row in np.unique(rows, axis=0):
            gates = clifford_circuit(layers.skeleton, row, self._places(setting), width, self.gates)
            suffix = self.translate(self.with_readout(gates, self._read(setting)), optimize=False)
            circuits[row.tobytes()] = self.joined(prefix, Suffix(suffix, wires, ()))
        names = [parameter.name for parameter in prefix.parameters]
        return [
            (circuits[row.tobytes()], np.array([[point[n] for n in names]]) if names else None)
            for row, point in zip(rows, points, strict=True)
        ]

    def _places(self, setting: Setting) -> tuple[int, ...]:
        """Return the circuit's qubit for each qubit of a setting's suffix."""
        if isinstance(setting, Calibration) and setting.width:
            return tuple(self.start_qubits)
        return tuple(self.qubits)

    def _read(self, setting: Setting) -> tuple[int, ...]:
        """Return the circuit's qubit that each bit is read from."""
        if isinstance(setting, Calibration):
            return self._places(setting)
        return tuple(
            self.qubits[w] for w in self.routed(setting.basis)[1] or range(len(self.measured))
        )

    def _prefix(self, setting: Setting, variant: int) -> QuantumCircuit:
        """Return what comes before a setting's suffix."""
        if (fold := _fold(setting, variant)) is not None and self.folded is not None:
            return self.folded.template(*fold)
        if isinstance(setting, Measurement):
            return self.user_circuit
        return QuantumCircuit(self.user_circuit.qubits, *self.user_circuit.qregs)

    def _suffix_layers(self, setting: Setting) -> tuple[Layers, Wires | None]:
        if isinstance(setting, Calibration):
            gates = _calibration_gates(setting, len(self._places(setting)))
            return (_waiting_layers if setting.kind == "waits" else _layers)(gates), None
        basis, wires = self.routed(setting.basis)
        timed = self.physical and self.folded is None and basis.edges
        return (_timed_layers if timed else _layers)(basis), wires

    def _suffix_values(
        self,
        settings: Sequence[Setting],
        flips: np.ndarray,
        rng: np.random.Generator,
        before: np.ndarray | None = None,
    ) -> np.ndarray:
        angles = {setting: self._suffix_layers(setting)[0].angles for setting in set(settings)}
        layers, wires = self._suffix_layers(settings[0])
        after = np.zeros((2, len(flips), len(layers.skeleton.qubits)), bool)
        after[0][:, wires or slice(flips.shape[1])] = flips
        rows = np.array([angles[each] for each in settings])
        return layers.skeleton.twirled(rows, rng, before, after)

    def _template_suffix(self, setting: Setting) -> Suffix:
        (layers, wires), width = self._suffix_layers(setting), self.user_circuit.num_qubits
        places, fenced = self._places(setting), self._fenced
        circuit = layers.skeleton.circuit(places, width, self.register, fenced=fenced)
        names = tuple(parameter.name for parameter in circuit.parameters)
        circuit = self.with_readout(circuit, self._read(setting))
        if not self.discrete:  # without rz, the template itself is never run
            circuit = self.translate(circuit, optimize=False)
        return Suffix(circuit, wires, names)


def _factor(setting: Setting) -> float | None:
    """Return the factor at which a setting runs the user's layers, if it does."""
    if isinstance(setting, Measurement):
        return setting.factor
    return 1 if setting.kind == "reference" else None


def _fold(setting: Setting, variant: int) -> tuple[float, int] | None:
    """Return a setting's noise factor and the index of a variant's template, if it is folded."""
    factor = _factor(setting)
    return None if factor is None else (factor, int(variant) % folds(factor).denominator)


def _calibration_gates(calibration: Calibration, width: int) -> Basis:
    """Return the gates of a calibration's suffix."""
    turns = [("h", (qubit,)) for qubit in calibration.turned if calibration.couplers]
    gates = [("cz", (a, b)) for a, b, length in calibration.couplers for _ in range(length)]
    return Basis(width, (*turns, *gates, *turns))


@lru_cache(maxsize=64)
def _waiting_layers(basis: Basis) -> Layers:
    """Return the layers in which every qubit has its first gate before any CZ, and then waits."""
    qubits, first = range(basis.width), next(i for i, g in enumerate(basis.gates) if g[0] == "cz")
    opening, rest = (
        _layers(Basis(basis.width, own)) for own in (basis.gates[:first], basis.gates[first:])
    )
    ops = *opening.skeleton.ops, Op("barrier", tuple(qubits)), *rest.skeleton.ops
    return Layers(Skeleton(ops), np.vstack([opening.angles, rest.angles]))


@lru_cache(maxsize=1024)
def _timed_layers(basis: Basis) -> Layers:
    """Return the layers with each qubit's first slot before a barrier, and the rest after it.

    That fixes how long each qubit waits for the CZs of others, and twirls the wait. A folded
    circuit does both by its last layer.
    """
    layers = _layers(basis)
    skeleton, ops = layers.skeleton, layers.skeleton.ops
    firsts = [skeleton.slots.index(qubit) for qubit in skeleton.qubits]
    opening = [Op("slot", (qubit,)) for qubit in skeleton.qubits]
    moved = {ops.index(op) for op in opening}
    rest = (op for index, op in enumerate(ops) if index not in moved)
    angles = np.vstack([layers.angles[firsts], np.delete(layers.angles, firsts, axis=0)])
    return Layers(Skeleton((*opening, Op("barrier", tuple(skeleton.qubits)), *rest)), angles)


@lru_cache(maxsize=1024)
def _layers(basis: Basis) -> Layers:
    return Layers.of(((_MATRICES.get(name), at) for name, at in basis.gates), range(basis.width))


def start_pairs(program: Program) -> tuple[list[int], Pairs]:
    """Return the measured qubits followed by their partners, and pairs of indices into those.

    A qubit's partner is another measured qubit if it is coupled to one. A qubit without a coupler
    is in no pair. The couplers of an unknown device are those that the circuit uses.
    """
    known = program.target is not None or program.backend is not None
    couplers = sorted(_couplers(program) if known else _used_couplers(program))
    place = {qubit: index for index, qubit in enumerate(program.measured)}
    inner = [(place[a], place[b]) for a, b in couplers if a in place and b in place]
    pairs = {(a, b) for a, b in inner if a < b}
    lonely = set(program.measured) - {program.measured[index] for pair in pairs for index in pair}
    for a, b in couplers:
        if a in lonely and b not in program.measured:
            lonely.remove(a)
            pairs.add((place[a], place.setdefault(b, len(place))))
    return list(place), tuple(sorted(pairs))


def _couplers(program: Program) -> set[tuple[int, int]]:
    """Return the working couplers in both directions; of a device with all of them, a chain."""
    target = program.target
    coupling = None if target is None else target.build_coupling_map()
    if coupling is None:
        others = sorted(set(range(program.user_circuit.num_qubits)) - set(program.measured))
        edges = list(pairwise([*program.measured, *others[:1]]))
    else:
        dead = dead_parts(target)
        edges = [(a, b) for a, b in coupling if not {(a,), (b,), (min(a, b), max(a, b))} & {*dead}]
    return {*edges, *((b, a) for a, b in edges)}


def _used_couplers(program: Program) -> set[tuple[int, int]]:
    """Return the pairs of the circuit's gates. A CX or an ECR may run in only one direction."""
    gates = [(name, on) for name, on in operations(program.user_circuit) if len(on) == 2]
    either_way = ((on[1], on[0]) for name, on in gates if name not in ("cx", "ecr"))
    return {*((a, b) for _, (a, b) in gates), *either_way}
