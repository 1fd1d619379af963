"""The results of a fit."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.base import wrapper

from sm_nagmm._checks import lists_keywords
from sm_nagmm._notices import keeping, warn
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.diagnostics import ChiSquareTest, FirstStage
from sm_nagmm.core.variance.dependence import CovType
from sm_nagmm.estimation.analysis import Analysis
from sm_nagmm.estimation.covariance import read_covariance_options
from sm_nagmm.estimation.fit import Fit
from sm_nagmm.exceptions import InputError, NAGMMWarning
from sm_nagmm.results import storage
from sm_nagmm.results.path import RhoPath
from sm_nagmm.results.post_estimation import PostEstimation
from sm_nagmm.results.report import FrameReport, Report
from sm_nagmm.results.summary import coefficient_frame, fit_report


class NAGMMResults(PostEstimation):
    """The results of a network-adjusted GMM fit.

    ``fit`` returns them in a statsmodels wrapper, which labels ``params``, ``bse``, ``resid`` and
    the like when the data were pandas objects. Costly results are computed on first use, once.

    Attributes
    ----------
    rho : float
        The penalty used.
    alpha : float
        The spillover coefficient: on the outcome's lag, or else on the first lagged variable.
    method : str
        The estimator.
    pseudo_true : bool
        Whether the covariance is the pseudo-true or the local one.
    converged : bool
        False if an iteration or a search did not come to rest.
    iterations, cycle_length : int
        The steps of the iterated estimator, and the length of its cycle if it fell into one.
    on_bound : bool
        Whether the estimate lies on a bound.

    Examples
    --------
    >>> from sm_nagmm import simulate
    >>> design = simulate.paper_design(500, p_add=0.05, seed=1)
    >>> results = design.model(design.draw(seed=2)).fit()
    >>> list(results.params.index)
    ['Intercept', 'x1', 'x2', 'W_y']
    >>> results.j_rho < results.sargan.statistic
    True
    """

    def __init__(self, model: Any, fit: Fit, is_auto: bool) -> None:
        super().__init__(model, fit)
        solution, options = fit.solution, fit.analysis.options
        self._is_auto = is_auto
        self.rho, self.alpha, self.on_bound = solution.rho, fit.alpha, solution.on_bound
        self.method, self.pseudo_true = options.search.method, options.covariance.pseudo_true
        self.converged, self.iterations = solution.converged, solution.iterations
        self.cycle_length = solution.cycle_length

    @cached_property
    def _naive_fit(self) -> Fit:
        analysis = self._fit.analysis
        return self._fit if np.isinf(self.rho) else Fit(analysis, analysis.naive)

    @cached_property
    def naive(self) -> "NAGMMResults":
        """The results at ``rho=np.inf``, under the same options."""
        return wrapped(self.model, self._naive_fit, False)

    @property
    def bounds(self) -> Any:
        """The range searched: a pair for alpha, or one row a parameter for user-defined moments."""
        description, bounds = (
            self._fit.analysis.description,
            self._fit.analysis.options.search.bounds,
        )
        if not description.is_linear:
            return bounds.copy()
        return tuple(bounds[description.lead - len(description.params)].tolist())

    @property
    def criterion(self) -> float:
        """The NA-GMM criterion at the estimate."""
        return self.q

    @property
    def sigma2(self) -> float:
        """The mean squared residual, with divisor n."""
        return self._fit.measures.sigma2

    @property
    def j_rho(self) -> float:
        """The misfit of the adjusted moments, J(rho). At finite rho it has no chi-square law."""
        return self._fit.j_rho

    @property
    def fit_improvement(self) -> float:
        """The share of the naive misfit that the adjustment removes, r(rho)."""
        return self._fit.fit_improvement

    @property
    def adjustment_size(self) -> float:
        """The Frobenius norm of the adjustment over that of the weights."""
        return self._fit.adjustment_size

    @property
    def sargan(self) -> ChiSquareTest:
        """Sargan's test at 2SLS, with ``statistic``, ``pvalue`` and ``df``."""
        return self._fit.analysis.sargan

    @property
    def hansen(self) -> ChiSquareTest:
        """Hansen's two-step J under the fit's robust errors, or else under HC0."""
        return self._fit.analysis.hansen

    def _linear_test(self, name: str) -> ChiSquareTest:
        self._fit.analysis.description.require_linear(name)
        return getattr(self._fit.analysis, name)

    @property
    def no_spillover(self) -> ChiSquareTest:
        """The test that every lag coefficient is zero. It is valid under any network error."""
        return self._linear_test("no_spillover")

    @property
    def anselin_kelejian(self) -> ChiSquareTest:
        """The Anselin-Kelejian test for dependence in the 2SLS residuals, for iid errors."""
        return self._linear_test("anselin_kelejian")

    @property
    def first_stage(self) -> pd.DataFrame:
        """Each endogenous regressor's F (under the fit's errors), partial R2 and conditional F."""
        analysis = self._fit.analysis
        analysis.description.require_linear("first_stage")
        names = [analysis.description.params[stage.position] for stage in analysis.first_stages]
        return pd.DataFrame(analysis.first_stages, names, FirstStage._fields).drop(
            columns="position"
        )

    @property
    def pseudo_r2(self) -> float:
        """The squared correlation of the outcome with the structural prediction."""
        return self._fit.pseudo_r2[0]

    @property
    def pseudo_r2_reduced(self) -> float:
        """The same with the reduced-form prediction; NaN where there is none."""
        return self._fit.pseudo_r2[1]

    @property
    def warnings(self) -> list[NAGMMWarning]:
        """The warnings of the model, the fit and its covariance."""
        return self._fit.warnings

    @lists_keywords
    def get_robustcov_results(
        self,
        cov_type: CovType = "HC0",
        cov_kwds: Mapping[str, Any] | None = None,
        pseudo_true: bool | None = None,
    ) -> "NAGMMResults":
        """Return the same estimates with other standard errors.

        Parameters
        ----------
        cov_type, cov_kwds
            As in ``fit``.
        pseudo_true : bool, optional
            As in ``fit``; by default unchanged.

        Returns
        -------
        NAGMMResults
        """
        old = self._fit.analysis
        form = self.pseudo_true if pseudo_true is None else pseudo_true
        notices = list(old.options.warnings)
        with keeping(notices):
            options = read_covariance_options(
                old.description, old.problem, cov_type, cov_kwds, form
            )
        new = Analysis(
            old.description, replace(old.options, covariance=options, warnings=notices), old.problem
        )
        known = {str(notice) for notice in [*old.warnings, *notices]}
        for notice in new.warnings:
            if str(notice) not in known:
                warn(notice)
        return wrapped(self.model, Fit(new, self._fit.solution), self._is_auto)

    def get_bse(self, **kwds: Any) -> Floats:
        """Return the standard errors, under other options if any are given.

        Parameters
        ----------
        **kwds
            The arguments of :meth:`get_robustcov_results`.

        Returns
        -------
        Series or ndarray
        """
        if kwds and "cov_type" not in kwds:
            raise InputError("get_bse takes cov_type, and with it cov_kwds and pseudo_true.")
        return np.asarray(self.get_robustcov_results(**kwds).bse) if kwds else self.bse

    @lists_keywords
    def rho_path(self, rhos: Any = None) -> RhoPath:
        """Estimate along a grid of penalties, with this fit's estimator and errors.

        Parameters
        ----------
        rhos : sequence of float, optional
            By default a logarithmic grid that covers the whole move and ends in ``inf``.

        Returns
        -------
        RhoPath
        """
        return RhoPath(self.model, self._fit.analysis, rhos, self.rho)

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
        return fit_report(self._fit, self._naive_fit, self._is_auto, yname, xname, title, alpha)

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
        return coefficient_frame(self._fit, alpha)

    def remove_data(self) -> None:
        """Compute all that the summary shows, and then drop what grows with the sample.

        The model, and other results that share it, keep their data.
        """
        small = self._fit.analysis.without_data()
        fits = [fit.without_data(small) for fit in (self._fit, self._naive_fit)]
        self._restore(self.model._without_data(), fits, self._is_auto)

    @lists_keywords
    def save(self, fname: str | os.PathLike[str] | Any, remove_data: bool = False) -> None:
        """Save as a pickle that later releases can open. A failed save leaves an old file intact.

        Parameters
        ----------
        fname : path or binary file
            Where to write.
        remove_data : bool
            Leave the data out of the file. These results keep theirs.
        """
        storage.save(NAGMMResultsWrapper(self), fname, remove_data)

    @classmethod
    def load(cls, fname: str | os.PathLike[str] | Any) -> "NAGMMResults":
        """Open saved results. A pickle can run code, so open only files that you trust.

        Parameters
        ----------
        fname : path or binary file
            What :meth:`save` wrote.

        Returns
        -------
        NAGMMResults
        """
        return storage.load(fname)

    def __getstate__(self) -> dict[str, Any]:
        return storage.pack_fits(self.model, [self._fit, self._naive_fit], is_auto=self._is_auto)

    def __setstate__(self, state: dict[str, Any]) -> None:
        model, fits, rest = storage.unpack_fits(state)
        self._restore(model, fits, rest["is_auto"])

    def _restore(self, model: Any, fits: list[Fit], is_auto: bool) -> None:
        self.__dict__.clear()
        NAGMMResults.__init__(self, model, fits[0], is_auto)
        self._naive_fit = fits[1]


