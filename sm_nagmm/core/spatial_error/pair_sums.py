"""The traces in the variance of the quadratic moments of a spatial error."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats

_BLOCK_PRODUCTS = 2_000_000
_KEPT_BLOCKS = 5
Block = tuple[slice, sparse.csr_array, sparse.csr_array]


def _squared(matrix: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array((matrix.data**2, matrix.indices, matrix.indptr), shape=matrix.shape)


@dataclass(frozen=True)
class PairSums:
    """Sums over the pairs i != j for ``A_0 = root' root`` and ``A_1 = (links + links') / 2``.

    ``links`` has no diagonal. ``A_0`` has an entry for each path of two links, so it is formed a
    few rows at a time, and kept only if it is small.
    """

    root: sparse.csr_array
    links: sparse.csr_array

    @cached_property
    def _back(self) -> sparse.csr_array:
        return self.root.T.tocsr()

    @cached_property
    def _mutual(self) -> sparse.csr_array:
        return self.links.multiply(self._back if self.links is self.root else self.links.T)

    @cached_property
    def _row_blocks(self) -> list[slice]:
        products = np.cumsum(np.diff(self.root.indptr)[self._back.indices], dtype=np.int64)
        done = np.append(0, products)[self._back.indptr[:-1]] // _BLOCK_PRODUCTS
        starts = np.flatnonzero(np.diff(done, prepend=-1))
        return [slice(*ends) for ends in pairwise([*starts, len(done)])]

    def _blocks(self) -> Iterator[Block]:
        for rows in self._row_blocks:
            block = self._back[rows] @ self.root
            yield rows, _squared(block), block.multiply(self.links[rows])

    @cached_property
    def _kept(self) -> list[Block] | None:
        if len(self._row_blocks) <= _KEPT_BLOCKS:
            return list(self._blocks())
        return None

    def at(self, variances: Floats) -> Floats:
        """Return ``sum_{i != j} A_a[i, j] A_b[i, j] variances[i] variances[j]`` for each a, b."""
        diagonal = (_squared(self._back) @ np.ones(self.root.shape[0])) * variances
        first = -diagonal @ diagonal
        mixed = 0.0
        for rows, squares, products in self._kept or self._blocks():
            first += variances[rows] @ (squares @ variances)
            mixed += variances[rows] @ (products @ variances)
        second = variances @ (_squared(self.links) @ variances + self._mutual @ variances) / 2
        return np.array([[first, mixed], [mixed, second]])
