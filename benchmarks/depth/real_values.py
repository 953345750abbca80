"""The extrapolation on a real device's values: Kim et al., Nature 618, 500 (2023).

The folder has ``values.csv``, with the columns circuit, observable and exact, and mean_λ and
error_λ for each noise factor λ.
"""

import csv
import warnings
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import curve_fit

from benchmarks.common import table
from benchmarks.decays.fits import MANY, extrapolated
from qiskit_aequo.inference.profile import NoiseProfile
from qiskit_aequo.paulis.terms import Terms

FACTORS = (1, 1.2, 1.6)
_GUESSED_DECAY = 0.3


def our_fit(
    means: np.ndarray, errors: np.ndarray, *, clifford: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and ``stds`` of one circuit's observables, given each at the factors.

    The Clifford circuits have single Zs, and each other one has one long string. Each gets as many
    shots as give its error. The analysis knows only that much of the circuit.
    """
    count = len(means)
    labels = ["Z" + "I" * qubit for qubit in range(count)] if clifford else ["ZZ"]
    terms = Terms.from_observables([SparsePauliOp(label.rjust(count, "I")) for label in labels])
    order, shots = terms.coefficients.argmax(axis=1), np.rint((1 - means**2) / errors**2)
    no_gates = np.zeros((0, 2), int), np.zeros(0)
    exposures = np.full(count, _GUESSED_DECAY)
    profile = NoiseProfile(terms.width, None, (), exposures, False, 0, *no_gates, blocks=MANY)
    profile = replace(profile, branchings=0) if clifford else profile
    flips = np.rint(shots * (1 - means) / 2)
    return extrapolated(terms, profile, FACTORS, shots[order], flips[order])


def exponential_fit(means: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """Return μ and its standard error from weighted least squares on μ e^(-aλ); NaN if it fails."""

    def decay(factor: np.ndarray, mean: float, rate: float) -> np.ndarray:
        return mean * np.exp(-rate * factor)

    try:
        with warnings.catch_warnings(action="ignore"):
            start = means[0], _GUESSED_DECAY
            best, spread = curve_fit(decay, FACTORS, means, start, errors, absolute_sigma=True)
    except RuntimeError:
        return np.nan, np.nan
    return best[0], np.sqrt(spread[0, 0])


def _figures(errors: np.ndarray, stds: np.ndarray) -> list:
    sizes = np.nan_to_num(np.abs(errors), nan=np.inf)
    return [
        1000 * float(np.median(sizes)),
        (sizes > 1).sum(),
        f"{(sizes <= 1.96 * stds).mean():.0%}",
    ]


def real_values(folder: Path) -> str:
    """Return a table of both fits' median error, divergences and coverage."""
    with (folder / "values.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    found = []
    for circuit, own in groupby(rows, lambda row: row["circuit"]):
        own = list(own)
        exact = np.array([float(row["exact"]) for row in own])
        means, errors = (
            np.array([[float(row[f"{name}_{factor}"]) for factor in FACTORS] for row in own])
            for name in ("mean", "error")
        )
        values, stds = our_fit(means, errors, clifford=circuit.startswith("identity"))
        plain, plain_stds = np.transpose(list(map(exponential_fit, means, errors)))
        found.append([values - exact, stds, plain - exact, plain_stds])
    joined = np.hstack(found)
    return table(
        [f"{joined.shape[1]} values", "median error", "off by over 1", "coverage"],
        [["our fit", *_figures(*joined[:2])], ["weighted exponential", *_figures(*joined[2:])]],
    )
