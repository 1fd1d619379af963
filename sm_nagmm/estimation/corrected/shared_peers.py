"""The covariance between rows that keep or lose the same peer when units are missing."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm.core.arrays import Floats, Ints, symmetric
from sm_nagmm.core.corrected.missing_peers import changes_by_link
from sm_nagmm.core.corrected.moments import CorrectedMoments, Residual
from sm_nagmm.core.fixed_effects import indicator
from sm_nagmm.core.variance.dependence import Dependence
from sm_nagmm.estimation.corrected.unlagged import Nodes


@dataclass(frozen=True)
class Losses:
    """What the scores would lose without each unit: a change to each row that names it, or is it.

    Attributes
    ----------
    changes
        A row for each pair of a unit and a row of the regression, and a column for each moment.
    rows, units
        The two members of each pair.
    """

    changes: Floats
    rows: Ints
    units: Ints

    @classmethod
    def of(
        cls, nodes: Nodes, moments: CorrectedMoments, residual: Residual, scores: Floats
    ) -> "Losses":
        """Collect the losses of a residual, whose scores have a column for each row."""
        size = nodes.matrix.shape[0]
        units = nodes.units
        if units is None:
            units = np.arange(size)
        own_rows = np.arange(scores.shape[1])
        focal_rows = nodes.on_nodes(own_rows, -1)[moments.links.senders]
        kept = focal_rows >= 0
        peers = units[moments.links.matrix.indices[kept]]
        changes = np.vstack([changes_by_link(moments, residual).T[kept], scores.T])
        return cls(changes, np.r_[focal_rows[kept], own_rows], np.r_[peers, nodes.on_rows(units)])

    def by_unit(self) -> Floats:
        """Return the change in the summed scores without each unit."""
        return indicator(self.units).T @ self.changes

    def uncounted_products(self, errors: Dependence, pooled: Ints | None) -> Floats:
        """Sum the products of two rows' losses of one unit, unless ``errors`` counts that pair.

        ``pooled`` gives each row's place in the kernel, if that is not the row itself.
        """
        totals = self.by_unit()
        products = totals.T @ totals
        if errors.groups is not None:
            for sign, groups in _ways(errors.groups, errors.second_groups):
                sums = self._summed_within(groups).changes
                products -= sign * (sums.T @ sums)
        elif errors.kernel is None:
            products -= self.changes.T @ self.changes
        elif pooled is None:
            products -= self._through(errors.kernel)
        else:
            products -= self._summed_within(pooled)._through(errors.kernel)
        return products

    def _summed_within(self, groups: Ints) -> "Losses":
        count = int(self.units.max()) + 1
        cells, keys = pd.factorize(groups[self.rows].astype(np.int64) * count + self.units)
        return Losses(indicator(cells).T @ self.changes, keys // count, keys % count)

    def _through(self, kernel: sparse.csr_array) -> Floats:
        shape = (kernel.shape[0], int(self.units.max()) + 1)
        products = []
        for column in self.changes.T:
            smoothed = kernel @ sparse.csr_array((column, (self.rows, self.units)), shape)
            products.append(np.asarray(smoothed[self.rows, self.units]).ravel() @ self.changes)
        return symmetric(np.array(products))


def _ways(first: Ints, second: Ints | None) -> Iterator[tuple[int, Ints]]:
    """Give the sets of clusters, with the signs that count each pair of rows once."""
    yield 1, first
    if second is not None:
        yield 1, second
        yield -1, pd.factorize(first.astype(np.int64) * (int(second.max()) + 1) + second)[0]
