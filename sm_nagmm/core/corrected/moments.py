"""The corrected moments of each row, for a linear model with any list of lag terms."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.corrected.equation import (
    Equation,
    FirstLag,
    Instrument,
    LinkResidual,
    SecondLag,
    times,
)
from sm_nagmm.core.corrected.link_errors import LinkErrors
from sm_nagmm.core.corrected.link_sums import LagSource, LinkSums
from sm_nagmm.core.corrected.observed import ObservedLinks


def _source_of(instrument: FirstLag | SecondLag, links: ObservedLinks) -> LagSource:
    """Return what an instrument lags. The inner lag of a second lag is held as observed."""
    if isinstance(instrument, FirstLag):
        return LagSource(instrument.source)
    inner = instrument.inner
    degrees = links.degrees
    lag = links.weights @ inner.source
    joined = None
    if links.undirected and links.doubted is not None:
        if links.averages:
            kept = lag * degrees / (degrees + 1)
            gain = 1 / (degrees + 1)
        else:
            kept = lag
            gain = np.full(len(lag), links.matrix.data[0])
        joined = (times(kept, inner.factor), times(gain, inner.factor), inner.source)
    if np.any(instrument.centre):
        lag = np.where(degrees > 0, lag, instrument.centre)
    return LagSource(times(lag, inner.factor), joined)


class RowMoments:
    r"""The moments of some instruments, with a row for each and a column for each node.

    For weights that are averages they are

    .. math:: g_i = \sum_j \hat A_{ij} \tilde f_{ij} c_{ij} r_{ij},

    in the notation of :class:`LinkSums`. For weights that are sums they are

    .. math::

        g_i = f_i \text{own}_i + \sum_j \hat A_{ij} \tilde f_{ij} c_{ij} (r_{ij} - \text{own}_i).
    """

    def __init__(self, sums: LinkSums, instruments: Iterable[Instrument]) -> None:
        self.sums = sums
        self.instruments = list(instruments)
        self.sources: dict[int, LagSource] = {}
        self._observed_lags: dict[int, Floats] = {}
        for position, instrument in enumerate(self.instruments):
            if isinstance(instrument, FirstLag | SecondLag):
                source = _source_of(instrument, sums.links)
                self.sources[position] = source
                self._observed_lags[position] = sums.observed(source)
        self._shape = (len(self.instruments), sums.links.size)
        self._last_source: Floats | None = None
        self._last_moments = np.empty(0)

    def observed(self) -> Floats:
        """Return the instruments Z as they are on the observed network."""
        result = np.empty(self._shape)
        for position, instrument in enumerate(self.instruments):
            if isinstance(instrument, FirstLag | SecondLag):
                result[position] = times(self._observed_lags[position], instrument.factor)
            else:
                result[position] = instrument
        return result

    def _of_source(self, values: Floats) -> Floats:
        """Return the moments of the residual ``r_ij = values_j``."""
        constant, shared = self.sums.plain(values)
        result = np.empty(self._shape)
        for position, instrument in enumerate(self.instruments):
            if isinstance(instrument, FirstLag | SecondLag):
                source = self.sources[position]
                total = self.sums.lagged(source, self._observed_lags[position], values, shared)
                result[position] = times(total, instrument.factor)
            else:
                np.multiply(instrument, constant, out=result[position])
        return result

    @cached_property
    def of_one(self) -> Floats:
        """The moments :math:`a_i` of a residual that is one on every row."""
        if self.sums.links.averages:
            return self._of_source(np.ones(self._shape[1]))
        return self.observed()

    def of(self, residual: LinkResidual) -> Floats:
        """Return the moments :math:`g_i` of a residual."""
        if residual.own is None:
            total = np.zeros(self._shape)
        else:
            total = self.of_one * residual.own
        for multiplier, lag in residual.lags:
            # A model with one lag asks for the same moments in every pass.
            if self._last_source is not lag.source:
                self._last_moments = self._of_source(lag.source)
                self._last_source = lag.source
            scale: float | Floats = multiplier
            if lag.factor is not None:
                scale = multiplier * lag.factor
            for row, part in zip(total, self._last_moments, strict=True):
                row += part * scale
        return total


class CorrectedMoments:
    r"""All the moments of an equation under a model of link errors.

    With ``use_islands`` there is one more, after those of the instruments: the product of
    :meth:`LinkErrors.island_weights` and :math:`y_i - x_i'\beta`.
    """

    def __init__(
        self,
        equation: Equation,
        links: ObservedLinks,
        errors: LinkErrors,
        use_islands: bool = False,
    ) -> None:
        self.equation = equation
        self.links = links
        self.errors = errors
        self.rows = RowMoments(LinkSums.of(links, errors), equation.instruments.values())
        self.islands: Floats | None = None
        if use_islands:
            self.islands = errors.island_weights(links)

    def _with_islands(self, moments: Floats, residual: Floats | float) -> Floats:
        """Append the islands' moment, if there is one."""
        if self.islands is None:
            return moments
        return np.vstack([moments, self.islands * residual])

    @cached_property
    def of_one(self) -> Floats:
        """The moments of a residual that is one on every row."""
        return self._with_islands(self.rows.of_one, 1.0)

    def of(self, residual: LinkResidual) -> Floats:
        """Return the unweighted moments, with a column for each node."""
        on_an_island: float | Floats = residual.island
        if self.islands is not None and residual.own is not None:
            on_an_island = residual.own + residual.island
        return self._with_islands(self.rows.of(residual), on_an_island)

    def scores(self, residual: LinkResidual) -> Floats:
        """Return each node's share of the weighted moments."""
        return times(self.of(residual), self.equation.weights)

    def totals(self) -> Floats:
        """Sum the moments of each regressor and, last, of the outcome."""
        columns = self.equation.columns
        totals = []
        for column, alone in zip(columns, np.eye(len(columns)), strict=True):
            totals.append(self._total(column, alone))
        return np.column_stack(totals)

    def _total(self, column: object, alone: Floats) -> Floats:
        """Sum the moments of one column, which the multipliers ``alone`` pick."""
        if isinstance(column, np.ndarray) and self.equation.groups is None:
            return self.of_one @ times(column, self.equation.weights)
        return self.scores(self.equation.combination(alone)).sum(axis=1)

    @cached_property
    def row_weights(self) -> Floats:
        """The sample weights, with zero on the rows without links if the lags are averages."""
        if self.links.averages:
            counted = (self.links.degrees > 0).astype(float)
        else:
            counted = np.ones(self.links.size)
        return times(counted, self.equation.weights)

    @cached_property
    def instruments(self) -> Floats:
        """The instruments Z on the observed network, less any group effects."""
        return self.rows.observed()

    def gram(self) -> Floats:
        """Return :math:`Z'Z` over the rows that count. Its inverse is the weighting matrix."""
        root_weights: float | Floats = 1.0
        if self.equation.weights is not None:
            root_weights = np.sqrt(self.equation.weights)
        weighted = self.instruments * np.sqrt(self.row_weights)
        columns = self._with_islands(weighted, root_weights)
        return columns @ columns.T

    def as_observed(self, residual: LinkResidual) -> Floats:
        """Evaluate a residual on the observed network."""
        total = residual.own
        if total is None:
            total = np.zeros(self.links.size)
        for multiplier, lag in residual.lags:
            total = total + multiplier * times(self.links.weights @ lag.source, lag.factor)
        return total
