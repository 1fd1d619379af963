"""Sets of links held as a signed sum of group blocks and listed pairs.

Products of such sums are again such sums, so union, intersection and difference never list the
pairs inside a group.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm.core.arrays import Bools, Floats, Ints, by_row
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.links import row_numbers, select, with_data

MAX_LINKS = 200_000_000
_CHUNK_LINKS = 2_000_000


def require_room(count: float, limit: float, remedy: str) -> None:
    """Refuse to list more pairs than the limit, before any memory is taken."""
    if count > limit:
        raise WeightsError(
            f"The set would list about {count:,.0f} pairs ({12e-9 * count:.3g} GB), above the "
            f"limit of max_links={limit:,.0f}. {remedy}, or raise max_links."
        )


@dataclass(frozen=True)
class Block:
    """The pairs of distinct units i, j with ``focal[i] == neighbor[j] >= 0``.

    Attributes
    ----------
    focal, neighbor
        Each unit's group as a focal unit and as a peer, or -1 for none.
    sign
        1 if the block is added to the set, and -1 if it is taken away.
    outsider
        The group, as peers, of the units that the block was not told about.
    """

    focal: Ints
    neighbor: Ints
    sign: int = 1
    outsider: int = -1

    @cached_property
    def _is_own_peer(self) -> Bools:
        """Mark the units that the groups would pair with themselves."""
        return (self.focal == self.neighbor) & (self.focal >= 0)

    @cached_property
    def _group_count(self) -> int:
        return int(max(self.focal.max(), self.neighbor.max(), 0)) + 1

    @cached_property
    def _focal_members(self) -> sparse.csr_array:
        return self._membership(self.focal)

    @cached_property
    def _peer_members(self) -> sparse.csr_array:
        return self._membership(self.neighbor)

    def _membership(self, codes: Ints) -> sparse.csr_array:
        """Return the 0/1 matrix with a row for each unit and a column for each group."""
        has_group = codes >= 0
        ones = np.ones(has_group.sum())
        starts = np.append(0, has_group.cumsum())
        shape = (len(codes), self._group_count)
        return sparse.csr_array((ones, codes[has_group], starts), shape=shape)

    def dot(self, values: Floats, transpose: bool = False) -> Floats:
        """Multiply values by the block, or by its transpose, through the totals of the groups."""
        if transpose:
            totals = self._peer_members @ (self._focal_members.T @ values)
        else:
            totals = self._focal_members @ (self._peer_members.T @ values)
        own_values = values * by_row(self._is_own_peer, values)
        return self.sign * (totals - own_values)

    def rows(self, chosen: Ints) -> sparse.csr_array:
        """List the chosen rows of the block. A unit's pair with itself stays as a stored zero."""
        pairs = sparse.csr_array(self._focal_members[chosen] @ self._peer_members.T)
        listed = pairs * self.sign
        is_loop = listed.indices == chosen[row_numbers(listed)]
        listed.data[is_loop] = 0
        return listed

    def contains(self, focal: Ints, peers: Ints) -> Floats:
        """Return the block's sign for each pair of distinct units in it, and 0 for the others."""
        groups = self.focal[focal]
        is_inside = (groups == self.neighbor[peers]) & (groups >= 0)
        return self.sign * is_inside

    def __mul__(self, other: "Block") -> "Block":
        """Intersect two blocks, by crossing their groups."""
        mine = np.append(self.focal, self.neighbor).astype(np.int64)
        theirs = np.append(other.focal, other.neighbor)
        crossed, _ = pd.factorize(mine * other._group_count + theirs)
        crossed[(mine < 0) | (theirs < 0)] = -1
        size = len(self.focal)
        return Block(crossed[:size], crossed[size:], self.sign * other.sign)


