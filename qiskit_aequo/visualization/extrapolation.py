"""The plot of a zero-noise extrapolation."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..result import Report, format_estimate
from .canvas import axes_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_extrapolation(
    report: Report,
    *,
    observable: int = 0,
    ax: Axes | None = None,
    axes: Axes | None = None,
    title: str = "Zero-noise extrapolation",
) -> Axes:
    """Plot the value at each noise factor and the extrapolated one, with their standard errors.

    Each term is extrapolated with its own decay, so the line only joins the points.
    """
    if isinstance(report, Report) and report.cliques and report.extrapolation is None:
        raise ValueError("The report has no extrapolation: run with resilience_level=2.")
    axes = axes_for(report, axes, title, ax=ax)
    found = report.extrapolation
    assert found is not None
    value, error = report.evs[observable], report.stds[observable]
    values, errors = found.evs[:, observable], found.stds[:, observable]
    label = f"extrapolated: {format_estimate(value, error)}"
    label += "" if found.reliable else " (the noise is too strong)"
    axes.plot([0, *found.factors], [value, *values], ":", color="grey")
    axes.errorbar(found.factors, values, errors, fmt="o", capsize=3, label="measured")
    axes.errorbar([0], [value], [error], fmt="s", color="C3", capsize=3, label=label)
    axes.set(xlabel="noise factor", ylabel="value", xticks=[0, *found.factors])
    axes.legend(frameon=False)
    return axes
