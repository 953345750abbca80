"""Cost, time and memory on large problems. Each row runs in a process of its own."""

import math
import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector, pauli_basis

from benchmarks.common import Settings, number, page, table
from benchmarks.lines.runs import source_digest
from benchmarks.problems.cases import generic_ansatz, spin_model
from benchmarks.scale import fluid
from benchmarks.scale.molecules import MOLECULES, Molecule, true_variance
from benchmarks.scale.sampler import SparseSampler, SparseState
from qiskit_aequo import AEQuOEstimator, save_result

_SHOTS, _QUICK_SHOTS = 10**6, 5000
_MOST_CHECKED_TERMS = 200_000  # with more, the exact variance takes longer than the run


def _alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a new process, so that the peak memory is its own."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _peak_gigabytes() -> float:
    """Return this process's peak memory. Linux's ``ru_maxrss`` would include its parent's."""
    status = Path("/proc/self/status")
    if not status.exists():
        return math.nan
    return float(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 1e6


def _timed(function: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return function(), time.process_time() - start


def _estimator(shots: int, mode: Any = None) -> AEQuOEstimator:
    options = {"default_shots": shots, "commutation": "general", "progress": False}
    return AEQuOEstimator(mode, options=options, seed=0)


def _run_molecule(hamiltonian: SparsePauliOp, state: SparseState, shots: int) -> dict:
    sampler, pub = (
        SparseSampler(state, seed=0),
        (QuantumCircuit(hamiltonian.num_qubits), hamiltonian),
    )
    (result,), seconds = _timed(lambda: _estimator(shots, sampler).run([pub]).result())
    found = {"seconds": seconds - sampler.seconds, "gigabytes": _peak_gigabytes(), "exact": None}
    (report,) = result.reports
    if len(hamiltonian) <= _MOST_CHECKED_TERMS:
        found["exact"] = true_variance(report, state)
    values = {"value": report.evs[0], "std": report.stds[0], "circuits": report.circuits}
    return found | values | {"shots": report.shots}


def molecule_figures(name: str, shots: int) -> dict:
    """Return the figures of one run, and those of fluid fragments."""
    molecule = Molecule.of(*MOLECULES[name])
    hamiltonian, (energy, state) = molecule.hamiltonian, molecule.ground
    return _alone(_run_molecule, hamiltonian, state, shots) | {
        "qubits": hamiltonian.num_qubits,
        "terms": len(hamiltonian),
        "energy": energy,
        "fluid": fluid.cost(molecule, state),
        "floor": fluid.floor(molecule),
        "bases": len(fluid.squares(molecule)[0]) + 1,
    }


def _molecule_row(settings: Settings, name: str) -> list:
    shots = _QUICK_SHOTS if settings.quick else _SHOTS
    key = f"{source_digest()}_{name}, {shots}"
    (run,) = settings.cached(key, lambda _: molecule_figures(name, shots), 1)
    rival = number(run["fluid"]) if run["fluid"] else f"{number(run['floor'])} or more"
    return [
        name,
        run["qubits"],
        f"{run['terms']:,}",
        f"{number(run['shots'] * run['std'] ** 2)} ({run['circuits']:,})",
        run["shots"] * run["exact"] if run["exact"] else "",
        f"{(run['value'] - run['energy']) / run['std']:+.1f}",
        f"{rival} ({run['bases']})",
        f"{run['seconds']:,.0f}",
        f"{run['gigabytes']:.2f}",
    ]


def _run_paulis(count: int) -> list:
    paulis = pauli_basis(6)[1:][np.random.default_rng(0).permutation(4**6 - 1)[:count]]
    ansatz, angles = generic_ansatz(6)
    circuit, estimator = ansatz.assign_parameters(angles), _estimator(20_000)
    estimator.run([(circuit, list(paulis[:5]))]).result()  # loads the libraries
    result, seconds = _timed(lambda: estimator.run([(circuit, list(paulis))]).result())
    peak, state = _peak_gigabytes(), Statevector(circuit)
    errors = result[0].data.evs - [state.expectation_value(each).real for each in paulis]
    with tempfile.TemporaryDirectory() as folder:
        save_result(result, file := Path(folder) / "result.aequo")
        megabytes = file.stat().st_size / 1e6
    return [
        f"{count:,}",
        float(np.sqrt(np.mean(errors**2))),
        float(np.sqrt(np.mean(result[0].data.stds ** 2))),
        seconds,
        f"{peak:.2f}",
        megabytes,
        _timed(lambda: result[0].reports[0].term_evs)[1],
        median(
            _timed(lambda: estimator.refine(result, shots=20_000).result())[1] for _ in range(5)
        ),
    ]


def _run_lattice(rows: int, columns: int, shots: int) -> list:
    observable, width = spin_model(rows, columns, XX=1, YY=1, ZZ=0.5, Z=0.3), rows * columns
    circuit = QuantumCircuit(width)
    circuit.h(range(0, width, 2))
    circuit.cx(range(width - 1), range(1, width))
    (result,), seconds = _timed(lambda: _estimator(shots).run([(circuit, observable)]).result())
    sizes = [width, f"{len(observable):,}", f"{shots:,}", result.reports[0].circuits]
    return [*sizes, seconds, f"{_peak_gigabytes():.2f}"]


def scale(settings: Settings) -> str:
    """Large molecules beside fluid fragments, many observables, and wide lattices."""
    names = list(MOLECULES)[: 1 if settings.quick else None]
    header = ["", "qubits", "terms", "cost", "exact cost", "error / `stds`", "fluid fragments"]
    molecules = table([*header, "seconds", "GB"], [_molecule_row(settings, n) for n in names])
    paulis = [_alone(_run_paulis, count) for count in ([30] if settings.quick else [200, 2000])]
    lattices = [(3, 3, 5000)] if settings.quick else [(12, 13, 50_000), (12, 13, 500_000)]
    return page(
        "Large problems",
        "## Molecules",
        f"One run of {_SHOTS:,} shots each, with general cliques, no prior and no noise. The "
        "Hamiltonians are PySCF's, in the Jordan–Wigner encoding; NH3 has its lowest 25 orbitals. "
        "Each state is the lowest on the Hartree–Fock determinant and at most 3,000 of its single "
        "and double excitations.",
        'The cost is shots x `stds`², with the distinct circuits in brackets. The "exact cost" has '
        "the variance that the run's weights really have on the state, so it tests the error bar. "
        "Seconds are processor time without the sampler's, and GB is the peak of the process.",
        "Fluid fragments ([Choi et al., 2023](https://doi.org/10.22331/q-2023-01-03-889)) measure "
        "in rotated orbitals, and are given the exact covariances for free. Where those are too "
        "large to compute, the figure is a lower bound on the Hartree–Fock state.",
        molecules,
        "## Many observables",
        "Random single Paulis on 6 qubits, in a generic state, at 20,000 shots. The errors are "
        "root mean squares over the observables. `refine` adds 20,000 shots; its time is a median "
        "of five.",
        table(
            [
                "Paulis",
                "error",
                "`stds`",
                "seconds",
                "GB",
                "saved MB",
                "`term_evs`, s",
                "`refine`, s",
            ],
            paulis,
        ),
        "## Wide lattices",
        "An XXZ model in a field, on a Clifford state.",
        table(
            ["qubits", "terms", "shots", "circuits", "seconds", "GB"],
            [_alone(_run_lattice, *size) for size in lattices],
        ),
    )
