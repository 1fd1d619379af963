"""Sums over each unit's uncertain links: the only way the uncertainty set enters the estimator."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats, Ints, on_rows, scattered


class UncertainLinks(Protocol):
    """The matrix U of link scales, known only by its products. It is zero at a certain link."""

    @property
    def size(self) -> int:
        """The number of nodes."""

    @property
    def count(self) -> int:
        """The number m of uncertain links."""

    @property
    def is_scaled(self) -> bool:
        """Whether any link has a scale other than one."""

    @property
    def largest_scale(self) -> float:
        """An upper bound on the entries of U."""

    def chunks(self, order: Ints) -> Iterator[tuple[Ints, sparse.csr_array]]:
        """Yield the focal units in ``order``, a few at a time, with their rows of U."""

    def dot(self, values: Floats) -> Floats:
        """Return ``U @ values``."""

    def transposed_dot(self, values: Floats) -> Floats:
        """Return ``U' @ values``."""

    def squared_dot(self, values: Floats) -> Floats:
        """Return ``(U * U) @ values``."""


# V_ij is the change in residual i for a unit change in its link to j. It is held as a list of
# parts (of_focal, of_peer), with V_ij = sum of of_focal[i] * of_peer[j]. Often of_focal is just 1.
LinkEffects: TypeAlias = list[tuple[Floats | float, Floats]]


@dataclass(frozen=True)
class Exposure:
    """Products of two variables over uncertain links, centred in each row if row sums are kept.

    Values belong to the network's nodes, and sums to the regression's rows. ``fitted`` gives each
    row's node, when the network also holds peers outside the regression.
    """

    build_uncertain: Callable[[], UncertainLinks]
    node_count: int
    keep_row_sums: bool
    fitted: Ints | None = None

    @cached_property
    def uncertain(self) -> UncertainLinks:
        """The matrix U. It can be large, so it is not built for the naive estimate."""
        return self.build_uncertain()

    @property
    def nobs(self) -> int:
        """The number of rows in the regression."""
        if self.fitted is None:
            return self.node_count
        return len(self.fitted)

    def dot(self, values: Floats) -> Floats:
        r"""Return :math:`\sum_j U_{ij} v_j` for each row i."""
        return on_rows(self.uncertain.dot(values), self.fitted)

    def on_nodes(self, values: Floats) -> Floats:
        """Put the rows' values at their nodes, with zeros for the peers outside the regression."""
        return scattered(values, self.fitted, self.node_count)

    @cached_property
    def inverse_row_totals(self) -> Floats:
        """One over each row's sum of U, or zero for a row without uncertain links."""
        totals = self.dot(np.ones(self.node_count))
        return np.divide(1, totals, out=np.zeros_like(totals), where=totals > 0)

    def row_centres(self, values: Floats) -> Floats:
        """Return what each row subtracts from its peers' values: their mean, if sums are kept."""
        if not self.keep_row_sums:
            return np.zeros(self.nobs)
        return self.dot(values) * self.inverse_row_totals

    def products(self, first: LinkEffects, second: LinkEffects) -> Floats:
        r"""Return :math:`\sum_j U_{ij} V_{ij} V^*_{ij}` for each row i, given V and V*."""
        total = np.zeros(self.nobs)
        for first_focal, first_peer in first:
            for second_focal, second_peer in second:
                total += first_focal * second_focal * self._product(first_peer, second_peer)
        return total

    def squared_scale_products(self, effects: LinkEffects) -> Floats:
        r"""Return :math:`\sum_j (U_{ij} V_{ij})^2` for each row i."""
        total = np.zeros(self.nobs)
        for first_focal, first_peer in effects:
            for second_focal, second_peer in effects:
                of_peers = self._squared_scale_product(first_peer, second_peer)
                total += first_focal * second_focal * of_peers
        return np.maximum(total, 0)

    def gradient(self, row_weights: Floats, values: Floats) -> Floats:
        r"""Differentiate :math:`\sum_{ij} w_i U_{ij} x_j v_j` in x, for each column w."""
        values = self._shifted(values)
        gradient = self.uncertain.transposed_dot(self.on_nodes(row_weights)) * values[:, None]
        if self.keep_row_sums:
            weighted_centres = row_weights * self.row_centres(values)[:, None]
            gradient -= self.uncertain.transposed_dot(self.on_nodes(weighted_centres))
        return gradient

    def _shifted(self, values: Floats) -> Floats:
        # Centred rows ignore a constant, and removing it first avoids cancellation.
        if self.keep_row_sums:
            return values - values.mean()
        return values

    def _product(self, first: Floats, second: Floats) -> Floats:
        first = self._shifted(first)
        second = self._shifted(second)
        raw = self.dot(first * second)
        if not self.keep_row_sums:
            return raw
        centred = raw - self.dot(first) * self.row_centres(second)
        is_rounding = np.abs(centred) < 1e-12 * np.abs(raw)
        centred[is_rounding] = 0
        return centred

    def _squared_dot(self, values: Floats) -> Floats:
        return on_rows(self.uncertain.squared_dot(values), self.fitted)

    def _squared_scale_product(self, first: Floats, second: Floats) -> Floats:
        first = self._shifted(first)
        second = self._shifted(second)
        raw = self._squared_dot(first * second)
        if not self.keep_row_sums:
            return raw
        first_centres = self.row_centres(first)
        second_centres = self.row_centres(second)
        centring = first_centres * second_centres * self._squared_dot(np.ones_like(first))
        centring -= first_centres * self._squared_dot(second)
        centring -= second_centres * self._squared_dot(first)
        return raw + centring
