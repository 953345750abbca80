"""Estimate a molecule's ground-state energy on Aer, or check the estimator on a device."""

from __future__ import annotations

import argparse
import math
import time
from pathlib import Path

from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from .device_check import backend_named, check_device
from .estimator import AEQuOEstimator
from .problems import ground_state, molecule


def backend_estimator_shots(observable: SparsePauliOp, state: Statevector, error: float) -> int:
    """Return the shots after which ``BackendEstimatorV2`` truly has this error on the state.

    It gives each qubit-wise group the same number of shots, so with G groups H_g it needs
    G Σ_g Var(H_g) / error².
    """
    ordered = observable[
        sorted(range(len(observable)), key=observable.paulis.to_labels().__getitem__)
    ]
    groups, variance = ordered.group_commuting(qubit_wise=True), 0.0
    for group in groups:
        image = group.to_matrix(sparse=True) @ state.data
        variance += (image.conj() @ image).real - (state.data.conj() @ image).real ** 2
    return len(groups) * math.ceil(variance / error**2)


def main(arguments: list[str] | None = None) -> None:
    """Run the example, or the check. The check exits with 1 if it is declined or finds a fault."""
    parser = argparse.ArgumentParser(prog="python -m qiskit_aequo", description=__doc__)
    parser.add_argument("molecule", nargs="?", default="lih", help="h2_sto3g, h2_631g or lih")
    parser.add_argument("--precision", type=float, default=1.6e-3, help="the standard error, in Ha")
    parser.add_argument("--seed", type=int, help="makes the run reproducible")
    check = parser.add_argument_group("checking a device, in under 60 QPU seconds")
    check.add_argument("--check", metavar="BACKEND", help="such as ibm_fez or fake_fez")
    check.add_argument("--yes", action="store_true", help="do not ask before spending")
    check.add_argument("--out", type=Path, help="the new file for its results")
    given = parser.parse_args(arguments)
    if given.check is not None:
        try:
            backend = backend_named(given.check)
            path = given.out or Path(f"check-{backend.name}-{time.strftime('%Y%m%d-%H%M%S')}.aequo")
            status = check_device(backend, path, ask=not given.yes, seed=given.seed)
        except ValueError as error:
            parser.error(str(error))
        if status:
            raise SystemExit(status)
        return
    try:
        hamiltonian = molecule(given.molecule)
        exact, state = ground_state(hamiltonian)
        circuit = QuantumCircuit(hamiltonian.num_qubits)
        circuit.initialize(state)
        job = AEQuOEstimator(seed=given.seed).run(
            [(circuit, hamiltonian)], precision=given.precision
        )
    except ValueError as error:
        parser.error(str(error))

    report = job.result()[0].reports[0]
    value, std = report.evs[0], report.stds[0]
    theirs = backend_estimator_shots(hamiltonian, state, std)
    print(f"{given.molecule} ground state, {circuit.num_qubits} qubits, {len(hamiltonian)} terms")
    print(f"estimate  {value:.5f} Ha")
    print(f"error     {std:.5f} Ha (one standard error)")
    print(f"exact     {exact:.5f} Ha")
    print(f"shots     {report.shots:,} in {report.rounds} rounds of {report.circuits} circuits")
    print(
        f"BackendEstimatorV2 needs {theirs:,} shots for that error, "
        f"{theirs / report.shots:.3g} times as many."
    )


if __name__ == "__main__":
    main()
