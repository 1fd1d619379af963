"""Sums over the true links of a row, estimated without bias from the observed ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Bools, Floats, Ints

Product: TypeAlias = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Rates:
    """The chances that a link is missed (by sender), a pair added, and a unit not sampled."""

    drop: float | Floats = 0.0
    add: float = 0.0
    unsampled: float = 0.0

    @property
    def unseen(self) -> float | Floats:
        """The chance that a true link is not seen, for either reason."""
        return self.drop + self.unsampled * (1 - self.drop)

    @property
    def are_zero(self) -> bool:
        return not (np.any(self.drop) or self.add or self.unsampled)


@dataclass(frozen=True)
class Candidates:
    """The pairs U that can become false links, known only by their products.

    ``holds`` marks the observed links that lie in U. ``dot_within`` is the product with the part
    of U inside the absorbed groups.
    """

    dot: Product
    holds: Bools
    dot_within: Product | None = None


@dataclass(frozen=True)
class ObservedLinks:
    """The observed weights G, which are either a row's averages or its sums."""

    matrix: sparse.csr_array
    averages: bool
    candidates: Candidates | None = None
    undirected: bool = False

    @cached_property
    def degrees(self) -> Ints:
        return np.diff(self.matrix.indptr)

    @cached_property
    def senders(self) -> Ints:
        """The row of each link."""
        return np.arange(len(self.degrees), dtype=self.matrix.indices.dtype).repeat(self.degrees)

    @cached_property
    def weights(self) -> sparse.coo_array:
        return self.holding(self.matrix.data)

    @cached_property
    def row_weight(self) -> Floats | None:
        """The one weight of each row's links, or None if some row has several."""
        data = self.matrix.data
        first = data[np.minimum(self.matrix.indptr[:-1], len(data) - 1)]
        spread = np.abs(data - first.take(self.senders)).max()
        if spread <= 1e-12 * np.abs(first).max():
            return first
        return None

    @property
    def can_add(self) -> bool:
        """Whether the weight that a further link would get is known."""
        weight = self.row_weight
        return weight is not None and (self.averages or np.ptp(weight) <= 1e-12 * abs(weight[0]))

    @property
    def is_mutual(self) -> bool:
        linked = self.matrix.astype(bool)
        return not (linked != linked.T).nnz

    def holding(self, data: Floats) -> sparse.coo_array:
        """Put other values on the links. On short, uneven rows COO multiplies faster."""
        return sparse.coo_array((data, (self.senders, self.matrix.indices)), self.matrix.shape)

    def inside(self, groups: Ints) -> Bools:
        """Mark the links whose ends share a group."""
        return groups[self.senders] == groups[self.matrix.indices]


@dataclass(frozen=True)
class Source:
    """The values s that a lagged instrument averages or sums.

    If links are undirected, a new link from i to j turns ``s_j`` into
    ``kept_j + gain_j * inner_i``; ``joined`` holds these three.
    """

    values: Floats
    joined: tuple[Floats, Floats, Floats] | None = None


@dataclass(frozen=True)
class _Absent:
    """The terms of the pairs in U without an observed link; each weight is one for a row."""

    dot: Product
    source_dot: Product
    own: Floats
    lag: Floats
    joining: Floats


