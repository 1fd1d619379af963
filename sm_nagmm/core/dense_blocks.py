"""Hold a network whose components are nearly full as dense blocks, for BLAS to work on.

All pairs of a map are one such block, and the periods of a panel or complete groups are many.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from sm_nagmm.core.arrays import Floats, Ints

# The blocks may have this many cells for each link, which keeps memory linear in the links.
_CELLS_A_LINK = 4
# Each block costs a call from Python, so the blocks must be large on average.
_LEAST_LINKS_A_BLOCK = 1000
# Below this many links a row, nothing here is faster than the sparse matrix.
LONG_ROWS = 16


def is_nearly_full(matrix: sparse.csr_array) -> bool:
    """Say whether a matrix can be held dense in memory that is linear in its entries."""
    rows, columns = matrix.shape
    return rows * columns <= _CELLS_A_LINK * matrix.nnz


@dataclass(frozen=True)
class DenseBlocks:
    """A square matrix that is ``blocks[k]`` among the units ``members[k]``, and zero elsewhere."""

    members: list[Ints]
    blocks: list[Floats]

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "DenseBlocks | None":
        """Split a matrix into its components, or return ``None`` if they are not dense enough."""
        n = matrix.shape[0]
        if matrix.nnz < LONG_ROWS * n:
            return None
        if is_nearly_full(matrix):
            return cls([np.arange(n)], [matrix.toarray()])
        count, component = connected_components(matrix, connection="weak")
        sizes = np.bincount(component)
        is_full = sizes @ sizes <= _CELLS_A_LINK * matrix.nnz
        if not is_full or matrix.nnz < _LEAST_LINKS_A_BLOCK * count:
            return None
        members = np.split(np.argsort(component, kind="stable"), sizes.cumsum()[:-1])
        place = np.empty(n, dtype=matrix.indices.dtype)
        blocks = []
        for own in members:
            place[own] = np.arange(len(own))
            rows = matrix[own]
            parts = (rows.data, place[rows.indices], rows.indptr)
            blocks.append(sparse.csr_array(parts, shape=(len(own), len(own))).toarray())
        return cls(members, blocks)

    @property
    def largest(self) -> int:
        """The number of units in the largest block."""
        return max(map(len, self.members))

    @property
    def T(self) -> "DenseBlocks":
        """The transpose."""
        return DenseBlocks(self.members, [block.T for block in self.blocks])

    def __matmul__(self, values: Floats) -> Floats:
        result = np.empty(values.shape)
        for own, block in zip(self.members, self.blocks, strict=True):
            # BLAS is faster with the thin factor on the left.
            result[own] = (values[own].T @ block.T).T
        return result

    def trace_of_square(self) -> float:
        """Return the trace of the matrix times itself."""
        return float(sum(np.einsum("ij,ji->", block, block) for block in self.blocks))


class BlockFactors:
    r"""The LU factors of :math:`I - \alpha W` in each block, with the interface of SuperLU."""

    def __init__(self, network: DenseBlocks, alpha: float) -> None:
        self._members = network.members
        self._factors = []
        for block in network.blocks:
            system = np.multiply(block, -alpha, order="F")
            system[np.diag_indices_from(system)] += 1
            self._factors.append(linalg.lu_factor(system, overwrite_a=True, check_finite=False))

    def solve(self, values: Floats, trans: str = "N") -> Floats:
        """Solve the system or, with ``trans="T"``, its transpose."""
        result = np.empty(values.shape)
        for own, factors in zip(self._members, self._factors, strict=True):
            result[own] = linalg.lu_solve(factors, values[own], "NT".index(trans), False, False)
        return result

    def inverses(self) -> Iterator[Floats]:
        """Yield the inverse of each block."""
        for triangles, pivots in self._factors:
            workspace, _ = linalg.lapack.dgetri_lwork(len(pivots))
            inverse, _ = linalg.lapack.dgetri(triangles, pivots, lwork=int(workspace))
            yield inverse
