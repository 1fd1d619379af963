"""A linear model as the correction needs it: with each lag still apart from the network."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sm_nagmm.core.arrays import Floats, Ints


@dataclass(frozen=True)
class FirstLag:
    """The column ``factor_i (G source)_i``, on the uncertain network."""

    source: Floats
    factor: Floats | None = None


@dataclass(frozen=True)
class SecondLag:
    """The instrument ``factor_i (G inner)_i``, whose source is itself a lag.

    ``centre`` stands in for the average of ``inner.source`` on a row without observed links.
    """

    inner: FirstLag
    factor: Floats | None = None
    centre: float | Floats = 0.0


# None stands for the intercept of the true islands.
Regressor: TypeAlias = Floats | FirstLag | None
Instrument: TypeAlias = Floats | FirstLag | SecondLag


@dataclass(frozen=True)
class Equation:
    """A regression on all the nodes of the network.

    Attributes
    ----------
    instruments
        By name.
    weights
        The sample weights. The nodes that are only peers have a weight of zero.
    groups
        The codes of one set of effects to remove.
    """

    outcome: Floats
    regressors: Sequence[Regressor]
    instruments: dict[str, Instrument]
    weights: Floats | None = None
    groups: Ints | None = None

    @property
    def columns(self) -> list[Regressor]:
        """The regressors and, last, the outcome."""
        return [*self.regressors, self.outcome]

    def residual(self, params: Floats) -> "LinkResidual":
        """Return the outcome less the regressors times their coefficients."""
        return self.combination(np.append(-params, 1))

    def combination(self, multipliers: Floats) -> "LinkResidual":
        """Add up the columns, each times its multiplier."""
        own = None
        island = 0.0
        lags: list[tuple[float, FirstLag]] = []
        for column, multiplier in zip(self.columns, multipliers, strict=True):
            if not multiplier:
                continue
            if column is None:
                island = multiplier
            elif isinstance(column, FirstLag):
                _add_lag(lags, multiplier, column)
            elif own is None:
                own = multiplier * column
            else:
                own = own + multiplier * column
        return LinkResidual(own, lags, island)


@dataclass(frozen=True)
class LinkResidual:
    r"""The residual that unit i would have if j were its only peer.

    .. math:: r_{ij} = \text{own}_i + \sum_k m_k \, \text{factor}_{ik} \, \text{source}_{jk}

    ``lags`` holds each multiplier :math:`m_k` with its lag. ``island`` is added on true islands.
    An ``own`` of None stands for zero.
    """

    own: Floats | None
    lags: Sequence[tuple[float, FirstLag]] = ()
    island: float = 0.0


def _add_lag(lags: list[tuple[float, FirstLag]], multiplier: float, lag: FirstLag) -> None:
    """Add a term to the list. Terms that share a factor are merged, to save passes over G."""
    for position, (earlier_multiplier, earlier) in enumerate(lags):
        if earlier.factor is lag.factor:
            source = multiplier * lag.source + earlier_multiplier * earlier.source
            lags[position] = (1.0, FirstLag(source, lag.factor))
            return
    lags.append((multiplier, lag))


def times(column: Floats, factor: Floats | None) -> Floats:
    """Multiply by a factor, where None stands for one."""
    if factor is None:
        return column
    return column * factor
