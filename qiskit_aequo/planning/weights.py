"""The best linear unbiased estimator for given cliques and shots."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import compress

import numpy as np
import scipy

from ..inference.shares import MAX_DENSE
from ..paulis.cliques import Membership
from ..paulis.commutation import Clique
from .covariances.model import CovarianceModel, InverseCovariance


class WeightSystem:
    """Ψ = Σ_k m_k E_kᵀ C_k⁻¹ E_k for some cliques, as a function of their shots m_k.

    With y = Ψ⁻¹c, a shot of clique k has the weights w_k = C_k⁻¹ E_k y, the variance is c·y, and
    one more shot of clique k lowers it by the gain g_k = y·w_k. Ψ has the blocks of the layout.

    Args:
        model: The covariances.
        cliques: The cliques.
        inverses: Their C_k⁻¹, if known. Otherwise they are computed when first needed.
    """

    def __init__(
        self,
        model: CovarianceModel,
        cliques: Sequence[Clique],
        inverses: list[InverseCovariance] | None = None,
    ) -> None:
        self._model, self._inverses = model, inverses
        self.layout = model.layout
        self.cliques = list(cliques)
        self.members = Membership(self.cliques, self.layout.num_terms)

    @property
    def inverses(self) -> list[InverseCovariance]:
        """Each clique's C_k⁻¹."""
        if self._inverses is None:
            self._inverses = self._model.inverses(self.cliques)
        return self._inverses

    @cached_property
    def _by_clique(self) -> np.ndarray | scipy.sparse.csr_array:
        shape = len(self.cliques), self.layout.square_size
        if shape[0] * shape[1] <= MAX_DENSE:
            matrix = np.zeros(shape)
            for row, each in zip(matrix, self.inverses, strict=True):
                row[each.positions] = each.values
            return matrix
        bounds = np.cumsum([0, *(len(each.values) for each in self.inverses)], dtype=np.int32)
        values = np.concatenate([each.values for each in self.inverses])
        positions = np.concatenate([each.positions for each in self.inverses])
        return scipy.sparse.csr_array((values, positions, bounds), shape=shape)

    @cached_property
    def _by_position(self) -> np.ndarray | scipy.sparse.csc_array:
        return self._by_clique.T

    def subset(self, kept: np.ndarray) -> WeightSystem:
        """Return the system of the cliques that the mask ``kept`` marks."""
        cliques = list(compress(self.cliques, kept))
        return WeightSystem(self._model, cliques, list(compress(self.inverses, kept)))

    def joined(self, other: WeightSystem) -> WeightSystem:
        """Return the system of these cliques followed by those of ``other``."""
        cliques = self.cliques + other.cliques
        return WeightSystem(self._model, cliques, self.inverses + other.inverses)

    def solve(self, shots: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Return y = Ψ⁻¹c, terms x observables. Every term needs some shots."""
        return self.solver(shots)(coefficients)

    def solver(self, shots: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return :meth:`solve` for these shots, with Ψ factored once."""
        psi = self._by_position @ shots
        first = self.layout.sizes[0]
        # The transpose is a lower triangle in Fortran order, which LAPACK factors fastest.
        factor, failed = scipy.linalg.lapack.dpotrf(
            psi[: first * first].reshape(first, first).T, lower=True, clean=False, overwrite_a=True
        )
        if failed:
            raise np.linalg.LinAlgError("The information matrix is not positive definite.")
        return partial(self._solve, psi, factor)

    def _solve(self, psi: np.ndarray, factor: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        first = len(factor)
        y = np.array(coefficients, float, order="C")
        if coefficients.shape[1] == 1:
            solve = partial(scipy.linalg.blas.dtrsv, factor, lower=True)
            y[:first, 0] = solve(solve(y[:first, 0]), trans=True)
        else:  # yᵀ is in Fortran order, so solving from the right works in place
            solve = partial(scipy.linalg.blas.dtrsm, 1.0, factor, side=1, lower=True, overwrite_b=1)
            y[:first] = solve(solve(y[:first].T, trans_a=True)).T
        for terms, positions in self.layout.small_blocks:
            upper = psi[positions]
            blocks = upper + np.triu(upper, 1).transpose(0, 2, 1)
            if coefficients.shape[1] > terms.shape[1]:  # a product is far quicker than a solve
                y[terms] = np.linalg.inv(blocks) @ coefficients[terms]
            else:
                y[terms] = np.linalg.solve(blocks, coefficients[terms])
        return y

    def gains(self, y: np.ndarray) -> np.ndarray:
        """Return each clique's gain, summed over the columns of ``y``."""
        first = self.layout.sizes[0]
        outer = np.zeros(self.layout.square_size)
        # Only a triangle is stored, so each entry off the diagonal stands for two.
        square = outer[: first * first].reshape(first, first).T
        scipy.linalg.blas.dsyrk(2.0, y[:first].T, c=square, trans=1, lower=True, overwrite_c=True)
        for terms, positions in self.layout.small_blocks:
            own = y[terms]
            outer[positions] = 2 * (own @ own.transpose(0, 2, 1))
        outer[self.layout.square_diagonal] /= 2
        return np.maximum(self._by_clique @ outer, 0)

    def weights(self, y: np.ndarray) -> Iterator[np.ndarray]:
        """Yield each clique's w_k, its terms x observables."""
        pairs = zip(self.cliques, self.inverses, strict=True)
        return (inverse.times(y[clique.terms]) for clique, inverse in pairs)
