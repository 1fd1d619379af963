"""Sums over the true links of a row, estimated without bias from the observed ones."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Bools, Floats, Ints
from sm_nagmm.core.corrected.link_errors import LinkErrors
from sm_nagmm.core.corrected.observed import ObservedLinks, Product


@dataclass(frozen=True)
class LagSource:
    """The values s that a lagged instrument averages or sums.

    If links are undirected and s is itself a lag, a new link from i to j changes ``s_j`` to
    ``kept_j + gain_j * inner_i``. Then ``joined`` holds ``(kept, gain, inner)``.
    """

    values: Floats
    joined: tuple[Floats, Floats, Floats] | None = None


@dataclass(frozen=True)
class _AbsentPairs:
    """The terms of the pairs in the uncertainty set that have no observed link.

    ``dot`` and ``source_dot`` sum a vector over those pairs. Each row has one multiplier for the
    constant instrument (``own``), one for the observed lag (``lag``), and one for the peer that
    would join the lag (``joining``).
    """

    dot: Product
    source_dot: Product
    own: Floats
    lag: Floats
    joining: Floats


@dataclass(frozen=True)
class LinkSums:
    r"""The sums :math:`\sum_j \hat A_{ij} \tilde f_{ij} c_{ij} v_j` for any v, in linear time.

    Here :math:`c_{ij}` is the link's weight, :math:`f_i` is an instrument, and

    .. math::

        \hat A_{ij} = \frac{A_{ij} - q}{1 - p_{ij} - q}, \qquad
        \tilde f_{ij} = (1 - p_{ij}) f_i(\text{link on}) + p_{ij} f_i(\text{link off}).

    Because :math:`\tilde f_{ij}` does not depend on :math:`A_{ij}`, the sum's mean over the link
    errors is :math:`E[f_i] \sum_j A^*_{ij} c_{ij} v_j`, where :math:`A^*` is the true network.

    With the row's observed strength :math:`S = \sum_j A_{ij} c_{ij}`, the constant instrument is
    :math:`f = 1 / S` and a lagged one is :math:`f = \sum_j A_{ij} c_{ij} s_j / S^2`. Both are zero
    on an empty row. For weights that are sums, S is replaced by one.
    """

    links: ObservedLinks
    # What each observed link multiplies v_j by, for the constant instrument.
    _own: sparse.coo_array
    # The same for a lagged instrument, apart from the observed lag itself.
    _lag: sparse.coo_array
    # What it multiplies s_j v_j by, which leaves the lag when the link is off.
    _leaving: sparse.coo_array
    # The weights that make the observed lag.
    _source: sparse.coo_array
    _absent: _AbsentPairs | None

    @classmethod
    def of(cls, links: ObservedLinks, errors: LinkErrors) -> "LinkSums":
        """Work out the multipliers of every link under a model of link errors."""
        multipliers = _link_multipliers(links, errors)
        absent = None
        if errors.add:
            assert links.doubted is not None
            drop = errors.on_links(errors.drop, links)
            if_doubted = (1 - errors.add) * (1 - drop) / (1 - drop - errors.add)
            factor = np.where(links.doubted.holds, if_doubted, 1.0)
            multipliers = [multiplier * factor for multiplier in multipliers]
            absent = _absent_pairs(links, errors)
        own, lag, leaving = map(links.holding, multipliers)
        return cls(links, own, lag, leaving, links.weights, absent)

    def within(self, groups: Ints) -> "LinkSums":
        """Keep, of each lagged instrument, only the terms from the row's own group."""
        links = self.links
        absent = self._absent
        inside = links.inside(groups)
        if absent is not None:
            assert links.doubted is not None
            assert links.doubted.dot_within is not None
            source_dot = _without(links, links.doubted.dot_within, links.doubted.holds & inside)
            absent = replace(absent, source_dot=source_dot)
        return replace(
            self,
            _leaving=links.holding(self._leaving.data * inside),
            _source=links.holding(self._source.data * inside),
            _absent=absent,
        )

    def observed(self, source: LagSource) -> Floats:
        """Return the lagged instrument itself, :math:`G s`."""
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

    def lagged(self, source: LagSource, observed: Floats, values: Floats, shared: Floats) -> Floats:
        """Return the sum for a lagged instrument, given :meth:`observed` and :meth:`plain`."""
        total = observed * shared
        total -= self._leaving @ (source.values * values)
        absent = self._absent
        if absent is None:
            return total
        if source.joined is None:
            joining = absent.source_dot(source.values * values)
        else:
            kept, gain, inner = source.joined
            joining = absent.source_dot(kept * values) + inner * absent.source_dot(gain * values)
        return total + absent.joining * joining


def ratio_or_zero(top: float | Floats, bottom: Floats) -> Floats:
    """Divide, and give zero wherever the divisor is not positive."""
    return np.divide(top, bottom, out=np.zeros(bottom.shape), where=bottom > 0)


def _link_multipliers(links: ObservedLinks, errors: LinkErrors) -> list[Floats]:
    """Return what multiplies ``v_j``, ``(G s)_i v_j`` and ``-s_j v_j`` on each link, if q = 0."""
    if links.row_weight is None or errors.by_link:
        odds = errors.on_links(errors.odds, links)
        degrees = links.degrees.repeat(links.degrees)
        return _multipliers(links.matrix.data, odds, degrees, links.averages)
    # All the links of a row are alike, so the arithmetic is done once a row.
    by_row = _multipliers(links.row_weight, errors.odds, links.degrees, links.averages)
    return [multiplier.take(links.focal) for multiplier in by_row]


def _multipliers(
    weight: Floats, odds: float | Floats, degrees: Ints, averages: bool
) -> list[Floats]:
    """Evaluate ``f(link on) + odds * f(link off)`` for a link with this weight."""
    off_own = odds
    off_lag = odds
    if averages:
        # Without the link the row's other weights grow by this factor, or the row is empty.
        others = np.where(degrees > 1, 1 - weight, 0.0)
        growth = ratio_or_zero(1.0, others)
        off_own = odds * growth
        off_lag = odds * growth**2
    return [weight * (1 + off_own), weight * (1 + off_lag), weight**2 * off_lag]


def _absent_pairs(links: ObservedLinks, errors: LinkErrors) -> _AbsentPairs:
    """Work out the terms that offset the false links, from the pairs that were not reported."""
    assert links.doubted is not None
    assert links.row_weight is not None
    degrees = links.degrees.astype(float)
    estimated_link = -errors.add / ((1 - errors.unsampled) * (1 - errors.drop - errors.add))
    on = np.broadcast_to(estimated_link * (1 - errors.unseen), degrees.shape)
    off = np.broadcast_to(estimated_link * errors.unseen, degrees.shape)
    dot = _without(links, links.doubted.dot, links.doubted.holds)
    if links.averages:
        joining = on / (degrees + 1) ** 2
        own = on / (degrees + 1) + ratio_or_zero(off, degrees)
        lag = joining * degrees + ratio_or_zero(off, degrees)
    else:
        weight = links.row_weight[0]
        joining = weight**2 * on
        own = weight * (on + off)
        lag = own
    return _AbsentPairs(dot, dot, own, lag, joining)


def _without(links: ObservedLinks, dot: Product, marked: Bools) -> Product:
    """Take the marked links out of a product with the uncertainty set."""
    pattern = links.holding(marked.astype(float))
    return lambda values: dot(values) - pattern @ values
