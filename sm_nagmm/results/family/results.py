"""The results of a model whose network was estimated within a family."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base import wrapper

from sm_nagmm._checks import check_level, check_option, lists_keywords
from sm_nagmm.core.family.profile import Profile
from sm_nagmm.core.hypothesis_tests import ChiSquareTest
from sm_nagmm.data.outcome_loop import Horizon
from sm_nagmm.estimation.family.findings import FamilyFindings
from sm_nagmm.estimation.family.fit import FamilyFit
from sm_nagmm.estimation.family.impacts import ExtendedModel
from sm_nagmm.network.families.labelling import labelled_sample_network
from sm_nagmm.network.labelled_network import LabelledNetwork
from sm_nagmm.results import storage
from sm_nagmm.results.base import LabelledResults, Matrix, Vector
from sm_nagmm.results.base_findings import FindingsResults
from sm_nagmm.results.family.plot import plot_profiles
from sm_nagmm.results.family.summary import FAMILY_NOTE, family_report
from sm_nagmm.results.plots import GivenAxes
from sm_nagmm.results.tables.column import ComparisonColumn, setting_words
from sm_nagmm.results.tables.impacts import impact_table
from sm_nagmm.results.tables.report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

storage.RECORDS.update({"FamilyFindings": FamilyFindings, "FamilyProfile": Profile})


class EstimatedNetworkResults(FindingsResults):
    """The results of :func:`estimate_network`.

    ``params`` holds the coefficients, and ``network_params`` the decay or the shares. Every
    standard error counts the estimation of both. ``resid``, ``fittedvalues`` and ``predict`` use
    the estimated network.

    Attributes
    ----------
    alpha : float
        The spillover coefficient: on the outcome's lag, or else on the first lagged variable.
    model : SARNAGMM or SpilloverNAGMM
        The model on the estimated network. Its own fits take that network as observed.
    """

    _FIT_CLASS = FamilyFit
    _fit: FamilyFit

    def __init__(self, model: Any, fit: FamilyFit) -> None:
        super().__init__(model, fit)
        free = len(fit.findings.covariance) - len(fit.params)
        self.df_resid -= free
        self.df_model += free

    def _by_parameter(self, values: Any) -> pd.Series:
        return pd.Series(values, self._fit.findings.network_names, copy=True)

    @property
    def network_params(self) -> pd.Series:
        """The estimate of ``"decay"``, or of each candidate's share."""
        return self._by_parameter(self._fit.findings.network_params)

    @property
    def network_bse(self) -> pd.Series:
        """The standard errors of ``network_params``. For intervals use :meth:`network_conf_int`."""
        return self._by_parameter(self._fit.findings.network_bse)

    @property
    def pvalues(self) -> Vector:
        """The p-values that agree with :meth:`conf_int`, and so not always with ``tvalues``."""
        return self._fit.pvalues

    @lists_keywords
    def conf_int(self, alpha: float = 0.05) -> Matrix:
        """Return confidence intervals for the coefficients.

        Under a decay, those of the lags on the network come from the profile of the criterion,
        and are not symmetric. They include zero unless ``no_spillover`` rejects. The others are
        normal intervals.

        Parameters
        ----------
        alpha : float
            The significance level.

        Returns
        -------
        DataFrame
            The lower and upper limits.
        """
        return self._fit.intervals(alpha)

    @lists_keywords
    def network_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return intervals for the network's parameters, from the profile of the criterion.

        An interval runs from the least to the greatest value that the profile does not reject.
        It is the whole range if ``no_spillover`` does not reject at the same level.

        Parameters
        ----------
        alpha : float
            The significance level.

        Returns
        -------
        DataFrame
            The lower and upper limits, laid out as by ``conf_int``.
        """
        check_level(alpha)
        findings = self._fit.findings
        return pd.DataFrame(findings.intervals(alpha), findings.network_names)

    @property
    def w(self) -> LabelledNetwork:
        """The estimated network among the rows used. A model takes it as ``w``, as it is."""
        sample = self._fit.inputs.sample
        return labelled_sample_network(sample.network.matrix, sample.nodes)

    @property
    def no_spillover(self) -> ChiSquareTest:
        """The test that no lag on the network matters, which does not depend on the search."""
        return self._fit.findings.no_spillover

    @property
    def instrument_names(self) -> list[str]:
        """The instruments, each lag with its member in brackets. Least squares only tests them."""
        return list(self._fit.findings.instruments)

    def profile(self) -> pd.DataFrame:
        """Tabulate the fit along the decay, or along each share with the others at their best.

        Returns
        -------
        DataFrame
            Indexed by ``decay``, or by ``candidate`` and ``share``. It holds the ``criterion``,
            the chi-square ``statistic`` and ``pvalue`` that test each value, and ``alpha`` there.
        """
        findings = self._fit.findings
        frames = {}
        for name, profile in zip(findings.network_names, findings.profiles, strict=True):
            columns = {
                "criterion": profile.criteria,
                "statistic": profile.statistics,
                "pvalue": special.chdtrc(1, profile.statistics),
                "alpha": self._fit.alphas(profile),
            }
            frames[name] = pd.DataFrame(columns, pd.Index(np.array(profile.values), name=name))
        if findings.is_mix:
            return pd.concat(frames, names=["candidate", "share"])
        return frames[findings.network_names[0]]

    @lists_keywords
    def plot(self, alpha: float = 0.05, *, axes: GivenAxes = None) -> "Figure":
        """Draw the profile of the criterion and alpha along it, with the intervals marked.

        Parameters
        ----------
        alpha : float
            The significance level.
        axes : two matplotlib axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_profiles(self._fit, alpha, axes)

    @lists_keywords
    def impacts(self, alpha: float = 0.05, *, horizon: Horizon = "short") -> pd.DataFrame:
        """Compute the average direct, indirect and total impacts on the estimated network.

        They are defined as in :meth:`NAGMMResults.impacts`. Their standard errors count the
        estimated decay or shares.

        Parameters
        ----------
        alpha : float
            The significance level of the delta-method intervals.
        horizon : {"short", "long"}
            With ``past(...)`` terms: the effect within the period, or that of a lasting change.

        Returns
        -------
        DataFrame
            ``direct``, ``indirect`` and ``total``, each also with ``_se``, ``_low`` and ``_high``,
            and the ``approximation_error`` of a split that was simulated.

        Raises
        ------
        UnstableError
            If alpha lies outside the stable range.
        """
        check_option("horizon", horizon, get_args(Horizon))
        check_level(alpha)
        model = ExtendedModel(self._fit, horizon)
        covariance = self._fit.findings.covariance
        return impact_table(
            model.feedback(), model.params, covariance, model.of_outcome, model.variables, alpha
        )

    def _report(self, names: list[str], outcome: str, title: str | None, alpha: float) -> Report:
        return family_report(self._fit, names, outcome, title, alpha)

    def _comparison_column(self) -> ComparisonColumn:
        findings = self._fit.findings
        figures = {"Observations": f"{self.nobs:,}", "Estimator": "estimated network"}
        if self.hansen.df:
            figures["Hansen p-value"] = f"{self.hansen.pvalue:.3f}"
        pairs = zip(findings.network_params, findings.network_bse, strict=True)
        estimates = dict(zip(findings.labels, pairs, strict=True))
        setting = setting_words(self._fit, findings.facts)
        return ComparisonColumn(figures, setting, [FAMILY_NOTE], estimates)

    def _labelled(self) -> Any:
        return EstimatedNetworkResultsWrapper(self)

    def remove_data(self) -> None:
        """Drop what grows with the sample, and with it ``w`` and the impacts.

        The summary, the tests, the profile and the plot remain.
        """
        findings = replace(self._fit.findings, slopes=[])
        self._restore(storage.small_copy(self.model), findings)


class EstimatedNetworkResultsWrapper(LabelledResults):
    """Attach the data's labels to the arrays of :class:`EstimatedNetworkResults`."""

    def __repr__(self) -> str:
        pairs = zip(self._fit.findings.labels, self.network_params, strict=True)
        network = ", ".join(f"{label} = {value:.3g}" for label, value in pairs)
        return f"<EstimatedNetworkResults: alpha = {self.alpha:.4g}, {network}; see summary()>"


wrapper.populate_wrapper(EstimatedNetworkResultsWrapper, EstimatedNetworkResults)
