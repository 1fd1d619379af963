"""The results of a fit."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.base import wrapper

from sm_nagmm._checks import check_count, lists_keywords
from sm_nagmm._notices import keeping
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.hypothesis_tests import ChiSquareTest
from sm_nagmm.core.nagmm.diagnostics import FirstStage
from sm_nagmm.core.nagmm.fit_measures import internal_point
from sm_nagmm.core.nagmm.moments import inverse_psi
from sm_nagmm.core.variance.dependence import CovType
from sm_nagmm.estimation.covariance import CovKeywords, read_covariance_options
from sm_nagmm.estimation.nagmm.fit import Fit
from sm_nagmm.estimation.nagmm.rho_choice import RhoChoice, guard_mark, guard_warnings
from sm_nagmm.estimation.nagmm.steps import with_options
from sm_nagmm.exceptions import InputError, NAGMMWarning
from sm_nagmm.network.uncertainty.link_set import MAX_LINKS
from sm_nagmm.results import plots, storage
from sm_nagmm.results.base import LabelledResults, NetworkResults, Vector
from sm_nagmm.results.nagmm import adjustment, saved_fits, sensitivity
from sm_nagmm.results.nagmm.column import comparison_column
from sm_nagmm.results.nagmm.path import RhoPath, Rhos
from sm_nagmm.results.nagmm.sensitivity import Numbers
from sm_nagmm.results.nagmm.summary import fit_report
from sm_nagmm.results.tables.column import ComparisonColumn
from sm_nagmm.results.tables.report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class NAGMMResults(NetworkResults):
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

    def __init__(self, model: Any, fit: Fit, choice: RhoChoice) -> None:
        super().__init__(model, fit)
        solution = fit.solution
        options = fit.analysis.options
        self._fit = fit
        self._choice = choice
        self.rho = solution.rho
        self.on_bound = solution.on_bound
        self.method = options.search.method
        self.pseudo_true = options.covariance.pseudo_true
        self.converged = solution.converged
        self.iterations = solution.iterations
        self.cycle_length = solution.cycle_length

    @property
    def _guard_mark(self) -> str:
        return guard_mark(self._choice, self._fit.solution)

    @property
    def warnings(self) -> list[NAGMMWarning]:
        """The warnings of the model, the fit, its covariance and the choice of rho."""
        return self._fit.warnings + guard_warnings(self._choice, self._fit)

    @cached_property
    def _naive_fit(self) -> Fit:
        analysis = self._fit.analysis
        if np.isinf(self.rho):
            return self._fit
        return Fit(analysis, analysis.naive)

    @cached_property
    def naive(self) -> "NAGMMResults":
        """The results at ``rho=np.inf``, under the same options."""
        return wrapped(self.model, self._naive_fit, RhoChoice("given"))

    @property
    def bounds(self) -> Any:
        """The range searched: a pair for alpha, or one row a parameter for user-defined moments."""
        description = self._fit.description
        bounds = self._fit.analysis.options.search.bounds
        if not description.is_linear:
            return bounds.copy()
        return tuple(self._fit.analysis.alpha_bounds)

    @property
    def criterion(self) -> float:
        """The NA-GMM criterion at the estimate."""
        return self.q

    @property
    def sigma2(self) -> float:
        """The mean squared residual, with divisor n; with a spatial error, after its filter."""
        return self._fit.measures.sigma2

    @property
    def error_lag(self) -> float | None:
        """The spatial error's lambda, which is the same at every rho; None without ``error_w``."""
        term = self._fit.analysis.error_term
        if term is None:
            return None
        return term.value

    @property
    def error_lag_se(self) -> float | None:
        """The standard error of ``error_lag``. It follows ``error_moments``, not ``cov_type``."""
        term = self._fit.analysis.error_term
        if term is None:
            return None
        return term.standard_error

    @property
    def j_rho(self) -> float:
        """The misfit of the adjusted moments, J(rho). At finite rho it is no test statistic."""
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
        """Hansen's two-step J under the fit's robust covariance, or else under HC0."""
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
        """The Anselin-Kelejian test for dependence in unfiltered 2SLS residuals (iid form)."""
        return self._linear_test("anselin_kelejian")

    @property
    def first_stage(self) -> pd.DataFrame:
        """Each endogenous regressor's F under ``cov_type``, partial R2 and conditional F."""
        analysis = self._fit.analysis
        analysis.description.require_linear("first_stage")
        names = [analysis.description.params[stage.position] for stage in analysis.first_stages]
        table = pd.DataFrame(analysis.first_stages, names, FirstStage._fields)
        return table.drop(columns="position")

    @property
    def pseudo_r2(self) -> float:
        """The squared correlation of the outcome with the structural prediction."""
        return self._fit.pseudo_r2[0]

    @property
    def pseudo_r2_reduced(self) -> float:
        """The same with the reduced-form prediction; NaN where there is none."""
        return self._fit.pseudo_r2[1]

    @property
    def q(self) -> float:
        """The NA-GMM criterion at the estimate."""
        return self._fit.measures.criterion

    @property
    def jval(self) -> float:
        """Sargan's statistic, at 2SLS."""
        return self._fit.analysis.sargan.statistic

    @property
    def weights(self) -> Floats:
        """The weighting matrix Psi that the estimator used, for the model's instruments."""
        system = self._fit.analysis.problem.system
        _, anchor, rho = internal_point(system, self._fit.solution)
        change = system.basis.inverse_loadings
        return change @ np.linalg.solve(inverse_psi(system.moments, anchor, rho), change.T)

    def jtest(self) -> tuple[float, float, int]:
        """Return Sargan's test at 2SLS.

        Returns
        -------
        tuple
            The statistic, its p-value and its degrees of freedom.
        """
        statistic, pvalue, df = self._fit.analysis.sargan
        return statistic, pvalue, df

    @lists_keywords
    def get_robustcov_results(
        self,
        cov_type: CovType = "HC0",
        cov_kwds: CovKeywords = None,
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
        if pseudo_true is None:
            pseudo_true = self.pseudo_true
        notices = list(old.options.warnings)
        with keeping(notices):
            options = read_covariance_options(old.problem.inputs, cov_type, cov_kwds, pseudo_true)
        new = with_options(old, replace(old.options, covariance=options, warnings=notices))
        return wrapped(self.model, Fit(new, self._fit.solution), self._choice)

    def get_bse(self, **kwds: Any) -> Vector:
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
        if kwds:
            return np.asarray(self.get_robustcov_results(**kwds).bse)
        return self.bse

    @lists_keywords
    def rho_path(self, rhos: Rhos = None) -> RhoPath:
        """Estimate along a grid of penalties, with this fit's estimator and standard errors.

        Parameters
        ----------
        rhos : sequence of float, optional
            By default a logarithmic grid that covers the whole move and ends in ``inf``.

        Returns
        -------
        RhoPath
        """
        analysis = self._fit.analysis
        if not analysis.options.adjusts:
            analysis = with_options(analysis, replace(analysis.options, adjusts=True))
        return RhoPath(self.model, analysis, rhos, self._fit, self._guard_mark)

    @lists_keywords
    def adjustment(self, top: int | None = None, *, max_links: float = MAX_LINKS) -> pd.DataFrame:
        """List the change in each uncertain link.

        The adjustment is a device for fitting the moments, not an estimate of the true network.

        Parameters
        ----------
        top : int, optional
            List only this many of the largest changes, largest first.
        max_links : float
            The most links to list.

        Returns
        -------
        DataFrame
            ``focal``, ``neighbor``, ``observed`` and ``adjustment``; in a panel, also ``time``.
        """
        if top is not None:
            check_count("top", top)
        return adjustment.by_link(self._fit, top, max_links)

    @lists_keywords
    def adjustment_by_unit(self, *, max_links: float = MAX_LINKS) -> pd.DataFrame:
        """Add up the changes in the links of each focal unit.

        They show where the moments fit badly, not where the network is wrong.

        Parameters
        ----------
        max_links : float
            The most links to go through, as is needed with ``keep_row_sums`` or with lags that
            differ by focal unit.

        Returns
        -------
        DataFrame
            With the data's index, ready to join to a map: the ``unit``, in a panel its ``time``,
            the ``total`` of the absolute changes, their ``net`` sum, and their Euclidean ``size``.
        """
        return adjustment.by_unit(self._fit, max_links)

    @lists_keywords
    def adjusted_network(self, time: Hashable = None, *, max_links: float = MAX_LINKS) -> Any:
        """Return the observed weights plus the adjustment, which may be negative.

        This is a device for fitting the moments, not an estimate of the true network.

        Parameters
        ----------
        time : optional
            The period, in a panel.
        max_links : float
            The most links to list.

        Returns
        -------
        libpysal.graph.Graph
        """
        return adjustment.adjusted_graph(self._fit, time, max_links)

    @lists_keywords
    def required_adjustment(self, values: Numbers, alpha: float = 0.05) -> pd.Series:
        """Find the smallest network error under which each value of the true alpha is plausible.

        Parameters
        ----------
        values : float or sequence of float
            Hypothesised values of the spillover coefficient.
        alpha : float
            The significance level. The test uses the fit's ``cov_type``, and not its rho.

        Returns
        -------
        Series
            Relative sizes ``|d| / |W|``, indexed by value: zero where the observed network will
            do, and infinite where no error in the uncertainty set would.
        """
        return sensitivity.required_adjustment(self._fit.analysis, values, alpha)

    @lists_keywords
    def conf_set(self, budget: float, alpha: float = 0.05) -> list[tuple[float, float]]:
        """Return a confidence set for the true alpha, given a limit on the network errors.

        Parameters
        ----------
        budget : float
            The largest ``|d| / |W|`` of errors within the uncertainty set. Zero gives the
            Anderson-Rubin set.
        alpha : float
            The significance level.

        Returns
        -------
        list of (float, float)
            Intervals in ascending order. The set may be empty, unbounded or in pieces.
        """
        return sensitivity.conf_set(self._fit.analysis, budget, alpha)

    @lists_keywords
    def plot_sensitivity(
        self,
        values: Numbers | None = None,
        *,
        budget: float | None = None,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw :meth:`required_adjustment` against the hypothesised value.

        Parameters
        ----------
        values : sequence of float, optional
            By default a range that holds zero, the 2SLS estimate and this fit's.
        budget : float, optional
            Mark this size; the curve lies below it on ``conf_set(budget)``.
        alpha : float
            The significance level.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        analysis = self._fit.analysis
        if values is None:
            values = sensitivity.default_values(analysis, self.alpha)
        name = analysis.description.params[analysis.description.lead]
        required = self.required_adjustment(values, alpha)
        return plots.plot_sensitivity(required, name, self.alpha, self._guard_mark, budget, ax)

    @lists_keywords
    def worst_case_bias(self, budget: float, kappas: Numbers | None = None) -> pd.DataFrame:
        """Bound the bias of the fixed-weight estimator (Hoshino's Proposition 3.1).

        Parameters
        ----------
        budget : float
            The largest ``|d| / |W|`` of the network errors. The bound is proportional to it, and
            to the true alpha, for which this fit's estimate stands in.
        kappas : sequence of float, optional
            Values of ``rho / alpha_dagger**2``; ``inf`` is naive GMM.

        Returns
        -------
        DataFrame
            Indexed by kappa: the bound for each coefficient, and the ``operator_norm``.
        """
        return sensitivity.worst_case_bias(self._fit, budget, kappas)

    def _report(self, names: list[str], outcome: str, title: str | None, alpha: float) -> Report:
        return fit_report(self._fit, self._naive_fit, self._choice, names, outcome, title, alpha)

    def _comparison_column(self) -> ComparisonColumn:
        return comparison_column(self._fit, self._naive_fit, self._guard_mark)

    def _labelled(self) -> Any:
        return NAGMMResultsWrapper(self)

    def remove_data(self) -> None:
        """Compute all that the summary shows, and then drop what grows with the sample.

        The model, and other results that share it, keep their data.
        """
        fits = saved_fits.without_data([self._fit, self._naive_fit], saved_fits.OF_RESULTS)
        self._restore(storage.small_copy(self.model), fits, self._choice)

    def __getstate__(self) -> dict[str, Any]:
        return saved_fits.pack(self.model, [self._fit, self._naive_fit], choice=self._choice)

    def __setstate__(self, state: dict[str, Any]) -> None:
        model, fits, rest = saved_fits.unpack(state)
        self._restore(model, fits, rest["choice"])

    def _restore(self, model: Any, fits: list[Fit], choice: RhoChoice) -> None:
        self.__dict__.clear()
        NAGMMResults.__init__(self, model, fits[0], choice)
        self._naive_fit = fits[1]


class NAGMMResultsWrapper(LabelledResults):
    """Attach the data's labels to the arrays of :class:`NAGMMResults`."""

    _wrap_methods: ClassVar = {"get_bse": "columns"}

    def __repr__(self) -> str:
        words = f"alpha = {self.alpha:.4g} at rho = {self.rho:.4g}"
        if self._guard_mark:
            words += f" ({self._guard_mark})"
        return f"<NAGMMResults: {words}; see summary()>"


wrapper.populate_wrapper(NAGMMResultsWrapper, NAGMMResults)


def wrapped(model: Any, fit: Fit, choice: RhoChoice) -> NAGMMResults:
    """Return the results of a fit, in the wrapper that attaches the data's labels."""
    return NAGMMResults(model, fit, choice)._labelled()
