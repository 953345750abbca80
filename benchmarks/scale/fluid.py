"""Low-rank fluid fragments (Choi, Loaiza and Izmaylov, Quantum 7, 889, 2023), with exact moments.

The two-electron part is a sum of squares ½ λ L² of one-electron operators L. Each square is
measured in the orbitals that diagonalize its L, and the one-electron part in its own. A square's
shots also give the occupations of its orbitals, so any multiple of those can move to the
one-electron part. The multiples and the shots are chosen for the least cost, which is the squared
sum of all standard deviations.
"""

from math import comb

import numpy as np
import scipy

from benchmarks.scale.molecules import Molecule
from benchmarks.scale.sampler import SparseState

_SMALLEST_SQUARE = 1e-8  # Hartree
_LARGEST_SPACE = 2_000_000  # determinants, for which exact moments take about a minute
_STEPS = 60  # of shots and multiples in turn; the cost has settled to 0.1% by then


def squares(molecule: Molecule) -> tuple[np.ndarray, np.ndarray]:
    """Return each λ, and the matrix of its L."""
    size = len(molecule.one_body)
    values, vectors = np.linalg.eigh(molecule.two_body.reshape(size**2, size**2))
    kept = values > _SMALLEST_SQUARE
    return values[kept], vectors.T[kept].reshape(-1, size, size)


def floor(molecule: Molecule) -> float:
    """Return the cost of the squares' double excitations from the Hartree–Fock determinant.

    No one-electron operator cancels those, so on that state the cost is at least this.
    """
    values, matrices = squares(molecule)
    exciting = matrices[:, molecule.occupied :, : molecule.occupied]
    weights = np.linalg.svd(exciting, compute_uv=False) ** 2
    norms = np.sqrt(np.maximum(8 * weights.sum(axis=1) ** 2 - 4 * (weights**2).sum(axis=1), 0))
    return float(values @ norms / 2) ** 2


def cost(molecule: Molecule, state: SparseState) -> float | None:
    """Return shots times variance, or ``None`` if the space of all determinants is too large."""
    size = len(molecule.one_body)
    if comb(size, molecule.occupied) ** 2 > _LARGEST_SPACE:
        return None
    values, matrices = squares(molecule)
    variances, crossed, covariance = _moments(molecule, state, values, matrices)
    # Each row of `moving` is the occupation of one orbital of one square, as a sum of the E_pq.
    orbitals = np.linalg.eigh(matrices)[1]
    moving = np.einsum("lpi,lqi->lipq", orbitals, orbitals).reshape(len(values), size, -1)
    own, pulls = moving @ covariance @ moving.mT, np.einsum("lia,la->li", moving, crossed)
    rows, one_body = moving.reshape(-1, size**2), molecule.one_body.ravel()
    shared, pushes = rows @ covariance @ rows.T, rows @ covariance @ one_body

    deviations = np.ones(len(values) + 1)  # the last is that of the one-electron part
    for _ in range(_STEPS):
        system = (
            scipy.linalg.block_diag(*own / deviations[:-1, None, None]) + shared / deviations[-1]
        )
        system += 1e-12 * np.diag(system.diagonal() + 1)  # the number of electrons has no variance
        wanted = (pulls / deviations[:-1, None]).ravel() - pushes / deviations[-1]
        moved = np.linalg.solve(system, wanted).reshape(pulls.shape)
        left = variances + np.einsum("li,lij,lj->l", moved, own, moved) - 2 * (moved * pulls).sum(1)
        gathered = one_body + moved.ravel() @ rows
        deviations = np.sqrt(np.maximum(np.r_[left, gathered @ covariance @ gathered], 1e-16))
    return float(deviations.sum() ** 2)


def _moments(
    molecule: Molecule, state: SparseState, values: np.ndarray, matrices: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the variance of each square, its covariance with each E_pq, and theirs."""
    from pyscf import fci

    size, solver = len(molecule.one_body), fci.direct_spin1
    space = size, (molecule.occupied,) * 2
    halves = fci.cistring.make_strings(range(size), molecule.occupied)
    vector = np.zeros((len(halves),) * 2)
    up, down = (np.searchsorted(halves, part) for part in divmod(state.strings, 1 << size)[::-1])
    vector[up, down] = state.amplitudes

    means, products = solver.make_rdm12(vector, *space, reorder=False)
    covariance = products.reshape(size**2, -1) - np.outer(means, means)
    variances, crossed = [], []
    for value, matrix in zip(values, matrices, strict=True):
        applied = solver.contract_1e(matrix, solver.contract_1e(matrix, vector, *space), *space)
        applied = value / 2 * np.reshape(applied, vector.shape)
        applied -= np.vdot(vector, applied) * vector
        variances.append(np.vdot(applied, applied))
        crossed.append(solver.trans_rdm1(applied, vector, *space).ravel())
    return np.array(variances), np.array(crossed), (covariance + covariance.T) / 2
