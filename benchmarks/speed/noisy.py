"""Time on noisy simulators, as a ratio to ``BackendEstimatorV2``'s at equal shots."""

import time
from collections.abc import Callable
from statistics import median
from typing import Any

from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.primitives import BackendEstimatorV2
from qiskit.providers import BackendV2
from qiskit_ibm_runtime.fake_provider import FakeFez

from benchmarks.common import Settings, page, table
from benchmarks.lines.backends import best_line, line_backend
from benchmarks.lines.cases import Problem, line_case
from benchmarks.noiseless.methods import qubitwise_groups
from qiskit_aequo import AEQuOEstimator

_PEER_SHOTS = 4096  # for each group, at its default precision
_LINE, _FEZ = "`AerSimulator`", "`FakeFez`"
_ROWS = (
    ("H2", _LINE),
    ("H2 6-31G", _LINE),
    ("H4", _LINE),
    ("Heisenberg", _LINE),
    ("H2", _FEZ),
    ("H2 6-31G", _FEZ),
    ("Heisenberg", _FEZ),
)


def _cpu_seconds(action: Callable[[], Any]) -> float:
    start = time.process_time()
    action()
    return time.process_time() - start


def _problem(name: str, device: str) -> tuple[BackendV2, Problem]:
    """Return a backend that has run once, and so has its noise model, with a PUB for it."""
    case = line_case(name)
    backend, (circuit, observable) = line_backend(case.width), case.pub
    if device == _FEZ:
        backend, places = FakeFez(), list(best_line(case.width))
        bare = QuantumCircuit(case.width).compose(circuit)
        circuit = generate_preset_pass_manager(0, backend, initial_layout=places).run(bare)
        observable = observable.apply_layout(circuit.layout)
    first = QuantumCircuit(1, 1)
    first.measure(0, 0)
    backend.run(first, shots=1).result()
    return backend, (circuit, observable)


def _row(settings: Settings, name: str, device: str) -> list:
    backend, pub = _problem(name, device)
    shots, repeats = _PEER_SHOTS * qubitwise_groups(pub[1]), 1 if settings.quick else 3

    def times(estimator: Any, calls: int) -> list[float]:
        return [_cpu_seconds(lambda: estimator.run([pub]).result()) for _ in range(calls)]

    def ours(level: int) -> AEQuOEstimator:
        options = {"default_shots": shots, "resilience_level": level, "progress": False}
        return AEQuOEstimator(backend, options=options, seed=0)

    peer = median(times(BackendEstimatorV2(backend=backend), repeats))
    first, *repeated = times(ours(1), 1 + repeats)
    found = [first, median(repeated), *times(ours(0), 1), *times(ours(2), 1)]
    cells = [f"{each / peer:.2f}" for each in found]
    return [name, device, peer, *cells]


def noisy_speed(settings: Settings) -> str:
    """CPU time on noisy simulators and on a 156-qubit fake backend."""
    _row(settings, "Ising quench", _LINE)  # loads the libraries of both estimators
    rows = [_row(settings, *row) for row in _ROWS[: 1 if settings.quick else None]]
    header = ["", "mode", "`BackendEstimatorV2`, s"]
    return page(
        "Speed on noisy simulators",
        "Our CPU time at level 1 over that of `BackendEstimatorV2` at its default precision, with "
        "equal shots, on the circuits of [level 2](level2.md). The target is at most 2. Repeated "
        "calls and the peer's are medians of three, and levels 0 and 2 are first calls. A fake "
        "backend has built its noise model before it is timed.",
        table([*header, "first call", "repeated call", "level 0", "level 2"], rows),
    )
