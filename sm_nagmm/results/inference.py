"""Make the results that statsmodels' GMM defines right for NA-GMM, or refuse them."""

from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.sandbox.regression.gmm import GMMResults
from statsmodels.stats.contrast import WaldTestResults

from sm_nagmm._checks import check_level, lists_keywords
from sm_nagmm.core.arrays import Floats
from sm_nagmm.core.fit_measures import internal_point
from sm_nagmm.core.moments import inverse_psi
from sm_nagmm.estimation.fit import Fit


def refusal(name: str, instead: str) -> Callable[..., NoReturn]:
    """Make a method that stands in for an inherited one that would be wrong."""

    def refuse(*args: Any, **kwargs: Any) -> NoReturn:
        raise NotImplementedError(f"{name} does not apply to NA-GMM. Use {instead}.")

    refuse.__name__, refuse.__doc__ = name, f"Not available for NA-GMM. Use {instead}."
    return refuse


class InheritedResults(GMMResults):
    """The part of the results that statsmodels' own tools call."""

    def __init__(self, model: Any, fit: Fit) -> None:
        # GMMResults.__init__ would compute a covariance that assumes optimal weights.
        LikelihoodModelResults.__init__(self, model, fit.solution.params.copy())
        self._fit = fit
        description, options = fit.analysis.description, fit.analysis.options.covariance
        self.nobs, self.df_resid = description.nobs, description.df_resid
        self.df_model = description.nobs - description.df_resid
        self.df_model -= bool(description.constant or description.absorbed_rank)
        self.cov_type = options.errors.kind
        if options.clusters is not None:
            self.df_resid_inference = options.clusters - 1

    @property
    def cov_params_default(self) -> Floats:
        """The covariance of the estimates."""
        return self._fit.covariance.matrix.copy()

    @property
    def bse(self) -> Floats:
        """The standard errors."""
        return self._fit.bse

    bse_ = bse

    @property
    def resid(self) -> Floats:
        """The structural residuals on the observed network."""
        return self._fit.residuals.copy()

    @property
    def fittedvalues(self) -> Floats:
        """The outcome less the residuals."""
        return self._fit.analysis.problem.endog - self._fit.residuals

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
        """The weight matrix Psi that the estimator used, for the model's instruments."""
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
    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return normal confidence intervals for the pseudo-true parameters.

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
        if invcov is None:
            # statsmodels takes a pseudo-inverse, which would drop a coefficient of a tiny scale.
            rules = patsy.DesignInfo(self.model.exog_names).linear_constraint(r_matrix)
            errors = np.sqrt(np.abs(np.diag(self.cov_params(rules.coefs, cov_p=cov_p))))[:, None]
            errors[~(errors > 0)] = 1
            r_matrix = (rules.coefs / errors, rules.constants / errors)
        return super().wald_test(r_matrix, cov_p, invcov, *args, **({"scalar": True} | kwargs))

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
        terms, unit = self._fit.analysis.description.terms, np.eye(len(self.params))
        tests = [(name, unit[at]) for name, at in terms.items() if len(at) > 1 or not skip_single]
        for text in combine_terms or ():
            tests.append(
                (text, unit[[i for name, at in terms.items() if text in name for i in at]])
            )
        tests += extra_constraints or ()
        found = [self.wald_test(constraint, use_f=False, scalar=True) for _, constraint in tests]
        table = pd.DataFrame(
            [(test.statistic, float(test.pvalue), int(test.df_denom)) for test in found],
            [name for name, _ in tests],
            ["statistic", "pvalue", "df_constraint"],
        )
        return WaldTestResults(None, "chi2", None, table=table)

    llf = property(refusal("llf", "criterion or j_rho: there is no likelihood"))
    compare_j = refusal("compare_j", "sargan or hansen on each fit")
    calc_cov_params = refusal("calc_cov_params", "cov_params() or get_robustcov_results()")
    t_test_pairwise = refusal("t_test_pairwise", "t_test() with the contrasts written out")
