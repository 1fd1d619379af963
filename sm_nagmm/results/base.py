"""The results of any estimator. What statsmodels' GMM defines is made right, or refuses."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, NoReturn, Self, TypeAlias

import numpy as np
import pandas as pd
import patsy
from statsmodels.base import wrapper
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.sandbox.regression.gmm import GMMResults
from statsmodels.stats.contrast import WaldTestResults

from sm_nagmm._checks import check_level, lists_keywords
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.hypothesis_tests import hotelling_test
from sm_nagmm.data.outcome_loop import Horizon
from sm_nagmm.data.predict.prediction import Kind, Request, predict
from sm_nagmm.estimation.estimate import Estimate
from sm_nagmm.exceptions import InputError, NAGMMWarning
from sm_nagmm.network.align.rows import Align
from sm_nagmm.network.input_types import Column, Values, Weights
from sm_nagmm.results import storage
from sm_nagmm.results.tables.column import ComparisonColumn
from sm_nagmm.results.tables.impacts import impact_frame
from sm_nagmm.results.tables.report import FrameReport, Report
from sm_nagmm.results.tables.summary_parts import coefficient_frame

# Labelled when the data were pandas objects, and otherwise arrays, which the Any admits.
Vector: TypeAlias = pd.Series | Any
Matrix: TypeAlias = pd.DataFrame | Any


def refusal(name: str, instead: str) -> Callable[..., NoReturn]:
    """Make a method that stands in for an inherited one that would be wrong."""

    def refuse(*args: Any, **kwargs: Any) -> NoReturn:
        raise NotImplementedError(f"{name} does not apply to this estimator. Use {instead}.")

    refuse.__name__ = name
    refuse.__doc__ = f"Not available here. Use {instead}."
    return refuse


class NetworkResults(GMMResults):
    """Parameters, covariance, tests, tables, impacts, prediction and saving, for any estimator.

    A subclass defines ``_report``, ``_comparison_column``, ``_labelled``, ``remove_data`` and its
    pickled state.
    """

    params: Vector

    def __init__(self, model: Any, estimate: Estimate) -> None:
        # GMMResults.__init__ would compute a covariance that assumes optimal weights.
        LikelihoodModelResults.__init__(self, model, estimate.params.copy())
        self._estimate = estimate
        self.alpha = estimate.alpha
        description = estimate.description
        options = estimate.cov_options
        self.nobs = description.nobs
        self.df_resid = description.df_resid
        self.df_model = description.nobs - description.df_resid
        if description.constant or description.absorbed_rank:
            self.df_model -= 1
        self.cov_type = options.errors.kind
        if options.clusters is not None:
            self.df_resid_inference = options.clusters - 1

    def initialize(self, model: Any, params: Floats, **kwargs: Any) -> None:
        """Set the estimates, once: new ones would not fit the covariance and the tests."""
        if "params" in vars(self):
            raise NotImplementedError("Results cannot be initialised again. Use the model's fit.")
        super().initialize(model, params, **kwargs)

    def _report(self, names: list[str], outcome: str, title: str | None, alpha: float) -> Report:
        """Write the summary, with the given names for the coefficients and the outcome."""
        raise NotImplementedError("A subclass must define _report.")

    def _comparison_column(self) -> ComparisonColumn:
        """Return what ``compare`` shows of these results, besides their coefficients."""
        raise NotImplementedError("A subclass must define _comparison_column.")

    def _labelled(self) -> Any:
        """Return these results in their wrapper, which stands in for them in every use."""
        raise NotImplementedError("A subclass must define _labelled.")

    @property
    def warnings(self) -> list[NAGMMWarning]:
        """The warnings of the model, the fit and its covariance."""
        return self._estimate.warnings

    @property
    def cov_params_default(self) -> Matrix:
        """The covariance of the estimates."""
        return self._estimate.covariance.matrix.copy()

    @property
    def bse(self) -> Vector:
        """The standard errors."""
        return self._estimate.bse

    bse_ = bse

    @property
    def resid(self) -> Vector:
        """The structural residuals on the observed network."""
        return self._estimate.residuals.copy()

    @property
    def fittedvalues(self) -> Vector:
        """The outcome less the residuals."""
        return self._estimate.inputs.endog - self._estimate.residuals

    @lists_keywords
    def conf_int(self, alpha: float = 0.05) -> Matrix:
        """Return normal confidence intervals.

        Parameters
        ----------
        alpha : float
            The significance level.

        Returns
        -------
        DataFrame or ndarray
            The lower and upper limits.
        """
        check_level(alpha)
        return super().conf_int(alpha)

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, invcov: Any = None, *args: Any, **kwargs: Any
    ) -> Any:
        """Test linear restrictions, as statsmodels' ``wald_test`` does.

        With G clusters, the p-value of r restrictions is from ``F(r, G - r)``, if r is two or more.

        Parameters
        ----------
        r_matrix : str, array or tuple
            The restrictions, such as ``"x1 = 0, W_y = 0"``.
        cov_p, invcov, *args, **kwargs
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        uses_own_covariance = cov_p is None and invcov is None
        if invcov is None:
            # statsmodels takes a pseudo-inverse, which would drop a coefficient of a tiny scale.
            rules = patsy.DesignInfo(self.model.exog_names).linear_constraint(r_matrix)
            errors = np.sqrt(np.abs(np.diag(self.cov_params(rules.coefs, cov_p=cov_p))))[:, None]
            errors[~(errors > 0)] = 1
            r_matrix = (rules.coefs / errors, rules.constants / errors)
        test = super().wald_test(r_matrix, cov_p, invcov, *args, **({"scalar": True} | kwargs))
        if uses_own_covariance:
            self._allow_for_few_clusters(test)
        return test

    def _allow_for_few_clusters(self, test: Any) -> None:
        options = self._estimate.cov_options
        if options.clusters is None:
            return
        statistic = float(np.squeeze(test.statistic)) * options.factor
        restrictions = test.df_denom
        if test.distribution == "F":
            restrictions = test.df_num
            statistic *= restrictions
        # A single restriction keeps the p-value of the coefficient table.
        if restrictions > 1:
            calibrated = hotelling_test(statistic, int(restrictions), options.clusters)
            test.pvalue = np.float64(calibrated.pvalue)

    @lists_keywords
    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Iterable[tuple[str, Any]] | None = None,
        combine_terms: Iterable[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term of the formula, with all of its columns together.

        Parameters
        ----------
        skip_single : bool
            Leave out terms of one column.
        extra_constraints : list of (name, constraint), optional
            More hypotheses, as for ``wald_test``.
        combine_terms : list of str, optional
            For each text, also test together all terms whose name contains it.
        scalar : bool
            Accepted for statsmodels' sake; the statistics are always scalars.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
        """
        terms = self._estimate.description.terms
        unit = np.eye(len(self.params))
        tests = [(name, unit[at]) for name, at in terms.items() if len(at) > 1 or not skip_single]
        for text in combine_terms or ():
            positions = []
            for name, at in terms.items():
                if text in name:
                    positions += at
            tests.append((text, unit[positions]))
        tests += extra_constraints or ()
        found = [self.wald_test(constraint, use_f=False, scalar=True) for _, constraint in tests]
        table = pd.DataFrame(
            [(test.statistic, float(test.pvalue), int(test.df_denom)) for test in found],
            [name for name, _ in tests],
            ["statistic", "pvalue", "df_constraint"],
        )
        return WaldTestResults(None, "chi2", None, table=table)

    @lists_keywords
    def impacts(self, alpha: float = 0.05, *, horizon: Horizon = "short") -> pd.DataFrame:
        """Compute the average direct, indirect and total impacts on the observed network.

        Each column of the design is taken as a variable of its own, with its lags if it has any.
        Every other column is held fixed, so the row of a z that is also in ``x:z`` or ``lag(x):z``
        leaves those terms out. The averages are over the rows of the regression, without sample
        weights.

        Parameters
        ----------
        alpha : float
            The significance level of the delta-method intervals.
        horizon : {"short", "long"}
            With ``past(...)`` terms: the effect within the period, or that of a lasting change once
            the outcome has settled.

        Returns
        -------
        DataFrame
            ``direct``, ``indirect`` and ``total``, each also with ``_se``, ``_low`` and ``_high``.
            Above 1,000 units the split between direct and indirect is simulated, with the
            standard error ``approximation_error``; the total is always exact.

        Raises
        ------
        UnstableError
            If alpha lies outside the stable range.
        """
        self._estimate.description.require_linear("impacts")
        return impact_frame(self._estimate, alpha, horizon)

    @lists_keywords
    def predict(
        self,
        exog: Values | None = None,
        transform: bool = True,
        *,
        kind: Kind = "structural",
        w: Weights | None = None,
        ids: Column = None,
        align: Align = "auto",
        time: Column = None,
        networks: Mapping[str, Weights] | None = None,
    ) -> Vector:
        """Predict the outcome.

        Parameters
        ----------
        exog : DataFrame or array, optional
            Changed covariates for the sample's units, other periods of a panel's units or, with
            ``w``, new units. A panel's absorbed unit effects carry over to other periods.
        transform : bool
            Pass ``exog`` through the formula, if there is one.
        kind : {"structural", "reduced", "trend"}
            "structural" takes the neighbours' outcomes as given. "reduced" solves for everyone's
            outcome, and is the one for a counterfactual. "trend" leaves out the outcome's lag.
        w : weights, optional
            Other weights, transformed as the model's were.
        ids, align, time : optional
            How to match ``exog`` to the units and to ``w``; by default as the model did.
        networks : dict, optional
            Other weights for the model's further networks. New units need them all.

        Returns
        -------
        Series or ndarray

        Raises
        ------
        UnstableError
            If a reduced form is asked for and alpha lies outside the stable range.
        """
        estimate = self._estimate
        request = Request(exog, transform, kind, w, ids, align, time, networks)
        return predict(estimate.inputs, estimate.params, estimate.absorbed_effects, request)

    @lists_keywords
    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Report:
        """Summarise the fit.

        Parameters
        ----------
        yname, xname, title : optional
            Other names for the outcome, the coefficients and the table.
        alpha : float
            The significance level of the intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        params = self._estimate.description.params
        outcome = self._estimate.description.outcome
        if xname is None:
            names = params
        else:
            names = [str(name) for name in xname]
        if len(names) != len(params):
            raise InputError(f"xname needs {len(params)} names, for {params}.")
        return self._report(names, yname or outcome, title, alpha)

    @lists_keywords
    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> FrameReport:
        """Summarise the fit, with ``tables`` as data frames.

        Parameters
        ----------
        yname, xname, title, alpha
            As in :meth:`summary`.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
            ``tables[1]`` holds the coefficients as numbers.
        """
        report = self.summary(yname, xname, title, alpha)
        tables = [pd.DataFrame(table.data) for table in report.tables]
        header, *rows = report.tables[1].data
        columns = ["Coef.", "Std.Err.", *header[3:]]
        tables[1] = pd.DataFrame(
            self.summary_frame(alpha).to_numpy(), [r[0] for r in rows], columns
        )
        return FrameReport(report, tables)

    @lists_keywords
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the coefficients as a tidy table.

        Parameters
        ----------
        alpha : float
            The significance level of the intervals.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``statistic``, ``pvalue``, ``conf_low`` and ``conf_high``.
        """
        return coefficient_frame(self._estimate, alpha)

    @lists_keywords
    def save(self, fname: storage.File, remove_data: bool = False) -> None:
        """Save as a pickle that later releases can open. A failed save leaves an old file intact.

        Parameters
        ----------
        fname : path or binary file
            Where to write.
        remove_data : bool
            Leave the data out of the file. These results keep theirs.
        """
        storage.save(self._labelled(), fname, remove_data)

    @classmethod
    def load(cls, fname: storage.File) -> Self:
        """Open saved results. A pickle can run code, so open only files that you trust.

        Parameters
        ----------
        fname : path or binary file
            What :meth:`save` wrote.

        Returns
        -------
        results
        """
        return storage.load(fname)

    llf = property(refusal("llf", "jtest(): there is no likelihood"))
    compare_j = refusal("compare_j", "sargan or hansen on each fit")
    calc_cov_params = refusal("calc_cov_params", "cov_params() or get_robustcov_results()")
    t_test_pairwise = refusal("t_test_pairwise", "t_test() with the contrasts written out")


class LabelledResults(wrapper.ResultsWrapper):
    """Attach the data's labels to the arrays of any results."""

    _wrap_attrs: ClassVar = {
        **dict.fromkeys(("bse", "bse_", "tvalues", "pvalues"), "columns"),
        **dict.fromkeys(("resid", "fittedvalues"), "rows"),
        "cov_params_default": "cov",
    }
    _wrap_methods: ClassVar = {"conf_int": "columns"}

    @property
    def params(self) -> Any:
        """The estimates. A copy, since pandas 2 would let a change reach the results."""
        return self.model.data.wrap_output(self._results.params.copy(), "columns")

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """Return the covariance of the estimates, or of the contrasts asked for."""
        matrix = self._results.cov_params(*args, **kwargs)
        if args or kwargs:
            return matrix
        return self.model.data.wrap_output(matrix, "cov")

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save as a pickle; see :meth:`NAGMMResults.save`."""
        self._results.save(fname, remove_data)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Open saved results; see :meth:`NAGMMResults.load`."""
        return storage.load(fname)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._results,)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self._results))
        twin.__dict__.update(vars(self._results))
        return type(self)(twin)

    def _repr_html_(self) -> str:
        return self.summary().as_html()


wrapper.populate_wrapper(LabelledResults, NetworkResults)
