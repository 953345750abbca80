"""Plots of a :class:`~qiskit_aequo.Report`. They need matplotlib: the ``plot`` extra.

Each function draws on ``ax`` (also spelled ``axes``), or on a new figure, and returns the axes.
"""

from .extrapolation import plot_extrapolation
from .graph import plot_graph
from .shots import plot_contributions, plot_error, plot_shots

__all__ = ["plot_contributions", "plot_error", "plot_extrapolation", "plot_graph", "plot_shots"]
