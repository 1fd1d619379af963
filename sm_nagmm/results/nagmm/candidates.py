"""One model fitted on each of several candidate networks."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from sm_nagmm._checks import check_level, check_option, lists_keywords
from sm_nagmm._notices import distinct, merged
from sm_nagmm.estimation.nagmm.analysis import Analysis
from sm_nagmm.exceptions import InputError, NAGMMWarning
from sm_nagmm.results import plots
from sm_nagmm.results.nagmm.candidate_tables import (
    estimates_table,
    further_figures,
    impact_names,
    main_figures,
)
from sm_nagmm.results.nagmm.results import NAGMMResults
from sm_nagmm.results.nagmm.summary import (
    GUARD_NOTE,
    cluster_notes,
    coverage_note,
    guard_cell,
)
from sm_nagmm.results.tables.report import PagedReport, Report, Table
from sm_nagmm.results.tables.summary_parts import prose_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NETWORKS_A_TABLE = 5
_NOTES = (
    "Every candidate can be wrong. A network that no rival rejects is not thereby the true one, "
    "and networks that agree may share the same fault.",
    "A small p-value in the J table rejects the row's network: the column's network explains "
    "what it leaves out. Two networks can reject each other. The p-values are not adjusted for "
    "the number of tests.",
    "The adjustment made depends on each network's rho. The adjustment needed does not: it is the "
    "least change in the links under which the naive alpha is not rejected. Both are |d|/|W|.",
    "Standard errors are in parentheses. Alpha depends on the scale of the weights. The "
    "impacts, which are those of the adjusted fits, do not.",
)


class NetworkComparison:
    """The fits of one model on several networks, as :func:`compare_networks` returns them.

    Attributes
    ----------
    fits : dict of NAGMMResults
        The fit on each network, by name.
    j_tests : DataFrame
        Kelejian's J test for each ordered pair: ``statistic``, ``pvalue`` and ``df``, indexed by
        ``null`` and ``alternative``. A small p-value rejects the null network.
        ``j_tests.pvalue.unstack()`` is the square table.
    nobs : int
        The rows of the common sample.
    """

    def __init__(
        self,
        fits: Mapping[str, NAGMMResults],
        j_tests: pd.DataFrame,
        notices: list[NAGMMWarning],
    ) -> None:
        self.fits = dict(fits)
        self.j_tests = j_tests
        self._notices = notices
        self.nobs = self._analysis.description.nobs

    @property
    def _analysis(self) -> Analysis:
        return next(iter(self.fits.values()))._fit.analysis

    @property
    def warnings(self) -> dict[str, list[NAGMMWarning]]:
        """The warnings of each network's adjusted and naive fits."""
        return {
            name: distinct([*self._notices, *fit.warnings, *fit.naive.warnings])
            for name, fit in self.fits.items()
        }

    @lists_keywords
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the comparison as a table with one row a network.

        Parameters
        ----------
        alpha : float
            The significance level of the intervals and of ``required_adjustment``.

        Returns
        -------
        DataFrame
            ``nobs``, ``links``, ``islands`` and ``rho``. ``naive_alpha`` and ``alpha``, each also
            with ``_se``, ``_low`` and ``_high``, and ``naive_on_bound`` and ``on_bound``.
            For each variable x the total impacts
            ``naive_total_x`` and ``total_x``, also with ``_se``; NaN at an unstable estimate.
            The misfit: ``sargan`` and ``hansen``, also with ``_pvalue``, and ``j_rho``.
            ``adjustment_size`` is the adjustment made, and ``required_adjustment`` the least
            under which the naive alpha is not rejected (NaN with several lags).
            ``guard_limit`` says that the adjusted fit is only the limit of the default rho's
            guard, and ``naive_stable`` and ``stable`` that a fit has a stable alpha. The direct
            and indirect impacts are named as the total ones are. With ``error_w``, lambda is in
            ``error_lag`` and ``error_lag_se``.
        """
        check_level(alpha)
        index = pd.Index(list(self.fits), name="network")
        main = pd.DataFrame([main_figures(fit, alpha) for fit in self.fits.values()], index)
        details = pd.DataFrame([further_figures(fit) for fit in self.fits.values()], index)
        return main.join(details)

    @lists_keywords
    def summary(self, alpha: float = 0.05) -> Report:
        """Summarise the fits and the J tests.

        Parameters
        ----------
        alpha : float
            The significance level of the verdict and of the adjustment needed.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        analysis = self._analysis
        frame = self.summary_frame(alpha)
        facts = {name: fit._fit.analysis.facts for name, fit in self.fits.items()}
        if analysis.dependence.is_robust:
            errors = "the same covariance"
        else:
            errors = "heteroskedasticity-robust"
        settings = {
            "Dep. variable": analysis.description.outcome,
            "Observations": f"{self.nobs:,}, the same for every network",
            "Weights": _by_network({name: fact.weights for name, fact in facts.items()}),
            "Std. errors": analysis.options.covariance.words,
            "J tests": f"{errors}; {self._verdict(alpha)}",
        }
        marks = [guard_cell(fit._guard_mark) for fit in self.fits.values()]
        head = prose_table(settings)
        tables = [estimates_table(frame, marks, analysis), self._j_table()]
        pages = []
        for table in tables:
            pages += table.pages(_NETWORKS_A_TABLE)
        notes = [*_NOTES, coverage_note(analysis), *cluster_notes(analysis)]
        if any(marks):
            notes.insert(0, GUARD_NOTE)
        if self.j_tests["pvalue"].isna().any():
            notes.append("A J test shows nan where the rival predicts nothing new.")
        remarks = {"Warnings": [str(x) for x in named_warnings(self.warnings)], "Notes": notes}
        title = f"Candidate networks: {analysis.description.title}"
        return PagedReport(title, [head, *tables], [head, *pages], remarks)

    def _verdict(self, level: float) -> str:
        rejected = (self.j_tests["pvalue"] < level).groupby(level="null", sort=False).any()
        if rejected.all():
            return f"at {100 * level:g}%, every network is rejected by a rival"
        return f"at {100 * level:g}%, no rival rejects {', '.join(rejected.index[~rejected])}"

    def _j_table(self) -> Table:
        rivals = list(self.fits)
        pvalues = self.j_tests["pvalue"]
        rows = []
        for null in self.fits:
            row = [null]
            for rival in rivals:
                if rival == null:
                    row.append("")
                else:
                    row.append(f"{pvalues[null, rival]:.3f}")
            rows.append(row)
        return Table(["J test p-value, against", *rivals], rows)

    @lists_keywords
    def plot(
        self, impact: str | None = None, alpha: float = 0.05, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw a forest plot of the naive and adjusted estimates on each network.

        A remark under a network's name says if the guard set its fit, or if that is unstable.

        Parameters
        ----------
        impact : str, optional
            A variable whose total impact to draw, in place of alpha.
        alpha : float
            The significance level of the intervals.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Figure
        """
        frame = self.summary_frame(alpha)
        description = self._analysis.description
        column = "alpha"
        label = f"alpha ({description.params[description.lead]})"
        if impact is not None:
            names = impact_names(frame) or impact_names(frame, "naive_total_")
            if not names:
                raise InputError(
                    "No fit has impacts: each is unstable, or the model has no reduced form. "
                    "Leave out impact to draw alpha."
                )
            check_option("impact", impact, names)
            column = f"total_{impact}"
            label = f"total impact of {impact}"
        frame["remark"] = [_remark(fit) for fit in self.fits.values()]
        return plots.plot_forest(frame, column, label, alpha, ax)

    def __repr__(self) -> str:
        return f"<NetworkComparison of {', '.join(self.fits)}; see summary()>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def named_warnings(found: Mapping[str, list[NAGMMWarning]]) -> list[NAGMMWarning]:
    """Give each distinct warning once, led by the networks that it concerns."""
    return merged(found.items(), lambda names: f"{', '.join(names)}: ")


def _by_network(phrases: dict[str, str]) -> str:
    if len(set(phrases.values())) == 1:
        return next(iter(phrases.values()))
    return "; ".join(f"{name}: {phrase}" for name, phrase in phrases.items())


def _remark(fit: NAGMMResults) -> str:
    if not fit._fit.is_stable:
        return "unstable"
    return fit._guard_mark
