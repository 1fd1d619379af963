"""What a user asks of a fit afterwards: impacts, predictions, the adjustment, sensitivity."""

from typing import Any

import pandas as pd

from sm_nagmm._checks import check_count, lists_keywords
from sm_nagmm.network.linkset import MAX_LINKS
from sm_nagmm.results import plots, sensitivity
from sm_nagmm.results.adjustment import Adjustment
from sm_nagmm.results.impacts import impact_frames
from sm_nagmm.results.inference import InheritedResults


class PostEstimation(InheritedResults):
    """The methods of the results that go beyond the estimates."""

    @lists_keywords
    def impacts(self, alpha: float = 0.05) -> pd.DataFrame:
        """Compute the average direct, indirect and total impacts on the observed network.

        Each column of the design is taken as a variable of its own, with its lag if it has one.

        Parameters
        ----------
        alpha : float
            The significance level of the delta-method intervals.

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
        analysis = self._fit.analysis
        analysis.description.require_linear("impacts")
        if analysis.description.lags_outcome:
            analysis.problem.sample.network.require_stable(self._fit.alpha, "Impacts")
        return impact_frames([self._fit], alpha)[0]

    @lists_keywords
    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        kind: str = "structural",
        w: Any = None,
        ids: Any = None,
        align: str = "auto",
    ) -> Any:
        """Predict the outcome.

        Parameters
        ----------
        exog : DataFrame or array, optional
            Changed covariates for the sample's units or, with ``w``, new units.
        transform : bool
            Pass ``exog`` through the formula, if there is one.
        kind : {"structural", "reduced", "trend"}
            "structural" takes the neighbours' outcomes as given. "reduced" solves for everyone's
            outcome, and is the one for a counterfactual. "trend" leaves out the outcome's lag.
        w : weights, optional
            Other weights, transformed as the model's were.
        ids, align : optional
            How to match ``exog`` to ``w``, as in the model.

        Returns
        -------
        Series or ndarray

        Raises
        ------
        UnstableError
            If a reduced form is asked for and alpha lies outside the stable range.
        """
        self._fit.analysis.description.require_linear("predict")
        effects = self._fit.absorbed_effects
        return self.model._predict(self.params, effects, exog, transform, kind, w, ids, align)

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
        return Adjustment(self._fit).frame(top, max_links)

    def adjustment_by_unit(self) -> pd.DataFrame:
        """Add up the changes in the links that each unit sends.

        They show where the moments fit badly, not where the network is wrong.

        Returns
        -------
        DataFrame
            With the data's index, ready to join to a map: the ``unit``, the ``total`` of the
            absolute changes, their ``net`` sum, and their Euclidean ``size``.
        """
        return Adjustment(self._fit).by_unit()

    @lists_keywords
    def adjusted_network(self, time: Any = None, *, max_links: float = MAX_LINKS) -> Any:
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
        return Adjustment(self._fit).graph(time, max_links)

    @lists_keywords
    def required_adjustment(self, values: Any, alpha: float = 0.05) -> pd.Series:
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
            Relative sizes ``|d| / |G|``, indexed by value: zero where the observed network will
            do, and infinite where no error in the uncertainty set would.
        """
        return sensitivity.required_adjustment(self._fit.analysis, values, alpha)

    @lists_keywords
    def conf_set(self, budget: float, alpha: float = 0.05) -> list[tuple[float, float]]:
        """Return a confidence set for the true alpha, given a limit on the network errors.

        Parameters
        ----------
        budget : float
            The largest ``|d| / |G|`` of errors within the uncertainty set. Zero gives the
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
        values: Any = None,
        *,
        budget: float | None = None,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Any:
        """Draw :meth:`required_adjustment` against the hypothesised value.

        Parameters
        ----------
        values : sequence of float, optional
            By default a range that holds zero and the 2SLS estimate.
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
        values = sensitivity.default_values(analysis) if values is None else values
        name = analysis.description.params[analysis.description.lead]
        return plots.plot_sensitivity(self.required_adjustment(values, alpha), name, budget, ax)

    @lists_keywords
    def worst_case_bias(self, budget: float, kappas: Any = None) -> pd.DataFrame:
        """Bound the bias of the fixed-weight estimator (Proposition 3.1 of the paper).

        Parameters
        ----------
        budget : float
            The largest ``|d| / |G|`` of the network errors. The bound is proportional to it, and
            to the true alpha, for which this fit's estimate stands in.
        kappas : sequence of float, optional
            Values of ``rho / alpha_dagger**2``; ``inf`` is naive GMM.

        Returns
        -------
        DataFrame
            Indexed by kappa: the bound for each coefficient, and the ``operator_norm``.
        """
        return sensitivity.worst_case_bias(self._fit, budget, kappas)
