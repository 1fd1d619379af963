"""The plot of the criterion and of alpha along the network's parameters."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sm_nagmm._checks import critical_value
from sm_nagmm.core.arrays import Floats
from sm_nagmm.estimation.family.fit import FamilyFit
from sm_nagmm.results.plots import GivenAxes, plain_text, prepared_axes, with_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = ["#1f5f9f", "#b5402a", "#2e7d4f", "#8456a3", "#b8860b", "#3f8f9f"]
_THICK: dict[str, Any] = {"linewidth": 7, "alpha": 0.25, "solid_capstyle": "butt"}


def plot_profiles(fit: FamilyFit, level: float, given: GivenAxes) -> "Figure":
    """Draw each parameter's profile and alpha along it, with the intervals marked."""
    findings = fit.findings
    critical = critical_value(level)
    interval_name = f"{100 * (1 - level):g}% interval"
    left, right = prepared_axes(given, 2, (9.5, 4.1))
    range_name = interval_name
    if findings.no_spillover.pvalue > level:
        range_name += " (all values, as there may be no spillover)"
    shown = len(findings.profiles)
    if shown == 2:  # The second share is one less the first.
        shown = 1
    intervals = findings.intervals(level)
    for i, profile in enumerate(findings.profiles[:shown]):
        for ax, curve in ((left, profile.statistics), (right, fit.alphas(profile))):
            colour = _COLOURS[i % len(_COLOURS)]
            if shown == 1:
                ax.plot(profile.values, curve, color=colour)
                ax.axvspan(*intervals[i], color=colour, alpha=0.13, lw=0, label=range_name)
            else:
                name = plain_text(findings.network_names[i])
                ax.plot(profile.values, curve, color=colour, label=name)
                _thicken(ax, profile.values, curve, intervals[i], colour)
    if shown > 1:
        left.plot([], [], color="0.4", label=range_name, **_THICK)
    left.axhline(critical**2, color="0.3", linestyle="--", linewidth=1, label="critical value")
    estimates = findings.network_params[:shown]
    left.plot(estimates, np.zeros(shown), "o", color="black", clip_on=False, label="estimate")
    right.plot(estimates, np.full(shown, fit.alpha), "o", color="black")
    right.vlines(estimates, *fit.intervals(level)[fit.description.lead], color="black")

    axis_name = "share of the candidate"
    if shown == 1:
        axis_name = plain_text(findings.labels[0])
    lead = plain_text(fit.description.params[fit.description.lead])
    left.set(title="Rise of the criterion", xlabel=axis_name, ylabel="chi-square (root scale)")
    right.set(ylabel=f"alpha, with its {interval_name}")
    right.set(title=f"Coefficient on {lead}", xlabel=axis_name)
    _use_root_scale(left)
    return with_legend(left, given is None)


def _thicken(
    ax: "Axes", values: Floats, curve: Floats, interval: tuple[float, float], colour: str
) -> None:
    """Mark an interval on its own curve, since the shadings of several would overlap."""
    low, high = interval
    inside = np.array([low, *values[(low < values) & (values < high)], high])
    ax.plot(inside, np.interp(inside, values, curve), color=colour, **_THICK)


def _use_root_scale(ax: "Axes") -> None:
    """Space the axis by square roots, so that a steep rise does not hide the critical value."""
    from matplotlib.ticker import MaxNLocator

    top = ax.get_ylim()[1]
    ax.set_ylim(0, top)
    ax.set_yscale("function", functions=(lambda y: np.sqrt(np.maximum(y, 0)), np.square))
    root_ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, np.sqrt(top))
    ax.set_yticks(root_ticks[root_ticks <= np.sqrt(top)] ** 2)
