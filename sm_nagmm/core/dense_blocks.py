"""Hold a network whose components are nearly full as dense blocks, for BLAS to work on.

All pairs of a map are one such block, and the periods of a panel or complete groups are many.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sm_nagmm.core.arrays import Floats, Ints

# The blocks may have this many cells for each link, which keeps memory linear in the links.
_CELLS_A_LINK = 4
# Each block costs a call from Python, so the blocks must be large on average.
_LEAST_LINKS_A_BLOCK = 1000
_LEAST_DEGREE = 16


@dataclass(frozen=True)
class DenseBlocks:
    """A square matrix that is ``blocks[k]`` among the units ``members[k]``, and zero elsewhere."""

    members: list[Ints]
    blocks: list[Floats]

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "DenseBlocks | None":
        """Split a matrix into its components, or return ``None`` if they are not dense enough."""
        n = matrix.shape[0]
        if matrix.nnz < _LEAST_DEGREE * n:
            return None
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
            result[own] = block @ values[own]
        return result

    def trace_of_square(self) -> float:
        """Return the trace of the matrix times itself."""
        return float(sum(np.einsum("ij,ji->", block, block) for block in self.blocks))

    def reduced_form(self, alpha: float) -> "DenseBlocks":
        r"""Return :math:`(I - \alpha W)^{-1}`, where W is this matrix."""
        inverses = []
        for block in self.blocks:
            system = block * -alpha
            system[np.diag_indices_from(system)] += 1
            inverses.append(np.linalg.inv(system))
        return DenseBlocks(self.members, inverses)
