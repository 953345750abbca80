"""Runs on the simulated device through Runtime's real client, of both estimators."""

import math
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from qiskit_ibm_runtime import EstimatorV2

from benchmarks.common import Settings
from benchmarks.depth.cases import DEVICE, EXPERIMENTS, on_device, skewed_noise
from benchmarks.lines.runs import Runs, estimate, source_digest
from benchmarks.transmons import Physics, Transmons
from qiskit_aequo import AEQuOEstimator
from qiskit_aequo.inference.shot_record import contents_of
from tests.cloud import Cloud

RUNTIME_FACTORS = ((1, 3, 5), (1, 1.5, 2))
CALIBRATIONS = ("readout", "couplers", "waits", "start", "excited", "reference")


@contextmanager
def service(physics: Physics | None, seed: int) -> Iterator[Cloud]:
    """Yield the stand-in for IBM's service, with the simulated device behind it."""
    device = Transmons(DEVICE, physics, seed=seed)

    def before(method: str, path: str) -> None:
        if (method, path) == ("POST", "/jobs"):
            device.begin_job()

    with Cloud(DEVICE, seed=seed, sampler=lambda _: device) as cloud:
        cloud.before = before
        yield cloud


def _key(peer: str, name: str, shots: int) -> str:
    return f"{peer}_{zlib.crc32(name.encode()):08x}_{on_device(name)[1]:.4f}_{shots}"


def our_runs(settings: Settings, name: str, shots: int, runs: int) -> Runs:
    """Return runs of this estimator at level 2, with its defaults."""
    options = {"resilience_level": 2, "default_shots": shots, "progress": False}

    def once(index: int) -> dict[str, float]:
        seed = zlib.crc32(f"{name} {shots} {index}".encode())
        with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
            physics = EXPERIMENTS[name].physics
            mode = (
                stack.enter_context(service(physics, seed)).backend if physics else skewed_noise()
            )
            estimator = AEQuOEstimator(mode, options=options, seed=seed)
            (report,) = estimator.run([on_device(name)[0]]).result()[0].reports
        record = contents_of(report.record).record
        spent = Counter(excited=sum(each.excited.shots for each in record.bases if each.excited))
        for batch in (batch for epoch in record.epochs for batch in epoch.batches):
            spent[batch.circuit.kind] += batch.samples.shots
        return {
            "value": report.evs[0],
            "stds": report.stds[0],
            "signal": report.extrapolation.evs[0, 0],
            **{kind: spent[kind] / record.shots for kind in CALIBRATIONS},
        }

    return settings.cached(_key(source_digest(), name, shots), once, settings.runs(runs))


def runtime_runs(settings: Settings, name: str, factors: tuple[float, ...], runs: int) -> Runs:
    """Return runs of Runtime's level 2 with equal shots in all, and its own choice of twirls."""
    shots = EXPERIMENTS[name].shots

    def run(twirls: int, each: int, seed: int) -> dict[str, float]:
        options = {
            "resilience_level": 2,
            "resilience": {"zne": {"noise_factors": factors}},
            "twirling": {"num_randomizations": twirls, "shots_per_randomization": each},
        }
        with service(EXPERIMENTS[name].physics, seed) as cloud:
            found = estimate(EstimatorV2(cloud.backend, options=options), on_device(name)[0])
        return {**found, "shots": cloud.executions}

    @cache
    def circuits() -> int:
        return int(run(1, 64, 0)["shots"]) // 64

    def once(seed: int) -> dict[str, float]:
        each = shots / circuits()
        twirls = min(math.ceil(each / 64), 32)
        return run(twirls, round(each / twirls), seed)

    peer = "runtime_" + "_".join(map(str, factors))
    return settings.cached(_key(peer, name, shots), once, settings.runs(runs))
