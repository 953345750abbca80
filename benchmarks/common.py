"""What the benchmark suites share: settings, workers and Markdown tables."""

import json
import multiprocessing
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Settings:
    """The command line: where Hamiltonians come from and results go, and how much to run.

    Attributes:
        scale: Multiplies the number of runs.
        cache: Where the runs of other estimators are kept from one invocation to the next.
        real_values: A folder with a real device's values at several noise factors.
    """

    hamiltonians: Path
    out: Path
    quick: bool
    workers: int
    scale: float = 1
    cache: Path | None = None
    real_values: Path | None = None

    def molecules(self, names: Iterable[str], encodings: Sequence[str] = ("jw",)) -> list[str]:
        """Return those of the molecules that the folder has; only the H2s if ``quick``."""
        return [
            f"{name}_{encoding}"
            for name in names
            for encoding in encodings
            if (self.hamiltonians / f"{name}_{encoding}.json").exists()
            and (name.startswith("h2_") or not self.quick)
        ]

    def runs(self, full: int) -> int:
        """Return how many runs to make where the full benchmark makes ``full``."""
        runs = full // 25 if self.quick else round(full * self.scale)
        return max(min(full, 2), runs)

    def cached(self, name: str, once: Callable[[int], dict], runs: int) -> list[dict]:
        """Return all runs in the cache, and ``once(seed)`` for up to ``runs`` in all."""
        file = self.cache and self.cache / f"{name}.json"
        found = json.loads(file.read_text(encoding="utf-8")) if file and file.exists() else []
        while len(found) < runs:
            found.append(once(len(found)))
            if file:
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_text(json.dumps(found, indent=1), encoding="utf-8")
        return found

    def map(self, function: Callable[..., Any], jobs: Iterable[tuple]) -> dict[tuple, Any]:
        """Return ``function(self, *job)`` for each job, from single-threaded workers."""
        jobs = list(jobs)
        if self.workers == 1:
            return {job: function(self, *job) for job in jobs}
        context = multiprocessing.get_context("spawn")
        with (
            mock.patch.dict(os.environ, _ONE_THREAD),
            ProcessPoolExecutor(self.workers, mp_context=context) as pool,
        ):
            futures = [pool.submit(function, self, *job) for job in jobs]
            return {job: future.result() for job, future in zip(jobs, futures, strict=True)}


def table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    """Return a Markdown table. Floats get three significant digits."""

    def line(cells: Sequence[Any]) -> str:
        return (
            "| " + " | ".join(number(c) if isinstance(c, float) else str(c) for c in cells) + " |"
        )

    return "\n".join([line(header), "|" + "---|" * len(header), *map(line, rows)])


def number(value: float) -> str:
    """Return three significant digits, without an exponent for large numbers."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"


def span(values: Iterable[float], spec: str) -> str:
    """Return the least and the largest of some values, or one if they are written alike."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(each, spec) for each in (ordered[0], ordered[-1])))


def bracketed(values: Iterable[float], others: Iterable[float]) -> list[str]:
    """Return a cell for each value, with the other one in brackets."""
    pairs = zip(values, others, strict=True)
    return [f"{number(value)} ({number(other)})" for value, other in pairs]


def page(title: str, *blocks: str) -> str:
    """Return a Markdown page."""
    return "\n\n".join([f"# {title}", *blocks]) + "\n"
