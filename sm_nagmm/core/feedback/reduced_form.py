r"""Apply the reduced form :math:`M = (I - \alpha W)^{-1}` without forming it."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, SuperLU, bicgstab, splu

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.dense_blocks import BlockFactors
from sm_nagmm.core.feedback.products import NetworkProducts

# Up to this many units, quantities that need every entry of M are computed exactly.
EXACT_UNITS = 1000
_MOST_FACTORISED_UNITS = 20_000
_MOST_WORK_A_UNIT = 20_000
_LARGEST_FACTORISED_BLOCK = 4000
_MOST_RESTARTS = 3


class ReducedForm:
    r"""The matrix :math:`M = (I - \alpha W)^{-1}`, where W is ``network``.

    Products with M are found by iteration, until something calls for an LU factorisation.
    That is then kept, and serves all later products.
    """

    def __init__(self, network: sparse.csr_array | NetworkProducts, alpha: float) -> None:
        if not isinstance(network, NetworkProducts):
            network = NetworkProducts(network)
        self.products = network
        self.network = network.matrix
        self.alpha = alpha
        self._factorisation: SuperLU | BlockFactors | None = None

    @cached_property
    def dense(self) -> Floats:
        """M itself, for small networks."""
        system = self.network.toarray() * -self.alpha
        system[np.diag_indices_from(system)] += 1
        return np.linalg.inv(system)

    def dot(self, values: Floats, *, transpose: bool = False, tolerance: float = 1e-12) -> Floats:
        """Return ``M @ values`` or ``M' @ values``, to a relative residual of ``tolerance``."""
        if self._factorisation is not None:
            return self._solve_directly(values, transpose)
        if values.ndim == 1:
            return self._solve_by_iteration(values, transpose, tolerance)
        result = np.empty(values.shape, order="F")
        for position, column in enumerate(values.T):
            result[:, position] = self.dot(column, transpose=transpose, tolerance=tolerance)
        return result

    def factorise_if_cheap(self) -> bool:
        """Factorise ahead of many solves, if that is cheap, and say if it is done.

        For a sparse network, the envelope after reordering bounds the work. It is small for a map
        of moderate size.
        """
        if self._factorisation is not None:
            return True
        blocks = self.products.blocks
        if blocks is not None:
            if blocks.largest > _LARGEST_FACTORISED_BLOCK:
                return False
            self._factorisation = BlockFactors(blocks, self.alpha)
            return True
        n = self.network.shape[0]
        if n > _MOST_FACTORISED_UNITS:
            return False
        widths = _envelope_widths(self.network)
        if widths @ widths > _MOST_WORK_A_UNIT * n:
            return False
        self._factorise()
        return True

    def squared_norm_bound(self) -> float:
        r"""Bound the square of M's largest singular value; infinite if no cheap bound exists.

        .. math:: \|M\|_2^2 \le \|M\|_\infty \|M'\|_\infty
        """
        by_rows = self.products.row_sum_bound(self.alpha, transpose=False)
        if np.isinf(by_rows):
            return np.inf
        return by_rows * self.products.row_sum_bound(self.alpha, transpose=True)

    def _factorise(self) -> SuperLU | BlockFactors:
        if self._factorisation is None:
            identity = sparse.identity(self.network.shape[0])
            self._factorisation = splu(sparse.csc_matrix(identity - self.alpha * self.network))
        return self._factorisation

    def _solve_directly(self, values: Floats, transpose: bool) -> Floats:
        values = np.asarray(values, dtype=float)
        factorisation = self._factorise()
        if transpose:
            return factorisation.solve(values, trans="T")
        return factorisation.solve(values)

    def _solve_by_iteration(self, column: Floats, transpose: bool, tolerance: float) -> Floats:
        length = np.linalg.norm(column)
        if length == 0:
            return np.zeros(len(column))
        network = self.products.operator
        if transpose:
            network = network.T

        def apply_system(vector: Floats) -> Floats:
            result = network @ vector
            result *= -self.alpha
            result += vector
            return result

        system = LinearOperator(self.network.shape, matvec=apply_system, dtype=float)
        # The solver's breakdown tests are absolute, so it gets a vector of length one.
        target = column / length
        solution = None
        with np.errstate(all="ignore"):
            for _ in range(_MOST_RESTARTS):
                solution, _ = bicgstab(system, target, x0=solution, rtol=tolerance, maxiter=1000)
                residual = np.linalg.norm(apply_system(solution) - target)
                rounding = 1e-14 * np.minimum(np.linalg.norm(solution), 1e6)
                if residual <= 10 * tolerance + rounding:
                    return solution * length
        # Krylov methods can stall on long directed cycles, which factorise with little fill.
        return self._solve_directly(column, transpose)


def _envelope_widths(network: sparse.csr_array) -> Floats:
    """Return how far each row reaches left of the diagonal, once the units are well ordered."""
    undirected = sparse.csr_matrix(abs(network) + abs(network.T))
    rank = np.argsort(reverse_cuthill_mckee(undirected, symmetric_mode=True))
    pairs = undirected.tocoo()
    distances = (rank[pairs.row] - rank[pairs.col]).astype(float)
    widths = np.zeros(network.shape[0])
    np.maximum.at(widths, pairs.row, distances)
    return widths
