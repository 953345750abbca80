"""Level 2 at the depth of experiments, on the simulated device, beside Runtime's estimator."""

import numpy as np

from benchmarks.common import Settings, page, span, table
from benchmarks.depth.cases import EXPERIMENTS, on_device
from benchmarks.depth.real_values import real_values
from benchmarks.depth.runs import CALIBRATIONS, RUNTIME_FACTORS, our_runs, runtime_runs
from benchmarks.depth.scale import decoupling, wide
from benchmarks.lines.runs import Runs, column, rmse

_RUNS = 20
_OTHER_BUDGETS = {20_000: 12, 1_000_000: 6}  # with their runs
_COMPARED = tuple(name for name, each in EXPERIMENTS.items() if each.beside_runtime)


def _errors(runs: Runs, name: str) -> np.ndarray:
    return column(runs, "value") - on_device(name)[1]


def _rmse(runs: Runs, name: str) -> str:
    return "{:.1f} ± {:.1f}".format(*(1000 * each for each in rmse(_errors(runs, name))))


def _held(runs: Runs, name: str) -> int:
    return int(np.sum(np.abs(_errors(runs, name)) <= 1.96 * column(runs, "stds")))


def _beside_runtime(name: str, ours: Runs, theirs: list[Runs]) -> list:
    own, own_error = rmse(_errors(ours, name))
    peer, peer_error = min(rmse(_errors(runs, name)) for runs in theirs)
    return [
        name,
        on_device(name)[0][0].count_ops()["cz"],
        f"{np.mean(column(ours, 'signal')) / on_device(name)[1]:.0%}",
        *(f"{_rmse(runs, name)} ({_held(runs, name)})" for runs in (*theirs, ours)),
        f"{own / peer:.2f} ± {own / peer * np.hypot(own_error / own, peer_error / peer):.2f}",
    ]


def _family(family: str, cells: list[tuple[str, Runs]]) -> list:
    held, count = sum(_held(runs, name) for name, runs in cells), sum(len(r) for _, r in cells)
    scores = np.concatenate([_errors(runs, name) / column(runs, "stds") for name, runs in cells])
    return [family, f"{held} of {count}", float(np.mean(scores**2) ** -0.5)]


def depth(settings: Settings) -> str:
    """The errors beside Runtime's, the coverage by family, the calibrations' cost, and scale."""
    names = ["GHZ, start errors 1%"] if settings.quick else list(EXPERIMENTS)
    budgets = {} if settings.quick else _OTHER_BUDGETS
    cells = [(name, EXPERIMENTS[name].shots, _RUNS) for name in names]
    cells += [(name, shots, runs) for shots, runs in budgets.items() for name in names]
    ours = {job[:2]: runs for job, runs in settings.map(our_runs, cells).items()}
    compared = [name for name in names if name in _COMPARED]
    theirs = settings.map(runtime_runs, [(n, f, _RUNS) for n in compared for f in RUNTIME_FACTORS])
    usual = {name: ours[name, EXPERIMENTS[name].shots] for name in names}
    families: dict[str, list[tuple[str, Runs]]] = {}
    for (name, _), runs in ours.items():
        families.setdefault(EXPERIMENTS[name].family, []).append((name, runs))

    peers = (f"Runtime, factors {', '.join(map(str, factors))}" for factors in RUNTIME_FACTORS)
    blocks = [
        "Errors against the noiseless value in thousandths. Both estimators run through Runtime's "
        "real client, on the best line of a simulated Fez with idle noise, crosstalk, leakage, "
        "coherent errors and imperfect starts (`benchmarks/transmons`). They get equal shots, "
        "calibrations included: 200,000 for the Hadamard test and GHZ, and 100,000 otherwise. "
        f"Each cell has the RMSE of {_RUNS} runs, and in brackets the runs "
        "in which ±1.96 `stds` holds the truth. The ratio is to the better of Runtime's two. "
        "Runtime folds at random for fractional factors, and takes no seed for that.",
        table(
            ["", "CZs", "signal left", *peers, "ours", "ours / Runtime"],
            [
                _beside_runtime(n, usual[n], [theirs[n, f, _RUNS] for f in RUNTIME_FACTORS])
                for n in compared
            ],
        ),
        "## Coverage",
        f"Each circuit has {_RUNS} runs at its usual budget, and "
        + " and ".join(f"{runs} at {shots:,} shots" for shots, runs in _OTHER_BUDGETS.items())
        + ". The method was tuned on other circuits and another device, so most rows are a blind "
        "test. Those of the first table, of QAOA and of H4 are not. The skewed Pauli noise is "
        "Aer's, without Runtime's client.",
        table(
            ["family", "runs held", "`stds` / error"],
            [_family(*each) for each in families.items()],
        ),
        "## What the calibrations cost",
        "Their parts of the shots, over the circuits above at their usual budget. *Waits* measures "
        "the idle noise during a basis, *start* the initial state, and *excited* the value's "
        "response to that. *Reference* is the check with a known answer.",
        table(
            CALIBRATIONS,
            [[span((column(r, k).mean() for r in usual.values()), ".1%") for k in CALIBRATIONS]],
        ),
    ]
    if not settings.quick:
        blocks += ["## At scale", wide(settings), decoupling(settings)]
    if settings.real_values is not None:
        blocks += [
            "## A real device's values",
            "Kim et al. publish means at the factors 1, 1.2 and 1.6 for 127 qubits (Nature 618, "
            "500, 2023; CC BY-SA 4.0). They amplified a learned noise model, whose faults folding "
            "does not share and `stds` does not allow for. So this tests the fit, and not the "
            "error bar.",
            real_values(settings.real_values),
        ]
    return page("Level 2 at depth", *blocks)
