"""The corrected estimates along a grid of error rates."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_option, lists_keywords
from sm_nagmm.core.arrays import Floats, standard_errors
from sm_nagmm.data.description import Description
from sm_nagmm.estimation.corrected.fit import Findings
from sm_nagmm.exceptions import NAGMMWarning, UnstableWarning, WeakInstrumentWarning
from sm_nagmm.results import storage
from sm_nagmm.results.corrected.summary import COVERAGE_NOTE, ORIGIN_NOTE, rejection_note
from sm_nagmm.results.plots import plain_text, prepared_axes, with_legend
from sm_nagmm.results.tables.report import Report, Table, number
from sm_nagmm.results.tables.summary_parts import interval_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FLAGS = {WeakInstrumentWarning: "weak instruments", UnstableWarning: "unstable"}
_MEANINGS = {
    WeakInstrumentWarning: "a first-stage F is below 10, so the intervals are unreliable",
    UnstableWarning: "alpha is not between -1 and 1, which speaks against those rates",
}


class ErrorPath:
    """Corrected estimates along a grid of error rates, as ``error_path`` returns them.

    Every frame is indexed by ``p_drop`` and by ``p_add``, or ``p_false`` if that was given. The
    path holds no data.

    Examples
    --------
    >>> from sm_nagmm import simulate
    >>> design = simulate.paper_design(2000, p_drop=0.3, seed=1)
    >>> path = design.model(design.draw(seed=2)).error_path([0, 0.15, 0.3])
    >>> bool(path.params["W_y"].is_monotonic_increasing)
    True
    """

    def __init__(self, description: Description, points: list[Findings], false_rate: str) -> None:
        self._description = description
        self._points = points
        self._false_rate = false_rate

    @property
    def rates(self) -> pd.MultiIndex:
        """The rates of each point."""
        names = ["p_drop", self._false_rate]
        levels = [[getattr(x.assumed, name) for x in self._points] for name in names]
        return pd.MultiIndex.from_arrays(levels, names=names)

    def _frame(self, rows: list[Floats]) -> pd.DataFrame:
        return pd.DataFrame(np.array(rows), self.rates, self._description.params)

    @property
    def params(self) -> pd.DataFrame:
        """The estimates, one row for each pair of rates."""
        return self._frame([point.params for point in self._points])

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors, one row for each pair of rates."""
        return self._frame([standard_errors(np.diag(x.covariance)) for x in self._points])

    @property
    def two_stage(self) -> pd.Series:
        """The 2SLS estimates on the observed network."""
        return pd.Series(self._points[0].two_stage, self._description.params, copy=True)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """The other measure of false links, Hansen's J, the least first-stage F, and any flags."""
        points = self._points
        if self._false_rate == "p_add":
            other = "p_false"
        else:
            other = "p_add"
        columns = {
            other: [getattr(x.assumed, other) for x in points],
            "hansen": [x.hansen.statistic for x in points],
            "hansen_pvalue": [x.hansen.pvalue for x in points],
            "first_stage_f": [np.fmin.reduce(list(x.strengths.values())) for x in points],
            "flags": [
                ", ".join(flag for kind, flag in _FLAGS.items() if _has(x, kind)) for x in points
            ],
        }
        return pd.DataFrame(columns, self.rates)

    @property
    def warnings(self) -> list[NAGMMWarning]:
        """The warnings of the model and of the fits."""
        return [*self._description.warnings, *path_warnings(self._points)]

    @property
    def _lead(self) -> str:
        return self._description.params[self._description.lead]

    def _coefficient_frame(self, name: str, alpha: float) -> pd.DataFrame:
        return interval_frame(self.params[name], self.bse[name], alpha).join(self.diagnostics)

    @lists_keywords
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the spillover coefficient and the diagnostics.

        Parameters
        ----------
        alpha : float
            The significance level of the intervals.

        Returns
        -------
        DataFrame
            ``alpha``, ``std_error``, ``conf_low``, ``conf_high``, and the columns of
            :attr:`diagnostics`.
        """
        return self._coefficient_frame(self._lead, alpha).rename(columns={"estimate": "alpha"})

    @lists_keywords
    def summary(self, alpha: float = 0.05) -> Report:
        """Print the path as a table.

        Parameters
        ----------
        alpha : float
            The significance level of the intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_html`` and ``as_latex``.
        """
        frame = self.summary_frame(alpha).reset_index().sort_values([self._false_rate, "p_drop"])
        header = ["p_drop", "p_add", "false", "alpha", "std err"]
        header += [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", "P(J)"]
        rows = [
            [
                f"{row.p_drop:.3g}{' !' * bool(row.flags)}",
                f"{row.p_add:.3g}",
                f"{row.p_false:.0%}",
                *map(number, (row.alpha, row.std_error, row.conf_low, row.conf_high)),
                f"{row.hansen_pvalue:.3f}",
            ]
            for row in frame.itertuples()
        ]
        first = self._points[0]
        last = self._points[-1]
        errors = last.cov_options.words
        if first.cov_options.words != errors:
            errors += f"; at rates of zero, {first.cov_options.words}"
        notes = [
            "p_drop is the share of true links missed, p_add the chance of a false link on a pair "
            "of the uncertainty set, and 'false' the share of its observed links that is then "
            "false. P(J) is the p-value of Hansen's J."
            + " Rows marked ! have a warning."
            * bool((frame["flags"] != "").any()),
            f"2SLS gives {number(self.two_stage[self._lead])}. "
            + (last.start_differs or "That is the estimate at rates of zero."),
            f"Standard errors: {errors}. {COVERAGE_NOTE}",
            *filter(None, [rejection_note(frame["hansen_pvalue"])]),
            *last.notes,
            ORIGIN_NOTE,
        ]
        remarks = {"Warnings": [str(notice) for notice in self.warnings], "Notes": notes}
        title = f"Path of alpha ({self._lead}) over the rates of link errors"
        return Report(title, [Table(header, rows)], remarks)

    @lists_keywords
    def plot(
        self, param: str | None = None, *, alpha: float = 0.05, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw a coefficient against the share of links missed, with a curve for each false rate.

        Parameters
        ----------
        param : str, optional
            The coefficient to draw; by default the spillover coefficient.
        alpha : float
            The significance level of the pointwise bands.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from matplotlib.ticker import PercentFormatter

        name = param or self._lead
        check_option("param", name, self._description.params)
        frame = self._coefficient_frame(name, alpha).reset_index()
        owns_figure = ax is None
        (ax,) = prepared_axes(ax, 1, (7.2, 4.4))
        for rate, curve in frame.groupby(self._false_rate):
            if rate:
                label = f"{self._false_rate} = {rate:.3g}"
            else:
                label = "no false links"
            x = curve["p_drop"]
            band = (curve["conf_low"], curve["conf_high"])
            (line,) = ax.plot(x, curve["estimate"], label=label, marker="o" * (len(x) < 5))
            if len(x) == 1:
                ax.vlines(x, *band, color=line.get_color(), alpha=0.5)
            else:
                ax.fill_between(x, *band, color=line.get_color(), alpha=0.13, lw=0)
        differs = " (not the start)" * bool(self._points[0].start_differs)
        ax.axhline(self.two_stage[name], color="0.3", ls="--", lw=1, label=f"2SLS{differs}")
        flagged = frame[frame["flags"] != ""]
        if len(flagged):
            ax.plot(flagged["p_drop"], flagged["estimate"], "kx", ms=5, label="has a warning")
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.set(
            title=f"Coefficient on {plain_text(name)}, with {100 * (1 - alpha):g}% bands",
            xlabel="assumed share of true links missed, p_drop",
            ylabel="corrected estimate",
        )
        return with_legend(ax, owns_figure)

    @lists_keywords
    def save(self, fname: storage.File, remove_data: bool = False) -> None:
        """Save the path as a pickle, which :func:`sm_nagmm.load` opens.

        Parameters
        ----------
        fname : path or binary file
            Where to write.
        remove_data : bool
            Accepted as for other results; the path holds no data.
        """
        storage.save(self, fname)

    def __getstate__(self) -> dict[str, Any]:
        return storage.pack(
            description=self._description, points=self._points, false_rate=self._false_rate
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        ErrorPath.__init__(self, **storage.unpack(state))

    def __repr__(self) -> str:
        return f"<ErrorPath of {self._lead} over {len(self._points)} pairs of rates; see summary()>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _has(point: Findings, kind: type[NAGMMWarning]) -> bool:
    return any(type(notice) is kind for notice in point.warnings)


def path_warnings(points: list[Findings]) -> list[NAGMMWarning]:
    """Give each warning once; those that depend on the rates say where they hold."""
    shared = {str(x): x for point in points for x in point.warnings if type(x) not in _FLAGS}
    found = list(shared.values())
    for kind, meaning in _MEANINGS.items():
        at = [point.assumed.p_drop for point in points if _has(point, kind)]
        if at:
            span = f"{min(at):.3g}" + f" to {max(at):.3g}" * (max(at) > min(at))
            found.append(
                kind(f"At {len(at)} of {len(points)} points (p_drop = {span}), {meaning}.")
            )
    return found
