"""Sums over each unit's uncertain links: the only way the uncertainty set enters the estimator."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats, Ints, by_row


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


@dataclass(frozen=True)
class Exposure:
    """Products of two variables over uncertain links, centred in each row if row sums are kept."""

    links: UncertainLinks
    keep_row_sums: bool

    @cached_property
    def inverse_row_totals(self) -> Floats:
        totals = self.links.dot(np.ones(self.links.size))
        return np.divide(1, totals, out=np.zeros_like(totals), where=totals > 0)

    def row_centres(self, values: Floats) -> Floats:
        """Return what each row subtracts from the values at its links."""
        if not self.keep_row_sums:
            return np.zeros_like(values)
        return self.links.dot(values) * by_row(self.inverse_row_totals, values)

    def _shifted(self, values: Floats) -> Floats:
        # Centred rows ignore a constant, and removing it first avoids cancellation.
        return values - values.mean() if self.keep_row_sums else values

    def products(self, first: Floats, second: Floats) -> Floats:
        """Return ``sum_j U_ij first_j second_j`` for each unit i."""
        first, second = self._shifted(first), self._shifted(second)
        raw = self.links.dot(first * second)
        if not self.keep_row_sums:
            return raw
        centred = raw - self.links.dot(first) * self.row_centres(second)
        centred[np.abs(centred) < 1e-12 * np.abs(raw)] = 0
        return centred

    def squared_scale_products(self, values: Floats) -> Floats:
        """Return ``sum_j (U_ij values_j)^2`` for each unit i."""
        values, dot = self._shifted(values), self.links.squared_dot
        total = dot(values**2)
        if self.keep_row_sums:
            centres = self.row_centres(values)
            total += centres * (centres * dot(np.ones_like(values)) - 2 * dot(values))
        return np.maximum(total, 0)

    def gradient(self, weights: Floats, second: Floats) -> Floats:
        """Differentiate ``weights' products(first, second)`` in ``first``, for each column."""
        second = self._shifted(second)
        result = self.links.transposed_dot(weights) * second[:, None]
        if self.keep_row_sums:
            result -= self.links.transposed_dot(weights * self.row_centres(second)[:, None])
        return result
