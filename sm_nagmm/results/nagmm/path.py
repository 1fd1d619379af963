"""The estimates along a grid of penalties."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias, get_args

import numpy as np
import pandas as pd
from tqdm import tqdm

from sm_nagmm._checks import check_option, lists_keywords
from sm_nagmm._notices import distinct, keeping, merged, muted, warn
from sm_nagmm.core.arrays import Floats
from sm_nagmm.data.description import Description
from sm_nagmm.data.outcome_loop import Horizon
from sm_nagmm.estimation.estimate import share_feedbacks
from sm_nagmm.estimation.nagmm.analysis import Analysis
from sm_nagmm.estimation.nagmm.fit import Fit
from sm_nagmm.estimation.nagmm.flags import FLAGS
from sm_nagmm.estimation.nagmm.path_variances import share_covariances, without_covariance
from sm_nagmm.estimation.nagmm.steps import fits_at, read_rho
from sm_nagmm.exceptions import InputError, NAGMMWarning, UnstableWarning
from sm_nagmm.results import plots, storage
from sm_nagmm.results.base_path import BasePath
from sm_nagmm.results.nagmm import saved_fits
from sm_nagmm.results.nagmm.summary import METHODS, RHO_NOTE, coverage_note, error_notes, is_held
from sm_nagmm.results.tables.impacts import impact_frame
from sm_nagmm.results.tables.report import Report, Table, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Rhos: TypeAlias = float | str | Sequence[float | str] | Floats | pd.Index | None
_PROGRESS_DELAY_SECONDS = 2


class RhoPath(BasePath):
    """Estimates and diagnostics along a grid of penalties, as ``rho_path`` returns them.

    A path that stays flat while r(rho) rises says that the conclusion does not rest on the
    uncertain links. Standard errors are computed when first used.

    Examples
    --------
    >>> import numpy as np
    >>> from sm_nagmm import SARNAGMM, simulate
    >>> design = simulate.paper_design(300, p_add=0.05, seed=1)
    >>> model = design.model(design.draw(seed=2))
    >>> path = model.rho_path([1, 100, np.inf])
    >>> path.params.shape
    (3, 4)
    >>> bool(path.fit_improvement.is_monotonic_decreasing)
    True
    """

    def __init__(
        self, model: Any, analysis: Analysis, rhos: Rhos, chosen: Fit | None, guard_mark: str = ""
    ) -> None:
        if rhos is None:
            grid = analysis.problem.penalty_scale.grid()
        else:
            given = np.ravel(np.array(rhos, dtype=object))
            grid = pd.unique(np.array([read_rho(analysis, rho) for rho in given]))
            if not len(grid):
                raise InputError("rhos is empty. Leave it out for a grid placed from the data.")
        self.model = model
        self._analysis = analysis
        self._chosen = None
        if chosen is not None:
            self._chosen = _figures(chosen)
        self._guard_mark = guard_mark
        self._fits = fits_at(analysis, grid)
        for notice in self._by_rho([fit.flags for fit in self._fits]):
            warn(notice)

    def _by_rho(self, notices: list[list[NAGMMWarning]]) -> list[NAGMMWarning]:
        """Give each warning once, with the values of rho at which it holds."""

        def where(rhos: list[float]) -> str:
            span = f"{min(rhos):.3g}"
            if len(rhos) > 1:
                span += f" to {max(rhos):.3g}"
            return f"At rho = {span} ({len(rhos)} of {len(notices)} values): "

        return merged(zip(self.rhos, notices, strict=True), where)

    @cached_property
    def rhos(self) -> pd.Index:
        """The penalties."""
        return pd.Index([fit.solution.rho for fit in self._fits], name="rho")

    @property
    def _index(self) -> pd.Index:
        return self.rhos

    @property
    def _description(self) -> Description:
        return self._analysis.description

    @property
    def params(self) -> pd.DataFrame:
        """The estimates, one row for each rho."""
        return self._frame([fit.solution.params for fit in self._fits])

    def _with_covariances(self) -> list[Fit]:
        waiting = without_covariance(self._fits)
        if waiting:
            with keeping([]), muted():
                share_covariances(waiting)
                for fit in _progress(without_covariance(waiting), "Standard errors"):
                    fit.settle_covariance()
            for notice in self._by_rho([fit.covariance.warnings for fit in self._fits]):
                warn(notice)
        return self._fits

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors, one row for each rho."""
        return self._frame([fit.bse for fit in self._with_covariances()])

    @property
    def diagnostics(self) -> pd.DataFrame:
        """J(rho), r(rho), the size of the adjustment, the criterion, and any warning flags."""
        fits = self._fits
        columns = {
            "j_rho": [fit.j_rho for fit in fits],
            "fit_improvement": [fit.fit_improvement for fit in fits],
            "adjustment_size": [fit.adjustment_size for fit in fits],
            "criterion": [fit.measures.criterion for fit in fits],
            "flags": self.flags,
        }
        return pd.DataFrame(columns, self.rhos)

    @property
    def flags(self) -> pd.Series:
        """Which of "bound", "unstable", "small rho" and "not converged" hold at each rho."""
        texts = []
        for fit in self._fits:
            texts.append(", ".join(FLAGS[type(flag)] for flag in fit.flags))
        return pd.Series(texts, self.rhos, name="flags")

    @property
    def j_rho(self) -> pd.Series:
        """The misfit of the adjusted moments, J(rho)."""
        return self.diagnostics["j_rho"]

    @property
    def fit_improvement(self) -> pd.Series:
        """The share of the naive misfit that the adjustment removes, r(rho)."""
        return self.diagnostics["fit_improvement"]

    @property
    def adjustment_size(self) -> pd.Series:
        """The Frobenius norm of the adjustment over that of the weights."""
        return self.diagnostics["adjustment_size"]

    @property
    def warnings(self) -> list[NAGMMWarning]:
        """The warnings of the model and of the fits."""
        own = [[*fit.flags, *fit.covariance.warnings] for fit in self._with_covariances()]
        shared = [*self._analysis.description.warnings, *self._analysis.warnings]
        return distinct([*shared, *self._by_rho(own)])

    @property
    def _is_held(self) -> bool:
        alphas = self.params[self._lead]
        return len(alphas) > 1 and is_held(self._analysis, alphas.min(), alphas.max())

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
        analysis = self._analysis
        frame = self.summary_frame(alpha)
        header = ["rho", *self._interval_header(alpha)]
        rows = []
        for row in frame.itertuples():
            cells = [
                self._point_label(row.Index, row.flags),
                number(row.alpha),
                number(row.std_error),
                number(row.conf_low),
                number(row.conf_high),
                f"{row.j_rho:.3f}",
                f"{row.fit_improvement:z.3f}",
                f"{row.adjustment_size:.4f}",
            ]
            rows.append(cells)
        notes = [
            f"{RHO_NOTE} rho = inf is the naive estimate.",
            "J(rho) is the misfit of the adjusted moments, r(rho) the share of the naive misfit "
            "removed, and |d|/|W| the size of the adjustment.",
            f"Standard errors: {analysis.options.covariance.words}. {coverage_note(analysis)}",
        ]
        if (frame["flags"] != "").any():
            notes.append("Rows marked ! have a warning.")
        notes += error_notes(analysis) + analysis.notes
        if self._is_held:
            notes.insert(0, "A bound holds alpha still, which is no sign that it is robust.")
        return Report(
            f"Path of alpha ({self._lead}), {METHODS[analysis.options.search.method]} NA-GMM",
            [Table([*header, "J(rho)", "r(rho)", "|d|/|W|"], rows)],
            {"Warnings": [str(notice) for notice in self.warnings], "Notes": notes},
        )

    @lists_keywords
    def plot(
        self,
        param: str | None = None,
        *,
        alpha: float = 0.05,
        axes: "Sequence[Axes] | Floats | None" = None,
    ) -> "Figure":
        """Draw a coefficient with its band and the naive line, r(rho), and J(rho).

        A path taken from results marks their fit, and says if the guard set it. Estimates on a
        bound are crossed, with no band.

        Parameters
        ----------
        param : str, optional
            The coefficient to draw; by default the spillover coefficient.
        alpha : float
            The significance level of the pointwise band.
        axes : three matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        analysis = self._analysis
        name = self._name_to_plot(param)
        position = analysis.description.params.index(name)
        chosen = None
        if self._chosen is not None:
            chosen = _point(self._chosen, position)
        on_bound = [fit.solution.on_bound for fit in self._fits]
        if analysis.options.covariance.pseudo_true:
            target = "pseudo-true"
        else:
            target = "local"
        title = f"Coefficient on {name}"
        if name == self._lead and self._is_held:
            title += ", held by a bound"
        return plots.plot_path(
            self._coefficient_frame(name, alpha).assign(on_bound=on_bound),
            title,
            f"{100 * (1 - alpha):g}% {target} band",
            _point(_figures(self._naive), position),
            chosen,
            self._guard_mark,
            axes,
        )

    @cached_property
    def _naive(self) -> Fit:
        return Fit(self._analysis, self._analysis.naive)

    @lists_keywords
    def impacts(self, alpha: float = 0.05, *, horizon: Horizon = "short") -> pd.DataFrame:
        """Compute the impacts at each rho at which the model is stable.

        Parameters
        ----------
        alpha : float
            The significance level of the intervals.
        horizon : {"short", "long"}
            With ``past(...)`` terms: the effect within the period, or that of a lasting change once
            the outcome has settled.

        Returns
        -------
        DataFrame
            As :meth:`NAGMMResults.impacts`, indexed by rho and variable.
        """
        self._analysis.description.require_linear("impacts")
        check_option("horizon", horizon, get_args(Horizon))
        stable = [fit for fit in self._with_covariances() if fit.is_stable]
        share_feedbacks(stable or self._fits, horizon)  # With no stable fit, this raises the error.
        left_out = len(self._fits) - len(stable)
        if left_out:
            warn(
                UnstableWarning(
                    f"Impacts leave out {left_out} values of rho with an unstable alpha."
                )
            )
        frames = {fit.solution.rho: impact_frame(fit, alpha, horizon) for fit in stable}
        return pd.concat(frames, names=["rho"])

    def remove_data(self) -> None:
        """Compute the standard errors, and then drop everything that grows with the sample."""
        fits = [self._naive, *self._with_covariances()]
        self._naive, *self._fits = saved_fits.without_data(fits, saved_fits.OF_PATH)
        self.model = storage.small_copy(self.model)
        self._analysis = self._naive.analysis

    @lists_keywords
    def save(self, fname: storage.File, remove_data: bool = False) -> None:
        """Save the path as a pickle; see :meth:`NAGMMResults.save`.

        Parameters
        ----------
        fname : path or binary file
            Where to write.
        remove_data : bool
            Leave the data out of the file.
        """
        storage.save(self, fname, remove_data)

    @classmethod
    def load(cls, fname: storage.File) -> "RhoPath":
        """Open a saved path. A pickle can run code, so open only files that you trust.

        Parameters
        ----------
        fname : path or binary file
            What :meth:`save` wrote.

        Returns
        -------
        RhoPath
        """
        return storage.load(fname)

    def __getstate__(self) -> dict[str, Any]:
        fits = [self._naive, *self._fits]
        return saved_fits.pack(self.model, fits, chosen=self._chosen, guard_mark=self._guard_mark)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.model, (self._naive, *self._fits), rest = saved_fits.unpack(state)
        self._analysis = self._naive.analysis
        self._chosen = rest["chosen"]
        self._guard_mark = rest.get("guard_mark", "")
        if isinstance(self._chosen, float):  # Format 1 kept only the fitted rho.
            unknown = np.full(2 + len(self._naive.params), np.nan)
            self._chosen = [self._chosen, *unknown.tolist()]

    def __repr__(self) -> str:
        return f"<RhoPath of {self._lead} over {len(self._fits)} values of rho; see summary()>"


def _figures(fit: Fit) -> list[float]:
    """Return what the plot needs of a fit, as the plain list that saved paths hold."""
    return [fit.solution.rho, fit.fit_improvement, fit.j_rho, *fit.params]


def _point(figures: list[float], position: int) -> plots.PathPoint:
    rho, fit_improvement, j_rho, *params = figures
    return plots.PathPoint(rho, params[position], fit_improvement, j_rho)


def _progress(fits: list[Fit], label: str) -> Iterator[Fit]:
    return iter(tqdm(fits, label, delay=_PROGRESS_DELAY_SECONDS, leave=False, unit="rho"))
