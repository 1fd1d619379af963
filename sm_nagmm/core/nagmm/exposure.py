"""Sums over each unit's uncertain links: the only way the uncertainty set enters the estimator."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Protocol, TypeAlias

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats, Ints, scattered


class UncertainLinks(Protocol):
    """The matrix U of link scales, known only by its products."""

    @property
    def size(self) -> int: ...
    @property
    def count(self) -> int: ...
    @property
    def is_scaled(self) -> bool: ...
    @property
    def largest_scale(self) -> float: ...

    def chunks(self, order: Ints) -> Iterator[tuple[Ints, sparse.csr_array]]: ...

    def dot(self, values: Floats) -> Floats: ...
    def transposed_dot(self, values: Floats) -> Floats: ...
    def squared_dot(self, values: Floats) -> Floats: ...


# ``V_ij = sum_k receiver_k[i] values_k[j]``: the change in residual i for a unit change in its link
# to j. Each part is a receiver's factor, which is often just one, and the senders' values.
LinkEffects: TypeAlias = list[tuple[Floats | float, Floats]]


@dataclass(frozen=True)
class Exposure:
    """Products of two variables over uncertain links, centred in each row if row sums are kept.

    Values belong to the network's nodes, and sums to the regression's rows. ``fitted`` gives each
    row's node, when the network also holds peers outside the regression.
    """

    uncertain: UncertainLinks
    keep_row_sums: bool
    fitted: Ints | None = None

    @property
    def nobs(self) -> int:
        if self.fitted is None:
            return self.uncertain.size
        return len(self.fitted)

    def on_rows(self, values: Floats) -> Floats:
        if self.fitted is None:
            return values
        return values[self.fitted]

    def on_nodes(self, values: Floats) -> Floats:
        return scattered(values, self.fitted, self.uncertain.size)

    def dot(self, values: Floats) -> Floats:
        return self.on_rows(self.uncertain.dot(values))

    @cached_property
    def inverse_row_totals(self) -> Floats:
        totals = self.dot(np.ones(self.uncertain.size))
        return np.divide(1, totals, out=np.zeros_like(totals), where=totals > 0)

    def row_centres(self, values: Floats) -> Floats:
        """Return what each row subtracts from the values at its links."""
        if not self.keep_row_sums:
            return np.zeros(self.nobs)
        return self.dot(values) * self.inverse_row_totals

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
        centred[np.abs(centred) < 1e-12 * np.abs(raw)] = 0
        return centred

    def products(self, first: LinkEffects, second: LinkEffects) -> Floats:
        """Return ``sum_j U_ij first_ij second_ij`` for each row i."""
        parts = (a * b * self._product(u, v) for a, u in first for b, v in second)
        return reduce(np.add, parts)

    def _squared_scale_product(self, first: Floats, second: Floats) -> Floats:
        def dot(values: Floats) -> Floats:
            return self.on_rows(self.uncertain.squared_dot(values))

        first = self._shifted(first)
        second = self._shifted(second)
        total = dot(first * second)
        if self.keep_row_sums:
            a = self.row_centres(first)
            b = self.row_centres(second)
            total += a * b * dot(np.ones_like(first)) - a * dot(second) - b * dot(first)
        return total

    def squared_scale_products(self, parts: LinkEffects) -> Floats:
        """Return ``sum_j (U_ij V_ij)^2`` for each row i."""
        terms = (a * b * self._squared_scale_product(u, v) for a, u in parts for b, v in parts)
        return np.maximum(reduce(np.add, terms), 0)

    def gradient(self, weights: Floats, second: Floats) -> Floats:
        """Differentiate ``sum_ij weights_i U_ij first_j second_j`` in ``first``, by column."""
        second = self._shifted(second)
        result = self.uncertain.transposed_dot(self.on_nodes(weights)) * second[:, None]
        if self.keep_row_sums:
            centred = weights * self.row_centres(second)[:, None]
            result -= self.uncertain.transposed_dot(self.on_nodes(centred))
        return result
