"""The paper's neural allocator: shot fractions as the output of a small network."""

from __future__ import annotations

from types import ModuleType
from typing import Any

import numpy as np


def import_torch() -> ModuleType:
    """Import PyTorch, which only this allocator needs."""
    try:
        import torch
    except ImportError as error:
        raise ImportError(
            "allocator='neural' needs PyTorch: install this package with its 'neural' extra."
        ) from error
    return torch


def train_shots(
    contributions: np.ndarray,
    members: np.ndarray,
    taken: np.ndarray,
    *,
    shots: int,
    **training: Any,
) -> np.ndarray:
    """Return the new shots of each clique: :func:`train_fractions`, rounded as the paper does."""
    fractions = train_fractions(contributions, members, taken, shots=shots, **training)
    return round_by_relative_loss(fractions, shots)


def train_fractions(
    contributions: np.ndarray,
    members: np.ndarray,
    taken: np.ndarray,
    *,
    shots: int,
    optimizer: str = "adam",
    steps: int = 100,
    learning_rate: float | None = None,
) -> np.ndarray:
    """Return the fraction of ``shots`` for each clique that minimises the error formula.

    The network has three dense layers as wide as there are cliques, ReLU between them and a
    softmax at the end. Its weights start as identities and its biases as zeros, so the cliques
    start equal and uncoupled. No random number is drawn, and no global setting of torch changes.

    Args:
        contributions: The matrix c_j c_i Q_ji.
        members: Cliques x terms.
        taken: The shots that each clique has already; they must cover every term.
        shots: How many will be added.
        optimizer: ``"adam"``, ``"sgd"`` or ``"lbfgs"``.
        steps: The most optimizer steps.
        learning_rate: ``None`` scales a default to the width.
    """
    torch = import_torch()
    width = len(members)
    with torch.inference_mode(False), torch.enable_grad():

        def tensor(array: np.ndarray) -> Any:
            return torch.tensor(array, dtype=torch.float32, device="cpu")

        matrix = tensor(contributions / np.abs(contributions).max())
        incidence, start, signal = tensor(members), tensor(taken), tensor(np.ones(width))
        layers = [(tensor(np.eye(width)), tensor(np.zeros(width))) for _ in range(3)]
        parameters = [each.requires_grad_() for layer in layers for each in layer]
        if optimizer == "lbfgs":
            method = torch.optim.LBFGS(
                parameters,
                lr=learning_rate or 1.0,
                max_iter=steps,
                history_size=10,
                line_search_fn="strong_wolfe",
            )
        elif optimizer == "adam":
            method = torch.optim.Adam(parameters, lr=learning_rate or 0.05 / width)
        else:
            method = torch.optim.SGD(parameters, lr=learning_rate or 0.1, momentum=0.9)
        best = (np.inf, np.full(width, 1 / width))

        def loss() -> Any:
            nonlocal best
            method.zero_grad()
            output = signal
            for depth, (weight, bias) in enumerate(layers):
                output = weight @ (torch.relu(output) if depth else output) + bias
            fractions = torch.softmax(output, dim=0)
            clique_shots = start + shots * fractions
            inverse = 1 / (clique_shots @ incidence)
            joint = (incidence.T * clique_shots) @ incidence
            variance = inverse @ (matrix * joint) @ inverse
            # Estimated covariances can be unphysical; a variance below zero must not attract.
            value = torch.log(variance.abs() + 1e-30)
            if value.item() < best[0]:
                best = (value.item(), fractions.detach().numpy().astype(float))
            value.backward()
            return value

        for _ in range(1 if optimizer == "lbfgs" else steps):
            method.step(loss)
    return best[1] / best[1].sum()


def round_by_relative_loss(fractions: np.ndarray, shots: int) -> np.ndarray:
    """Round as the paper does: floor, then add to the cliques that lost the largest percentage.

    Cliques floored to zero have all lost 100%, and among them the larger come first.
    """
    exact = fractions * shots
    whole = np.floor(exact).astype(np.int64)
    loss = np.divide(exact - whole, exact, out=np.zeros(len(exact)), where=exact > 0)
    whole[np.lexsort((-exact, -loss))[: shots - whole.sum()]] += 1
    return whole
