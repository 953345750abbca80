"""Runs on the lines: of this estimator, and of Runtime's at level 2."""

import math
import warnings
import zlib
from functools import cache
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import EstimatorV2

import qiskit_aequo
from benchmarks.common import Settings
from benchmarks.lines.backends import FastSampler, line_mode
from benchmarks.lines.cases import line_case
from qiskit_aequo import AEQuOEstimator

Runs = list[dict[str, float]]


def column(runs: Runs, key: str) -> np.ndarray:
    """Return one figure of each run."""
    return np.array([run[key] for run in runs])


def rmse(errors: np.ndarray) -> tuple[float, float]:
    """Return the root mean squared error, and its standard error."""
    root = float(np.sqrt(np.mean(errors**2)))
    return root, float(np.std(errors**2, ddof=1) / np.sqrt(len(errors)) / (2 * root))


def estimate(estimator: Any, pub: tuple) -> dict[str, float]:
    """Return the value and its ``stds``, without warnings."""
    with warnings.catch_warnings(action="ignore"):
        data = estimator.run([pub]).result()[0].data
    return {"value": float(data.evs), "stds": float(data.stds)}


def our_runs(
    settings: Settings, name: str, variant: str, level: int, shots: int, runs: int
) -> Runs:
    """Return runs of this estimator with its defaults, at a resilience level."""
    case = line_case(name)
    options = {"resilience_level": level, "default_shots": shots, "progress": False}

    def once(index: int) -> dict[str, float]:
        seed = zlib.crc32(f"{name} {variant} {shots} {index}".encode())
        mode = line_mode(case.width, variant, seed)
        return estimate(AEQuOEstimator(mode, options=options, seed=seed), case.pub)

    key = _key(f"{source_digest()}_level{level}_{variant}", name, shots)
    return settings.cached(key, once, settings.runs(runs))


@cache
def source_digest() -> str:
    """Return what keeps cached runs of this estimator apart from those of other versions."""
    files = sorted(Path(qiskit_aequo.__file__).parent.rglob("*.py"))
    return f"{zlib.crc32(b''.join(file.read_bytes() for file in files)):08x}"


def _key(peer: str, name: str, shots: int) -> str:
    """Return a name in the cache, which changes when the case does."""
    case = line_case(name)
    return f"{peer}_{name}_{case.czs}cz_{case.value:.4f}_{shots}".replace(" ", "-")


def _runtime(name: str, twirls: int, each: int, seed: int) -> dict[str, float]:
    """Run Runtime's estimator in local mode, with the fast simulation in place of Aer's sampler."""
    case = line_case(name)
    sampler = FastSampler(line_mode(case.width), seed)
    options = {
        "resilience_level": 2,
        "twirling": {"num_randomizations": twirls, "shots_per_randomization": each},
        "simulator": {"seed_simulator": seed},
    }
    with mock.patch.object(AerSampler, "run", lambda _, pubs: sampler.run(pubs)):
        found = estimate(EstimatorV2(sampler.backend, options=options), case.pub)
    return {**found, "shots": sampler.executions}


def runtime_runs(settings: Settings, name: str, shots: int, runs: int) -> Runs:
    """Return runs of Runtime's level 2 with ``shots`` in all, and the twirls that it would choose.

    It runs each qubit-wise group at three factors, and one calibration, all with equal shots.
    """

    @cache
    def circuits() -> int:
        return int(_runtime(name, 1, 64, 0)["shots"]) // 64

    def once(seed: int) -> dict[str, float]:
        each = shots / circuits()
        randomizations = min(math.ceil(each / 64), 32)
        return _runtime(name, randomizations, round(each / randomizations), seed)

    return settings.cached(_key("runtime", name, shots), once, settings.runs(runs))
