"""The circuits of a mitigated estimate: templates, of which each twirl is a row of values."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ..cache import Cache
from ..circuits.basis import GATES, Basis
from ..circuits.delays import Points
from ..circuits.program import Bound, Program, Suffix
from ..circuits.routing import Wires
from ..circuits.settings import REFERENCE, Calibration, Measurement, Setting
from .basis_gates.circuits import calibration_gates
from .cliffords import clifford_circuit
from .extrapolation.folding import IDENTITY_SLOT, FoldableCircuit, Folding
from .twirling import Layers, Skeleton, flip_patterns

_MATRICES = {name: gate.to_matrix() for name, gate in GATES.items() if name != "cz"}


class TwirledProgram(Program):
    """A program whose suffixes are twirled, and whose bits are flipped before they are read.

    Settings whose CZs stand in the same places share a template, as do all qubit-wise bases.

    Args:
        fenced: Whether barriers keep a compiler from merging or cancelling gates.
        folded: Whether the user's circuit runs at several noise factors.

    Attributes:
        foldable: That circuit as it is then amplified.
    """

    rows_per_twirl = 2

    def __init__(self, *arguments: Any, fenced: bool, folded: bool, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        if folded and self.discrete:
            raise ValueError(
                "Zero-noise extrapolation (resilience_level=2) needs a rotation by a free angle, "
                "such as rz, and the device has only fixed gates. Use resilience_level=1."
            )
        self.foldable = FoldableCircuit(self.user_circuit) if folded else None
        self.runs_user_circuit, self._fenced = not folded, fenced
        self._folds: dict[int, tuple[QuantumCircuit, Folding]] = {}
        self._angles: Cache[np.ndarray] = Cache(1 << 27, lambda angles: angles.nbytes + 1)

    def template_key(self, setting: Setting) -> Hashable:
        """Return a value that is equal for settings with the same template."""
        layers, wires = self._suffix_layers(setting)
        return isinstance(setting, Measurement), _factor(setting), layers.skeleton, wires

    def template(self, setting: Setting) -> tuple[QuantumCircuit, Suffix]:
        """Return the template of a setting, and its suffix."""
        layers, wires = self._suffix_layers(setting)
        read = wires or tuple(range(self._bits(setting)))
        key = (layers.skeleton, read, wires, self._fenced, self.shape)
        suffix = self.suffixes.fetch(
            key, lambda: self._template_suffix(layers.skeleton, read, wires)
        )
        return self.joined(self._prefix(setting), suffix), suffix

    def row_size(self, setting: Setting) -> int:
        """Return about how many values a row of a setting has."""
        slots, factor = len(self._suffix_layers(setting)[0].skeleton.slots), _factor(setting)
        if factor is None or self.foldable is None:
            return 3 * slots + self.user_circuit.num_parameters
        return 3 * (slots + factor * len(self.foldable.skeleton.slots))

    def twirls_gates(self, setting: Setting) -> bool:
        """Return whether a setting has CZs of a basis or of a folded circuit."""
        return bool(_factor(setting) or self._suffix_layers(setting)[0].skeleton.gates)

    def flips(self, setting: Setting, rows: int, rng: np.random.Generator) -> np.ndarray:
        """Return random flips in complementary pairs."""
        return flip_patterns(rows, self._bits(setting), rng)

    def rows(
        self, settings: Sequence[Setting], points: Points, flips: np.ndarray, seed: int
    ) -> tuple[list[Bound], Wires | None]:
        """Return the template with a random twirl for each row, and where bits are read."""
        rng, factor = np.random.default_rng(seed), _factor(settings[0])
        own = self._suffix_values(settings, flips, rng)
        circuit, suffix = self.template(settings[0])
        if self.discrete:
            return self._clifford_rows(settings[0], points, own), suffix.wires
        if factor is not None:  # the vectors' names are in this order
            given = None if settings[0] == REFERENCE else points
            folded = self._folded_values(factor, given, rng, len(own))
            return [(circuit, np.hstack([own, folded]))], suffix.wires
        columns = dict(zip(suffix.parameters, own.T, strict=True))
        values = [
            columns[name] if name in columns else [point[name] for point in points]
            for name in (parameter.name for parameter in circuit.parameters)
        ]
        return [(circuit, np.column_stack(values))], suffix.wires

    def _clifford_rows(self, setting: Setting, points: Points, rows: np.ndarray) -> list[Bound]:
        """Return a circuit for each row of angles, for a device that cannot run a template."""
        (layers, wires), width = self._suffix_layers(setting), self.user_circuit.num_qubits
        read, circuits = wires or tuple(range(self._bits(setting))), {}
        for row in np.unique(rows, axis=0):
            gates = clifford_circuit(layers.skeleton, row, self.qubits, width, self.gates)
            suffix = self.translate(self.with_readout(gates, read), optimize=False)
            circuits[row.tobytes()] = self.joined(self._prefix(setting), Suffix(suffix, wires, ()))
        names = [parameter.name for parameter in self._prefix(setting).parameters]
        return [
            (circuits[row.tobytes()], np.array([[point[n] for n in names]]) if names else None)
            for row, point in zip(rows, points, strict=True)
        ]

    def _bits(self, setting: Setting) -> int:
        return len(self.measured if isinstance(setting, Measurement) else self.qubits)

    def _prefix(self, setting: Setting) -> QuantumCircuit:
        """Return what comes before a setting's suffix."""
        if (factor := _factor(setting)) is not None:
            return self._folded(factor)[0]
        if isinstance(setting, Measurement):
            return self.user_circuit
        return QuantumCircuit(self.user_circuit.qubits, *self.user_circuit.qregs)

    def _suffix_layers(self, setting: Setting) -> tuple[Layers, Wires | None]:
        if isinstance(setting, Calibration):
            return _layers(calibration_gates(setting, len(self.qubits))), None
        basis, wires = self.routed(setting.basis)
        return _layers(basis), wires

    def _suffix_values(
        self, settings: Sequence[Setting], flips: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        angles = {setting: self._suffix_layers(setting)[0].angles for setting in set(settings)}
        layers, wires = self._suffix_layers(settings[0])
        ends = np.zeros((len(flips), len(layers.skeleton.qubits)), bool)
        ends[:, wires or slice(flips.shape[1])] = flips
        return layers.skeleton.twirled(np.array([angles[each] for each in settings]), rng, ends)

    def _template_suffix(self, skeleton: Skeleton, read: Wires, wires: Wires | None) -> Suffix:
        width = self.user_circuit.num_qubits
        circuit = skeleton.circuit(self.qubits, width, self.register, fenced=self._fenced)
        names = tuple(parameter.name for parameter in circuit.parameters)
        circuit = self.with_readout(circuit, read)
        if not self.discrete:  # whose templates only show where the gates stand
            circuit = self.translate(circuit, optimize=False)
        return Suffix(circuit, wires, names)

    def _folded(self, factor: int) -> tuple[QuantumCircuit, Folding]:
        if factor not in self._folds:
            assert self.foldable is not None
            folding = Folding(self.foldable.skeleton, factor)
            width, name = self.user_circuit.num_qubits, f"{self.register}_state"
            circuit = folding.skeleton.circuit(range(width), width, name, fenced=self._fenced)
            self._folds[factor] = self.translate(circuit, optimize=False), folding
        return self._folds[factor]

    def _folded_values(
        self, factor: int, points: Points | None, rng: np.random.Generator, rows: int
    ) -> np.ndarray:
        _, folding = self._folded(factor)
        angles = np.tile(IDENTITY_SLOT, (rows, len(folding.skeleton.slots), 1))
        for row, point in enumerate(points or ()):
            repeats = row and points is not None and point == points[row - 1]
            angles[row] = angles[row - 1] if repeats else folding.angles(self._user_angles(point))
        return folding.skeleton.twirled(angles, rng)

    def _user_angles(self, point: Mapping[str, float]) -> np.ndarray:
        foldable = self.foldable
        assert foldable is not None
        return self._angles.fetch(tuple(point.items()), lambda: foldable.angles(point))


def _factor(setting: Setting) -> int | None:
    """Return the factor at which a setting runs the user's CZs as a template, if it does."""
    if isinstance(setting, Measurement):
        return setting.factor
    return 1 if setting == REFERENCE else None


@lru_cache(maxsize=1024)
def _layers(basis: Basis) -> Layers:
    return Layers.of(((_MATRICES.get(name), at) for name, at in basis.gates), range(basis.width))