class NAGMMResultsWrapper(wrapper.ResultsWrapper):
    """Attach the data's labels to the arrays of :class:`NAGMMResults`."""

    _wrap_attrs: ClassVar = {
        **dict.fromkeys(("bse", "bse_", "tvalues", "pvalues"), "columns"),
        **dict.fromkeys(("resid", "fittedvalues"), "rows"),
        "cov_params_default": "cov",
    }
    _wrap_methods: ClassVar = {"conf_int": "columns", "get_bse": "columns"}

    @property
    def params(self) -> Any:
        """The estimates. A copy, since pandas 2 would let a change reach the results."""
        return self.model.data.wrap_output(self._results.params.copy(), "columns")

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """Return the covariance of the estimates, or of the contrasts asked for."""
        matrix = self._results.cov_params(*args, **kwargs)
        return matrix if args or kwargs else self.model.data.wrap_output(matrix, "cov")

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save as a pickle; see :meth:`NAGMMResults.save`."""
        self._results.save(fname, remove_data)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Open saved results; see :meth:`NAGMMResults.load`."""
        return storage.load(fname)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._results,)

    def __copy__(self) -> "NAGMMResultsWrapper":
        twin = NAGMMResults.__new__(NAGMMResults)
        twin.__dict__.update(vars(self._results))
        return type(self)(twin)

    def __repr__(self) -> str:
        return f"<NAGMMResults: alpha = {self.alpha:.4g} at rho = {self.rho:.4g}; see summary()>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


wrapper.populate_wrapper(NAGMMResultsWrapper, NAGMMResults)


def wrapped(model: Any, fit: Fit, is_auto: bool) -> NAGMMResults:
    """Return labelled results, which stand in for NAGMMResults in every use."""
    labelled: Any = NAGMMResultsWrapper(NAGMMResults(model, fit, is_auto))
    return labelled
