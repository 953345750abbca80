"""The plot of the commutation graph."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from ..paulis.commutation import CommutationGraph
from ..paulis.terms import Terms
from ..result import Report
from .canvas import axes_for, term_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_graph(
    report: Report,
    *,
    max_terms: int = 24,
    max_cliques: int = 4,
    ax: Axes | None = None,
    axes: Axes | None = None,
    title: str = "Commutation graph",
) -> Axes:
    """Plot the main terms, with an edge where two commute and the main cliques in colour.

    A vertex's area grows with its coefficient. It has a ring for each coloured clique that holds
    it.
    """
    axes = axes_for(report, axes, title, size=(6.8, 6.4), ax=ax)
    sizes = np.linalg.norm(report.coefficients, axis=1)
    # The coloured cliques take turns to pick their heaviest term, so that each of them shows.
    picks = [
        clique.terms[np.argsort(-sizes[clique.terms], kind="stable")]
        for clique in report.cliques[:max_cliques]
    ]
    taken: dict[int, None] = {}
    for _ in range(max_terms):
        for own in picks:
            taken.update(dict.fromkeys([term for term in own.tolist() if term not in taken][:1]))
    taken.update(dict.fromkeys(np.argsort(-sizes, kind="stable").tolist()))
    shown = np.sort(list(taken)[:max_terms])
    angles = 2 * np.pi * (np.arange(len(shown)) + 0.5) / len(shown)
    places = np.column_stack([np.sin(angles), np.cos(angles)])

    terms = Terms.from_observables([SparsePauliOp(report.paulis[shown])])
    vertices = terms.find_in(report.paulis[shown])
    graph = CommutationGraph(terms, () if report.commutation == "qubitwise" else None)
    for edge in graph.to_rustworkx().edge_list():
        axes.plot(*places[vertices[list(edge)]].T, color="0.85", linewidth=0.7, zorder=1)

    areas = 15 + 130 * sizes[shown] / sizes.max()
    rings = np.zeros(len(shown))
    for index, clique in enumerate(report.cliques[:max_cliques]):
        inside, colour = np.isin(shown, clique.terms), f"C{index}"
        for pair in combinations(places[inside], 2):
            axes.plot(*np.transpose(pair), color=colour, alpha=0.45, linewidth=0.9, zorder=2)
        rings += inside
        ringed = (np.sqrt(areas) + 4.5 * rings)[inside] ** 2
        axes.scatter(
            places[inside, 0],
            places[inside, 1],
            s=ringed,
            color=colour,
            zorder=10 - index / max_cliques,
        )
        axes.plot([], [], "o", color=colour, label=f"clique {index}: {sum(clique.shots):,} shots")
    axes.scatter(places[:, 0], places[:, 1], s=areas, color="0.2", zorder=11)

    for term, place, angle in zip(shown, places, angles, strict=True):
        left = place[0] < -1e-9
        axes.text(
            1.14 * place[0],
            1.14 * place[1],
            term_label(report, term),
            rotation=90 - np.degrees(angle) + 180 * left,
            rotation_mode="anchor",
            ha="right" if left else "left",
            va="center",
            family="monospace",
            fontsize="small",
        )
    reach = 1.25 + 0.045 * max(len(term_label(report, term)) for term in shown)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set_axis_off()
    if not picks:
        return axes
    heading = f"{len(shown)} of {len(sizes)} terms"
    axes.legend(title=heading, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
    return axes
