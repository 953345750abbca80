"""Cost against the paper's method and its rivals, on molecules, lattices and generic states."""

from benchmarks.common import Settings, number, page, span, table
from benchmarks.noiseless.figures import plot_error_against_shots
from benchmarks.noiseless.methods import BACKEND, OURS, Figures, measure
from benchmarks.problems.cases import GENERIC, MOLECULES
from benchmarks.rivals import RIVALS

_BUDGETS = (1000, 10_000, 100_000)
_ROUNDING = 1e-12  # a smaller cost is rounding in the exact covariances
_ENCODINGS = ("bk", "parity")


def _cost(figures: Figures) -> str:
    return number(figures.cost) if figures.cost > _ROUNDING else "0"


def _cell(figures: Figures) -> str:
    return f"{_cost(figures)} ({figures.circuits:.0f})"


def default(settings: Settings) -> str:
    """The default method at three budgets."""
    names = settings.molecules([*MOLECULES, "nh3"])

    def runs(name: str) -> int:
        return settings.runs(20 if name.startswith("h2_") else 1 if "nh3" in name else 3)

    jobs = [(name, "default", shots, runs(name)) for name in names for shots in _BUDGETS]
    found = {job[:3:2]: figures for job, figures in settings.map(measure, jobs).items()}
    return page(
        "Cost of the default method",
        "Ground states, no prior. Means of 20 runs for H2, 1 for NH3 and 3 otherwise. Each cell is "
        "the cost, with the number of distinct circuits in brackets.",
        table(
            ["", *(f"{shots:,} shots" for shots in _BUDGETS)],
            [[name, *(_cell(found[name, shots]) for shots in _BUDGETS)] for name in names],
        ),
    )


def molecules(settings: Settings) -> str:
    """Every method at 1,000 shots, the default in two more encodings, and larger budgets."""
    methods = (*OURS, BACKEND, *RIVALS)

    def runs(name: str, method: str) -> int:
        small = name.startswith("h2_")
        return 100 * small if method == BACKEND else 20 if small else 3

    encoded = settings.molecules(MOLECULES, _ENCODINGS)
    cells = [(name, method) for method in methods for name in settings.molecules(MOLECULES)]
    cells += [(name, "default") for name in encoded]
    jobs = [(*cell, 1000, settings.runs(runs(*cell))) for cell in cells if runs(*cell)]
    found = {job[:2]: figures for job, figures in settings.map(measure, jobs).items()}
    names = [name.removesuffix("_jw") for name in settings.molecules(MOLECULES)]

    def cell(name: str, method: str) -> str:
        if (figures := found.get((name, method))) is None:
            return "–"
        return _cost(figures) + f" ({figures.bias_share:.0%})" * (figures.bias_share >= 0.005)

    costs = [[method, *(cell(f"{name}_jw", method) for name in names)] for method in methods]
    ratios = [
        found[name, "default"].cost / found[name.rpartition("_")[0] + "_jw", "default"].cost
        for name in encoded
    ]
    others = "In the Bravyi–Kitaev and parity encodings, the default's cost is {} times this."
    return page(
        "All methods on molecules",
        "Costs on ground states at 1,000 shots, in the Jordan–Wigner encoding; means of 20 runs "
        "for H2 and 3 otherwise. "
        "*L* is the paper's number of rounds. A rival that draws its schedule at random is shown "
        "by its median one. In brackets is the part of a cost that is bias, from terms that are "
        f"never measured. `{BACKEND}` is the real class, by its mean squared error over 100 runs "
        '(±14%); "qiskit grouping" is the exact figure for what it does.',
        table(["", *names], [row for row in costs if set(row[1:]) != {"–"}]),
        *([others.format(span(ratios, ".2f"))] if ratios else []),
        *_against_shots(settings),
    )


def _against_shots(settings: Settings) -> list[str]:
    """Return the section with the paper's plot, on the largest molecule up to BeH2."""
    name = (settings.molecules(MOLECULES[:4], ["bk"]) or settings.molecules(MOLECULES[:4]))[-1]
    budgets = (1000, 3000) if settings.quick else (1000, 3000, 10_000, 30_000, 100_000)
    methods = ["default", "paper, bucket, L=2", "sorted insertion (exact variances)"]
    methods += ["sorted insertion", "LDF", "OGM", "derandomized", "qiskit grouping"]
    jobs = [(name, method, budget, 2) for method in methods for budget in budgets]
    found = {job[1:3]: figures for job, figures in settings.map(measure, jobs).items()}
    curves = {m: {b: (found[m, b].cost / b) ** 0.5 for b in budgets} for m in methods}
    plot_error_against_shots(curves, f"Ground-state energy of {name}", settings.out / "shots.png")
    return [
        "## Error against shots",
        "Means of 2 runs. APS is not drawn, because [ours is worse than "
        "published](../benchmarks.md#the-rivals) on BeH2.",
        "![Error against shots](shots.png)",
    ]


def lattices(settings: Settings) -> str:
    """The paper's lattices, spin models and generic states, where there is less to gain."""
    names = ["lattice 1x1", "XXZ 3x3"]
    if not settings.quick:
        names = [f"lattice {shape}" for shape in ("1x1", "1x3", "2x2", "1x1x1", "1x1x2")]
        names += ["XXZ 3x3", "Heisenberg chain of 10", "Ising chain of 10"]
        names += [name + GENERIC for name in ("lattice 2x2", *names[-3:])]
    names += [name + GENERIC for name in settings.molecules(MOLECULES[:4])]
    peers = ["qiskit grouping", "sorted insertion"]
    jobs = [
        (name, method, budget, settings.runs(2 if name.startswith(("lih", "beh2")) else 30))
        for name in names
        for budget in _BUDGETS
        for method in ("default", *peers)
    ]
    found = {job[:3]: figures for job, figures in settings.map(measure, jobs).items()}

    def ratio(name: str, budget: int) -> str:
        ours, best = found[name, "default", budget], min(found[name, p, budget].cost for p in peers)
        return f"{ours.cost / best:.2f}" if best > _ROUNDING else f"({ours.cost:.1g})"

    return page(
        "Lattices and generic states",
        "The default method's cost over that of the better of Qiskit's grouping and sorted "
        "insertion. Near 1, nothing is saved. Where that rival has no variance at all, our cost "
        "is in brackets. States are ground states unless marked generic. Means of 30 runs, or of 2 "
        "for LiH and BeH2.",
        table(
            ["", *(f"{b:,} shots" for b in _BUDGETS)],
            [[n, *(ratio(n, b) for b in _BUDGETS)] for n in names],
        ),
    )
