"""Make the user's circuit valid for a device, changing no more than it takes."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitError
from qiskit.transpiler import PassManager, Target, TranspilerError, generate_preset_pass_manager

from ..cache import Cache
from ..circuits.angles import bounds_rzz, with_rzz_in_range
from ..circuits.delays import transpiled_with_swept_delays, with_stand_ins
from ..circuits.digest import content_digest
from ..circuits.names import reserved_names
from ..circuits.placement import (
    dead_parts_used,
    is_laid_out,
    on_best_qubits,
    without_resonators,
    working_part,
)
from ..circuits.preparation import (
    CONTROL_FLOW,
    is_isa,
    operations,
    translated,
    widened,
    without_final_measurements,
    without_layout,
)
from ..circuits.program import Program, Suffix
from ..circuits.region import has_errors
from ..circuits.substitutes import with_substitutes
from ..circuits.translation import Translator, plugin
from .device import Service
from .simulation.limits import check_classical_parts, purified

_UNTRANSLATABLE = CONTROL_FLOW - {"store"} | {"kraus", "roerror"}
_NOT_GATES = frozenset({"id", "measure", "reset", "delay", "if_else"})
# A circuit for an unknown device that keeps to one of these may have been transpiled for it.
_USUAL_BASES = (_NOT_GATES | {"rz", "sx", "x"}, _NOT_GATES | {"u1", "u2", "u3"})


@dataclass(frozen=True, eq=False)
class Prepared:
    """The user's circuit, valid for the device, and the qubit on which each of its qubits ends."""

    circuit: QuantumCircuit
    places: list[int]
    transpiled: bool = False


