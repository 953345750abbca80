"""The user's circuit followed by a measurement, ready for a device."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target

from ..cache import Cache
from .basis import Basis
from .region import Region
from .translation import Translator


@dataclass(frozen=True, eq=False)
class Suffix:
    """A basis change and its measurements.

    Attributes:
        circuit: On all qubits of the state's circuit, with one classical register.
        wires: The region's qubit that each bit is read from; ``None`` if they are in order.
        parameters: The names of its parameters: one flip for each bit, one dummy, or none.
    """

    circuit: QuantumCircuit
    wires: tuple[int, ...] | None
    parameters: tuple[str, ...]


class Program:
    """Appends measurements of some qubits to a circuit, which itself is left as it is.

    Args:
        state: The circuit, valid for the device and without final measurements.
        measured: The qubits on which the terms end.
        target: The device, if it restricts where gates act.
        gates: Otherwise, the gates that it runs.
        routed: Whether a basis may entangle qubits that are not coupled.
        suffixes: Where suffixes are kept, for this very state of the target and the backend.
        pass_manager: If given, transpiles each whole circuit, for a device that is unknown.
        backend: The device's backend, whose translation plugin is used.
    """

    def __init__(
        self,
        state: QuantumCircuit,
        measured: Sequence[int],
        *,
        target: Target | None,
        gates: Collection[str],
        routed: bool,
        suffixes: Cache[Suffix],
        pass_manager: PassManager | None = None,
        backend: BackendV2 | None = None,
    ) -> None:
        self.state, self.target, self.gates = state, target, frozenset(gates)
        self.measured = list(measured)
        self.region = None if target is None else Region(target, measured, routed=routed)
        self.qubits = self.measured if self.region is None else self.region.qubits
        self._suffixes, self._pass_manager = suffixes, pass_manager
        self._translator = Translator(target, gates, backend)
        self._transpiled: Cache[QuantumCircuit] = Cache(512)
        names = [each.name for each in (*state.qregs, *state.cregs, *state.parameters)]
        self.register = "aequo"
        while any(name.partition("[")[0] == self.register for name in names):
            self.register += "_"

    @property
    def can_tile(self) -> bool:
        """Whether the device has the RZ gate that holds a dummy parameter."""
        return "rz" in (self.gates if self.target is None else self.target)

    def circuit(
        self,
        basis: Basis | None,
        *,
        twirled: bool = False,
        dummy: bool = False,
        flipped: tuple[int, ...] = (),
    ) -> tuple[QuantumCircuit, Suffix]:
        """Return the circuit that measures the state in ``basis``, and its suffix.

        Args:
            basis: ``None`` gives the readout calibration, which measures the region in |0…0>.
            twirled: Add RX(θ) before each measurement, where θ is 0 or π.
            dummy: Add an RZ parameter without effect, so that rows of values repeat the circuit.
            flipped: Bits that get a plain X before their measurement.
        """
        calibrates, basis = basis is None, basis or Basis(len(self.qubits))
        if flipped:
            basis = Basis(basis.width, (*basis.gates, *(("x", (bit,)) for bit in flipped)))
        shape = self.state.num_qubits, tuple(self.qubits), self.gates, self.register
        key = (basis, twirled, dummy, *shape)
        suffix = self._suffixes.fetch(key, lambda: self._suffix(basis, twirled, dummy))

        def join() -> QuantumCircuit:
            whole = (
                QuantumCircuit(self.state.qubits, *self.state.qregs)
                if calibrates
                else self.state.copy()
            )
            whole.metadata, whole.global_phase = {}, 0
            whole.add_register(*suffix.circuit.cregs)
            whole.compose(suffix.circuit, whole.qubits, suffix.circuit.clbits, inplace=True)
            return whole

        if self._pass_manager is None:
            return join(), suffix
        transpile = self._pass_manager.run
        return self._transpiled.fetch((key, calibrates), lambda: transpile(join())), suffix

    def _suffix(self, basis: Basis, twirled: bool, dummy: bool) -> Suffix:
        gates, wires = (basis.circuit(), None) if self.region is None else self.region.routed(basis)
        read = [self.qubits[wire] for wire in wires or range(basis.width)]
        circuit = QuantumCircuit(self.state.num_qubits)
        circuit.compose(gates, self.qubits, inplace=True)
        parameters = ParameterVector(self.register, len(read) if twirled else int(dummy))
        for qubit, angle in zip(read, parameters, strict=False):
            (circuit.rx if twirled else circuit.rz)(angle, qubit)
        circuit.add_register(ClassicalRegister(len(read), self.register))
        circuit.measure(read, circuit.clbits)

        circuit = self.translate(circuit)
        return Suffix(circuit, wires, tuple(parameter.name for parameter in parameters))

    def translate(self, circuit: QuantumCircuit, *, optimize: bool = True) -> QuantumCircuit:
        """Return a routed circuit on the state's qubits in the device's gates, moving no qubit.

        Without ``optimize`` each gate is translated on its own, so repeated gates never cancel.
        """
        return self._translator.run(circuit, optimize=optimize)
