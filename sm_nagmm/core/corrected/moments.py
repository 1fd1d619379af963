"""The corrected moments of each row, for a linear model with any list of lag terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.corrected.observed import (
    Correction,
    ObservedLinks,
    Rates,
    Source,
    island_weights,
)


@dataclass(frozen=True)
class Lag:
    """The column ``factor_i (G source)_i``, on the uncertain network."""

    source: Floats
    factor: Floats | None = None


@dataclass(frozen=True)
class SecondLag:
    """The instrument ``factor_i (G inner)_i``, whose source is itself a lag.

    ``centre`` stands in for the average of ``inner.source`` on a row without observed links.
    """

    inner: Lag
    factor: Floats | None = None
    centre: float | Floats = 0.0


@dataclass(frozen=True)
class Equation:
    """A regression on all the nodes of the network; those that are only peers have weight zero.

    Attributes
    ----------
    regressors
        Each is a node's own column or a lag. None stands for the intercept of true islands.
    groups
        The codes of one set of effects to remove.
    """

    outcome: Floats
    regressors: Sequence[Floats | Lag | None]
    instruments: Sequence[Floats | Lag | SecondLag]
    weights: Floats | None = None
    groups: Ints | None = None


@dataclass(frozen=True)
class Residual:
    """``r_ij = own_i + sum_k by_k factor_ik source_jk``, with ``island`` added on true islands."""

    own: Floats | None
    lags: Sequence[tuple[float, Lag]] = ()
    island: float = 0.0

    @classmethod
    def combining(cls, equation: Equation, multipliers: Floats) -> "Residual":
        """Combine the regressors and, last, the outcome. Lags with one factor are merged."""
        own = None
        island = 0.0
        lags: dict[int, tuple[float, Lag]] = {}
        for column, by in zip([*equation.regressors, equation.outcome], multipliers, strict=True):
            if column is None:
                island = by
            elif by and isinstance(column, Lag):
                term = by, column
                earlier = lags.get(id(column.factor))
                if earlier is not None:
                    source = by * column.source + earlier[0] * earlier[1].source
                    term = 1.0, Lag(source, column.factor)
                lags[id(column.factor)] = term
            elif by:
                if own is None:
                    own = by * column
                else:
                    own = own + by * column
        return cls(own, list(lags.values()), island)


def times(column: Floats, factor: Floats | None) -> Floats:
    if factor is None:
        return column
    return column * factor


def source_of(instrument: Lag | SecondLag, links: ObservedLinks) -> Source:
    """Return what an instrument lags. The inner lag of a second lag is held as observed."""
    if isinstance(instrument, Lag):
        return Source(instrument.source)
    inner = instrument.inner
    degrees = links.degrees
    lag = links.weights @ inner.source
    joined = None
    if links.undirected and links.candidates is not None:
        if links.averages:
            kept = lag * degrees / (degrees + 1)
            gain = 1 / (degrees + 1)
        else:
            kept = lag
            gain = np.full(len(lag), links.matrix.data[0])
        joined = (times(kept, inner.factor), times(gain, inner.factor), inner.source)
    if np.any(instrument.centre):
        lag = np.where(degrees > 0, lag, instrument.centre)
    return Source(times(lag, inner.factor), joined)


class RowMoments:
    """The moments ``g_i = sum_j Ahat_ij ft_ij r_ij`` of some instruments, one row for each.

    For weights that are sums, ``g_i = f_i own_i + sum_j Ahat_ij ft_ij c_ij (r_ij - own_i)``.
    """

    def __init__(
        self, correction: Correction, instruments: Sequence[Floats | Lag | SecondLag]
    ) -> None:
        self.correction = correction
        self.instruments = instruments
        self.sources = {
            position: source_of(instrument, correction.links)
            for position, instrument in enumerate(instruments)
            if isinstance(instrument, Lag | SecondLag)
        }
        self._lags = {key: correction.observed(source) for key, source in self.sources.items()}
        self._shape = (len(instruments), len(correction.links.degrees))
        self._last: tuple[Floats, Floats] | None = None

    def observed(self) -> Floats:
        """Return the instruments Z as they are on the observed network."""
        result = np.empty(self._shape)
        for position, instrument in enumerate(self.instruments):
            if isinstance(instrument, Lag | SecondLag):
                result[position] = times(self._lags[position], instrument.factor)
            else:
                result[position] = instrument
        return result

    def _of_source(self, values: Floats) -> Floats:
        constant, shared = self.correction.plain(values)
        result = np.empty(self._shape)
        for position, instrument in enumerate(self.instruments):
            if isinstance(instrument, Lag | SecondLag):
                source = self.sources[position]
                lag = self._lags[position]
                total = self.correction.lagged(source, lag, values, shared)
                result[position] = times(total, instrument.factor)
            else:
                np.multiply(instrument, constant, out=result[position])
        return result

    @cached_property
    def of_one(self) -> Floats:
        """``a_i``: the moments of a residual that is one on every row."""
        if self.correction.links.averages:
            return self._of_source(np.ones(self._shape[1]))
        return self.observed()

    def of(self, residual: Residual) -> Floats:
        if residual.own is None:
            total = np.zeros(self._shape)
        else:
            total = self.of_one * residual.own
        for by, lag in residual.lags:
            # A model with one lag asks for the same moments in every pass.
            if self._last is None or self._last[0] is not lag.source:
                self._last = lag.source, self._of_source(lag.source)
            if lag.factor is None:
                scale = by
            else:
                scale = by * lag.factor
            for row, part in zip(total, self._last[1], strict=True):
                row += part * scale
        return total


class CorrectedMoments:
    """All the moments of an equation at given rates.

    With ``use_islands`` the last one is ``(-p / (1 - p))**d_i (y_i - x_i'beta)``.
    """

    def __init__(
        self, equation: Equation, links: ObservedLinks, rates: Rates, use_islands: bool = False
    ) -> None:
        self.equation = equation
        self.links = links
        self.rates = rates
        self.rows = RowMoments(Correction.of(links, rates), equation.instruments)
        if use_islands:
            self.islands = island_weights(links, rates)
        else:
            self.islands = None

    def _with_islands(self, moments: Floats, residual: Floats | float) -> Floats:
        if self.islands is None:
            return moments
        return np.vstack([moments, self.islands * residual])

    @cached_property
    def of_one(self) -> Floats:
        return self._with_islands(self.rows.of_one, 1.0)

    def of(self, residual: Residual) -> Floats:
        """Return the unweighted moments, with a column for each node."""
        if residual.own is None or self.islands is None:
            own = 0.0
        else:
            own = residual.own
        return self._with_islands(self.rows.of(residual), own + residual.island)

    def scores(self, residual: Residual) -> Floats:
        """Return each node's share of the weighted moments."""
        return times(self.of(residual), self.equation.weights)

    def totals(self) -> Floats:
        """Sum the moments of each regressor and, last, of the outcome."""
        columns = [*self.equation.regressors, self.equation.outcome]
        totals = [
            self.of_one @ times(column, self.equation.weights)
            if isinstance(column, np.ndarray)
            else self.scores(Residual.combining(self.equation, unit)).sum(axis=1)
            for column, unit in zip(columns, np.eye(len(columns)), strict=True)
        ]
        return np.column_stack(totals)

    @cached_property
    def row_weights(self) -> Floats:
        """The sample weights, with zero on the rows that averages leave out."""
        if self.links.averages:
            counted = self.links.degrees > 0
        else:
            counted = self.links.degrees >= 0
        return times(counted.astype(float), self.equation.weights)

    @cached_property
    def instruments(self) -> Floats:
        """The instruments Z on the observed network, less any group effects."""
        return self.rows.observed()

    def gram(self) -> Floats:
        """Return ``Z'Z`` over the rows that count, whose inverse is the 2SLS weight."""
        if self.equation.weights is None:
            root = 1.0
        else:
            root = np.sqrt(self.equation.weights)
        columns = self._with_islands(self.instruments * np.sqrt(self.row_weights), root)
        return columns @ columns.T

    def as_observed(self, residual: Residual) -> Floats:
        """Evaluate a residual on the observed network."""
        if residual.own is None:
            total = np.zeros(len(self.row_weights))
        else:
            total = residual.own
        for by, lag in residual.lags:
            total = total + by * times(self.links.weights @ lag.source, lag.factor)
        return total
