"""Apply the reduced form ``M = (I - alpha G)^-1`` without forming it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, SuperLU, bicgstab, splu

from sm_nagmm.core.arrays import Floats

# Up to this many units, quantities that need every entry of M are computed exactly.
EXACT_UNITS = 1000
_MOST_FACTORED_UNITS = 20_000
_MOST_FACTOR_WORK = 20_000


@dataclass(frozen=True)
class ReducedForm:
    network: sparse.csr_array
    alpha: float

    @cached_property
    def dense(self) -> Floats:
        system = self.network.toarray() * -self.alpha
        system[np.diag_indices_from(system)] += 1
        return np.linalg.inv(system)

    @cached_property
    def _factors(self) -> SuperLU:
        identity = sparse.identity(self.network.shape[0])
        return splu(sparse.csc_matrix(identity - self.alpha * self.network))

    def factor_if_cheap(self) -> bool:
        """Factorise ahead of many solves, if the factors will be sparse, and say whether they are.

        The envelope after reordering bounds the work. It is small for a map of moderate size.
        """
        n = self.network.shape[0]
        if n <= _MOST_FACTORED_UNITS and "_factors" not in vars(self):
            links = sparse.csr_matrix(abs(self.network) + abs(self.network.T))
            rank = np.argsort(reverse_cuthill_mckee(links, symmetric_mode=True))
            pairs = links.tocoo()
            widths = np.zeros(n)
            np.maximum.at(widths, pairs.row, (rank[pairs.row] - rank[pairs.col]).astype(float))
            if widths @ widths <= _MOST_FACTOR_WORK * n:
                _ = self._factors
        return "_factors" in vars(self)

    def dot(self, values: Floats, *, transpose: bool = False, tolerance: float = 1e-12) -> Floats:
        """Return ``M @ values`` or ``M' @ values``, to a relative residual of ``tolerance``."""
        if "_factors" in vars(self):
            return self._factors.solve(np.asarray(values, dtype=float), "T" if transpose else "N")
        if values.ndim == 1:
            return self._solve(values, transpose, tolerance)
        result = np.empty(values.shape, order="F")
        for position, column in enumerate(values.T):
            result[:, position] = self._solve(column, transpose, tolerance)
        return result

    def _solve(self, column: Floats, transpose: bool, tolerance: float) -> Floats:
        if transpose:
            network = self.network.T
        else:
            network = self.network

        def apply(vector: Floats) -> Floats:
            result = network @ vector
            result *= -self.alpha
            result += vector
            return result

        size = np.linalg.norm(column)
        if size == 0:
            return np.zeros(len(column))
        if "_factors" not in self.__dict__:
            # The solver's breakdown tests are absolute, so it gets a vector of length one.
            target = column / size
            operator = LinearOperator(network.shape, matvec=apply, dtype=float)
            solution = None
            for _ in range(3):
                with np.errstate(all="ignore"):
                    solution = bicgstab(
                        operator, target, x0=solution, rtol=tolerance, maxiter=1000
                    )[0]
                    error = np.linalg.norm(apply(solution) - target)
                    if error <= 10 * tolerance + 1e-14 * np.minimum(np.linalg.norm(solution), 1e6):
                        return solution * size
        # Krylov methods can stall on long directed cycles, which factorise with little fill.
        return self._factors.solve(np.asarray(column, dtype=float), "T" if transpose else "N")

    def squared_norm_bound(self) -> float:
        """Bound the square of M's largest singular value; infinite if no cheap bound exists."""
        if self.network.data.min(initial=0) < 0:
            sizes = abs(self.network)
        else:
            sizes = self.network
        ones = np.ones(sizes.shape[0])
        bound = 1.0
        for side in (sizes, sizes.T):
            # Sum the series of absolute row sums until the rest is geometric.
            term = ones
            total = np.zeros_like(ones)
            for _ in range(30):
                total += term
                term = abs(self.alpha) * (side @ term)
                if term.max() < 0.25:
                    break
            if term.max() >= 1:
                return np.inf
            bound *= total.max() / (1 - term.max())
        return float(bound)
