"""Sets of links held as a signed sum of group blocks and listed pairs.

Products of such sums are again such sums, so union, intersection and difference never list the
pairs inside a group.
"""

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

    ``outsider`` is the neighbour code of units that the block was not told about.
    """

    focal: Ints
    neighbor: Ints
    sign: int = 1
    outsider: int = -1

    @cached_property
    def _own(self) -> Bools:
        return (self.focal == self.neighbor) & (self.focal >= 0)

    @cached_property
    def _groups(self) -> int:
        return int(max(self.focal.max(), self.neighbor.max(), 0)) + 1

    def _members(self, codes: Ints) -> sparse.csr_array:
        inside = codes >= 0
        parts = (np.ones(inside.sum()), codes[inside], np.append(0, inside.cumsum()))
        return sparse.csr_array(parts, shape=(len(codes), self._groups))

    @cached_property
    def _factors(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        return self._members(self.focal), self._members(self.neighbor)

    def dot(self, values: Floats, transpose: bool = False) -> Floats:
        left, right = self._factors[:: -1 if transpose else 1]
        return self.sign * (left @ (right.T @ values) - values * by_row(self._own, values))

    def rows(self, chosen: Ints) -> sparse.csr_array:
        listed = sparse.csr_array(self._factors[0][chosen] @ self._factors[1].T) * self.sign
        listed.data[listed.indices == chosen[row_numbers(listed)]] = 0
        return listed

    def contains(self, focal: Ints, neighbor: Ints) -> Floats:
        codes = self.focal[focal]
        return self.sign * ((codes == self.neighbor[neighbor]) & (codes >= 0))

    def __mul__(self, other: "Block") -> "Block":
        mine = np.append(self.focal, self.neighbor).astype(np.int64)
        theirs = np.append(other.focal, other.neighbor)
        codes = pd.factorize(mine * other._groups + theirs)[0]
        codes[(mine < 0) | (theirs < 0)] = -1
        return Block(codes[: len(self.focal)], codes[len(self.focal) :], self.sign * other.sign)


@dataclass(frozen=True)
class LinkSet:
    """The matrix U among ``size`` units. Its entries are ones unless ``is_scaled``."""

    pairs: sparse.csr_array
    blocks: tuple[Block, ...] = ()
    is_scaled: bool = False

    @classmethod
    def of_pattern(cls, matrix: sparse.csr_array) -> "LinkSet":
        return cls(with_data(matrix, np.ones(matrix.nnz)))

    @classmethod
    def of_block(cls, block: Block) -> "LinkSet":
        return cls(sparse.csr_array((len(block.focal),) * 2), (block,))

    @property
    def size(self) -> int:
        return int(self.pairs.shape[0])

    @property
    def largest_scale(self) -> float:
        return float(self.pairs.data.max()) if self.is_scaled else 1.0

    @cached_property
    def row_counts(self) -> Ints:
        if not self.blocks:
            return np.diff(self.pairs.indptr)
        return np.rint(self.dot(np.ones(self.size))).astype(np.int64)

    @cached_property
    def column_counts(self) -> Ints:
        pattern = LinkSet.of_pattern(self.pairs) if self.is_scaled else self
        return np.rint(pattern.transposed_dot(np.ones(self.size))).astype(np.int64)

    @cached_property
    def count(self) -> int:
        return int(self.row_counts.sum()) if self.blocks else int(self.pairs.nnz)

    def dot(self, values: Floats) -> Floats:
        return sum((block.dot(values) for block in self.blocks), self.pairs @ values)

    def transposed_dot(self, values: Floats) -> Floats:
        return sum((block.dot(values, True) for block in self.blocks), self.pairs.T @ values)

    def squared_dot(self, values: Floats) -> Floats:
        if not self.is_scaled:
            return self.dot(values)
        return with_data(self.pairs, self.pairs.data**2) @ values

    def rows(self, chosen: Ints) -> sparse.csr_array:
        """List the links of the chosen rows."""
        listed = sum((block.rows(chosen) for block in self.blocks), self.pairs[chosen])
        listed.eliminate_zeros()
        listed.sort_indices()
        return listed

    def chunks(self, order: Ints) -> Iterator[tuple[Ints, sparse.csr_array]]:
        """List the links of the rows in ``order``, a bounded number at a time."""
        work = sum(np.abs(block.dot(np.ones(self.size))) for block in self.blocks)
        done = np.cumsum((work + np.diff(self.pairs.indptr))[order]) // _CHUNK_LINKS
        for chosen in np.split(order, np.flatnonzero(np.diff(done)) + 1):
            yield chosen, self.rows(chosen)

    def listed(self, max_links: float) -> sparse.csr_array:
        require_room(self.count, max_links, "Use a smaller set")
        parts = [rows for _, rows in self.chunks(np.arange(self.size))]
        return sparse.csr_array(sparse.vstack(parts, format="csr"))

    def select(self, positions: Ints, periods: Ints | None) -> "LinkSet":
        """Keep the units at ``positions`` (-1 for an unknown unit), within each period."""
        blocks = [
            Block(
                np.append(block.focal, -1)[positions],
                np.append(block.neighbor, block.outsider)[positions],
                block.sign,
            )
            for block in self.blocks
        ]
        if periods is not None:
            blocks = [block * Block(periods, periods) for block in blocks]
        return LinkSet(select(self.pairs, positions, periods), tuple(blocks))

    def _blocks_on(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Multiply listed pairs by the sum of this set's blocks."""
        if not self.blocks:
            return sparse.csr_array(matrix.shape)
        focal = row_numbers(matrix)
        inside = sum(block.contains(focal, matrix.indices) for block in self.blocks)
        return with_data(matrix, matrix.data * inside)

    def _plus(self, other: "LinkSet", sign: int) -> "LinkSet":
        signed = (replace(block, sign=sign * block.sign) for block in other.blocks)
        return LinkSet(self.pairs + sign * other.pairs, (*self.blocks, *signed))

    def __and__(self, other: "LinkSet") -> "LinkSet":
        pairs = self.pairs.multiply(other.pairs)
        pairs = pairs + self._blocks_on(other.pairs) + other._blocks_on(self.pairs)
        return LinkSet(pairs, tuple(a * b for a in self.blocks for b in other.blocks))

    def __sub__(self, other: "LinkSet") -> "LinkSet":
        return self._plus(self & other, -1)

    def __or__(self, other: "LinkSet") -> "LinkSet":
        return self._plus(other - self, 1)
