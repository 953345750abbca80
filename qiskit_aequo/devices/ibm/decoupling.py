"""Dynamical decoupling, as Runtime's options describe it.

Runtime's client would schedule every circuit of every job, and pulse all qubits of the device. Here
the user's circuit is decoupled once, on its own qubits, before any measurement is appended.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZGate, XGate
from qiskit.transpiler import PassManager, Target, passes

from ...circuits.preparation import operations

# The axis of each pulse, in quarter turns from X.
_AXES = {"XX": (0, 0), "XpXm": (0, 2), "XY4": (0, 1, 2, 3)}


@dataclass(frozen=True)
class Decoupling:
    """Pads the waits of a circuit with pulses.

    Attributes:
        options: Runtime's ``dynamical_decoupling`` options.
        target: The device.
    """

    options: Any
    target: Target

    def __call__(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return a circuit whose delays are numbers, scheduled and with its pulses.

        Raises:
            ValueError: If that cannot be done; the error names the option.
        """
        if circuit.has_control_flow_op():
            raise _refusal("it has control flow")
        if not self.target.durations().duration_by_name_qubits:
            raise _refusal("the device does not tell how long its gates take")
        used = {q for name, qubits in operations(circuit) if name != "delay" for q in qubits}
        if not used:
            return circuit
        try:
            padded = self._passes(sorted(used)).run(circuit)
        except Exception as error:
            raise _refusal(f"it cannot be scheduled with X gates here ({error})") from error
        result, kept = circuit.copy_empty_like(), {circuit.qubits[qubit] for qubit in used}
        for step in padded.data:
            if step.name != "delay" or (step.qubits[0] in kept and step.params[0]):
                result.append(step, copy=False)
        return result

    def _passes(self, qubits: list[int]) -> PassManager:
        options, target, axes = self.options, self.target, _AXES[self.options.sequence_type]
        gates, spacing = [], []
        for index, axis in enumerate(axes):
            turn = axis * np.pi / 2
            pulse = [RZGate(turn), XGate(), RZGate(-turn)] if axis else [XGate()]
            gates += pulse
            spacing += [(1 if index else 0.5) / len(axes), *[0.0] * (len(pulse) - 1)]
        late = options.scheduling_method == "alap"
        padding = passes.PadDynamicalDecoupling(
            dd_sequence=gates,
            qubits=qubits,
            spacing=[*spacing, 0.5 / len(axes)],
            skip_reset_qubits=options.skip_reset_qubits,
            extra_slack_distribution=options.extra_slack_distribution,
            target=target,
        )
        schedule = passes.ALAPScheduleAnalysis if late else passes.ASAPScheduleAnalysis
        units = [passes.TimeUnitConversion(target=target)] if target.dt else []
        return PassManager([*units, schedule(target=target), padding])


def _refusal(reason: str) -> ValueError:
    return ValueError(
        f"dynamical_decoupling.enable: this circuit cannot be decoupled, because {reason}. Turn "
        "the option off, or run a circuit without control flow on an IBM or fake backend."
    )
