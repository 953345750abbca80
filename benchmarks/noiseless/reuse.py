"""Using shots twice: other observables, covariances, refinement, and what keeping shots costs."""

import gc
import tempfile
import time
import tracemalloc
from itertools import combinations_with_replacement

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from benchmarks.common import Settings, page, span, table
from benchmarks.problems.cases import MOLECULES, case_named, spin_model
from qiskit_aequo import AEQuOEstimator

_RUNS, _ANGLES = 1000, np.array([[0.7], [1.2]])
_CHAIN = spin_model(1, 3, XX=1, ZZ=0.8, Z=0.5)


def _chain_state() -> QuantumCircuit:
    circuit = QuantumCircuit(3)
    circuit.ry(Parameter("angle"), 0)
    circuit.cx([0, 1], [1, 2])
    circuit.rxx(0.5, 0, 1)
    circuit.ry(0.4, range(3))
    return circuit


def _estimator(level: int, seed: int, shots: int) -> AEQuOEstimator:
    """Return one whose device has just the noise that ``level`` removes."""
    model = NoiseModel(["rz", "sx", "x", "cz"])
    model.add_all_qubit_readout_error([[0.98, 0.02], [0.04, 0.96]])
    if level == 2:
        model.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cz")
    options = {"resilience_level": level, "default_shots": shots, "progress": False}
    mode = AerSimulator(noise_model=model) if level else None
    return AEQuOEstimator(mode, options=options, seed=seed)


def _other_observables(settings: Settings, name: str, level: int, shots: int) -> list:
    if name == "chain":
        circuit, own = _chain_state().assign_parameters(_ANGLES[0]), _CHAIN
    else:
        case = case_named(name, settings.hamiltonians)
        circuit, own = case.circuit, case.observable
    terms, width = own[(own.paulis.x | own.paulis.z).any(axis=1)], own.num_qubits
    others = [
        SparsePauliOp(terms.paulis, np.random.default_rng(0).normal(size=len(terms))),
        SparsePauliOp(
            terms.paulis[int(np.argmax(np.abs(terms.coeffs) * terms.paulis.x.any(axis=1)))]
        ),
        SparsePauliOp.from_sparse_list([("ZZZ", range(3), 1)], width),
    ]
    truth = [Statevector(circuit).expectation_value(each).real for each in others]
    found = []
    for seed in range(settings.runs(_RUNS)):
        record = _estimator(level, seed, shots).run([(circuit, own)]).result()[0].reports[0].record
        each = record.estimate(others)
        found.append([each.evs - truth, each.stds])
    errors, stds = np.transpose(found, (1, 0, 2))
    biases, held = errors.mean(axis=0) / errors.std(axis=0), np.abs(errors) <= 1.96 * stds
    return [name, level, f"{shots:,}", span(biases, "+.2f"), span(held.mean(axis=0), ".1%")]


def _covariance(settings: Settings, level: int, runs: int) -> list:
    observables = [[_CHAIN], [spin_model(1, 3, ZZ=1)], [spin_model(1, 3, XX=1, Z=0.2)]]
    pub, runs = (_chain_state(), observables, _ANGLES), max(settings.runs(runs), 8)
    results = [_estimator(level, seed, 10_000).run([pub]).result()[0] for seed in range(runs)]
    seen = np.cov([result.data.evs.ravel() for result in results], rowvar=False)
    reported = np.mean([result.covariance() for result in results], axis=0)
    directions = np.linalg.eigh(reported)[1][:, [0, -1]]

    def ratios(matrix: np.ndarray) -> str:
        own, true = ((directions * (m @ directions)).sum(axis=0) for m in (matrix, seen))
        return ", ".join(f"{ratio:.2f}" for ratio in np.sqrt(own / true))

    without = np.diag(reported.diagonal())
    return [level, f"{runs:,}", f"±{(2 * runs) ** -0.5:.2f}", ratios(reported), ratios(without)]


def _shots(results: list) -> float:
    return float(np.mean([result.metadata["shots"] for result in results]))


def _refinement(settings: Settings, name: str, level: int, runs: int) -> list:
    if name == "chain":
        circuit, observable = _chain_state().assign_parameters(_ANGLES[0]), _CHAIN
        coarse, fine = 0.016, 0.013
    else:
        case, coarse, fine = case_named(name, settings.hamiltonians), 1.6e-3, 1.3e-3
        circuit, observable = case.circuit, case.observable
    first, whole, direct = [], [], []
    for seed in range(settings.runs(runs)):
        one, other = (_estimator(level, seed + start, 1000) for start in (0, runs))
        first += one.run([(circuit, observable, None, coarse)]).result()
        whole += one.refine(first[-1], precision=fine).result()
        direct += other.run([(circuit, observable, None, fine)]).result()
    return [_shots(whole) / _shots(direct), np.mean([r.reports[0].target_met for r in whole])]


