"""The circuits of a mitigated estimate: templates, of which each twirl is a row of values."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from ..cache import Cache
from ..circuits.basis import GATES, Basis, Gate
from ..circuits.program import Program, Suffix
from ..circuits.routing import Wires
from .cliffords import clifford_circuit
from .folding import IDENTITY_SLOT, FoldableCircuit, Folding
from .settings import REFERENCE, Calibration, Measurement, Setting
from .twirling import Layers, Skeleton

_MATRICES = {name: gate.to_matrix() for name, gate in GATES.items() if name != "cz"}


class TwirledProgram(Program):
    """A program whose suffixes are twirled, and whose bits are flipped before they are read.

    Settings whose CZs stand in the same places share a template, as do all qubit-wise bases.

    Attributes:
        fenced: Whether barriers keep a compiler from merging or cancelling gates.
    """

    fenced = False

    @cached_property
    def foldable(self) -> FoldableCircuit:
        """The user's circuit, as it is amplified."""
        if self.discrete:
            raise ValueError(
                "Zero-noise extrapolation (resilience_level=2) needs a rotation by a free angle, "
                "such as rz, and the device has only fixed gates. Use resilience_level=1."
            )
        return FoldableCircuit(self.user_circuit)

    @cached_property
    def discrete(self) -> bool:
        """Whether the device has no rotation by a free angle, so that it cannot run a template."""
        if self.can_tile:
            return False
        rotation = QuantumCircuit(self.user_circuit.num_qubits)
        rotation.rz(Parameter("angle"), self.qubits[0])
        try:
            self.translate(rotation, optimize=False)
        except ValueError:
            return True
        return False

    def template_key(self, setting: Setting) -> Hashable:
        """Return a value that is equal for settings with the same template."""
        layers, wires = self._suffix_layers(setting)
        return isinstance(setting, Measurement), _factor(setting), layers.skeleton, wires

    def bits(self, setting: Setting) -> int:
        """Return how many bits a setting measures."""
        return len(self.measured if isinstance(setting, Measurement) else self.qubits)

    def has_twirled_gates(self, setting: Setting) -> bool:
        """Return whether the rows of a setting differ by more than the flips of their bits."""
        return bool(_factor(setting) or self._suffix_layers(setting)[0].skeleton.gates)

    def num_parameters(self, setting: Setting) -> int:
        """Return about how many values a row of a setting has."""
        slots, factor = len(self._suffix_layers(setting)[0].skeleton.slots), _factor(setting)
        if factor is None:
            return 3 * slots + self.user_circuit.num_parameters
        return 3 * (slots + factor * len(self.foldable.skeleton.slots))

    def template(self, setting: Setting) -> tuple[QuantumCircuit, Suffix]:
        """Return the parameterised circuit of a setting, and its suffix."""
        layers, wires = self._suffix_layers(setting)
        read = wires or tuple(range(self.bits(setting)))
        key = (layers.skeleton, read, wires, self.fenced, self.shape)
        suffix = self.suffixes.fetch(
            key, lambda: self._template_suffix(layers.skeleton, read, wires)
        )
        return self.joined(self._prefix(setting), suffix), suffix

    def rows(
        self,
        settings: Sequence[Setting],
        points: Sequence[Mapping[str, float]],
        flips: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[QuantumCircuit, np.ndarray, Wires | None]:
        """Return a template, its values for a random twirl of each row, and where bits are read.

        Args:
            settings: Each row's; they have the same template.
            points: Each row's values for the user's parameters.
            flips: Rows x bits: which bits are flipped before they are read.
            rng: The source of the twirls.
        """
        circuit, suffix = self.template(settings[0])
        own = self._suffix_values(settings, flips, rng)
        factor = _factor(settings[0])
        if factor is not None:  # the vectors' names are in this order
            state = self._folded_values(
                factor, None if settings[0] == REFERENCE else points, rng, len(own)
            )
            return circuit, np.hstack([own, state]), suffix.wires
        columns = dict(zip(suffix.parameters, own.T, strict=True))
        values = [
            columns[name] if name in columns else [point[name] for point in points]
            for name in (parameter.name for parameter in circuit.parameters)
        ]
        return circuit, np.column_stack(values), suffix.wires

    def discrete_rows(
        self, settings: Sequence[Setting], flips: np.ndarray, rng: np.random.Generator
    ) -> tuple[list[QuantumCircuit], Wires | None]:
        """Return :meth:`rows` for a ``discrete`` device: a circuit for each, and the wires."""
        (layers, wires), width = self._suffix_layers(settings[0]), self.user_circuit.num_qubits
        read, circuits = wires or tuple(range(flips.shape[1])), {}
        rows = self._suffix_values(settings, flips, rng)
        for row in np.unique(rows, axis=0):
            gates = clifford_circuit(layers.skeleton, row, self.qubits, width, self.gates)
            suffix = self.translate(self.with_readout(gates, read), optimize=False)
            prefix = self._prefix(settings[0])
            circuits[row.tobytes()] = self.joined(prefix, Suffix(suffix, wires, ()))
        return [circuits[row.tobytes()] for row in rows], wires

    def _suffix_values(
        self, settings: Sequence[Setting], flips: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        angles = {setting: self._suffix_layers(setting)[0].angles for setting in set(settings)}
        layers, wires = self._suffix_layers(settings[0])
        ends = np.zeros((len(flips), len(layers.skeleton.qubits)), bool)
        ends[:, wires or slice(flips.shape[1])] = flips
        return layers.skeleton.twirled(np.array([angles[each] for each in settings]), rng, ends)

    def _prefix(self, setting: Setting) -> QuantumCircuit:
        """Return what comes before a setting's suffix."""
        if (factor := _factor(setting)) is not None:
            return self._folded(factor)[0]
        if isinstance(setting, Measurement):
            return self.user_circuit
        return QuantumCircuit(self.user_circuit.qubits, *self.user_circuit.qregs)

    def _suffix_layers(self, setting: Setting) -> tuple[Layers, Wires | None]:
        if isinstance(setting, Calibration):
            return _layers(_calibration_gates(setting, len(self.qubits))), None
        basis, wires = self.routed(setting.basis)
        return _layers(basis), wires

    def _template_suffix(self, skeleton: Skeleton, read: Wires, wires: Wires | None) -> Suffix:
        width = self.user_circuit.num_qubits
        circuit = skeleton.circuit(self.qubits, width, self.register, fenced=self.fenced)
        names = tuple(parameter.name for parameter in circuit.parameters)
        circuit = self.with_readout(circuit, read)
        if not self.discrete:  # whose templates only show where the gates stand
            circuit = self.translate(circuit, optimize=False)
        return Suffix(circuit, wires, names)

    @cached_property
    def _folds(self) -> dict[int, tuple[QuantumCircuit, Folding]]:
        return {}

    @cached_property
    def _angles(self) -> Cache[np.ndarray]:
        return Cache(1 << 27, lambda angles: angles.nbytes + 1)

    def _folded(self, factor: int) -> tuple[QuantumCircuit, Folding]:
        if factor not in self._folds:
            folding = Folding(self.foldable.skeleton, factor)
            width, name = self.user_circuit.num_qubits, f"{self.register}_state"
            circuit = folding.skeleton.circuit(range(width), width, name, fenced=self.fenced)
            self._folds[factor] = self.translate(circuit, optimize=False), folding
        return self._folds[factor]

    def _folded_values(
        self,
        factor: int,
        points: Sequence[Mapping[str, float]] | None,
        rng: np.random.Generator,
        rows: int,
    ) -> np.ndarray:
        _, folding = self._folded(factor)
        angles = np.tile(IDENTITY_SLOT, (rows, len(folding.skeleton.slots), 1))
        for row, point in enumerate(points or ()):
            repeats = row and points is not None and point == points[row - 1]
            angles[row] = angles[row - 1] if repeats else folding.angles(self._state_angles(point))
        return folding.skeleton.twirled(angles, rng)

    def _state_angles(self, point: Mapping[str, float]) -> np.ndarray:
        return self._angles.fetch(tuple(point.items()), lambda: self.foldable.angles(point))


def _factor(setting: Setting) -> int | None:
    """Return the factor at which a setting runs the user's CZs as a template, if it does."""
    if isinstance(setting, Measurement):
        return setting.factor
    return 1 if setting == REFERENCE else None


def _calibration_gates(calibration: Calibration, width: int) -> Basis:
    turned = [q for *pair, _ in calibration.couplers for q in pair if calibration.pauli == "X"]
    turns: list[Gate] = [("h", (qubit,)) for qubit in turned]
    gates = [("cz", (a, b)) for a, b, length in calibration.couplers for _ in range(length)]
    return Basis(width, (*turns, *gates, *turns))


@lru_cache(maxsize=1024)
def _layers(basis: Basis) -> Layers:
    return Layers.of(((_MATRICES.get(name), at) for name, at in basis.gates), range(basis.width))