class Transpiler:
    """Prepares circuits for the device of a service, and keeps them.

    Attributes:
        pass_manager: The user's, for circuits that are not valid as they are.
    """

    def __init__(self, service: Service, pass_manager: PassManager | None) -> None:
        self._service, self._device, self.pass_manager = service, service.device, pass_manager
        self._decoupled: Cache[QuantumCircuit] = Cache(32)
        self._prepared: Cache[Prepared] = Cache(32)
        self._suffixes: Cache[Suffix] = Cache(4096)
        self._transpiling = threading.Lock()  # pass managers keep state while they run

    @property
    def transpiles_whole(self) -> bool:
        """Whether only the user's pass manager knows the device, and has to see each circuit."""
        return (
            self.pass_manager is not None
            and self._device.target is None
            and self._device.noise == "unknown"
        )

    def prepare(self, circuit: QuantumCircuit, *, move: bool = True) -> Prepared:
        """Return ``circuit`` valid for the device, with all that the device runs untouched.

        Args:
            circuit: Its names are unambiguous.
            move: Whether a valid circuit that was not laid out may go to better qubits.

        Raises:
            ValueError: If the device cannot run it.
        """
        if not move:
            return self._prepare(circuit, move=False)
        return self._prepared.fetch(content_digest(circuit), lambda: self._prepare(circuit))

    def _prepare(self, circuit: QuantumCircuit, *, move: bool = True) -> Prepared:
        for variable in circuit.iter_input_vars():
            raise ValueError(f"A sampler cannot give the input variable {variable.name!r} a value.")
        target = self._device.target
        if found := self._narrowed(circuit):
            return Prepared(self._translated(found[0]), found[1])
        laid_out = target is not None and is_laid_out(circuit, target)
        transpiled_before = circuit.layout is not None
        circuit = self._device.grid.rounded(self._substituted(without_final_measurements(circuit)))
        in_place = list(range(circuit.num_qubits))
        try:
            if self.transpiles_whole:
                return Prepared(circuit, in_place)
            if target is None:
                prepared = self._for_gates(circuit)
            elif is_isa(circuit, target) and (laid_out or not move or not has_errors(target)):
                prepared = Prepared(widened(circuit, target.num_qubits), in_place)
            else:
                prepared = self._for_target(circuit, target, stay=transpiled_before)
        except (TranspilerError, CircuitError) as error:
            raise ValueError(f"The device cannot run the circuit: {error.message}") from error
        state = with_rzz_in_range(prepared.circuit) if bounds_rzz(target) else prepared.circuit
        if self._device.simulator == "aer":
            check_classical_parts(state)
        if self._device.simulator == "statevector" and target is None:
            state = purified(state)
        return replace(prepared, circuit=state)

    def _narrowed(self, circuit: QuantumCircuit) -> tuple[QuantumCircuit, list[int]] | None:
        """Return a circuit without the wires that the provider's own plugins have added, if any."""
        width = getattr(self._device.backend, "num_qubits", None) or circuit.num_qubits
        routes = plugin(self._device.backend, "scheduling") or plugin(
            self._device.backend, "translation"
        )
        if not routes or circuit.layout is None or circuit.num_qubits <= width:
            return None
        return without_resonators(without_final_measurements(circuit), width)

    def _substituted(self, circuit: QuantumCircuit) -> QuantumCircuit:
        if self.transpiles_whole:
            return circuit
        described = self._device.target or getattr(self._device.backend, "target", None)
        own = {} if described is None else {n: described.operation_from_name(n) for n in described}
        gates = self._device.gates
        if self._device.simulator == "aer":
            gates &= reserved_names()  # a fake backend also lists what only the real one runs
        timed = described is not None and self._device.simulator is None
        return with_substitutes(circuit, gates, own, timed=timed, dt=self._device.grid.dt)

    def _for_gates(self, circuit: QuantumCircuit) -> Prepared:
        """Prepare for a device on which any gate may act anywhere."""
        prepared = Prepared(circuit, list(range(circuit.num_qubits)))
        if self.pass_manager is not None:
            prepared = self._run(self.pass_manager, circuit)
        limit = getattr(self._device.backend, "num_qubits", None)
        if self._device.simulator is None and limit and prepared.circuit.num_qubits > limit:
            raise ValueError(
                f"The circuit has {circuit.num_qubits} qubits, and the device {limit}."
            )
        if self._runs_unlisted(prepared.circuit):
            return prepared
        self._check_names(prepared.circuit)
        return replace(prepared, circuit=self._translated(prepared.circuit))

    def _translated(self, circuit: QuantumCircuit) -> QuantumCircuit:
        translator = Translator(
            self._device.target, self._device.gates, self._device.backend, whole=True
        )
        run = partial(translator.run, optimize=False)
        return transpiled_with_swept_delays(run, circuit, self._device.grid)

    def _runs_unlisted(self, circuit: QuantumCircuit) -> bool:
        return all(name in self._device.unlisted_gates for name, _ in operations(circuit))

    def _for_target(self, circuit: QuantumCircuit, target: Target, *, stay: bool) -> Prepared:
        width = circuit.num_qubits
        if width > target.num_qubits:
            raise ValueError(f"The circuit has {width} qubits, and the device {target.num_qubits}.")
        if self.pass_manager is not None:
            prepared = self._run(self.pass_manager, circuit)
            if not is_isa(prepared.circuit, target):
                raise ValueError("pass_manager returned a circuit that the device cannot run.")
            return replace(prepared, circuit=widened(prepared.circuit, target.num_qubits))
        self._check_names(circuit)
        if stay:
            with suppress(TranspilerError, ValueError):  # it needs routing
                wide = widened(without_layout(circuit), target.num_qubits)
                result = without_layout(self._translated(wide))
                return Prepared(result, list(range(width)), transpiled=True)
        if is_isa(circuit, target):
            moved, places = on_best_qubits(circuit, range(width), target)
            if not dead_parts_used(moved, places, target):
                return Prepared(moved, places, transpiled=True)
        try:
            prepared = self._run(self._preset(working_part(target)), circuit)
        except TranspilerError:  # it may fit with the dead couplers
            prepared = self._run(self._preset(target), circuit)
        if not is_isa(prepared.circuit, target):
            raise ValueError("The device cannot run the circuit, even when transpiled.")
        result, places = widened(prepared.circuit, target.num_qubits), prepared.places
        if has_errors(target):  # the layout was chosen without the readout
            result, places = on_best_qubits(result, places, target)
        return Prepared(result, places, transpiled=True)

    def _check_names(self, circuit: QuantumCircuit) -> None:
        """Raise if the circuit has what the device lacks, and no gates can stand for."""
        needed = {name for name, _ in operations(circuit)} & _UNTRANSLATABLE
        for name in sorted(needed - self._device.gates):
            raise ValueError(f"The device cannot run the circuit's {name!r} instruction.")

    def _preset(self, target: Target) -> PassManager:
        method = plugin(self._device.backend, "translation")
        return generate_preset_pass_manager(
            2, target=target, translation_method=method, seed_transpiler=0
        )

    def _run(self, manager: PassManager, circuit: QuantumCircuit) -> Prepared:
        with self._transpiling:
            result = transpiled_with_swept_delays(
                manager.run, without_layout(circuit), self._device.grid
            )
        places = list(range(circuit.num_qubits))
        if result.layout is not None:
            places = result.layout.final_index_layout()
        return Prepared(result, places, transpiled=True)

    def _with_decoupling(self, prepared: Prepared, state: QuantumCircuit) -> QuantumCircuit:
        """Return the state's circuit, decoupled unless that has to wait for its delays' values."""
        if (decouple := self._service.decoupling) is None:
            return state
        hidden, swept = with_stand_ins(state, self._device.grid)
        decoupled = self._decoupled.fetch(prepared, lambda: decouple(hidden))  # or refuse it now
        return state if swept else decoupled

    def program(
        self,
        prepared: Prepared,
        qubits: Sequence[int],
        commutation: str,
        kind: Callable[..., Program] = Program,
    ) -> Program:
        """Return the program that measures ``qubits`` of the user's circuit."""
        state, gates = prepared.circuit, self._device.gates
        if self._device.target is None and not self.transpiles_whole:
            state = state if self._runs_unlisted(state) else translated(state, gates)
            names = {name for name, _ in operations(state)}
            entanglers = names & {"cx", "cz", "ecr"} or {"cz"}
            if self._device.noise == "unknown" and self._device.backend is None:
                usual = (basis | entanglers for basis in _USUAL_BASES)
                gates = next((basis for basis in usual if names <= basis), gates)
        measured = [prepared.places[qubit] for qubit in qubits]
        if max(measured, default=-1) >= state.num_qubits:
            raise ValueError("The observable acts on a resonator, which cannot be measured.")
        if self._device.target is not None and (
            dead := dead_parts_used(state, measured, self._device.target)
        ):
            parts = [f"qubit {q[0]}" if len(q) == 1 else f"coupler {q}" for q in dead]
            warnings.warn(
                f"The circuit uses dead parts of the device: {', '.join(parts)}. Its values will "
                "be mostly noise. Lay it out on other qubits.",
                stacklevel=2,
            )
        program = kind(
            self._with_decoupling(prepared, state),
            measured,
            target=self._device.target,
            gates=gates,
            routed=commutation == "general",
            suffixes=self._suffixes,
            pass_manager=self.pass_manager if self.transpiles_whole else None,
            backend=self._device.backend,
        )
        self._service.check(program)
        return program