def one_body_rdm(width: int) -> list[SparsePauliOp]:
    """Return the real parts of a†_i a_j in JW."""

    def element(i: int, j: int) -> SparsePauliOp:
        if i == j:
            return SparsePauliOp.from_sparse_list([("", [], 0.5), ("Z", [i], -0.5)], width)
        terms = [(end + "Z" * (j - i - 1) + end, range(i, j + 1), 0.25) for end in "XY"]
        return SparsePauliOp.from_sparse_list(terms, width)

    return [element(*pair) for pair in combinations_with_replacement(range(width), 2)]


def _precisions(settings: Settings, name: str, runs: int) -> list:
    case, energy = case_named(name, settings.hamiltonians), 1.6e-3
    both = [case.observable, *one_body_rdm(case.observable.num_qubits)]
    goals = (both[0], energy), (both, energy), (both, [energy, *[0.01] * (len(both) - 1)])
    alone, *others = (
        _shots(
            [
                _estimator(0, seed, 1000).run([(case.circuit, own, None, goal)]).result()[0]
                for seed in range(settings.runs(runs))
            ]
        )
        for own, goal in goals
    )
    return [name, len(both) - 1, *(shots / alone for shots in others)]


def _checkpoints(settings: Settings, points: int) -> str:
    """Time a sweep on a sampler that takes one circuit a job."""
    pub = _chain_state(), _CHAIN, np.linspace(0, 3, points)[:, None]

    def seconds(folder: str | None) -> float:
        execution = {"checkpoint": folder, "max_circuits_per_job": 1}
        options = {"default_shots": 300, "rounds": 2, "execution": execution, "progress": False}
        sampler = StatevectorSampler(seed=np.random.default_rng(0))
        estimator, start = AEQuOEstimator(sampler, options=options, seed=0), time.perf_counter()
        estimator.run([pub]).result()
        return time.perf_counter() - start

    with tempfile.TemporaryDirectory() as folder:
        without, saving = seconds(None), seconds(folder)
    return f"{saving / without:.1f} for {points} points"


def _memory(settings: Settings, level: int) -> str:
    estimator, held = _estimator(level, 0, 1000), []
    estimator.options.rounds, circuit = 2, _chain_state()
    tracemalloc.start()
    for part in np.split(np.linspace(0, 3, 4 * settings.runs(_RUNS // 4)), 4):
        for angle in part:
            estimator.run([(circuit, _CHAIN, [angle])]).result()
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0] / 1e6)
    tracemalloc.stop()
    return f"{span(held, '.2f')} MB at level {level}"


def reuse(settings: Settings) -> str:
    """Other observables from a run's shots, covariances, refinement and checkpoints."""
    molecules = settings.molecules(MOLECULES[:3])
    cells = [("chain", 2, 10_000), ("chain", 1, 10_000), ("chain", 0, 1000)]
    cells += [(name, 0, 10_000) for name in molecules[:2]]
    others = settings.map(_other_observables, cells).values()
    refined = [(name, 0, runs) for name, runs in zip(molecules, (100, 30, 10), strict=False)]
    refined += [("chain", 1, 100), ("chain", 2, 40)]
    ratios, met = zip(*settings.map(_refinement, refined).values(), strict=True)
    return page(
        "Using shots again",
        'Molecules are in their ground states. The "chain" is XX + 0.8 ZZ + 0.5 Z on three qubits, '
        "in an entangled state. At level 1 its device has readout errors of 2% and 4%, and at "
        "level 2 also CZ errors of 1%.",
        "## Other observables",
        "`record.estimate` for three that the run knew nothing of: its terms with random "
        f"coefficients, its largest term with X, and ZZZ, which is no term. Over {_RUNS:,} runs "
        "the bias is good to ±0.03 σ, and the coverage to ±0.7%.",
        table(["run for", "level", "shots", "bias / σ", "coverage"], others),
        "## Covariances",
        "Three observables at two points of the chain. Each pair is the predicted standard "
        "deviation over the observed one, for the combinations of the six values that vary least "
        "and most.",
        table(
            ["level", "runs", "noise", "from `covariance()`", "from `stds` alone"],
            settings.map(_covariance, [(0, 600), (1, 400), (2, 200)]).values(),
        ),
        "## Refinement",
        f"A run to 1.6 mHa and its `refine` to 1.3 take {span(ratios, '.2f')} times the shots of "
        f"one run to 1.3, and meet that in {span(met, '.0%')} of runs. That covers the molecules "
        "up to LiH, and the chain at levels 1 and 2 with ten times those precisions, in 10 to 100 "
        "runs each.",
        "## A precision for each observable",
        "The energy to 1.6 mHa, with the elements of the one-body reduced density matrix (RDM). "
        "The last columns are shots over those for the energy alone, in 10, 4 and 2 runs.",
        table(
            ["", "elements", "RDM to 0.0016", "RDM to 0.01"],
            settings.map(_precisions, list(zip(molecules, (10, 4, 2), strict=False))).values(),
        ),
        "## Checkpoints and memory",
        "On a sampler that takes one circuit a job, checkpoints multiply the time of a sweep of "
        "the chain by "
        f"{', '.join(_checkpoints(settings, settings.runs(n)) for n in (25, 100, 400))}. "
        f"After each quarter of {_RUNS:,} calls whose results are dropped, Python holds "
        f"{' and '.join(settings.map(_memory, [(0,), (1,)]).values())}.",
    )
