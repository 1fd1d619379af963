"""How each row's corrected moments would change if one of its peers had not been sampled."""

from dataclasses import dataclass

import numpy as np

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.corrected.moments import CorrectedMoments, Lag, Residual, times


@dataclass(frozen=True)
class _Scales:
    """What multiplies a row's sums in the moments of its own and of its lagged instruments."""

    own: Floats
    lagged: Floats
    # Of the terms in which a link meets itself, which the correction takes out.
    squares: Floats


def changes_by_link(moments: CorrectedMoments, residual: Residual) -> Floats:
    """Return the scores of each link's focal unit, less what they would be without its peer.

    There is a row for each moment and a column for each link. Only first lags may be instruments.
    The result is exact for equal weights within a row, for sums, and without false links.
    Otherwise a further link that is left out has the row's mean weight, and all links are true.
    """
    links = moments.links
    focal = links.senders
    peers = links.matrix.indices
    weights = links.matrix.data

    def with_and_without(terms: Floats) -> Floats:
        totals = np.bincount(focal, terms)[focal]
        return np.array([totals, totals - terms])

    own = np.zeros(len(focal))
    if residual.own is not None:
        own = residual.own[focal]
    terms = _lagged_part(residual, focal, peers)
    outside = own
    if links.averages:
        terms = terms + own
        outside = np.zeros(len(focal))
    unseen = np.broadcast_to(moments.rates.unseen, links.degrees.shape)[focal]
    odds = unseen / (1 - unseen)
    degrees = with_and_without(np.ones(len(focal)))
    scales = _scales(links.averages, odds, degrees, with_and_without(weights))
    sums = with_and_without(weights * terms)

    changes = np.empty((len(moments.of_one), len(focal)))
    for position, instrument in enumerate(moments.equation.instruments):
        if isinstance(instrument, Lag):
            values = weights * instrument.source[peers]
            both = with_and_without(values) * (outside + scales.lagged * sums)
            both -= scales.squares * with_and_without(values * weights * terms)
            factor = instrument.factor
        else:
            assert isinstance(instrument, np.ndarray)
            both = scales.own * sums
            factor = instrument
        changes[position] = both[0] - both[1]
        if factor is not None:
            changes[position] *= factor[focal]
    if moments.islands is not None:
        both = np.power(-odds, degrees)
        changes[-1] = (both[0] - both[1]) * (own + residual.island)
    if moments.equation.weights is not None:
        changes *= moments.equation.weights[focal]
    return changes


def _lagged_part(residual: Residual, focal: Ints, peers: Ints) -> Floats:
    """Return the part of each link's residual that comes from the peer."""
    total = np.zeros(len(focal))
    for by, lag in residual.lags:
        factor = None
        if lag.factor is not None:
            factor = lag.factor[focal]
        total += by * times(lag.source[peers], factor)
    return total


def _scales(averages: bool, odds: Floats, degrees: Floats, strengths: Floats) -> _Scales:
    if not averages:
        return _Scales(1 + odds, 1 + odds, odds)
    # One over the row's strength with all its links, and with one link off; zero on an empty row.
    on = np.divide(1, strengths, out=np.zeros(degrees.shape), where=(degrees > 0) & (strengths > 0))
    off = np.divide(on * degrees, degrees - 1, out=np.zeros(degrees.shape), where=degrees > 1)
    return _Scales(on + odds * off, on**2 + odds * off**2, odds * off**2)
