"""Cost against the paper's method and its rivals, on molecules, lattices and generic states."""

from benchmarks.common import Settings, number, page, table
from benchmarks.noiseless.figures import plot_error_against_shots
from benchmarks.noiseless.methods import BACKEND, OURS, Figures, measure
from benchmarks.problems.cases import GENERIC, MOLECULES
from benchmarks.rivals import RIVALS

_BUDGETS = (1000, 10_000, 100_000)
_ROUNDING = 1e-12  # a smaller cost is rounding in the exact covariances
_RIVALS = "A rival that draws its schedule at random is shown by its median one."
_IN_ALL_ENCODINGS = (
    "default",
    "default (qubit-wise)",
    "paper, bucket, L=2",
    "qiskit grouping",
    "sorted insertion (exact variances)",
)
_CELL = "Each cell is the cost, with the number of distinct circuits in brackets."


def _cost(figures: Figures) -> str:
    return number(figures.cost) if figures.cost > _ROUNDING else "0"


def _cell(figures: Figures | None) -> str:
    return "–" if figures is None else f"{_cost(figures)} ({figures.circuits:.0f})"


def default(settings: Settings) -> str:
    """The default method at three budgets."""
    names, methods = settings.molecules([*MOLECULES, "nh3"]), ("default", "default (qubit-wise)")

    def runs(name: str) -> int:
        return settings.runs(20 if name.startswith("h2_") else 1 if "nh3" in name else 3)

    rows = [(n, m) for m in methods for n in names if m == "default" or "nh3" not in n]
    jobs = [(name, method, shots, runs(name)) for name, method in rows for shots in _BUDGETS]
    found = {job[:3]: figures for job, figures in settings.map(measure, jobs).items()}
    return page(
        "Cost of the default method",
        f"Ground states, no prior. Means of 20 runs for H2, 1 for NH3 and 3 otherwise. {_CELL}",
        table(
            ["", *(f"{shots:,} shots" for shots in _BUDGETS)],
            [
                [n + m.removeprefix("default"), *(_cell(found[n, m, shots]) for shots in _BUDGETS)]
                for n, m in rows
            ],
        ),
    )


def molecules(settings: Settings) -> str:
    """Every method at 1,000 shots, and the main ones in two more encodings."""
    methods, encodings = [*OURS, BACKEND, *RIVALS], ("jw", "bk", "parity")

    def runs(name: str, method: str) -> int:
        small, main = name.startswith("h2_"), name.endswith("jw")
        if method == BACKEND:
            return 100 * (small and main)
        if not main and method not in _IN_ALL_ENCODINGS:
            return 0
        return (16 if main else 4) if small else (2 if main else 1)

    jobs = [
        (name, method, 1000, settings.runs(runs(name, method)))
        for name in settings.molecules(MOLECULES, encodings)
        for method in methods
        if runs(name, method)
    ]
    found = {job[:2]: figures for job, figures in settings.map(measure, jobs).items()}

    blocks = []
    for encoding in encodings:
        names = settings.molecules(MOLECULES, [encoding])
        rows = [[m, *(_cell(found.get((name, m))) for name in names)] for m in methods]
        rows = [row for row in rows if set(row[1:]) - {"–"}]
        blocks += [f"## {encoding}", table(["", *names], rows)] * bool(names)
    names = settings.molecules(MOLECULES)
    shares = [[m, *(f"{found[name, m].bias_share:.0%}" for name in names)] for m in RIVALS]
    blocks += [
        "## Bias of the rivals",
        "The exact part of the cost that comes from terms that are never measured. The other "
        "rivals have none, and [the accuracy page](accuracy.md) measures our bias.",
        table(["", *names], [row for row in shares if set(row[1:]) != {"0%"}]),
    ]
    text = (
        f"Ground states, 1,000 shots. {_CELL} In JW, means of 16 runs for H2 and 2 otherwise; "
        f"in the other encodings, 4 and 1. {_RIVALS} `{BACKEND}` is the real class, by its mean "
        'squared error over 100 runs (±14%); "qiskit grouping" is the exact figure for what it '
        "does."
    )
    return page("All methods on molecules", text, *blocks)


