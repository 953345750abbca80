"""Run the benchmarks, and write a Markdown page for each: ``python -m benchmarks --quick``."""

import argparse
import os
from pathlib import Path

from benchmarks.common import Settings
from benchmarks.decays import page as decays
from benchmarks.default_goal import page as default_goal
from benchmarks.depth import page as depth
from benchmarks.levels import measurement
from benchmarks.levels import pages as levels
from benchmarks.noiseless import accuracy, compare, correlated, precision, rare_outcomes, reuse, vqe
from benchmarks.scale import page as scale
from benchmarks.seconds import page as seconds
from benchmarks.seconds import queues
from benchmarks.speed import noisy as noisy_speed
from benchmarks.speed import page as speed
from benchmarks.symmetries import page as symmetries
from qiskit_aequo import problems

SUITES = {
    suite.__name__: suite
    for suite in (
        precision.precision,
        default_goal.default_goal,
        compare.default,
        correlated.correlated,
        compare.molecules,
        compare.lattices,
        accuracy.accuracy,
        rare_outcomes.rare_outcomes,
        reuse.reuse,
        vqe.vqe,
        depth.depth,
        decays.decays,
        levels.level2,
        levels.level1,
        measurement.measurement,
        symmetries.symmetries,
        seconds.seconds,
        queues.queues,
        speed.speed,
        noisy_speed.noisy_speed,
        scale.scale,
    )
}


def main(arguments: list[str] | None = None) -> None:
    """Run the suites that the command line names."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=f"of {', '.join(SUITES)}; default all"
    )
    parser.add_argument("--quick", action="store_true", help="small problems and few runs")
    parser.add_argument(
        "--hamiltonians",
        type=Path,
        default=Path(problems.__file__).parent / "data",
        help="a folder of files such as lih_jw.json; default the three that the package ships",
    )
    parser.add_argument("--out", type=Path, default=Path("build/benchmarks"), help="where pages go")
    parser.add_argument("--workers", type=int, default=os.cpu_count() or 1)
    parser.add_argument("--cache", type=Path, help="a folder that keeps runs for the next time")
    parser.add_argument("--kim2023", type=Path, help="a folder with that paper's values.csv")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of runs")
    given = parser.parse_args(arguments)
    settings = Settings(
        given.hamiltonians,
        given.out,
        given.quick,
        given.workers,
        given.scale,
        given.cache,
        given.kim2023,
    )
    for name in set(given.suites) - set(SUITES):
        parser.error(f"unknown suite {name!r}; choose from {', '.join(SUITES)}")
    if not settings.molecules(["h2_sto3g", "h2_631g"]):
        parser.error(f"{given.hamiltonians} has neither h2_sto3g_jw.json nor h2_631g_jw.json")

    settings.out.mkdir(parents=True, exist_ok=True)
    for name in given.suites or SUITES:
        text = SUITES[name](settings)
        if settings.quick:
            text += (
                "\nThis is the quick setting: it has fewer runs and points than the text says.\n"
            )
        (settings.out / f"{name}.md").write_text(text, encoding="utf-8")
        print(text, flush=True)


if __name__ == "__main__":
    main()
