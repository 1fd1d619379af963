"""The observed links, and the pairs among which false links can arise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Bools, Floats, Ints

Product: TypeAlias = Callable[[Floats], Floats]


@dataclass(frozen=True)
class DoubtedPairs:
    """The uncertainty set U. It can be too large to list, so it is known by its products.

    Attributes
    ----------
    dot
        Multiplies a vector by U.
    holds
        Marks the observed links that lie in U.
    dot_within
        Multiplies by the part of U inside the absorbed groups, if there are any.
    """

    dot: Product
    holds: Bools
    dot_within: Product | None = None


@dataclass(frozen=True)
class ObservedLinks:
    """The observed weights G.

    Attributes
    ----------
    averages
        Whether a lag is the average over a unit's peers. Otherwise it is their weighted sum.
    doubted
        The pairs that can be false links, if any can.
    undirected
        Whether a link goes wrong in both directions at once.
    """

    matrix: sparse.csr_array
    averages: bool
    doubted: DoubtedPairs | None = None
    undirected: bool = False

    @property
    def size(self) -> int:
        """The number of nodes."""
        return int(self.matrix.shape[0])

    @cached_property
    def degrees(self) -> Ints:
        """The number of links in each row."""
        return np.diff(self.matrix.indptr)

    @cached_property
    def focal(self) -> Ints:
        """The focal unit, or row, of each link."""
        return np.arange(self.size, dtype=self.peers.dtype).repeat(self.degrees)

    @property
    def peers(self) -> Ints:
        """The peer, or column, of each link."""
        return self.matrix.indices

    @cached_property
    def weights(self) -> sparse.coo_array:
        """The weights, in the form that multiplies fastest."""
        return self.holding(self.matrix.data)

    @cached_property
    def row_weight(self) -> Floats | None:
        """The one weight of each row's links, or None if some row has several."""
        data = self.matrix.data
        first_link = np.minimum(self.matrix.indptr[:-1], len(data) - 1)
        first_weight = data[first_link]
        spread = np.abs(data - first_weight.take(self.focal)).max()
        if spread <= 1e-12 * np.abs(first_weight).max():
            return first_weight
        return None

    @property
    def can_add(self) -> bool:
        """Whether the weight that a further link would get is known."""
        weight = self.row_weight
        if weight is None:
            return False
        return self.averages or bool(np.ptp(weight) <= 1e-12 * abs(weight[0]))

    @property
    def is_mutual(self) -> bool:
        """Whether every link is returned."""
        linked = self.matrix.astype(bool)
        return not (linked != linked.T).nnz

    def holding(self, data: Floats) -> sparse.coo_array:
        """Put other values on the links. On short, uneven rows COO multiplies faster than CSR."""
        return sparse.coo_array((data, (self.focal, self.peers)), self.matrix.shape)

    def row_sums(self, values: Floats) -> Floats:
        """Add up, for each row, values that belong to the links."""
        return np.bincount(self.focal, values, minlength=self.size)

    def inside(self, groups: Ints) -> Bools:
        """Mark the links whose ends share a group."""
        return groups[self.focal] == groups[self.peers]
