"""Try Runtime's twirling and dynamical decoupling on a circuit, before any job depends on them.

Runtime's client twirls as it submits, by samplomatic. Pulses then have to follow those twirls, so
only in that case is it left to decouple too.
"""

from __future__ import annotations

from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from ...circuits.basis import Basis, Measurement
from ...circuits.delays import Grid, with_stand_ins
from ...circuits.preparation import operations
from ...circuits.program import Program
from .. import faults
from .decoupling import Decoupling

_ADVICE = {
    "enable_gates": (
        "Use only standard gates, with cx, cz or ecr to entangle, or resilience_level=2, which "
        "twirls any gate."
    ),
    "enable_measure": "resilience_level=1 twirls the readout of any circuit, and mitigates it.",
}


def check_suppression(options: Any, target: Target, program: Program) -> None:
    """Raise a ``ValueError`` that names the option, if Runtime cannot apply it to the program.

    Args:
        options: The final options of Runtime's sampler.
        target: Its backend's.
        program: What is to run.
    """
    if not _switches(options) and not options.dynamical_decoupling.enable:
        return
    width = len(program.measured)
    basis = Basis(width, tuple(("h", (qubit,)) for qubit in range(width)))
    circuit, suffix = program.template(Measurement(basis))
    if program.runs_user_circuit:
        circuit = with_stand_ins(circuit, Grid.of(target))[0]
    else:  # it is rewritten in the gates that a suffix has
        circuit = suffix.circuit
    _check_circuit(options, target, circuit)


def run_explained(sampler: Any, pubs: list[Any]) -> Any:
    """Return a job of Runtime's sampler. If an option keeps it from starting, name that option.

    The gates of a later basis can fail where those that were tried did not.
    """
    try:
        return sampler.run(pubs)
    except Exception as error:
        if faults.http_status(error) is None and not faults.is_network_trouble(error):
            for circuit, *_ in pubs:
                _check_circuit(sampler.finalize_options(), sampler.backend().target, circuit)
        raise


def _switches(options: Any) -> list[str]:
    return [name for name in _ADVICE if getattr(options.twirling, name)]


def _check_circuit(options: Any, target: Target, circuit: QuantumCircuit) -> None:
    if switches := _switches(options):
        try:
            circuit = _twirled(circuit, options.twirling, switches)
        except Exception as error:
            raise _twirling_error(circuit, options.twirling, switches, error) from error
    if options.dynamical_decoupling.enable:
        Decoupling(options.dynamical_decoupling, target)(circuit)


def _twirled(circuit: QuantumCircuit, twirling: Any, switches: list[str]) -> QuantumCircuit:
    from samplomatic import build
    from samplomatic.transpiler import generate_boxing_pass_manager

    boxing = generate_boxing_pass_manager(
        enable_gates="enable_gates" in switches,
        enable_measures="enable_measure" in switches,
        twirling_strategy=twirling.strategy.replace("-", "_"),
        twirling_group=twirling.group,
        inject_noise_site="after",
    )
    return build(boxing.run(circuit))[0]


def _twirling_error(
    circuit: QuantumCircuit, twirling: Any, switches: list[str], error: Exception
) -> ValueError:
    """Return the error for the switch that fails alone, or else for all."""
    for switch in switches:
        try:
            _twirled(circuit, twirling, [switch])
        except Exception as own:
            switches, error = [switch], own
            break
    names = " with ".join(f"twirling.{switch}" for switch in switches)
    entangling = sorted({name for name, qubits in operations(circuit) if len(qubits) > 1})
    found = f", which entangles by {', '.join(entangling)}" if entangling else ""
    return ValueError(
        f"{names}: Runtime cannot twirl this circuit{found} ({str(error).rstrip('.')}). Turn the "
        f"option off. {_ADVICE[switches[0]]}"
    )
