"""The results of a fit that is corrected for link errors."""

from typing import Any, ClassVar

import pandas as pd
from statsmodels.base import wrapper

from sm_nagmm._checks import lists_keywords
from sm_nagmm.data.outcome_loop import Horizon
from sm_nagmm.estimation.corrected.fit import CorrectedFit, Findings
from sm_nagmm.estimation.corrected.rates import Assumed
from sm_nagmm.estimation.corrected.reports import LOWER_BOUND
from sm_nagmm.results import storage
from sm_nagmm.results.base import LabelledResults, Vector
from sm_nagmm.results.base_findings import FindingsResults
from sm_nagmm.results.corrected.impacts import corrected_impacts
from sm_nagmm.results.corrected.summary import COVERAGE_NOTE, corrected_report
from sm_nagmm.results.tables.column import ComparisonColumn, setting_words
from sm_nagmm.results.tables.report import Report, number

storage.RECORDS.update({"CorrectedFindings": Findings, "AssumedRates": Assumed})


class CorrectedResults(FindingsResults):
    """The results of ``fit_corrected``: the true model, estimated at given rates of link errors.

    They come in a statsmodels wrapper, which labels ``params``, ``bse`` and the like when the data
    were pandas objects. The true network stays unknown, so ``resid``, ``fittedvalues`` and
    ``predict`` use the observed one, and so hold its link errors.

    Attributes
    ----------
    alpha : float
        The spillover coefficient: on the outcome's lag, or else on the first lagged variable.
    p_drop, p_drop_se : float
        The share of peers' true weight that is missed, and its standard error if it came from
        combined reports. If each unit has its own rate, this is their mean. If only some units
        were asked, it is the rate between two respondents.
    p_add, p_false : float
        The chance of a false link on a pair of the uncertainty set, and the share of the observed
        links in that set that is then false.
    p_unsampled : float
        The share of units missing.

    Examples
    --------
    >>> from sm_nagmm import simulate
    >>> design = simulate.paper_design(4000, p_drop=0.3, alpha=0.6, seed=1)
    >>> results = design.model(design.draw(seed=2)).fit_corrected(p_drop=0.3)
    >>> round(float(results.two_stage["W_y"]), 1), round(results.alpha, 1)
    (0.4, 0.6)
    """

    _FIT_CLASS = CorrectedFit
    _fit: CorrectedFit

    def __init__(self, model: Any, fit: CorrectedFit) -> None:
        super().__init__(model, fit)
        assumed = fit.findings.assumed
        self.p_drop = assumed.p_drop
        self.p_drop_se = assumed.p_drop_se
        self.p_add = assumed.p_add
        self.p_false = assumed.p_false
        self.p_unsampled = assumed.p_unsampled

    @property
    def two_stage(self) -> Vector:
        """The 2SLS estimates on the observed network."""
        return self._fit.findings.two_stage.copy()

    @property
    def instrument_names(self) -> list[str]:
        """The instruments of the corrected moments."""
        return list(self._fit.findings.instruments)

    @lists_keywords
    def impacts(self, alpha: float = 0.05, *, horizon: Horizon = "short") -> pd.DataFrame:
        """Compute the impacts that can be known without the true network.

        With row-standardised weights they are those on a unit that truly has links. In a SAR
        model there is only the total, ``(beta + gamma) / (1 - alpha)``: the change in the outcome
        when everyone's variable rises by one. It is exact if no chain of the unit's peers ends at
        a true island. Its split into direct and indirect needs the true network's cycles.

        In a spillover model the direct impact is beta and the indirect one gamma. For weights that
        are sums, gamma is multiplied by the estimated mean of a true row's sum, taken as known.
        That mean is over the rows of the regression, without sample weights.

        Parameters
        ----------
        alpha : float
            The significance level of the delta-method intervals.
        horizon : {"short", "long"}
            With ``past(...)`` terms: the effect within the period, or that of a lasting change.

        Returns
        -------
        DataFrame
            ``total`` and, in a spillover model, ``direct`` and ``indirect``; each also with
            ``_se``, ``_low`` and ``_high``.

        Raises
        ------
        UnstableError
            If alpha is not between -1 and 1 or, in the long run, if shocks do not die out.
        NotImplementedError
            If no impact can be known, as in a SAR model whose weights are sums; and for a model
            with ``lag(x):z`` or further networks.
        """
        return corrected_impacts(self._fit, alpha, horizon)

    def _report(self, names: list[str], outcome: str, title: str | None, alpha: float) -> Report:
        return corrected_report(self._fit, names, outcome, title, alpha)

    def _comparison_column(self) -> ComparisonColumn:
        fit = self._fit
        findings = fit.findings
        figures = {
            "Observations": f"{self.nobs:,}",
            "Estimator": "corrected",
            "Naive alpha": number(findings.two_stage[fit.description.lead]),
            "p_drop": f"{self.p_drop:.3g}",
            "p_add": f"{self.p_add:.3g}",
            "Hansen p-value": f"{self.hansen.pvalue:.3f}",
        }
        if findings.is_first_lags_fit:
            figures["Estimator"] = "corrected, first lags"
        notes = [COVERAGE_NOTE]
        if self.p_drop_se:
            notes.append(LOWER_BOUND)
        if self.p_unsampled:
            figures["p_unsampled"] = f"{self.p_unsampled:.3g}"
        setting = setting_words(fit, findings.facts, findings.uncertainty)
        return ComparisonColumn(figures, setting, notes)

    def _labelled(self) -> Any:
        return CorrectedResultsWrapper(self)


class CorrectedResultsWrapper(LabelledResults):
    """Attach the data's labels to the arrays of :class:`CorrectedResults`."""

    _wrap_attrs: ClassVar = {**LabelledResults._wrap_attrs, "two_stage": "columns"}

    def __repr__(self) -> str:
        rates = f"p_drop = {self.p_drop:.3g}, p_add = {self.p_add:.3g}"
        return f"<CorrectedResults: alpha = {self.alpha:.4g} at {rates}; see summary()>"


wrapper.populate_wrapper(CorrectedResultsWrapper, CorrectedResults)
