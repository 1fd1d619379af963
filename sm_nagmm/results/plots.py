"""Plots of the path, of the sensitivity curve, and of the candidate networks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd

from sm_nagmm._checks import critical_value
from sm_nagmm.core.arrays import Floats
from sm_nagmm.exceptions import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

GivenAxes: TypeAlias = "Axes | Sequence[Axes] | Floats | None"
_COLOUR = "#1f5f9f"
_NAIVE_COLOUR = "#b5402a"
_NAIVE: dict[str, Any] = {"color": _NAIVE_COLOUR, "linestyle": "--", "linewidth": 1}
_FITTED: dict[str, Any] = {"color": "0.3", "linestyle": ":", "linewidth": 1}
_ON_BOUND: dict[str, Any] = {"color": "black", "marker": "x", "linestyle": "", "zorder": 4}


class PathPoint(NamedTuple):
    """One rho, with the values that the three panels of the path show."""

    rho: float
    estimate: float
    fit_improvement: float
    j_rho: float


def prepared_axes(given: GivenAxes, count: int, size: tuple[float, float]) -> list["Axes"]:
    """Return the user's axes, or those of a new figure, in the package's style."""
    if given is None:
        from matplotlib import pyplot

        given = pyplot.subplots(1, count, figsize=size, layout="constrained")[1]
    axes = list(np.ravel(np.array(given, dtype=object)))
    if len(axes) != count:
        raise InputError(f"The plot needs {count} matplotlib axes, but got {len(axes)}.")
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def plain_text(text: str) -> str:
    """Escape a name, so that matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def curve_marker(points: int) -> str:
    """Mark the points of a curve that has too few to show its shape."""
    if points < 5:
        return "o"
    return ""


def with_legend(ax: "Axes", owns_figure: bool) -> "Figure":
    """Put the legend below the axes, where it can hide nothing."""
    figure = cast("Figure", ax.figure)
    entries = ax.get_legend_handles_labels()
    style: dict[str, Any] = {"frameon": False, "fontsize": "small"}
    if owns_figure:
        figure.legend(*entries, loc="outside lower center", ncols=len(entries[0]), **style)
    else:
        ax.legend(*entries, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, **style)
    return figure


def _marked(label: str, guard_mark: str) -> str:
    if guard_mark:
        return f"{label} ({guard_mark})"
    return label


def plot_path(
    frame: pd.DataFrame,
    name: str,
    band: str,
    naive: PathPoint,
    fitted: PathPoint | None,
    guard_mark: str,
    given: GivenAxes,
) -> "Figure":
    """Draw a coefficient, r(rho) and J(rho), with the naive and the fitted values."""
    frame = frame[np.isfinite(frame.index)].sort_index()
    if frame.empty:
        raise InputError("The path has no finite rho to draw: nothing can be adjusted.")
    rho = frame.index.to_numpy()
    axes = prepared_axes(given, 3, (11, 3.9))
    panels = {
        "estimate": plain_text(name),
        "fit_improvement": r"Share of the misfit removed, $r(\rho)$",
        "j_rho": r"Moment misfit, $J(\rho)$",
    }
    for ax, (column, title) in zip(axes, panels.items(), strict=True):
        ax.plot(rho, frame[column], color=_COLOUR, label="adjusted", marker=curve_marker(len(rho)))
        ax.axhline(getattr(naive, column), label="naive", **_NAIVE)
        ax.set(xscale="log", title=title, xlabel=r"penalty $\rho$ (smaller: more adjustment)")
        if fitted is not None:
            # An infinite rho stands one step beyond the end of the path.
            if np.isfinite(fitted.rho):
                place = fitted.rho
            else:
                place = 3 * rho[-1]
            label = _marked(rf"fitted, $\rho$ = {fitted.rho:.3g}", guard_mark)
            ax.axvline(place, **_FITTED)
            ax.plot(place, getattr(fitted, column), "o", color="black", zorder=5, label=label)
    _draw_band(axes[0], frame, band, [x.estimate for x in (naive, fitted) if x is not None])
    return with_legend(axes[0], given is None)


