"""The corrected estimates along a grid of rates of link errors."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_nagmm._checks import lists_keywords
from sm_nagmm._notices import distinct
from sm_nagmm.core.arrays import standard_errors
from sm_nagmm.data.description import Description
from sm_nagmm.estimation.corrected.fit import Findings
from sm_nagmm.exceptions import NAGMMWarning, UnstableWarning, WeakInstrumentWarning
from sm_nagmm.results import storage
from sm_nagmm.results.base_path import BasePath
from sm_nagmm.results.corrected.summary import COVERAGE_NOTE, DROP_NOTE, ORIGIN_NOTE, rejection_note
from sm_nagmm.results.plots import plain_text, prepared_axes, with_legend
from sm_nagmm.results.tables.report import Report, Table, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The warnings that depend on the rates: their short names, and what they mean on a path.
_FLAGS = {WeakInstrumentWarning: "weak instruments", UnstableWarning: "unstable"}
_MEANINGS = {
    WeakInstrumentWarning: "a first-stage F is below 10, so the intervals are unreliable",
    UnstableWarning: "alpha is not between -1 and 1, which speaks against those rates",
}
# A curve through fewer points marks them, or it would suggest values that were not computed.
_POINTS_FOR_A_LINE = 5


class ErrorPath(BasePath):
    """Corrected estimates along a grid of rates of link errors, as ``error_path`` returns them.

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
        self._model_description = description
        self._points = points
        self._false_rate = false_rate

    @property
    def _description(self) -> Description:
        return self._model_description

    @property
    def _index(self) -> pd.Index:
        return self.rates

    @property
    def rates(self) -> pd.MultiIndex:
        """The rates of each point."""
        drops = [point.assumed.p_drop for point in self._points]
        false_rates = [getattr(point.assumed, self._false_rate) for point in self._points]
        return pd.MultiIndex.from_arrays([drops, false_rates], names=["p_drop", self._false_rate])

    @property
    def params(self) -> pd.DataFrame:
        """The estimates, one row for each pair of rates."""
        return self._frame([point.params for point in self._points])

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors, one row for each pair of rates."""
        return self._frame([standard_errors(np.diag(point.covariance)) for point in self._points])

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
            other: [getattr(point.assumed, other) for point in points],
            "hansen": [point.hansen.statistic for point in points],
            "hansen_pvalue": [point.hansen.pvalue for point in points],
            "first_stage_f": [_least_strength(point) for point in points],
            "flags": [_flag_words(point) for point in points],
        }
        return pd.DataFrame(columns, self.rates)

    @property
    def warnings(self) -> list[NAGMMWarning]:
        """The warnings of the model and of the fits."""
        return [*self._description.warnings, *path_warnings(self._points)]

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
        frame = self.summary_frame(alpha).reset_index()
        frame = frame.sort_values([self._false_rate, "p_drop"])
        header = ["p_drop", "p_add", "p_false", *self._interval_header(alpha), "Hansen p"]
        rows = [
            [
                self._point_label(row.p_drop, row.flags),
                f"{row.p_add:.3g}",
                f"{row.p_false:.0%}",
                number(row.alpha),
                number(row.std_error),
                number(row.conf_low),
                number(row.conf_high),
                f"{row.hansen_pvalue:.3f}",
            ]
            for row in frame.itertuples()
        ]
        remarks = {
            "Warnings": [str(notice) for notice in self.warnings],
            "Notes": self._notes(frame),
        }
        title = f"Path of alpha ({self._lead}) over the rates of link errors"
        return Report(title, [Table(header, rows)], remarks)

    def _notes(self, frame: pd.DataFrame) -> list[str]:
        """Write the notes that stand under the summary's table."""
        first = self._points[0]
        last = self._points[-1]

        legend = (
            f"{DROP_NOTE} p_add is the chance that a pair of the uncertainty set without a true "
            "link is reported, and p_false is the share of the set's observed links that is then "
            "false. The last column is the p-value of Hansen's J."
        )
        if (frame["flags"] != "").any():
            legend += " Rows marked ! have a warning."

        start = f"2SLS gives {number(self.two_stage[self._lead])}. "
        if last.start_differs:
            start += last.start_differs
        else:
            start += "That is the estimate at rates of zero."

        covariance = last.cov_options.words
        if first.cov_options.words != covariance:
            covariance += f"; at rates of zero, {first.cov_options.words}"

        notes = [legend, start, f"Standard errors: {covariance}. {COVERAGE_NOTE}"]
        rejection = rejection_note(frame["hansen_pvalue"])
        if rejection:
            notes.append(rejection)
        return [*notes, *last.notes, ORIGIN_NOTE]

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

        name = self._name_to_plot(param)
        frame = self._coefficient_frame(name, alpha).reset_index()
        owns_figure = ax is None
        (ax,) = prepared_axes(ax, 1, (7.2, 4.4))
        for rate, curve in frame.groupby(self._false_rate):
            if rate:
                label = f"{self._false_rate} = {rate:.3g}"
            else:
                label = "no false links"
            _draw_curve(ax, curve, label)
        start_label = "2SLS"
        if self._points[0].start_differs:
            start_label += " (differs from the correction at zero)"
        ax.axhline(self.two_stage[name], color="0.3", ls="--", lw=1, label=start_label)
        flagged = frame[frame["flags"] != ""]
        if len(flagged):
            ax.plot(flagged["p_drop"], flagged["estimate"], "kx", ms=5, label="has a warning")
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.set(
            title=f"Coefficient on {plain_text(name)}, with {100 * (1 - alpha):g}% bands",
            xlabel="assumed share of peers' true weight that is missed, p_drop",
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


def _draw_curve(ax: "Axes", curve: pd.DataFrame, label: str) -> None:
    """Draw the estimates at one rate of false links, with their band."""
    drops = curve["p_drop"]
    marker = ""
    if len(drops) < _POINTS_FOR_A_LINE:
        marker = "o"
    (line,) = ax.plot(drops, curve["estimate"], label=label, marker=marker)
    low = curve["conf_low"]
    high = curve["conf_high"]
    if len(drops) == 1:
        ax.vlines(drops, low, high, color=line.get_color(), alpha=0.5)
    else:
        ax.fill_between(drops, low, high, color=line.get_color(), alpha=0.13, lw=0)


def _least_strength(point: Findings) -> float:
    """Return the least first-stage F, passing over those that could not be computed."""
    return np.fmin.reduce(list(point.strengths.values()))


def _flag_words(point: Findings) -> str:
    return ", ".join(flag for kind, flag in _FLAGS.items() if _has(point, kind))


def _has(point: Findings, kind: type[NAGMMWarning]) -> bool:
    return any(type(notice) is kind for notice in point.warnings)


def path_warnings(points: list[Findings]) -> list[NAGMMWarning]:
    """Give each warning once; those that depend on the rates say where they hold."""
    shared = []
    for point in points:
        shared += [notice for notice in point.warnings if type(notice) not in _FLAGS]
    found = distinct(shared)
    for kind, meaning in _MEANINGS.items():
        drops = [point.assumed.p_drop for point in points if _has(point, kind)]
        if not drops:
            continue
        span = f"{min(drops):.3g}"
        if max(drops) > min(drops):
            span += f" to {max(drops):.3g}"
        found.append(kind(f"At {len(drops)} of {len(points)} points (p_drop = {span}), {meaning}."))
    return found
