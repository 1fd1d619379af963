"""Remove group effects from the corrected moments, by pairing the rows of each group."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.corrected.moments import (
    CorrectedMoments,
    Lag,
    Residual,
    RowMoments,
    SecondLag,
    times,
)
from sm_nagmm.core.corrected.observed import Correction


def group_share(groups: Ints, weights: Floats) -> Floats:
    """Return each row's share of the weight of its group."""
    totals = np.bincount(groups, weights)[groups]
    return np.divide(weights, totals, out=np.zeros(len(groups)), where=totals > 0)


def group_total(groups: Ints, values: Floats) -> Floats:
    return np.bincount(groups, values)[groups]


class PairedMoments(CorrectedMoments):
    """The moments ``sum_{i != k} (g_i w_k - a_i e_k) / n_g`` over the pairs of each group.

    ``a_i`` is the moment of a residual of one, and ``(w_k, e_k)`` are ``(a_k, g_k)`` of the
    constant instrument. A group's effect cancels in each pair, and the pair is unbiased because
    the link errors of two rows are independent. Demeaning would keep the pairs i = k, which are
    not. Without link errors these are the moments of the within estimator.
    """

    @property
    def _groups(self) -> Ints:
        assert self.equation.groups is not None
        return self.equation.groups

    @cached_property
    def _share(self) -> Floats:
        return group_share(self._groups, times(np.ones(len(self._groups)), self.equation.weights))

    def _mean(self, values: Floats) -> Floats:
        return group_total(self._groups, self._share * values)

    @cached_property
    def _second_lags(self) -> dict[int, SecondLag]:
        instruments = enumerate(self.equation.instruments)
        return {i: column for i, column in instruments if isinstance(column, SecondLag)}

    @cached_property
    def _partners(self) -> RowMoments:
        """The constant instrument, and then the inner lag of each second lag."""
        inner = [instrument.inner for instrument in self._second_lags.values()]
        return RowMoments(self.rows.correction, [np.ones(len(self._groups)), *inner])

    @cached_property
    def _within(self) -> Correction:
        return self.rows.correction.within(self._groups)

    def _through_partner(self, residual: Residual, partner: Floats) -> Iterator[tuple[int, Floats]]:
        """Mend the term of a second lag that passes through the partner k.

        It holds ``s_k = (G x)_k``, which shares row k's link errors. So ``s_k w_k`` and
        ``s_k e_k`` give way to row k's own ``a_k`` and ``g_k`` for the instrument ``G x``.
        """
        ones = self._partners.of_one
        for inner, (position, instrument) in enumerate(self._second_lags.items(), start=1):
            held = self.rows.sources[position].values
            for_w, for_e = (self._share * (x[inner] - held * x[0]) for x in (ones, partner))
            change = RowMoments(self._within, [Lag(for_w)]).of(residual)[0]
            change -= RowMoments(self._within, [Lag(for_e)]).of_one[0]
            yield position, times(change, instrument.factor)

    def scores(self, residual: Residual) -> Floats:
        """Give each row the pairs in which it takes either part, less its share of all pairs."""
        moments = self.of(residual)
        partner = self._partners.of(residual)
        w = self._partners.of_one[0]
        e = partner[0]
        mean_w = self._mean(w)
        mean_e = self._mean(e)
        for g, a in zip(moments, self.of_one, strict=True):
            itself = self._share * (g * w - a * e)
            first = g * mean_w - a * mean_e - itself
            second = w * self._mean(g) - e * self._mean(a) - itself
            g[:] = first + second - self._mean(second)
        for position, change in self._through_partner(residual, partner):
            moments[position] += change
        return times(moments, self.equation.weights)

    def totals(self) -> Floats:
        units = np.eye(len(self.equation.regressors) + 1)
        return np.column_stack(
            [self.scores(Residual.combining(self.equation, unit)).sum(axis=1) for unit in units]
        )

    @cached_property
    def instruments(self) -> Floats:
        instruments = self.rows.observed()
        share = group_share(self._groups, self.row_weights)
        for column in instruments:
            size = np.abs(column).max()
            column -= group_total(self._groups, share * column)
            if np.abs(column[share > 0]).max() <= 1e-12 * size:
                column[:] = 0
        return instruments
