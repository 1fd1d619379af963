"""The members of a distance decay on a model's sample, and the range that is searched."""

import numbers
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from sm_nagmm.core.arrays import Floats
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.families.decay import DistanceDecay
from sm_nagmm.network.families.kernel import PairMatrix, largest_eigenvalue
from sm_nagmm.network.links import row_numbers, select, with_data

_STEEPEST_POWER = 8.0
# The steepest exponential rate, times the typical distance to the nearest peer.
_STEEPEST_RATE = 5.0
# With equal weights on all pairs, a lag is a constant less a multiple of the unit's own value.
# The search then keeps this far from zero, in the decay's natural unit.
_FLATTEST_FOR_ALL_PAIRS = 0.25
_DIFFERENCE_STEP = 1e-4


class LagOperator(Protocol):
    """Anything that takes the lag of a column, as a matrix of weights does."""

    def __matmul__(self, column: Floats, /) -> Any: ...


@dataclass(frozen=True)
class DecayRange:
    """The decays from ``lower`` to ``upper``. ``unit`` is a decay of moderate size."""

    lower: float
    upper: float
    unit: float

    def spaced(self, fractions: Floats | list[float]) -> Floats:
        """Return the decays at fractions of the way, which is measured in ``log(unit + g)``."""
        ratio = (self.unit + self.upper) / (self.unit + self.lower)
        decays = self.lower + (self.unit + self.lower) * (ratio ** np.array(fractions) - 1)
        return np.where(np.array(fractions) == 1, self.upper, decays)

    @property
    def middle(self) -> float:
        """The decay halfway through the range."""
        return float(self.spaced([0.5])[0])

    def away_from_zero(self) -> "DecayRange":
        """Leave out the decays at which the weights are all but equal."""
        lower = min(_FLATTEST_FOR_ALL_PAIRS * self.unit, self.middle)
        return DecayRange(max(lower, self.lower), self.upper, self.unit)


def decay_range(family: DistanceDecay, bounds: Any) -> DecayRange:
    """Read the ``bounds`` argument. An end that is not given follows from the family."""
    if family._kind == "power":
        default = DecayRange(0.0, _STEEPEST_POWER, 1.0)
    else:
        kernel = family._kernel
        default = DecayRange(
            0.0, _STEEPEST_RATE / kernel.nearest_distance, 1 / kernel.mean_distance
        )
    if family._links_all_pairs:
        default = default.away_from_zero()
    if bounds is None:
        return default
    ends = []
    if isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2:
        for given, usual in zip(bounds, (default.lower, default.upper), strict=True):
            if given is None:
                ends.append(usual)
            elif isinstance(given, numbers.Real):
                ends.append(float(given))
    if len(ends) != 2 or not 0 <= ends[0] < ends[1] < np.inf:
        raise InputError(
            f"bounds={bounds!r} must be the least and the greatest decay, with 0 <= least < "
            f"greatest, both finite. None stands for the default, ({default.lower:.4g}, "
            f"{default.upper:.4g}). To fix the decay, give a model w=family.weights(decay)."
        )
    return DecayRange(ends[0], ends[1], default.unit)


class DecayMembers:
    """A distance decay whose points have been matched to the ``nodes`` of a model's network.

    Lags are taken among the points, for all periods at once, so no link is matched again.
    """

    def __init__(self, family: DistanceDecay, nodes: Rows) -> None:
        self._family = family
        self._positions = nodes.keep(nodes.network_positions)
        self._periods = nodes.periods
        columns = nodes.periods
        if columns is None:
            columns = np.zeros(nodes.nobs, dtype=int)
        self._cells = (self._positions, columns)
        self._shape = (family._points.units.size, columns.max() + 1)

    def raw_lag(self, weights: PairMatrix, column: Floats) -> Floats:
        """Sum the column over each node's peers of the same period, with untransformed weights."""
        table = np.zeros(self._shape)
        table[self._cells] = column
        return (weights @ table)[self._cells]

    def operator(self, decay: float) -> LagOperator:
        """Return what takes lags on one member."""
        weights = self._family._kernel.at(decay)
        if self._family._transform == "spectral":
            divisors = np.full(len(self._positions), largest_eigenvalue(weights))
        else:
            divisors = self._row_sums(weights)
            divisors[divisors == 0] = 1
        return _DecayOperator(self, weights, divisors)

    def _row_sums(self, weights: PairMatrix) -> Floats:
        count = len(self._positions)
        if count == self._shape[0] * self._shape[1]:  # No peer is absent, which saves a product.
            return weights.sum(axis=1)[self._positions]
        return self.raw_lag(weights, np.ones(count))

    def matrix(self, decay: float) -> sparse.csr_array:
        """Return one member's weights among the nodes, as a model would make them."""
        links = select(self._family._matrix(decay), self._positions, self._periods)
        if self._family._transform == "spectral":
            return links
        sums = links @ np.ones(links.shape[0])
        return with_data(links, links.data / sums[row_numbers(links)])

    def slope(self, decay: float, unit: float) -> sparse.csr_array:
        """Differentiate the weights in the decay, by a central difference.

        The result has no entries if the weights change by no more than rounding.
        """
        step = _DIFFERENCE_STEP * (unit + decay)
        steeper = self.matrix(decay + step)
        change = steeper.data - self.matrix(decay - step).data
        if np.abs(change).max() <= 1e-13 * steeper.data.max():
            return sparse.csr_array(steeper.shape)
        return with_data(steeper, change / (2 * step))


@dataclass(frozen=True)
class _DecayOperator:
    members: DecayMembers
    weights: PairMatrix
    divisors: Floats

    def __matmul__(self, column: Floats) -> Floats:
        return self.members.raw_lag(self.weights, column) / self.divisors