@dataclass(frozen=True)
class LinkSet:
    """The matrix U of the doubted links: the listed ``pairs`` plus the signed ``blocks``.

    Its entries are ones unless ``is_scaled``. A scaled set lists all its pairs and has no blocks.
    """

    pairs: sparse.csr_array
    blocks: tuple[Block, ...] = ()
    is_scaled: bool = False

    @classmethod
    def of_pattern(cls, matrix: sparse.csr_array) -> "LinkSet":
        """Take every stored entry of a matrix as a link."""
        return cls(with_data(matrix, np.ones(matrix.nnz)))

    @classmethod
    def of_block(cls, block: Block) -> "LinkSet":
        """Take the pairs of one block, without listing them."""
        size = len(block.focal)
        return cls(sparse.csr_array((size, size)), (block,))

    @classmethod
    def of_focal_units(cls, is_chosen: Bools) -> "LinkSet":
        """Pair each chosen focal unit with every peer, even one that the mask does not cover."""
        focal = np.where(is_chosen, 0, -1)
        return cls.of_block(Block(focal, np.zeros_like(focal), outsider=0))

    @property
    def size(self) -> int:
        """The number of units."""
        return int(self.pairs.shape[0])

    @property
    def largest_scale(self) -> float:
        """The largest entry of U."""
        if self.is_scaled:
            return float(self.pairs.data.max())
        return 1.0

    @cached_property
    def row_counts(self) -> Ints:
        """The number of links of each focal unit."""
        if not self.blocks:
            return np.diff(self.pairs.indptr)
        counts = self.dot(np.ones(self.size))
        return np.rint(counts).astype(np.int64)

    @cached_property
    def column_counts(self) -> Ints:
        """The number of links in which each unit is the peer."""
        pattern = self
        if self.is_scaled:
            pattern = LinkSet.of_pattern(self.pairs)
        counts = pattern.transposed_dot(np.ones(self.size))
        return np.rint(counts).astype(np.int64)

    @cached_property
    def count(self) -> int:
        """The number of links, m."""
        if self.blocks:
            return int(self.row_counts.sum())
        return int(self.pairs.nnz)

    def dot(self, values: Floats) -> Floats:
        """Return :math:`U v`."""
        product = self.pairs @ values
        for block in self.blocks:
            product = product + block.dot(values)
        return product

    def transposed_dot(self, values: Floats) -> Floats:
        """Return :math:`U' v`."""
        product = self.pairs.T @ values
        for block in self.blocks:
            product = product + block.dot(values, transpose=True)
        return product

    def squared_dot(self, values: Floats) -> Floats:
        r"""Return :math:`\sum_j U_{ij}^2 v_j` for each focal unit i."""
        if not self.is_scaled:
            return self.dot(values)
        return with_data(self.pairs, self.pairs.data**2) @ values

    def rows(self, chosen: Ints) -> sparse.csr_array:
        """List the links of the chosen rows."""
        listed = self.pairs[chosen]
        for block in self.blocks:
            listed = listed + block.rows(chosen)
        listed.eliminate_zeros()
        listed.sort_indices()
        return listed

    def chunks(self, order: Ints) -> Iterator[tuple[Ints, sparse.csr_array]]:
        """Yield some of the rows in ``order`` and their links, a bounded number at a time."""
        # The pairs of a block cost memory even if another block takes them away.
        row_costs = np.diff(self.pairs.indptr)
        for block in self.blocks:
            row_costs = row_costs + np.abs(block.dot(np.ones(self.size)))
        chunk_of_row = np.cumsum(row_costs[order]) // _CHUNK_LINKS
        starts = np.flatnonzero(np.diff(chunk_of_row)) + 1
        for chosen in np.split(order, starts):
            yield chosen, self.rows(chosen)

    def listed(self, max_links: float) -> sparse.csr_array:
        """Return U as a sparse matrix, unless it has more than ``max_links`` entries."""
        require_room(self.count, max_links, "Use a smaller set")
        parts = [rows for _, rows in self.chunks(np.arange(self.size))]
        return sparse.csr_array(sparse.vstack(parts, format="csr"))

    def select(self, positions: Ints, periods: Ints | None) -> "LinkSet":
        """Keep the units at ``positions`` (-1 for an unknown unit), within each period."""
        blocks = []
        for block in self.blocks:
            # Position -1 picks the code that is appended.
            focal = np.append(block.focal, -1)[positions]
            peers = np.append(block.neighbor, block.outsider)[positions]
            selected = Block(focal, peers, block.sign)
            if periods is not None:
                selected = selected * Block(periods, periods)
            blocks.append(selected)
        return LinkSet(select(self.pairs, positions, periods), tuple(blocks))

    def _blocks_on(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Multiply listed pairs, entry by entry, by the sum of this set's blocks."""
        if not self.blocks:
            return sparse.csr_array(matrix.shape)
        focal = row_numbers(matrix)
        inside = sum(block.contains(focal, matrix.indices) for block in self.blocks)
        return with_data(matrix, matrix.data * inside)

    def _plus(self, other: "LinkSet", sign: int) -> "LinkSet":
        """Add the matrix of another set, or subtract it if the sign is -1."""
        signed = [replace(block, sign=sign * block.sign) for block in other.blocks]
        return LinkSet(self.pairs + sign * other.pairs, (*self.blocks, *signed))

    def __and__(self, other: "LinkSet") -> "LinkSet":
        pairs = self.pairs.multiply(other.pairs)
        pairs = pairs + self._blocks_on(other.pairs) + other._blocks_on(self.pairs)
        blocks = [mine * theirs for mine, theirs in itertools.product(self.blocks, other.blocks)]
        return LinkSet(pairs, tuple(blocks))

    def __sub__(self, other: "LinkSet") -> "LinkSet":
        return self._plus(self & other, -1)

    def __or__(self, other: "LinkSet") -> "LinkSet":
        return self._plus(other - self, 1)
