"""Level 2 on 100 qubits, and the client's time with dynamical decoupling."""

import time
import warnings
from collections import Counter

import numpy as np
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error, pauli_error

from benchmarks.common import Settings
from benchmarks.depth.cases import DEVICE, bonds
from benchmarks.lines.backends import FastSampler
from benchmarks.transmons import Transmons
from qiskit_aequo import AEQuOEstimator
from qiskit_aequo.inference.shot_record import contents_of
from qiskit_aequo.problems import molecule
from tests.cloud import Cloud

_WIDTH, _STEPS, _SHOTS, _RUNS = 100, 11, 100_000, 2


def _long_line() -> list[int]:
    """Return a path of working couplers: the first that a search in depth finds."""
    chip = Transmons(DEVICE).chip
    paths = [[qubit] for qubit in range(len(chip.qubits))]
    while len(path := paths.pop()) < _WIDTH:
        further = (q for q in chip.neighbours[path[-1]] if chip.error("cz", path[-1], q) < 1)
        paths += [[*path, qubit] for qubit in further if qubit not in path]
    return path


def _uneven_noise(line: list[int]) -> AerSimulator:
    """Return Pauli noise with random rates on each coupler, which no target states."""
    rng, model = np.random.default_rng(0), NoiseModel(["rz", "sx", "x", "cz"])
    labels = [a + b for a in "IXYZ" for b in "IXYZ"]
    for a, b in bonds(len(line)):
        chances = 0.018 * rng.uniform(0.85, 1.15) * rng.dirichlet(np.full(15, 4))
        error = pauli_error(list(zip(labels, [1 - chances.sum(), *chances], strict=True)))
        model.add_quantum_error(error, "cz", sorted((line[a], line[b])))
    model.add_all_qubit_quantum_error(depolarizing_error(0.0005, 1), ["sx", "x"])
    model.add_all_qubit_readout_error([[0.99, 0.01], [0.02, 0.98]])
    return AerSimulator(noise_model=model)


def _wide_run(_: Settings, seed: int) -> dict:
    circuit, line = QuantumCircuit(_WIDTH), _long_line()
    for _ in range(_STEPS):
        circuit.rx(np.pi, range(_WIDTH))
        for bond in bonds(_WIDTH):
            circuit.rzz(-np.pi / 2, *bond)
    sampler = FastSampler(_uneven_noise(line), seed)
    with Cloud(DEVICE, seed=seed, sampler=lambda _: sampler) as cloud:
        isa = generate_preset_pass_manager(1, cloud.backend, initial_layout=line).run(circuit)
        sites = [SparsePauliOp.from_sparse_list([("Z", [q], 1)], isa.num_qubits) for q in line]
        options = {"resilience_level": 2, "default_shots": _SHOTS, "progress": False}
        start = time.process_time() - cloud.server_cpu_seconds
        with warnings.catch_warnings(action="ignore"):
            result = AEQuOEstimator(cloud.backend, options=options, seed=seed).run([(isa, sites)])
            (report,) = result.result()[0].reports
        seconds = time.process_time() - cloud.server_cpu_seconds - start
    last, twirls = contents_of(report.record).record.bases[-1], Counter()
    for factor, samples in zip(last.factors, last.samples, strict=True):
        twirls[factor] += samples.twirls[-1] + 1
    return {
        "czs": isa.count_ops()["cz"],
        "signal": np.abs(report.extrapolation.evs[0]),
        "errors": report.evs - (-1) ** _STEPS,
        "stds": report.stds,
        "twirls": min(twirls.values()),
        "seconds": seconds,
    }


def wide(settings: Settings) -> str:
    """Return a paragraph on single-site observables of a Clifford kicked Ising chain."""
    runs = list(settings.map(_wide_run, [(seed,) for seed in range(_RUNS)]).values())
    signal, errors, stds = (
        np.hstack([run[k] for run in runs]) for k in ("signal", "errors", "stds")
    )
    low, high = np.quantile(signal, [0.05, 0.95])
    return (
        f"A kicked Ising chain at Clifford angles has {_WIDTH} qubits and {runs[0]['czs']:,} CZs. "
        f"Uneven Pauli noise, several times the stated one, leaves {low:.0%} to {high:.0%} of nine "
        f"in ten of its {_WIDTH} single-site Zs. In {_RUNS} runs of {_SHOTS:,} shots through "
        f"Runtime's client, ±1.96 `stds` holds {np.mean(np.abs(errors) <= 1.96 * stds):.1%} of the "
        f"values. The RMSE is {1000 * np.sqrt(np.mean(errors**2)):.0f} and `stds` "
        f"{1000 * np.sqrt(np.mean(stds**2)):.0f}. Each factor of the last round has at least "
        f"{min(run['twirls'] for run in runs)} twirls, and a call takes the client at most "
        f"{max(run['seconds'] for run in runs):.0f} s of CPU time."
    )


def _client_seconds(_: Settings, level: int, decoupled: bool) -> float:
    observable = molecule("lih")
    ansatz = efficient_su2(observable.num_qubits, reps=4, entanglement="linear")
    ansatz = ansatz.assign_parameters(
        np.random.default_rng(0).normal(0, 0.1, len(ansatz.parameters))
    )
    options = {"resilience_level": level, "default_shots": _SHOTS, "progress": False}
    options["dynamical_decoupling"] = {"enable": decoupled}
    with Cloud(DEVICE, simulate=False) as cloud, warnings.catch_warnings(action="ignore"):
        circuit = generate_preset_pass_manager(2, cloud.backend, seed_transpiler=0).run(ansatz)
        pub = circuit, observable.apply_layout(circuit.layout)
        start = time.process_time() - cloud.server_cpu_seconds
        AEQuOEstimator(cloud.backend, options=options, seed=0).run([pub]).result()
        return time.process_time() - cloud.server_cpu_seconds - start


def decoupling(settings: Settings) -> str:
    """Return a sentence on the client's time with dynamical decoupling, over that without."""
    seconds = settings.map(
        _client_seconds, [(level, on) for level in range(3) for on in (False, True)]
    )
    ratios = ", ".join(f"{seconds[level, True] / seconds[level, False]:.2f}" for level in range(3))
    return (
        f"For LiH with 44 CZs and {_SHOTS:,} shots, `dynamical_decoupling.enable` multiplies the "
        f"client's CPU time at the levels 0, 1 and 2 by {ratios}."
    )
