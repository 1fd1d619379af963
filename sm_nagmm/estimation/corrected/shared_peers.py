"""The covariance between rows that keep or lose the same peer when units are missing."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm.core.arrays import Floats, Ints, symmetric
from sm_nagmm.core.corrected.equation import LinkResidual
from sm_nagmm.core.corrected.missing_peers import changes_by_link
from sm_nagmm.core.corrected.moments import CorrectedMoments
from sm_nagmm.core.fixed_effects import indicator
from sm_nagmm.core.variance.dependence import Dependence
from sm_nagmm.estimation.corrected.nodes import Nodes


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
        cls, nodes: Nodes, moments: CorrectedMoments, residual: LinkResidual, scores: Floats
    ) -> "Losses":
        """Collect the losses of a residual, whose scores have a column for each row."""
        units = nodes.units
        if units is None:
            units = np.arange(nodes.size)
        own_rows = np.arange(scores.shape[1])
        focal_rows = nodes.on_nodes(own_rows, -1)[moments.links.focal]
        is_fitted = focal_rows >= 0
        by_link = changes_by_link(moments, residual).T[is_fitted]
        peers = units[moments.links.peers[is_fitted]]
        return cls(
            changes=np.vstack([by_link, scores.T]),
            rows=np.concatenate([focal_rows[is_fitted], own_rows]),
            units=np.concatenate([peers, nodes.on_rows(units)]),
        )

    def by_unit(self) -> Floats:
        """Return the change in the summed scores without each unit."""
        return indicator(self.units).T @ self.changes

    def uncounted_products(self, dependence: Dependence, pooled: Ints | None) -> Floats:
        r"""Return :math:`\sum_j \sum_{i,k} (1 - K_{ik}) d_{ij} d_{kj}'`.

        Here :math:`d_{ij}` is what row i loses without unit j, and :math:`K_{ik}` is the weight
        that ``dependence`` already gives to rows i and k. ``pooled`` gives each row's place in the
        kernel, if that is not the row itself.
        """
        totals = self.by_unit()
        products = totals.T @ totals
        if dependence.groups is not None:
            for sign, groups in _signed_clusterings(dependence.groups, dependence.second_groups):
                sums = self._summed_within(groups).changes
                products -= sign * (sums.T @ sums)
        elif dependence.kernel is None:
            products -= self.changes.T @ self.changes
        elif pooled is None:
            products -= self._through(dependence.kernel)
        else:
            products -= self._summed_within(pooled)._through(dependence.kernel)
        return products

    def _summed_within(self, groups: Ints) -> "Losses":
        """Add up the losses of each unit over the rows of each group."""
        count = int(self.units.max()) + 1
        cells, keys = pd.factorize(groups[self.rows].astype(np.int64) * count + self.units)
        return Losses(indicator(cells).T @ self.changes, keys // count, keys % count)

    def _through(self, kernel: sparse.csr_array) -> Floats:
        """Sum the products of two rows' losses of one unit, weighted by the kernel."""
        shape = (kernel.shape[0], int(self.units.max()) + 1)
        products = []
        for column in self.changes.T:
            smoothed = kernel @ sparse.csr_array((column, (self.rows, self.units)), shape)
            at_the_losses = np.asarray(smoothed[self.rows, self.units]).ravel()
            products.append(at_the_losses @ self.changes)
        return symmetric(np.array(products))


def _signed_clusterings(first: Ints, second: Ints | None) -> list[tuple[int, Ints]]:
    """List the sets of clusters, with the signs that count each pair of rows once."""
    if second is None:
        return [(1, first)]
    cells = first.astype(np.int64) * (int(second.max()) + 1) + second
    return [(1, first), (1, second), (-1, pd.factorize(cells)[0])]
