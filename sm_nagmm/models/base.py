"""What every NA-GMM model does: fit, trace a path, evaluate the criterion, and be saved."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from statsmodels.base.model import Model
from statsmodels.sandbox.regression.gmm import GMM

from sm_nagmm._checks import lists_keywords
from sm_nagmm._notices import keeping, muted, warn
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.nagmm import criterion
from sm_nagmm.core.nagmm.moments import Moments
from sm_nagmm.core.nagmm.solvers import Method
from sm_nagmm.core.variance.dependence import CovType
from sm_nagmm.data.description import Description
from sm_nagmm.data.inputs import Inputs
from sm_nagmm.estimation.covariance import CovKeywords, read_covariance_options
from sm_nagmm.estimation.nagmm.analysis import Analysis, Options
from sm_nagmm.estimation.nagmm.fit import fit_at
from sm_nagmm.estimation.nagmm.problem import Problem
from sm_nagmm.estimation.nagmm.rho_choice import guard_warnings
from sm_nagmm.estimation.nagmm.search import Bounds, Parameters, check_rho, read_params, read_search
from sm_nagmm.exceptions import NAGMMWarning
from sm_nagmm.network.align.sample import SampleNetwork
from sm_nagmm.network.input_types import Values
from sm_nagmm.results import storage
from sm_nagmm.results.base import refusal
from sm_nagmm.results.nagmm.path import RhoPath, Rhos
from sm_nagmm.results.nagmm.results import NAGMMResults, wrapped

_MAXITER = 500


class NetworkGMM(GMM):
    """The base of the public models. Subclasses build a description and a problem."""

    results_class = "NAGMMResults"
    _problem: Problem

    def _adopt(self, problem: Problem, own: dict[str, Any]) -> None:
        """Take on a problem, and give statsmodels the attributes that its tools read.

        ``own`` is what a subclass needs besides, to be restored from a file.
        """
        before = set(vars(self))
        inputs = problem.inputs
        description = inputs.description
        self._problem = problem
        self._own = own
        if not inputs.has_data:
            endog = np.zeros(1)
            exog = np.zeros((1, 1))
            index = None
        else:
            endog = _read_only(inputs.endog)
            exog = _read_only(inputs.exog)
            index = inputs.sample.rows.sample_index
        if description.is_pandas:
            endog = pd.Series(endog, index, copy=False)
            exog = pd.DataFrame(exog, index, copy=False)
        # GMM.__init__ would scan the data for the constant, which is already known.
        Model.__init__(self, endog, exog, hasconst=False)
        if description.constant is not None:
            self.k_constant = self.data.k_constant = 1
            self.data.const_idx = description.params.index(description.constant)
        self.data.xnames = list(description.params)
        self.data.ynames = description.outcome
        if inputs.has_data:
            self.instrument = _read_only(inputs.instruments)
        else:
            self.instrument = None
        self.formula = own.get("formula")
        self.instrument_names = list(description.instruments)
        self.nobs = description.nobs
        self.k_params = len(description.params)
        self.nmoms = len(description.instruments)
        if not inputs.has_data:
            self.endog = self.exog = self.data.endog = self.data.exog = None
            self.data.orig_endog = self.data.orig_exog = None
        self._adopted = set(vars(self)) - before | {"_adopted"}

    @property
    def _inputs(self) -> Inputs:
        return self._problem.inputs

    @property
    def _description(self) -> Description:
        return self._problem.inputs.description

    def __problem__(self) -> Problem:
        """Hand the model's inputs to results that are being opened from a file."""
        return self._problem

    def _analysis(
        self,
        method: Method,
        cov_type: CovType,
        cov_kwds: CovKeywords,
        pseudo_true: bool,
        bounds: Bounds,
        start_params: Parameters | None,
        alpha_dagger: float | Parameters | None,
        maxiter: int,
    ) -> Analysis:
        notices: list[NAGMMWarning] = []
        with keeping(notices), muted():
            search = read_search(self._problem, method, bounds, start_params, alpha_dagger, maxiter)
            problem = self._started(search.start)
            errors = read_covariance_options(problem.inputs, cov_type, cov_kwds, pseudo_true)
            analysis = Analysis(problem, Options(search, errors, notices))
            analysis.settle_naive()
        for notice in analysis.warnings:
            warn(notice)
        return analysis

    def _started(self, start: Floats | None) -> Problem:
        """Return the problem whose own searches begin at ``start``."""
        return self._problem

    @lists_keywords
    def fit(
        self,
        rho: float | Literal["auto", "unguarded"] = "auto",
        *,
        method: Method = "cu",
        cov_type: CovType = "nonrobust",
        cov_kwds: CovKeywords = None,
        pseudo_true: bool = True,
        bounds: Bounds = None,
        start_params: Parameters | None = None,
        alpha_dagger: float | Parameters | None = None,
        maxiter: int = _MAXITER,
    ) -> NAGMMResults:
        """Estimate the model at one penalty.

        The estimator minimises ``|q(theta) + H(theta) d|^2 + (rho / m) |d|^2`` over the parameters
        and the changes ``d`` in the m uncertain links, with the moments weighted by Omega.

        Parameters
        ----------
        rho : float, "auto" or "unguarded"
            The penalty on adjusting links; not the spatial coefficient, which is alpha here.
            ``np.inf`` is naive GMM. "auto" chooses from the data, whatever the unit of y, and
            its guard keeps the lag coefficients within two standard errors of the naive ones. If
            they would meet a bound first, it takes ``np.inf``. A ``GuardWarning`` says when the
            guard set the fit. "unguarded" is the same rule without the guard.
        method : {"cu", "fixed", "iterated"}
            Continuously updated, one step with a fixed weight, or that step repeated. With one
            lagged variable, "cu" finds the global minimum within the bounds. With more, or with
            user-defined moments, it searches from several starts and is not certified.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster", "HAC", "driscoll-kraay"}
            What is assumed of the errors.
        cov_kwds : dict, optional
            For "cluster": ``groups`` (one or two columns, or their names), and ``use_correction``
            for the small-sample factor. For "HAC": ``kernel_weights``; or ``coords`` with
            ``bandwidth`` or ``k``, and optionally ``kernel``, ``metric`` and ``max_links``. For
            "driscoll-kraay": ``maxlags``, by default ``4 (T / 100)^(2/9)`` rounded down.
        pseudo_true : bool
            Allow for a wrong network in the variance. False gives the local variance, which at
            ``rho=np.inf`` is the textbook one.
        bounds : (lower, upper), optional
            Limits on alpha; ``None`` is an open side. For the outcome's lag the default is the
            stable range. With user-defined moments, one pair for each parameter.
        start_params : array or Series, optional
            Where "fixed" takes its weight and "iterated" begins; by default the naive estimate.
            For "cu" it is one more start.
        alpha_dagger : float or sequence of float, optional
            The lag coefficients at which "fixed" takes its weight, in place of ``start_params``.
        maxiter : int
            The most steps of "iterated".

        Returns
        -------
        NAGMMResults
        """
        if not (isinstance(rho, str) and rho in ("auto", "unguarded")):
            check_rho(rho)
        analysis = self._analysis(
            method, cov_type, cov_kwds, pseudo_true, bounds, start_params, alpha_dagger, maxiter
        )
        fit, choice = fit_at(analysis, rho)
        for notice in fit.flags + guard_warnings(choice, fit):
            warn(notice)
        return wrapped(self, fit, choice)

    @lists_keywords
    def rho_path(
        self,
        rhos: Rhos = None,
        *,
        method: Method = "cu",
        cov_type: CovType = "nonrobust",
        cov_kwds: CovKeywords = None,
        pseudo_true: bool = True,
        bounds: Bounds = None,
        start_params: Parameters | None = None,
        alpha_dagger: float | Parameters | None = None,
        maxiter: int = _MAXITER,
    ) -> RhoPath:
        """Estimate the model along a grid of penalties.

        Parameters
        ----------
        rhos : sequence of float, optional
            By default a logarithmic grid that covers the whole move and ends in ``inf``.
        method, cov_type, cov_kwds, pseudo_true, bounds, start_params, alpha_dagger, maxiter
            As in :meth:`fit`.

        Returns
        -------
        RhoPath
        """
        analysis = self._analysis(
            method, cov_type, cov_kwds, pseudo_true, bounds, start_params, alpha_dagger, maxiter
        )
        return RhoPath(self, analysis, rhos, None)

    @property
    def auto_rho(self) -> float:
        """The penalty that ``rho="auto"`` stands for, at the other defaults of :meth:`fit`."""
        with keeping([]), muted():
            return self._analysis(
                "cu", "nonrobust", None, True, None, None, None, _MAXITER
            ).guarded.rho

    def _at(self, params: Parameters, rho: float) -> tuple[Moments, Floats, float]:
        system = self._problem.system
        internal = system.to_internal @ read_params(self._description, params)
        return system.moments, internal, check_rho(rho)

    def criterion(self, params: Parameters, rho: float) -> float:
        """Evaluate the criterion, minimised over the link adjustments.

        Parameters
        ----------
        params : array or Series
            The parameters.
        rho : float
            The penalty.

        Returns
        -------
        float
        """
        return criterion.criterion(*self._at(params, rho))

    def criterion_score(self, params: Parameters, rho: float) -> Floats:
        """Evaluate the gradient of :meth:`criterion`.

        Parameters
        ----------
        params, rho
            As in :meth:`criterion`.

        Returns
        -------
        ndarray
        """
        return (
            criterion.value_and_score(*self._at(params, rho))[1] @ self._problem.system.to_internal
        )

    def criterion_hessian(self, params: Parameters, rho: float) -> Floats:
        """Evaluate the Hessian of :meth:`criterion`.

        Parameters
        ----------
        params, rho
            As in :meth:`criterion`.

        Returns
        -------
        ndarray
        """
        change = self._problem.system.to_internal
        return change.T @ criterion.hessian(*self._at(params, rho)) @ change

    def momcond(self, params: Parameters) -> Floats:
        """Return each unit's moments on the observed network: instruments times residual.

        Parameters
        ----------
        params : array or Series
            The parameters.

        Returns
        -------
        ndarray
        """
        system = self._problem.system
        _, internal, rho = self._at(params, np.inf)
        inputs = self._problem.inputs
        residuals = system.residuals(internal, internal, rho)
        if inputs.description.sample_weights:
            residuals = self._residuals(params) * inputs.design.weights
        return residuals[:, None] * self.instrument

    def _residuals(self, params: Parameters) -> Floats:
        _, internal, rho = self._at(params, np.inf)
        return self._problem.residuals(internal, internal, rho)

    def lag(self, values: Values) -> Floats:
        """Multiply by the model's network.

        Parameters
        ----------
        values : array
            One row for each row of ``endog``, in its order; with ``keep_peers``, one for each
            row of the data. pandas objects are matched by label.

        Returns
        -------
        ndarray
        """
        sample = self._problem.inputs.sample
        if not (isinstance(values, np.ndarray) and len(values) == sample.nodes.nobs):
            values = sample.nodes.take(values, "the values to lag")
        return sample.sent @ np.asarray(values, dtype=float)

    fitgmm = refusal("fitgmm", "fit(rho=np.inf) with omega= in the model")
    fitgmm_cu = refusal("fitgmm_cu", "fit(method='cu')")
    fititer = refusal("fititer", "fit(method='iterated')")
    gmmobjective_cu = refusal("gmmobjective_cu", "criterion(params, rho)")
    score_cu = refusal("score_cu", "criterion_score(params, rho)")
    calc_weightmatrix = refusal("calc_weightmatrix", "the results' weights")
    start_weights = refusal("start_weights", "fit(rho=np.inf).weights")
    set_param_names = refusal("set_param_names", "summary(xname=...), or named columns")

    def remove_data(self) -> None:
        """Drop everything that grows with the sample. The model can then no longer be fitted."""
        problem = self._problem.without_data()
        own = self._own | {"design": None}
        self.__dict__ = {}
        self._adopt(problem, own)

    @lists_keywords
    def save(self, fname: storage.File) -> None:
        """Save the model as a pickle; see :meth:`NAGMMResults.save`.

        Parameters
        ----------
        fname : path or binary file
            Where to write. :func:`sm_nagmm.load` opens it.
        """
        storage.save(self, fname)

    def __getstate__(self) -> dict[str, Any]:
        problem = self._problem
        inputs = self._problem.inputs
        state = storage.pack(
            description=inputs.description,
            coding=inputs.coding,
            sample=inputs.sample if inputs.has_data else None,
            omega=problem.omega,
            keep_row_sums=problem.keep_row_sums,
            **self._own,
        )
        ours = self._adopted | {"nobs_moms", "k_moms"}
        return {**state, "attributes": {k: v for k, v in vars(self).items() if k not in ours}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        content = storage.unpack(state)
        self.__dict__.update(state["attributes"])
        inputs = Inputs(content.pop("description"), content.pop("coding"))
        problem = Problem(inputs, content.pop("omega"), content.pop("keep_row_sums"))
        sample = content.pop("sample")
        if sample is not None:
            with keeping([]), muted():
                problem = self._with_data(problem, content["design"], sample)
        self._adopt(problem, content)

    def _with_data(self, problem: Problem, design: Any, sample: SampleNetwork) -> Problem:
        """Give a saved problem its data."""
        raise NotImplementedError


def _read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view
