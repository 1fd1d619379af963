"""The results of a fit with validated rows."""

from typing import Any, ClassVar

import pandas as pd
from statsmodels.base import wrapper

from sm_nagmm._checks import lists_keywords
from sm_nagmm.data.outcome_loop import Horizon
from sm_nagmm.estimation.validated.fit import ValidatedFindings, ValidatedFit, ValidationFacts
from sm_nagmm.results import storage
from sm_nagmm.results.base import LabelledResults, Vector
from sm_nagmm.results.base_findings import FindingsResults
from sm_nagmm.results.tables.column import ComparisonColumn, setting_words
from sm_nagmm.results.tables.report import Report, number
from sm_nagmm.results.validated.impacts import validated_impacts
from sm_nagmm.results.validated.summary import COVERAGE_NOTE, validated_report

storage.RECORDS.update({"ValidatedFindings": ValidatedFindings, "ValidationFacts": ValidationFacts})


class ValidatedResults(FindingsResults):
    """The results of ``fit_validated``: estimates of the model on the true network.

    They come in a statsmodels wrapper, which labels ``params``, ``bse`` and the like when the data
    were pandas objects. Most of the true network stays unknown, so ``resid``, ``fittedvalues`` and
    ``predict`` use the reported one on every row, and hold its link errors.

    Attributes
    ----------
    alpha : float
        The spillover coefficient: on the outcome's lag, or else on the first lagged variable.
    n_validated : int
        The number of validated rows in the regression.
    share_named, share_named_se : float
        The share of a row's true weight that lies on reported links, averaged without sample
        weights over the validated rows that have a true peer; and its standard error. In a similar
        survey without validation, ``1 - share_named`` is what ``fit_corrected`` needs as
        ``p_drop``.

    Examples
    --------
    >>> import numpy as np
    >>> from sm_nagmm import SARNAGMM
    >>> rng = np.random.default_rng(0)
    >>> true = sum(np.roll(np.eye(1000), step, axis=1) for step in (-2, -1, 1, 2))
    >>> reported = true * (rng.random(true.shape) < 0.5)
    >>> x, noise = rng.normal(size=(2, 1000))
    >>> y = np.linalg.solve(np.eye(1000) - 0.6 * true / 4, 2 * x + noise)
    >>> model = SARNAGMM(y, x, w=reported)
    >>> results = model.fit_validated(true, rows=rng.random(1000) < 0.2)
    >>> round(float(results.two_stage[-1]), 1), round(results.alpha, 1)
    (0.3, 0.6)
    """

    _FIT_CLASS = ValidatedFit
    _fit: ValidatedFit

    def __init__(self, model: Any, fit: ValidatedFit) -> None:
        super().__init__(model, fit)
        validation = fit.findings.validation
        self.n_validated = validation.rows
        self.share_named = validation.share_named
        self.share_named_se = validation.share_named_se

    @property
    def two_stage(self) -> Vector:
        """The 2SLS estimates on the reported network."""
        return self._fit.findings.two_stage.copy()

    @property
    def validated_only(self) -> Vector:
        """The 2SLS estimates on the validated rows alone, with their true lags."""
        return self._fit.findings.alone_params.copy()

    @property
    def validated_only_bse(self) -> Vector:
        """The standard errors of ``validated_only``."""
        return self._fit.findings.alone_bse.copy()

    @lists_keywords
    def impacts(self, alpha: float = 0.05, *, horizon: Horizon = "short") -> pd.DataFrame:
        """Compute the impacts that can be known without the whole true network.

        With row-standardised weights they are those on a unit that truly has peers. In a SAR
        model there is only the total, ``(beta + gamma) / (1 - alpha)``: the change in the outcome
        when everyone's variable rises by one. It is exact if no chain of the unit's peers ends at
        a true island. Its split into direct and indirect needs the true network's cycles.

        In a spillover model the direct impact is beta and the indirect one gamma. For weights that
        are sums, gamma is multiplied by the mean sum of a validated row, so that the impact and
        its interval are those of the validated rows, without sample weights.

        Parameters
        ----------
        alpha : float
            The significance level of the delta-method intervals.
        horizon : {"short"}
            The model has one period, so there is no long run.

        Returns
        -------
        DataFrame
            ``total`` and, in a spillover model, ``direct`` and ``indirect``; each also with
            ``_se``, ``_low`` and ``_high``.

        Raises
        ------
        UnstableError
            If alpha is not between -1 and 1.
        NotImplementedError
            In a SAR model whose weights are sums, and in a model with ``lag(x):z``.
        """
        return validated_impacts(self._fit, alpha, horizon)

    def _report(self, names: list[str], outcome: str, title: str | None, alpha: float) -> Report:
        return validated_report(self._fit, names, outcome, title, alpha)

    def _comparison_column(self) -> ComparisonColumn:
        fit = self._fit
        findings = fit.findings
        figures = {
            "Observations": f"{self.nobs:,}",
            "Estimator": "validated",
            "Naive alpha": number(findings.two_stage[fit.description.lead]),
            "Validated rows": f"{self.n_validated:,}",
            "Share named": f"{self.share_named:.3f}",
            "Hansen p-value": f"{self.hansen.pvalue:.3f}",
        }
        return ComparisonColumn(figures, setting_words(fit, findings.facts), [COVERAGE_NOTE])

    def _labelled(self) -> Any:
        return ValidatedResultsWrapper(self)


class ValidatedResultsWrapper(LabelledResults):
    """Attach the data's labels to the arrays of :class:`ValidatedResults`."""

    _wrap_attrs: ClassVar = {
        **LabelledResults._wrap_attrs,
        **dict.fromkeys(("two_stage", "validated_only", "validated_only_bse"), "columns"),
    }

    def __repr__(self) -> str:
        rows = f"{self.n_validated:,} validated rows"
        return f"<ValidatedResults: alpha = {self.alpha:.4g} with {rows}; see summary()>"


wrapper.populate_wrapper(ValidatedResultsWrapper, ValidatedResults)
