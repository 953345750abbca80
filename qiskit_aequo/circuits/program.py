"""The user's circuit followed by a measurement, ready for a device."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target, TranspilerError

from ..cache import Cache
from ..paulis.commutation import Pairs
from . import region as routing
from .basis import Basis, Measurement, Setting
from .delays import Points
from .region import Region, Wires
from .translation import Translator

Bound = tuple[QuantumCircuit, np.ndarray | None]  # a circuit, with rows of values if it takes any


@dataclass(frozen=True, eq=False)
class Suffix:
    """A basis change and its measurements.

    Attributes:
        circuit: On all qubits of the state's circuit, with one classical register.
        wires: The region's qubit that each bit is read from; ``None`` if they are in order.
        parameters: The names of its parameters: angles of twirls, one dummy, or none.
    """

    circuit: QuantumCircuit
    wires: tuple[int, ...] | None
    parameters: tuple[str, ...]


class Program:
    """Appends measurements of some qubits to a circuit, which itself is left as it is.

    A *template* is a circuit with parameters, and a *row* is one set of values for it. Jobs are
    made of those, and of nothing else that a program knows.

    Args:
        user_circuit: Valid for the device and without final measurements.
        measured: The qubits on which the terms end.
        target: The device, if it restricts where gates act.
        gates: Otherwise, the gates that it runs.
        routed: Whether a basis may entangle qubits that are not coupled.
        suffixes: Where suffixes are kept, for this very state of the target and the backend.
        pass_manager: If given, transpiles each whole circuit, for a device that is unknown.
        backend: The device's backend.

    Attributes:
        rows_per_twirl: How many rows belong together, and must run in one job with equal shots.
        runs_user_circuit: Whether that circuit runs as it is, with its delays and its own gates.
    """

    rows_per_twirl, runs_user_circuit = 1, True

    def __init__(
        self,
        user_circuit: QuantumCircuit,
        measured: Sequence[int],
        *,
        target: Target | None,
        gates: Collection[str],
        routed: bool,
        suffixes: Cache[Suffix],
        pass_manager: PassManager | None = None,
        backend: BackendV2 | None = None,
    ) -> None:
        self.user_circuit, self.target, self.gates = user_circuit, target, frozenset(gates)
        self.measured, self.backend = list(measured), backend
        self.region = None if target is None else Region(target, measured, routed=routed)
        self.qubits = self.measured if self.region is None else self.region.qubits
        self.suffixes, self._pass_manager = suffixes, pass_manager
        self._translator = Translator(target, gates, backend)
        self._transpiled: Cache[QuantumCircuit] = Cache(512)
        names = [
            each.name
            for each in (*user_circuit.qregs, *user_circuit.cregs, *user_circuit.parameters)
        ]
        self.register = "aequo"
        while any(name.partition("[")[0] == self.register for name in names):
            self.register += "_"

    @property
    def can_tile(self) -> bool:
        """Whether the device has the RZ gate that holds a dummy parameter."""
        return "rz" in (self.gates if self.target is None else self.target)

    @cached_property
    def discrete(self) -> bool:
        """Whether the device has no rotation by a free angle."""
        if self.can_tile:
            return False
        rotation = QuantumCircuit(self.user_circuit.num_qubits)
        rotation.rz(Parameter("angle"), self.qubits[0])
        try:
            self.translate(rotation, optimize=False)
        except ValueError:
            return True
        return False

    @cached_property
    def couplers(self) -> Pairs | None:
        """The coupled pairs of ``qubits``, by their places there; ``None`` if all are coupled."""
        return None if self.region is None else tuple(self.region.errors)

    @property
    def shape(self) -> Hashable:
        """All that a suffix depends on, besides the device and its own gates."""
        return self.user_circuit.num_qubits, tuple(self.qubits), self.gates, self.register

    def routed(self, basis: Basis) -> tuple[Basis, Wires | None]:
        """Return the gates of ``basis`` on ``qubits``, and where each bit ends if any moves."""
        return routing.routed(basis, self.couplers, len(self.qubits))

    def variants(self, setting: Setting) -> int:
        """Return how many variants of a setting its twirls take in turn."""
        return 1

    def template_key(self, setting: Setting, variant: int) -> Hashable:
        """Return a value that is equal for settings with the same template."""
        return setting

    def template(self, setting: Setting, variant: int = 0) -> tuple[QuantumCircuit, Suffix]:
        """Return the template of a setting, and its suffix."""
        assert isinstance(setting, Measurement)
        return self._circuit(setting.basis, dummy=False)

    def row_size(self, setting: Setting) -> int:
        """Return about how many values a row of a setting adds to a job's payload."""
        return 1

    def twirls_gates(self, setting: Setting) -> bool:
        """Return whether the rows of a setting differ by more than the flips of their bits."""
        return False

    def flips(self, setting: Setting, rows: int, rng: np.random.Generator) -> np.ndarray:
        """Return rows x bits: which bits to flip before they are read; no columns for none."""
        return np.zeros((rows, 0), bool)

    def rows(
        self,
        settings: Sequence[Setting],
        variants: np.ndarray,
        points: Points,
        flips: np.ndarray,
        seed: int,
    ) -> tuple[list[Bound], Wires | None]:
        """Return the circuits and values that run some rows in order, and where bits are read.

        Rows weigh far less than repeated circuits, so one without parameters gets a dummy one.

        Args:
            settings: Each row's; they have the same template.
            variants: Each row's.
            points: Each row's values for the user's parameters.
            flips: Each row's, from :meth:`flips`.
            seed: The source of the twirls of gates.
        """
        assert isinstance(settings[0], Measurement)
        dummy = len(points) > 1 and not self.user_circuit.num_parameters and self.can_tile
        circuit, suffix = self._circuit(settings[0].basis, dummy=dummy)
        if not circuit.num_parameters:
            return [(circuit, None)] * len(points), suffix.wires
        names = [parameter.name for parameter in circuit.parameters]
        values = np.array([[0.0 if dummy else point[name] for name in names] for point in points])
        return [(circuit, values)], suffix.wires

    def _circuit(self, basis: Basis, *, dummy: bool) -> tuple[QuantumCircuit, Suffix]:
        key = (basis, dummy, self.shape)
        suffix = self.suffixes.fetch(key, lambda: self._suffix(basis, dummy))
        if self._pass_manager is None:
            return self.joined(self.user_circuit, suffix), suffix
        transpile = self._pass_manager.run
        return self._transpiled.fetch(
            key, lambda: transpile(self.joined(self.user_circuit, suffix))
        ), suffix

    def _suffix(self, basis: Basis, dummy: bool) -> Suffix:
        gates, wires = self.routed(basis)
        read = wires or tuple(range(basis.width))
        circuit = QuantumCircuit(self.user_circuit.num_qubits)
        circuit.compose(gates.circuit(), self.qubits[: gates.width], inplace=True)
        parameters = ParameterVector(self.register, int(dummy))
        for angle in parameters:
            circuit.rz(angle, self.qubits[read[0]])
        circuit = self.translate(self.with_readout(circuit, [self.qubits[wire] for wire in read]))
        return Suffix(circuit, wires, tuple(parameter.name for parameter in parameters))

    def with_readout(self, circuit: QuantumCircuit, qubits: Sequence[int]) -> QuantumCircuit:
        """Add measurements of some qubits to ``circuit``, and return it."""
        circuit.add_register(ClassicalRegister(len(qubits), self.register))
        circuit.measure(qubits, circuit.clbits)
        return circuit

    @staticmethod
    def joined(prefix: QuantumCircuit, suffix: Suffix) -> QuantumCircuit:
        """Return a copy of ``prefix``, followed by a suffix."""
        whole = prefix.copy()
        whole.metadata, whole.global_phase = {}, 0
        whole.add_register(*suffix.circuit.cregs)
        whole.compose(suffix.circuit, whole.qubits, suffix.circuit.clbits, inplace=True)
        return whole

    def translate(self, circuit: QuantumCircuit, *, optimize: bool = True) -> QuantumCircuit:
        """Return a routed circuit on the state's qubits in the device's gates, moving no qubit.

        Without ``optimize`` each gate is translated on its own, so repeated gates never cancel.

        Raises:
            ValueError: If the device's gates cannot make it.
        """
        try:
            return self._translator.run(circuit, optimize=optimize)
        except TranspilerError as error:
            raise ValueError(
                "The device lacks the gates for measuring the observables, or for mitigating its "
                f"noise (which resilience_level=0 turns off): {error.message}"
            ) from error
