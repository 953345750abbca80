"""The estimator's options. Pickles of every release name these classes in this module."""

from .estimator import (
    AEQuOOptions,
    CliqueOptions,
    ExecutionOptions,
    NeuralOptions,
    StatisticsOptions,
)

__all__ = [
    "AEQuOOptions",
    "CliqueOptions",
    "ExecutionOptions",
    "NeuralOptions",
    "StatisticsOptions",
]
