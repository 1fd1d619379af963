"""The methods with which a linear model corrects for missed and false links."""

from collections.abc import Sequence
from itertools import product
from typing import TypeAlias

import numpy as np
import pandas as pd

from sm_nagmm._checks import lists_keywords
from sm_nagmm._notices import keeping, muted, warn
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.variance.dependence import CovType
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.estimation.corrected.dependence import read_errors
from sm_nagmm.estimation.corrected.fit import CorrectedFit, correct
from sm_nagmm.estimation.corrected.rates import DropRate, check_rate, read_rates
from sm_nagmm.estimation.corrected.setting import Choices, CorrectionSetup
from sm_nagmm.estimation.covariance import CovKeywords
from sm_nagmm.exceptions import InputError, NAGMMWarning
from sm_nagmm.results.corrected.path import ErrorPath, path_warnings
from sm_nagmm.results.corrected.results import CorrectedResults

RateGrid: TypeAlias = float | Sequence[float] | Floats | pd.Index
_DEFAULT_DROPS = np.arange(11) / 20


class CorrectionMixin:
    """``fit_corrected`` and ``error_path``."""

    _inputs: Inputs

    @lists_keywords
    def fit_corrected(
        self,
        p_drop: DropRate = 0.0,
        p_add: float = 0.0,
        *,
        p_false: float | None = None,
        p_unsampled: float = 0.0,
        use_islands: bool = False,
        use_peer_islands: bool | None = None,
        undirected: bool = False,
        cov_type: CovType = "HC0",
        cov_kwds: CovKeywords = None,
    ) -> CorrectedResults:
        """Estimate the true coefficients, given the rates at which links are missed or false.

        The errors must be independent of each other and of the data. Each link is replaced by
        ``(A_ij - q) / (1 - p - q)``, and the instruments that it meets by their mean over that
        link's own error, which makes the moments exactly unbiased. One step of GMM with the 2SLS
        weight solves them. The method is this package's own, and is not in Hoshino's paper.

        Parameters
        ----------
        p_drop : float, column or CombinedReports
            The probability p that a true link is missed. A column, or its name, gives each
            sender's own. What :func:`combine_reports` returns brings its sampling error along.
        p_add : float
            The probability q that a pair of the uncertainty set without a true link is reported.
            Observed links outside the set are true. At zero the set plays no part.
        p_false : float, optional
            In place of ``p_add``: the share of the observed links in the set that is false.
        p_unsampled : float
            The share of units that are missing at random, with the links to them. Only first lags
            then serve as instruments. The standard errors allow for rows that share a peer.
        use_islands : bool
            Learn from the units that truly have no link, which must then share the intercept of
            the others. This can be far more precise.
        use_peer_islands : bool, optional
            Add one instrument, the share of a unit's peers that have links of their own. It helps
            a SAR model with many true islands. By default it comes with ``use_islands``.
        undirected : bool
            Links are missed and added in both directions at once. This changes the formulas only
            if some links are false.
        cov_type : {"HC0", "HC1", "cluster", "HAC"}
            What is assumed of the errors. Under link errors, "HC0" and "HC1" cluster by unit in a
            panel, and also by absorbed group unless the groups are few and large.
        cov_kwds : dict, optional
            As in :meth:`fit`.

        Returns
        -------
        CorrectedResults
        """
        notices: list[NAGMMWarning] = []
        with keeping(notices), muted():
            unsampled = check_rate("p_unsampled", p_unsampled)
            choices = Choices(unsampled, use_islands, use_peer_islands, undirected)
            setting = CorrectionSetup(self._inputs, choices)
            rates = read_rates(setting, p_drop, p_add, p_false)
            findings = correct(setting, *rates, read_errors(setting, cov_type, cov_kwds), notices)
        for notice in findings.warnings:
            warn(notice)
        return CorrectedResults(self, CorrectedFit(setting.inputs, findings))._labelled()

    @lists_keywords
    def error_path(
        self,
        p_drop: RateGrid | None = None,
        p_add: RateGrid = 0.0,
        *,
        p_false: RateGrid | None = None,
        p_unsampled: float = 0.0,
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
            The shares of links missed; by default 0, 0.05, ..., 0.5, as far as they are possible.
        p_add, p_false : float or sequence of float
            The rates of false links, in one form or the other. Each gives one curve.
        p_unsampled, use_islands, use_peer_islands, undirected, cov_type, cov_kwds
            As in :meth:`fit_corrected`.

        Returns
        -------
        ErrorPath
        """
        drops = _grid("p_drop", _DEFAULT_DROPS if p_drop is None else p_drop)
        if p_false is None:
            shares = [None]
        else:
            shares = _grid("p_false", p_false)
        notices: list[NAGMMWarning] = []
        with keeping(notices), muted():
            unsampled = check_rate("p_unsampled", p_unsampled)
            choices = Choices(unsampled, use_islands, use_peer_islands, undirected)
            setting = CorrectionSetup(self._inputs, choices)
            points = []
            errors = read_errors(setting, cov_type, cov_kwds)
            for drop, add, share in product(drops, _grid("p_add", p_add), shares):
                try:
                    rates = read_rates(setting, drop, add, share)
                except InputError:
                    # Whatever passed at zero can fail further on only by being impossible.
                    if p_drop is None and drop > 0:
                        continue
                    raise
                points.append(correct(setting, *rates, errors, notices))
        for notice in path_warnings(points):
            warn(notice)
        if p_false is None:
            false_rate = "p_add"
        else:
            false_rate = "p_false"
        return ErrorPath(setting.inputs.description, points, false_rate)


def _grid(name: str, rates: RateGrid) -> list[float]:
    grid = sorted({check_rate(name, rate) for rate in np.ravel(np.array(rates, dtype=object))})
    if not grid:
        raise InputError(f"{name} is empty. Give at least one rate.")
    return grid
