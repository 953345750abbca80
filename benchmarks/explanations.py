"""Draw the pictures in ``docs/figures``: ``python -m benchmarks.explanations``.

Each is computed from a closed form, so it takes no shots and no seed.
"""

import argparse
from pathlib import Path

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_aequo.inference.extrapolation.decays import Decays
from qiskit_aequo.inference.extrapolation.shapes import best_gammas, guarded_squares, shapes
from qiskit_aequo.inference.rare_outcomes import seldom_allowance, unseen_allowance

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "figures"
SIZE, DPI = (8, 3.1), 100


def splitting() -> Figure:
    """Return two overlapping cliques, and the variance against the split of their common term."""
    circuit = QuantumCircuit(2)
    circuit.ry(0.2, 0)
    circuit.ry(1.2, 1)
    state = Statevector(circuit)

    def variance(share: float) -> float:
        """Return all shots times the variance, if each clique has half of them."""
        parts = SparsePauliOp(["ZI", "ZZ"], [2, share]), SparsePauliOp(["ZZ", "XX"], [1 - share, 1])
        mean = state.expectation_value
        return 2 * sum((mean(part @ part) - mean(part) ** 2).real for part in parts)

    figure = Figure(figsize=SIZE, layout="constrained")
    graph, axes = figure.subplots(1, 2, width_ratios=(2, 3))
    _draw_cliques(graph)
    shares = np.linspace(-1.3, 1.15, 100)
    axes.plot(shares, [variance(share) for share in shares], color="black")
    best = scipy.optimize.minimize_scalar(variance).x
    marks = {"best": best, "clique 2 only": 0, "all shots alike": 0.5, "clique 1 only": 1}
    for (label, share), marker in zip(marks.items(), "*so^", strict=True):
        axes.plot(share, variance(share), marker, color="C3", markersize=9, label=label)
    axes.set(xlabel="share t of ZZ in clique 1", ylabel="shots × variance", ylim=(0, None))
    axes.legend(frameon=False, loc="lower center", ncols=2)
    axes.grid(alpha=0.3)
    return figure


def _draw_cliques(axes: Axes) -> None:
    axes.plot([-1, 1], [0, 0], color="black")
    for place, label in zip((-1, 0, 1), ("ZI", "ZZ", "XX"), strict=True):
        circle = {"boxstyle": "circle", "facecolor": "white"}
        axes.text(place, 0, label, ha="center", va="center", family="monospace", bbox=circle)
    cliques = (-0.5, 0.5, "clique 1\n2 ZI + t ZZ"), (0.5, -0.5, "clique 2\n(1 − t) ZZ + XX")
    for index, (centre, height, label) in enumerate(cliques):
        axes.add_patch(Ellipse((centre, 0), 1.7, 0.55, color=f"C{index}", alpha=0.3))
        axes.text(centre, height, label, ha="center", va="center")
    axes.set(xlim=(-1.4, 1.4), ylim=(-0.9, 0.9), title="O = 2 ZI + ZZ + XX")
    axes.set_axis_off()


def rare_outcomes() -> Figure:
    """Return the coverage of ±1.96 standard errors, if one rare outcome makes all the noise."""
    # In units of the jump, a count k is the estimate, its variance and its third cumulant.
    expected, counts = np.geomspace(0.1, 100, 1500), np.arange(200.0)
    allowance = np.maximum(
        seldom_allowance(counts, counts), unseen_allowance(counts, np.ones(len(counts)))
    )
    chances = scipy.stats.poisson.pmf(counts, expected[:, None])
    figure = Figure(figsize=SIZE, layout="constrained")
    axes = figure.subplots()
    for label, variances in (("with the allowances", counts + allowance), ("without", counts)):
        covered = np.abs(counts - expected[:, None]) <= 1.96 * np.sqrt(variances)
        axes.semilogx(expected, 100 * (chances * covered).sum(axis=1), label=label)
    axes.axhline(95, color="grey", linestyle=":", label="95%")
    axes.set(xlabel="expected number of shots with the outcome", ylabel="runs covered (%)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.legend(frameon=False, loc="lower right")
    axes.grid(alpha=0.3)
    return figure


def extrapolation() -> Figure:
    """Return a term with a somewhat wrong fit, and its factor weights against the shots."""
    mean, rate, spread, fitted_rate = 0.8, 0.3, 0.15, 0.26
    factors, curve = np.array([1.0, 2, 5]), np.linspace(0, 5.5, 100)
    one = np.ones(1)
    decays = Decays(
        rates=fitted_rate * one,
        variances=0 * one,
        path_rates=fitted_rate * one,
        spread=0.02,
        means=mean * one,
        magnitudes=mean * one,
        signals=one,
        hidden=0 * one,
        drifts=(1.0,),
        branching=1.0,
        blocks=20,
    )

    def noisy(at: np.ndarray) -> np.ndarray:
        return mean * (1 + spread * rate * at) ** (-1 / spread)

    def divided(at: np.ndarray) -> np.ndarray:
        return noisy(at) / decays.curves(at)[0]

    figure = Figure(figsize=SIZE, layout="constrained")
    left, right = figure.subplots(1, 2)
    left.axhline(mean, color="grey", linestyle=":", label="noiseless μ")
    for label, values, colour in (("y = m / g", divided, "C3"), ("noisy mean m", noisy, "black")):
        left.plot(curve, values(curve), color=colour, label=label)
        left.plot(factors, values(factors), "o", color=colour)
    left.set(xlabel="noise factor λ", ylabel="mean of the term", xlim=(0, 5.5), ylim=(0, 0.9))
    left.legend(frameon=False, loc="lower left")

    shots = np.geomspace(10, 1e8, 60)
    own, squares = shapes(decays, factors), guarded_squares(decays, np.ones((1, 1)))
    gammas = [best_gammas(decays.shot_variances(factors) / n, own, squares)[0] for n in shots]
    right.semilogx(shots, gammas, label=[f"λ = {factor:g}" for factor in factors])
    right.set(xlabel="shots at each factor", ylabel="factor weight γ")
    right.legend(frameon=False)
    for axes in (left, right):
        axes.grid(alpha=0.3)
    return figure


def main(arguments: list[str] | None = None) -> None:
    """Write each picture as a PNG file."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.explanations", description=__doc__)
    parser.add_argument("--out", type=Path, default=FOLDER, help="where the pictures go")
    folder = parser.parse_args(arguments).out
    folder.mkdir(parents=True, exist_ok=True)
    for draw in (splitting, rare_outcomes, extrapolation):
        draw().savefig(folder / f"{draw.__name__}.png", dpi=DPI)


if __name__ == "__main__":
    main()
