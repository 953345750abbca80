"""Write a circuit in a device's gates, on the qubits where it is."""

from __future__ import annotations

from collections.abc import Collection

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target, TranspilerError, generate_preset_pass_manager

from .preparation import is_isa, translated


def plugin(backend: BackendV2 | None, stage: str) -> str | None:
    """Return the name of the backend's own transpiler plugin for a stage, if it has one."""
    getter = getattr(backend, f"get_{stage}_stage_plugin", None)
    return None if getter is None else getter()


class Translator:
    """Translates routed circuits for one device. One thread uses it at a time.

    Args:
        target: The device, if it restricts where gates act.
        gates: Otherwise, the gates that it runs.
        backend: Its backend.
        whole: Whether circuits start from the initial state. A provider's plugin sees no others:
            it may prepare each qubit that it meets. IBM's act gate by gate.
    """

    def __init__(
        self,
        target: Target | None,
        gates: Collection[str],
        backend: BackendV2 | None = None,
        *,
        whole: bool = False,
    ) -> None:
        own = plugin(backend, "translation")
        self._put_off = own is not None and not whole and not own.startswith("ibm_")
        self._method = None if self._put_off else own
        self.target, self.gates, self.backend = target, frozenset(gates), backend
        self._managers: dict[tuple[int, bool], PassManager] = {}

    def run(self, circuit: QuantumCircuit, *, optimize: bool) -> QuantumCircuit:
        """Return ``circuit`` in the device's gates, and with a target as wide as the device.

        Without ``optimize`` each gate is translated on its own, and native ones stay as they are.
        """
        try:
            return self._run(circuit, optimize)
        except TranspilerError:
            if not self._put_off or circuit.num_parameters:
                raise
            return circuit  # the plugin gets it as part of the whole circuit

    def _run(self, circuit: QuantumCircuit, optimize: bool) -> QuantumCircuit:
        if self.target is None and self._method is None:
            return translated(circuit, self.gates)
        key = circuit.num_qubits, optimize
        if key not in self._managers:
            self._managers[key] = self._manager(*key)
        result = self._managers[key].run(circuit)
        if self.target is not None and not is_isa(result, self.target):
            raise ValueError("The device's target cannot run a translated circuit.")
        return result

    def _manager(self, width: int, optimize: bool) -> PassManager:
        target, layout = self.target, list(range(width))
        if target is None:
            assert self.backend is not None
            target, layout = self.backend.target, []
        return generate_preset_pass_manager(
            int(optimize),
            target=target,
            initial_layout=layout or None,
            routing_method="none",
            translation_method=self._method,
            qubits_initially_zero=False,
            seed_transpiler=0,
        )