def _draw_band(ax: "Axes", frame: pd.DataFrame, label: str, marked: list[float]) -> None:
    """Draw the intervals where they are valid, and mark the estimates that have a warning."""
    on_bound = frame["on_bound"]
    low = frame["conf_low"].mask(on_bound)
    high = frame["conf_high"].mask(on_bound)
    if not on_bound.all():
        ax.fill_between(frame.index, low, high, color=_COLOUR, alpha=0.15, lw=0, label=label)
    if on_bound.any():
        ax.plot(frame["estimate"][on_bound], markersize=5, label="on a bound", **_ON_BOUND)
    flagged = (frame["flags"] != "") & ~on_bound
    if flagged.any():
        ax.plot(frame["estimate"][flagged], "k^", mfc="none", markersize=4, label="has a warning")
    # Where the criterion is nearly flat the band explodes, which would flatten the curve.
    values = np.append(frame["estimate"], marked)
    room = np.nanmax(values) - np.nanmin(values) + 1.5 * (high - low).median()
    bottom, top = ax.get_ylim()
    if room > 0:
        ax.set_ylim(max(bottom, np.nanmin(values) - room), min(top, np.nanmax(values) + room))
    _hide_rounding(ax)


def _hide_rounding(ax: "Axes") -> None:
    """Widen an axis so narrow that it would draw a flat line's rounding as a move."""
    bottom, top = ax.get_ylim()
    middle = (bottom + top) / 2
    if top - bottom < 1e-6 * abs(middle):
        ax.set_ylim(middle - 0.1 * abs(middle), middle + 0.1 * abs(middle))


def plot_sensitivity(
    required: pd.Series,
    name: str,
    fitted: float,
    guard_mark: str,
    budget: float | None,
    given: GivenAxes,
) -> "Figure":
    """Draw the adjustment that each hypothesised value requires, and mark the fit and a budget."""
    (ax,) = prepared_axes(given, 1, (6, 4.1))
    finite = required[np.isfinite(required)].sort_index()
    ax.plot(required.sort_index().replace(np.inf, np.nan), color=_COLOUR, label="required")
    label = f"fitted estimate, {fitted:.3g}"
    if guard_mark:
        label = _marked(f"fitted, {fitted:.3g}", guard_mark)
    ax.axvline(fitted, label=label, **_FITTED)
    # The curve has a pole at zero, which would flatten the rest.
    top = 0.0
    if len(finite):
        top = 1.5 * finite.quantile(0.9)
    if budget is not None:
        top = max(top, 1.3 * budget)
    if top > 0:
        ax.set_ylim(-0.02 * top, top)
    if budget is not None:
        ax.axhline(budget, label="budget", **_NAIVE)
    ax.set(
        title="Network error needed to make a value plausible",
        xlabel=f"hypothesised true coefficient on {plain_text(name)}",
        ylabel="required adjustment, |d| / |W|",
    )
    return with_legend(ax, given is None)


def plot_forest(
    frame: pd.DataFrame, column: str, name: str, alpha: float, given: GivenAxes
) -> "Figure":
    """Draw each row's naive and adjusted ``column``, with intervals from the ``_se`` columns.

    The column ``remark`` holds what to write under each network's name.
    """
    (ax,) = prepared_axes(given, 1, (6.4, 1.6 + 0.5 * len(frame)))
    styles: dict[str, dict[str, Any]] = {
        "naive_": {"label": "naive", "color": _NAIVE_COLOUR, "fmt": "s", "mfc": "white"},
        "": {"label": "adjusted", "color": _COLOUR, "fmt": "o"},
    }
    marked = []
    for (prefix, style), shift in zip(styles.items(), (-0.13, 0.13), strict=True):
        # A column is absent if no network has that estimate.
        shown = frame.reindex(columns=[prefix + column, f"{prefix}{column}_se"])
        values, errors = shown.to_numpy().T
        places = np.arange(len(frame)) + shift
        on_bound = frame[f"{prefix}on_bound"].to_numpy()
        margins = np.where(on_bound, 0, critical_value(alpha) * errors)
        ax.errorbar(values, places, xerr=margins, **style)
        marked += list(zip(values[on_bound], places[on_bound], strict=True))
    if marked:
        ax.plot(*np.transpose(marked), markersize=9, label="on a bound", **_ON_BOUND)
    ax.axvline(0, color="0.6", linewidth=0.8, zorder=0)
    labels = []
    for network, remark in frame["remark"].items():
        label = plain_text(network)
        if remark:
            label += f"\n({remark})"
        labels.append(label)
    ax.set_yticks(range(len(frame)), labels)
    ax.set_ylim(len(frame) - 0.5, -0.5)
    ax.set_xlabel(f"{plain_text(name)}, with {100 * (1 - alpha):g}% intervals")
    return with_legend(ax, given is None)
