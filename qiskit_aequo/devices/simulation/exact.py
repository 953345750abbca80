"""Exact expectation values, from Aer's own estimator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList

from ...cache import Cache, Snapshot
from ...circuits.names import aer_gates
from ...circuits.preparation import CONTROL_FLOW, SIMULATOR_GATES, operations, translated
from .builtin import Simulation, method_for
from .limits import explained

_NOISES: Cache[Any] = Cache(2)  # each takes seconds to read for a large device


def exact_means(
    circuit: QuantumCircuit, measured: Sequence[int], paulis: PauliList, noise_model: Any
) -> np.ndarray:
    """Return the means of some Pauli strings, whatever their signs. No readout error enters.

    Args:
        circuit: Prepares the state, without parameters.
        measured: The circuit's qubit for each of the strings'.
        paulis: The strings.
        noise_model: Aer's, or ``None``.

    Raises:
        ValueError: If the circuit measures, since Aer then draws the outcomes at random.
    """
    from qiskit_aer.primitives import EstimatorV2

    from .noisy.channels import Noise  # both import Aer, which is slow

    names = {name for name, _ in operations(circuit)}
    for name in sorted(names & {"measure", *CONTROL_FLOW}):
        raise ValueError(
            f"precision=0 cannot be met for a circuit with {name!r} before its end, because the "
            "simulator draws its outcomes at random. Ask for a precision above 0."
        )
    # For a mixed state, every method but the density matrix would average random trajectories.
    if noise_model is None and (simulation := Simulation(circuit, measured)).pure:
        circuit, measured = simulation.circuit, range(len(measured))
        options = {"method": method_for([circuit])}
    else:
        circuit = translated(circuit, aer_gates("density_matrix") & (names | SIMULATOR_GATES))
        if noise_model is not None:
            noise = _NOISES.fetch(Snapshot(vars(noise_model)), lambda: Noise(noise_model))
            noise_model = noise.model_for([circuit])
        options = {"method": "density_matrix", "noise_model": noise_model}
    x, z = np.zeros((2, len(paulis), circuit.num_qubits), bool)
    x[:, measured], z[:, measured] = paulis.x, paulis.z
    labels = PauliList.from_symplectic(z, x).to_labels()
    estimator = EstimatorV2(options={"backend_options": options, "run_options": {"shots": 1}})
    with explained([circuit]):
        return np.asarray(estimator.run([(circuit, labels)]).result()[0].data.evs)
