"""The methods with which every model runs NA-GMM: fit, trace a path, evaluate the criterion."""

from functools import cached_property
from typing import Any, Literal

import numpy as np

from sm_nagmm._checks import check_flag, lists_keywords
from sm_nagmm._notices import keeping, muted, warn
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.basis import InstrumentBasis
from sm_nagmm.core.nagmm import criterion
from sm_nagmm.core.nagmm.moments import Moments
from sm_nagmm.core.nagmm.solvers import Method
from sm_nagmm.core.variance.dependence import CovType
from sm_nagmm.estimation.covariance import CovKeywords
from sm_nagmm.estimation.nagmm.omega import Omega, read_omega
from sm_nagmm.estimation.nagmm.options import MAXITER, FitArguments
from sm_nagmm.estimation.nagmm.problem import Problem
from sm_nagmm.estimation.nagmm.search import Bounds, Parameters, check_rho, read_params
from sm_nagmm.estimation.nagmm.steps import analyse, fit_nagmm
from sm_nagmm.models.base import NetworkModel
from sm_nagmm.results.base import refusal
from sm_nagmm.results.nagmm.path import RhoPath, Rhos
from sm_nagmm.results.nagmm.results import NAGMMResults, wrapped


def nagmm_settings(
    omega: Omega, keep_row_sums: bool, instruments: list[str], basis: InstrumentBasis
) -> dict[str, Any]:
    """Check the model's two arguments that only NA-GMM uses, and return them as it keeps them."""
    check_flag("keep_row_sums", keep_row_sums)
    return {
        "omega": read_omega(omega, instruments, basis),
        "keep_row_sums": keep_row_sums,
    }


class NetworkGMM(NetworkModel):
    """A model that NA-GMM can estimate."""

    results_class = "NAGMMResults"

    @cached_property
    def _problem(self) -> Problem:
        """NA-GMM's view of the inputs, which keeps what several fits can share."""
        settings = self._settings
        return Problem(self._inputs, settings["omega"], settings["keep_row_sums"])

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
        maxiter: int = MAXITER,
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
            What is assumed of the disturbances.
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
        arguments = FitArguments(
            method, cov_type, cov_kwds, pseudo_true, bounds, start_params, alpha_dagger, maxiter
        )
        fit, choice = fit_nagmm(self._problem, rho, arguments)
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
        maxiter: int = MAXITER,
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
        arguments = FitArguments(
            method, cov_type, cov_kwds, pseudo_true, bounds, start_params, alpha_dagger, maxiter
        )
        analysis = analyse(self._problem, arguments)
        for notice in analysis.warnings:
            warn(notice)
        return RhoPath(self, analysis, rhos, None)

    @property
    def auto_rho(self) -> float:
        """The penalty that ``rho="auto"`` stands for, at the other defaults of :meth:`fit`."""
        with keeping([]), muted():
            return analyse(self._problem, FitArguments()).guarded.rho

    def _at(self, params: Parameters, rho: float) -> tuple[Moments, Floats, float]:
        """Return the arguments of the criterion: the moments, internal parameters, and rho."""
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
        _, score = criterion.value_and_score(*self._at(params, rho))
        return score @ self._problem.system.to_internal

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
        if self._description.sample_weights:
            residuals = self._residuals(params) * self._inputs.design.weights
        else:
            _, internal, rho = self._at(params, np.inf)
            residuals = self._problem.system.residuals(internal, internal, rho)
        return residuals[:, None] * self.instrument

    def _residuals(self, params: Parameters) -> Floats:
        _, internal, rho = self._at(params, np.inf)
        return self._problem.residuals(internal, internal, rho)

    fitgmm = refusal("fitgmm", "fit(rho=np.inf) with omega= in the model")
    fitgmm_cu = refusal("fitgmm_cu", "fit(method='cu')")
    fititer = refusal("fititer", "fit(method='iterated')")
    gmmobjective_cu = refusal("gmmobjective_cu", "criterion(params, rho)")
    score_cu = refusal("score_cu", "criterion_score(params, rho)")
    calc_weightmatrix = refusal("calc_weightmatrix", "the results' weights")
    start_weights = refusal("start_weights", "fit(rho=np.inf).weights")
    set_param_names = refusal("set_param_names", "summary(xname=...), or named columns")
