"""Remove group effects from the corrected moments, by pairing the rows of each group."""

from functools import cached_property

import numpy as np

from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.corrected.equation import FirstLag, LinkResidual, SecondLag, times
from sm_nagmm.core.corrected.link_sums import LinkSums, ratio_or_zero
from sm_nagmm.core.corrected.moments import CorrectedMoments, RowMoments


def group_total(groups: Ints, values: Floats) -> Floats:
    """Give each row the sum of the values in its group."""
    return np.bincount(groups, values)[groups]


def group_share(groups: Ints, weights: Floats) -> Floats:
    """Return each row's share of the weight of its group."""
    return ratio_or_zero(weights, group_total(groups, weights))


def group_mean(groups: Ints, values: Floats, weights: Floats) -> Floats:
    """Give each row the weighted mean of the values in its group."""
    return group_total(groups, group_share(groups, weights) * values)


class PairedMoments(CorrectedMoments):
    r"""Moments in which a group's effect cancels, because they are made of pairs of its rows.

    .. math:: \sum_{i \ne k} (g_i w_k - a_i e_k) / n_g

    Here :math:`g_i` is the moment of the residual and :math:`a_i` that of a residual of one.
    For the constant instrument these two are called :math:`e_k` and :math:`w_k`. A pair is
    unbiased because the link errors of two rows are independent. Demeaning would keep the pairs
    with i = k, which are not. Without link errors these are the moments of the within estimator.
    """

    @property
    def _groups(self) -> Ints:
        assert self.equation.groups is not None
        return self.equation.groups

    @cached_property
    def _share(self) -> Floats:
        weights = times(np.ones(self.links.size), self.equation.weights)
        return group_share(self._groups, weights)

    def _mean(self, values: Floats) -> Floats:
        return group_total(self._groups, self._share * values)

    @cached_property
    def _second_lags(self) -> dict[int, SecondLag]:
        """The instruments that are second lags, by position."""
        found = {}
        for position, instrument in enumerate(self.rows.instruments):
            if isinstance(instrument, SecondLag):
                found[position] = instrument
        return found

    @cached_property
    def _partners(self) -> RowMoments:
        """The constant instrument, and then the inner lag of each second lag."""
        inner = [instrument.inner for instrument in self._second_lags.values()]
        return RowMoments(self.rows.sums, [np.ones(self.links.size), *inner])

    @cached_property
    def _sums_within(self) -> LinkSums:
        return self.rows.sums.within(self._groups)

    def _mend_second_lags(self, moments: Floats, residual: LinkResidual, partner: Floats) -> None:
        """Mend, in place, the term of each second lag that passes through the partner k.

        That term holds ``s_k = (G x)_k``, which shares row k's link errors. So ``s_k w_k`` and
        ``s_k e_k`` give way to row k's own ``a_k`` and ``g_k`` for the instrument ``G x``.
        """
        ones = self._partners.of_one
        for inner, (position, instrument) in enumerate(self._second_lags.items(), start=1):
            held = self.rows.sources[position].values
            change_in_w = self._share * (ones[inner] - held * ones[0])
            change_in_e = self._share * (partner[inner] - held * partner[0])
            change = RowMoments(self._sums_within, [FirstLag(change_in_w)]).of(residual)[0]
            change -= RowMoments(self._sums_within, [FirstLag(change_in_e)]).of_one[0]
            moments[position] += times(change, instrument.factor)

    def scores(self, residual: LinkResidual) -> Floats:
        """Give each row the pairs in which it takes either part, less its share of all pairs."""
        moments = self.of(residual)
        partner = self._partners.of(residual)
        w = self._partners.of_one[0]
        e = partner[0]
        mean_w = self._mean(w)
        mean_e = self._mean(e)
        for g, a in zip(moments, self.of_one, strict=True):
            with_itself = self._share * (g * w - a * e)
            as_first = g * mean_w - a * mean_e - with_itself
            as_second = w * self._mean(g) - e * self._mean(a) - with_itself
            g[:] = as_first + as_second - self._mean(as_second)
        self._mend_second_lags(moments, residual, partner)
        return times(moments, self.equation.weights)

    @cached_property
    def instruments(self) -> Floats:
        """The instruments Z on the observed network, less their group means."""
        instruments = self.rows.observed()
        share = group_share(self._groups, self.row_weights)
        for column in instruments:
            size = np.abs(column).max()
            column -= group_total(self._groups, share * column)
            is_rounding = np.abs(column[share > 0]).max() <= 1e-12 * size
            if is_rounding:
                column[:] = 0
        return instruments