@dataclass(frozen=True)
class Correction:
    """The sums ``sum_j Ahat_ij ft_ij c_ij v_j``, for any v, as products with G and U.

    Here ``Ahat_ij = (A_ij - q) / (1 - p - q)``, ``c_ij`` is the link's weight, and
    ``ft_ij = (1 - p) f_i(link ij on) + p f_i(link ij off)``. Because ``ft_ij`` does not depend on
    ``A_ij``, the mean over the link errors is ``E[f_i] sum_j A*_ij c_ij v_j``.

    With the row's observed strength ``S = sum_j A_ij c_ij``, the constant instrument is
    ``f = 1 / S`` and a lagged one ``f = sum_j A_ij c_ij s_j / S**2``; both are zero on an empty
    row. For weights that are sums, S is replaced by one. The method is this package's own.
    """

    links: ObservedLinks
    _own: sparse.coo_array
    _lag: sparse.coo_array
    _leaving: sparse.coo_array
    _source: sparse.coo_array
    _absent: _Absent | None

    @classmethod
    def of(cls, links: ObservedLinks, rates: Rates) -> "Correction":
        own, lag, leaving = _link_weights(links, rates)
        absent = None
        if rates.add:
            assert links.candidates is not None
            drop = np.broadcast_to(rates.drop, links.degrees.shape).repeat(links.degrees)
            doubted = (1 - rates.add) * (1 - drop) / (1 - drop - rates.add)
            factor = np.where(links.candidates.holds, doubted, 1.0)
            own = own * factor
            lag = lag * factor
            leaving = leaving * factor
            absent = _absent_weights(links, rates)
        own, lag, leaving = map(links.holding, (own, lag, leaving))
        return cls(links, own, lag, leaving, links.weights, absent)

    def within(self, groups: Ints) -> "Correction":
        """Keep, of each lagged instrument, only the terms from the row's own group."""
        links = self.links
        absent = self._absent
        inside = links.inside(groups)
        if absent is not None:
            assert links.candidates is not None and links.candidates.dot_within is not None
            linked = links.candidates.holds & inside
            absent = replace(absent, source_dot=_less(links, links.candidates.dot_within, linked))
        return replace(
            self,
            _leaving=links.holding(self._leaving.data * inside),
            _source=links.holding(self._source.data * inside),
            _absent=absent,
        )

    def observed(self, source: Source) -> Floats:
        """Return the lagged instrument itself, ``G s``."""
        return self._source @ source.values

    def plain(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the sum for the constant instrument, and the part that all lagged ones share."""
        own = self._own @ values
        shared = self._lag @ values
        absent = self._absent
        if absent is not None:
            total = absent.dot(values)
            own += absent.own * total
            shared += absent.lag * total
        return own, shared

    def lagged(self, source: Source, observed: Floats, values: Floats, shared: Floats) -> Floats:
        """Return the sum for a lagged instrument, given :meth:`observed` and :meth:`plain`."""
        total = observed * shared
        total -= self._leaving @ (source.values * values)
        absent = self._absent
        if absent is None:
            return total
        if source.joined is None:
            return total + absent.joining * absent.source_dot(source.values * values)
        kept, gain, inner = source.joined
        joined = absent.source_dot(kept * values) + inner * absent.source_dot(gain * values)
        return total + absent.joining * joined


def _ratio(top: float | Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(bottom.shape), where=bottom > 0)


def _link_weights(links: ObservedLinks, rates: Rates) -> list[Floats]:
    """Weigh ``v_j``, ``(G s)_i v_j`` and ``-s_j v_j`` on each observed link, as if q = 0."""
    degrees = links.degrees
    weight = links.row_weight
    odds = rates.unseen / (1 - rates.unseen)
    if weight is None:
        weight = links.matrix.data
        odds = np.broadcast_to(odds, degrees.shape).repeat(degrees)
        degrees = degrees.repeat(degrees)
    off_own = off_lag = odds
    if links.averages:
        # Without link ij the row's other weights grow by this factor, or the row is empty.
        growth = _ratio(1.0, (1 - weight) * (degrees > 1))
        off_own = off_own * growth
        off_lag = off_lag * growth**2
    parts = [weight * (1 + off_own), weight * (1 + off_lag), weight**2 * off_lag]
    if links.row_weight is None:
        return parts
    return [part.take(links.senders) for part in parts]


def _absent_weights(links: ObservedLinks, rates: Rates) -> _Absent:
    assert links.candidates is not None and links.row_weight is not None
    degrees = links.degrees.astype(float)
    unseen = rates.unseen
    estimate = -rates.add / ((1 - rates.unsampled) * (1 - rates.drop - rates.add))
    on, off = (np.broadcast_to(estimate * x, degrees.shape) for x in (1 - unseen, unseen))
    dot = _less(links, links.candidates.dot, links.candidates.holds)
    if not links.averages:
        weight = links.row_weight[0]
        return _Absent(dot, dot, weight * (on + off), weight * (on + off), weight**2 * on)
    joining = on / (degrees + 1) ** 2
    off = _ratio(off, degrees)
    return _Absent(dot, dot, on / (degrees + 1) + off, joining * degrees + off, joining)


def _less(links: ObservedLinks, dot: Product, linked: Bools) -> Product:
    """Take the marked links out of a product with U."""
    pattern = links.holding(linked.astype(float))
    return lambda values: dot(values) - pattern @ values


def island_weights(links: ObservedLinks, rates: Rates) -> Floats:
    """Return ``(-p / (1 - p))**d``, whose mean is zero on every row that has a true link."""
    return np.power(-rates.unseen / (1 - rates.unseen), links.degrees)
