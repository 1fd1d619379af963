"""The methods with which a linear model corrects for missed and false links."""

from collections.abc import Sequence
from itertools import product
from typing import TypeAlias

import numpy as np
import pandas as pd

from sm_nagmm._checks import lists_keywords
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.variance.dependence import CovType
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.estimation.corrected.fit import CorrectedFit, correct
from sm_nagmm.estimation.corrected.rates import DropRate, check_rate
from sm_nagmm.estimation.corrected.reports import CombinedReports
from sm_nagmm.estimation.corrected.setup import CorrectionOptions
from sm_nagmm.estimation.covariance import CovKeywords
from sm_nagmm.exceptions import InputError
from sm_nagmm.results.corrected.path import ErrorPath, path_warnings
from sm_nagmm.results.corrected.results import CorrectedResults

RateGrid: TypeAlias = float | Sequence[float] | Floats | pd.Index
_DEFAULT_DROPS = [step / 20 for step in range(11)]


class CorrectionMixin:
    """Gives a linear model the methods ``fit_corrected`` and ``error_path``."""

    _inputs: Inputs

    @lists_keywords
    def fit_corrected(
        self,
        p_drop: DropRate = 0.0,
        p_add: float = 0.0,
        *,
        p_false: float | None = None,
        p_unsampled: float = 0.0,
        first_lags: bool = False,
        use_islands: bool = False,
        use_peer_islands: bool | None = None,
        undirected: bool = False,
        cov_type: CovType = "HC0",
        cov_kwds: CovKeywords = None,
    ) -> CorrectedResults:
        """Estimate the true coefficients, given the rates at which links are missed or false.

        The link errors must be independent of each other and of the data. Each observed link
        :math:`A_{ij}` is replaced by :math:`(A_{ij} - q) / (1 - p - q)`, and the instruments that
        it meets by their mean over that link's own error. This makes the moments exactly
        unbiased, and one step of GMM with the weighting matrix of 2SLS solves them. The method is
        this package's own, and is not in Hoshino's paper.

        Parameters
        ----------
        p_drop : float, column or CombinedReports
            The share p of peers' true weight that is missed. If every tie is as likely to be
            missed as any other, this is the share of true links missed. If weak ties are missed
            more often, it is less than that. A column, or its name, gives each focal unit its own
            rate. What :func:`combine_reports` returns brings its sampling error along and, if
            only some units were asked, gives each link its own rate.
        p_add : float
            The probability q that a pair of the uncertainty set without a true link is reported.
            Observed links outside the set are true. At zero the set plays no part.
        p_false : float, optional
            In place of ``p_add``: the share of the observed links in the set that is false.
        p_unsampled : float
            The share of units that are missing at random, with the links to them. Only first lags
            then serve as instruments. The standard errors allow for rows that share a peer.
        first_lags : bool
            Use no instrument beyond the first lags. This is less precise, but sturdier when links
            are not missed at random, as in real surveys. A SAR model then needs some covariate
            whose lag is not a regressor.
        use_islands : bool
            Learn from the units that truly have no link, which must then share the intercept of
            the others. This can be far more precise.
        use_peer_islands : bool, optional
            Add one instrument, the share of a unit's peers that have links of their own. It helps
            a SAR model with many true islands. It is a second lag. By default it comes with
            ``use_islands`` wherever second lags are used.
        undirected : bool
            Links are missed and added in both directions at once. This changes the formulas only
            if some links are false.
        cov_type : {"HC0", "HC1", "cluster", "HAC"}
            The kind of standard errors. Under link errors, "HC0" and "HC1" cluster by unit in a
            panel, and also by absorbed group unless the groups are few and large.
        cov_kwds : dict, optional
            As in :meth:`fit`.

        Returns
        -------
        CorrectedResults
        """
        options = CorrectionOptions(
            p_unsampled=check_rate("p_unsampled", p_unsampled),
            first_lags=first_lags,
            use_islands=use_islands,
            use_peer_islands=use_peer_islands,
            undirected=undirected,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
        )
        (findings,) = correct(self._inputs, options, [(p_drop, p_add, p_false)])
        for notice in findings.warnings:
            warn(notice)
        return CorrectedResults(self, CorrectedFit(self._inputs, findings))._labelled()

    @lists_keywords
    def error_path(
        self,
        p_drop: RateGrid | None = None,
        p_add: RateGrid = 0.0,
        *,
        p_false: RateGrid | None = None,
        p_unsampled: float = 0.0,
        first_lags: bool = False,
        use_islands: bool = False,
        use_peer_islands: bool | None = None,
        undirected: bool = False,
        cov_type: CovType = "HC0",
        cov_kwds: CovKeywords = None,
    ) -> ErrorPath:
        """Show how the corrected estimate depends on the rates of link errors.

        Parameters
        ----------
        p_drop : float or sequence of float, optional
            The shares of peers' true weight that are missed. By default they are 0, 0.05, ...,
            0.5, as far as those are possible.
        p_add, p_false : float or sequence of float
            The rates of false links, in one form or the other. Each gives one curve.
        p_unsampled, first_lags, use_islands, use_peer_islands, undirected, cov_type, cov_kwds
            As in :meth:`fit_corrected`.

        Returns
        -------
        ErrorPath
        """
        options = CorrectionOptions(
            p_unsampled=check_rate("p_unsampled", p_unsampled),
            first_lags=first_lags,
            use_islands=use_islands,
            use_peer_islands=use_peer_islands,
            undirected=undirected,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
        )
        drops = _DEFAULT_DROPS
        if p_drop is not None:
            drops = _grid("p_drop", p_drop)
        false_rate = "p_add"
        false_shares: Sequence[float | None] = [None]
        if p_false is not None:
            false_rate = "p_false"
            false_shares = _grid("p_false", p_false)
        rates = product(drops, _grid("p_add", p_add), false_shares)
        points = correct(self._inputs, options, rates, skip_impossible=p_drop is None)
        for notice in path_warnings(points):
            warn(notice)
        return ErrorPath(self._inputs.description, points, false_rate)


def _grid(name: str, rates: RateGrid) -> list[float]:
    """Check one or several rates, and sort the distinct ones."""
    if isinstance(rates, CombinedReports):
        raise InputError(
            "error_path takes a grid of rates, and not combined reports. Pass the reports to "
            "fit_corrected, or start the grid at their rate, as in [reports.p_drop, 0.5]."
        )
    given = np.ravel(np.array(rates, dtype=object))
    grid = sorted({check_rate(name, rate) for rate in given})
    if not grid:
        raise InputError(f"{name} is empty. Give at least one rate.")
    return grid