def shots(settings: Settings) -> str:
    """Error against shots on the largest of BeH2 and the smaller molecules, as in the paper."""
    name = (settings.molecules(MOLECULES[:4], ["bk"]) or settings.molecules(MOLECULES[:4]))[-1]
    budgets = (1000, 3000) if settings.quick else (1000, 3000, 10_000, 30_000, 100_000)
    methods = ["default", "paper, bucket, L=2", "sorted insertion (exact variances)"]
    methods += ["sorted insertion", "LDF", "OGM", "derandomized", "qiskit grouping"]
    jobs = [(name, method, budget, 2) for method in methods for budget in budgets]
    found = {job[1:3]: figures for job, figures in settings.map(measure, jobs).items()}
    curves = {m: {b: (found[m, b].cost / b) ** 0.5 for b in budgets} for m in methods}
    plot_error_against_shots(curves, f"Ground-state energy of {name}", settings.out / "shots.png")
    return page(
        "Error against shots",
        f"The ground state of {name}; means of 2 runs. {_RIVALS} APS is not drawn, "
        "because [ours is worse than published](../benchmarks.md#the-rivals) on BeH2.",
        "![Error against shots](shots.png)",
        "The costs:",
        table(
            ["", *(f"{b:,} shots" for b in budgets)],
            [[m, *(_cost(found[m, b]) for b in budgets)] for m in methods],
        ),
    )


def lattices(settings: Settings) -> str:
    """The paper's lattices, spin models and generic states, where there is less to gain."""
    names = ["lattice 1x1", "XXZ 3x3"]
    if not settings.quick:
        names = [f"lattice {shape}" for shape in ("1x1", "1x3", "2x2", "1x1x1", "1x1x2")]
        names += ["XXZ 3x3", "Heisenberg chain of 10", "Ising chain of 10"]
        names += [name + GENERIC for name in ("lattice 2x2", *names[-3:])]
    names += [name + GENERIC for name in settings.molecules(MOLECULES[:4])]
    peers = ["qiskit grouping", "sorted insertion"]
    methods = ["default", "default (qubit-wise)", "paper, bucket, L=2", *peers]

    def runs(name: str, method: str) -> int:
        return settings.runs(2 if method != "default" or name.startswith(("lih", "beh2")) else 30)

    jobs = [
        (name, method, budget, runs(name, method))
        for name in names
        for budget in _BUDGETS
        for method in (methods if budget == 10_000 else ["default", *peers])
    ]
    found = {job[:3]: figures for job, figures in settings.map(measure, jobs).items()}

    def ratio(name: str, budget: int) -> str:
        ours, best = found[name, "default", budget], min(found[name, p, budget].cost for p in peers)
        text = "both 0" if ours.cost < _ROUNDING else f"{ours.cost:.1g} against 0"
        return f"{f'{ours.cost / best:.2f}' if best > _ROUNDING else text} ({ours.circuits:.0f})"

    return page(
        "Lattices and generic states",
        "Ground states unless marked generic. Means of 30 runs for the default method (2 for LiH "
        "and BeH2) and of 2 for our other methods.",
        "## Default method over the better of Qiskit's grouping and sorted insertion",
        "Ratio of costs, with our distinct circuits in brackets. Near 1, nothing is gained.",
        table(
            ["", *(f"{b:,} shots" for b in _BUDGETS)],
            [[n, *(ratio(n, b) for b in _BUDGETS)] for n in names],
        ),
        "## Cost at 10,000 shots",
        table(["", *methods], [[n, *(_cost(found[n, m, 10_000]) for m in methods)] for n in names]),
    )
