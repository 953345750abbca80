"""The estimator's options. Pickles of every release name these classes in this module."""

from .estimator import (
    AEQuOOptions,
    CliqueOptions,
    ExecutionOptions,
    NeuralOptions,
    PriceOptions,
    StatisticsOptions,
)
from .resilience import ResilienceOptions

__all__ = [
    "AEQuOOptions",
    "CliqueOptions",
    "ExecutionOptions",
    "NeuralOptions",
    "PriceOptions",
    "ResilienceOptions",
    "StatisticsOptions",
]
