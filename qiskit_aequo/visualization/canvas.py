"""What the plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..result import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes_for(
    report: Report,
    axes: Axes | None,
    title: str,
    size: tuple[float, float] = (6.4, 3.8),
    *,
    ax: Axes | None = None,
) -> Axes:
    """Return ``axes`` or ``ax``, or those of a new figure, with ``title`` as plain text."""
    if ax is not None and axes is not None and ax is not axes:
        raise TypeError("Pass ax or axes, not both.")
    axes = axes if ax is None else ax
    if not isinstance(report, Report):
        raise TypeError(
            f"Plots take a Report, such as result.reports[0], not {type(report).__name__}."
        )
    if not report.cliques:
        raise ValueError("The report has no shots to plot.")
    if axes is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError(
                "Plots need matplotlib: install this package with its 'plot' extra."
            ) from error
        axes = pyplot.subplots(figsize=size, layout="constrained")[1]
    axes.set_title(title, parse_math=False, usetex=False)
    return axes


def term_label(report: Report, term: int) -> str:
    """Return a term's Pauli label; on many qubits, only its letters and where they act."""
    label = report.paulis[int(term)].to_label()
    if len(label) <= 14:
        return label
    sparse = [f"{letter}{qubit}" for qubit, letter in enumerate(label[::-1]) if letter != "I"]
    return " ".join(sparse[:5]) + " …" * (len(sparse) > 5)
