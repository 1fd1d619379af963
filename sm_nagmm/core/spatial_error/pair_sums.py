"""The traces in the variance of the quadratic moments of a spatial error."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.dense_blocks import DenseBlocks, is_nearly_full

_BLOCK_PRODUCTS = 2_000_000
_KEPT_BLOCKS = 5


class _RowBlock(NamedTuple):
    """Some rows of the entrywise products ``A_0 * A_0`` and ``A_0 * links``."""

    rows: slice
    squares: sparse.csr_array
    products: sparse.csr_array


def _squared(matrix: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array((matrix.data**2, matrix.indices, matrix.indptr), shape=matrix.shape)


@dataclass(frozen=True)
class SparsePairSums:
    """Sums over the pairs i != j for ``A_0 = root' root`` and ``A_1 = (links + links') / 2``.

    ``links`` has no diagonal. ``A_0`` has an entry for each path of two links, so it is formed a
    few rows at a time, and kept only if it is small.
    """

    root: sparse.csr_array
    links: sparse.csr_array

    def at(self, variances: Floats) -> Floats:
        r"""Return :math:`\sum_{i \ne j} A_{a,ij} A_{b,ij} \sigma_i^2 \sigma_j^2` for each a, b."""
        column_squares = _squared(self._root_transposed) @ np.ones(self.root.shape[0])
        diagonal = column_squares * variances
        # The blocks hold the diagonal of A_0, so its part is taken off in advance.
        first = -diagonal @ diagonal
        mixed = 0.0
        for block in self._kept_blocks or self._blocks():
            first += variances[block.rows] @ (block.squares @ variances)
            mixed += variances[block.rows] @ (block.products @ variances)
        second = variances @ (_squared(self.links) @ variances + self._mutual @ variances) / 2
        return np.array([[first, mixed], [mixed, second]])

    @cached_property
    def _root_transposed(self) -> sparse.csr_array:
        return self.root.T.tocsr()

    @cached_property
    def _mutual(self) -> sparse.csr_array:
        """The product of each link with its reverse."""
        if self.links is self.root:  # The transpose is at hand, and in the quicker format.
            return self.links.multiply(self._root_transposed)
        return self.links.multiply(self.links.T)

    @cached_property
    def _row_ranges(self) -> list[slice]:
        """Split the rows of ``A_0`` so that each range takes about the same number of products."""
        transposed = self._root_transposed
        products_by_entry = np.diff(self.root.indptr)[transposed.indices]
        before_entry = np.append(0, np.cumsum(products_by_entry, dtype=np.int64))
        block_of_row = before_entry[transposed.indptr[:-1]] // _BLOCK_PRODUCTS
        starts = np.flatnonzero(np.diff(block_of_row, prepend=-1))
        return [slice(start, end) for start, end in pairwise([*starts, len(block_of_row)])]

    def _blocks(self) -> Iterator[_RowBlock]:
        for rows in self._row_ranges:
            paths = self._root_transposed[rows] @ self.root
            yield _RowBlock(rows, _squared(paths), paths.multiply(self.links[rows]))

    @cached_property
    def _kept_blocks(self) -> list[_RowBlock] | None:
        if len(self._row_ranges) <= _KEPT_BLOCKS:
            return list(self._blocks())
        return None


class DensePairSums:
    """The same sums for matrices that are dense within blocks, each given with its members."""

    def __init__(self, members: list[Ints], roots: list[Floats], links: list[Floats]) -> None:
        self._members = members
        self._entrywise = []
        for root, own_links in zip(roots, links, strict=True):
            first = root.T @ root
            np.fill_diagonal(first, 0)
            second = (own_links + own_links.T) / 2
            self._entrywise.append((first * first, first * second, second * second))

    def at(self, variances: Floats) -> Floats:
        """Return what :meth:`SparsePairSums.at` does."""
        sums = np.zeros(3)
        for members, products in zip(self._members, self._entrywise, strict=True):
            own = variances[members]
            sums += [own @ product @ own for product in products]
        first, mixed, second = sums
        return np.array([[first, mixed], [mixed, second]])


PairSums: TypeAlias = SparsePairSums | DensePairSums


def pair_sums(root: sparse.csr_array, links: sparse.csr_array) -> PairSums:
    """Prepare the sums in the faster form. On dense weights a sparse product would be cubic."""
    if root is links:
        dense = DenseBlocks.of(root)
        if dense is not None:
            return DensePairSums(dense.members, dense.blocks, dense.blocks)
    elif is_nearly_full(root):
        return DensePairSums([np.arange(root.shape[1])], [root.toarray()], [links.toarray()])
    return SparsePairSums(root, links)
