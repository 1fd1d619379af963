"""How each row's corrected moments would change if one of its peers had not been sampled."""

import numpy as np

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.corrected.equation import FirstLag, LinkResidual, times
from sm_nagmm.core.corrected.link_sums import ratio_or_zero
from sm_nagmm.core.corrected.moments import CorrectedMoments
from sm_nagmm.core.corrected.observed import ObservedLinks


def changes_by_link(moments: CorrectedMoments, residual: LinkResidual) -> Floats:
    """Return the scores of each link's focal unit, less what they would be without its peer.

    There is a row for each moment and a column for each link. Only first lags may be instruments.
    The result is exact for equal weights within a row, for sums, and without false links.
    Otherwise a further link that is left out has the row's mean weight, and all links are true.
    """
    links = moments.links
    weights = links.matrix.data
    odds = moments.errors.on_links(moments.errors.odds, links)
    own = np.zeros(len(weights))
    if residual.own is not None:
        own = residual.own[links.focal]

    # An average takes the focal unit's own part of the residual inside the sum over its links.
    terms = _peers_part(residual, links)
    outside: float | Floats = own
    if links.averages:
        terms = terms + own
        outside = 0.0

    # From here on each array has two rows: with the link, and without it.
    on, off = _scales(links)
    seen = _with_and_without(links, weights * terms)
    unseen = _with_and_without(links, odds * weights * terms)
    of_constant = on * seen + off * unseen
    of_lag = outside + on**2 * seen + off**2 * unseen

    changes = np.empty((len(moments.of_one), len(weights)))
    for position, instrument in enumerate(moments.rows.instruments):
        if isinstance(instrument, FirstLag):
            values = weights * instrument.source[links.peers]
            meeting_itself = _with_and_without(links, odds * values * weights * terms)
            both = _with_and_without(links, values) * of_lag - off**2 * meeting_itself
            factor = instrument.factor
        else:
            assert isinstance(instrument, np.ndarray)
            both = of_constant
            factor = instrument
        changes[position] = both[0] - both[1]
        if factor is not None:
            changes[position] *= factor[links.focal]
    if moments.islands is not None:
        # The link contributes the factor -odds to the islands' weight.
        with_link = moments.islands[links.focal]
        changes[-1] = (with_link + with_link / odds) * (own + residual.island)
    if moments.equation.weights is not None:
        changes *= moments.equation.weights[links.focal]
    return changes


def _with_and_without(links: ObservedLinks, terms: Floats) -> Floats:
    """Give each link the sum of the terms of its row, and that sum without its own term."""
    totals = links.row_sums(terms)[links.focal]
    return np.array([totals, totals - terms])


def _peers_part(residual: LinkResidual, links: ObservedLinks) -> Floats:
    """Return the part of each link's residual that comes from the peer."""
    total = np.zeros(len(links.peers))
    for multiplier, lag in residual.lags:
        factor = None
        if lag.factor is not None:
            factor = lag.factor[links.focal]
        total += multiplier * times(lag.source[links.peers], factor)
    return total


def _scales(links: ObservedLinks) -> tuple[float | Floats, float | Floats]:
    """Return one over a row's strength with all its links on, and with one link off."""
    if not links.averages:
        return 1.0, 1.0
    degrees = _with_and_without(links, np.ones(len(links.peers)))
    strengths = _with_and_without(links, links.matrix.data)
    on = ratio_or_zero(1.0, np.where(degrees > 0, strengths, 0.0))
    off = ratio_or_zero(on * degrees, degrees - 1)
    return on, off
