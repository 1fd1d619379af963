"""Plots of the path and of the sensitivity curve."""

from typing import Any

import numpy as np
import pandas as pd

from sm_nagmm.exceptions import InputError

_COLOUR, _NAIVE_COLOUR = "#1f5f9f", "#b5402a"


def _axes(given: Any, count: int, size: tuple[float, float]) -> Any:
    if given is None:
        from matplotlib import pyplot

        given = pyplot.subplots(1, count, figsize=size, layout="constrained")[1]
    axes = np.ravel(given)
    if len(axes) != count:
        raise InputError(f"The plot needs {count} matplotlib axes, but got {len(axes)}.")
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def _plain(text: str) -> str:
    return text.replace("$", r"\$")


def plot_path(
    frame: pd.DataFrame,
    name: str,
    band: str,
    naive: tuple[float, float, float],
    chosen_rho: float | None,
    axes: Any,
) -> Any:
    """Draw a coefficient, r(rho) and J(rho); ``naive`` holds the three at infinite rho."""
    frame = frame[np.isfinite(frame.index)].sort_index()
    if frame.empty:
        raise InputError("The path has no finite rho to draw: nothing can be adjusted.")
    rho, axes = frame.index.to_numpy(), _axes(axes, 3, (11, 3.6))
    panels = {
        "estimate": _plain(name),
        "fit_improvement": r"Share of the misfit removed, $r(\rho)$",
        "j_rho": r"Moment misfit, $J(\rho)$",
    }
    for ax, (column, title), level in zip(axes, panels.items(), naive, strict=True):
        ax.plot(rho, frame[column], color=_COLOUR, label="adjusted", marker="o" * (len(rho) < 5))
        ax.axhline(level, color=_NAIVE_COLOUR, linestyle="--", linewidth=1, label="naive")
        if chosen_rho is not None and rho[0] <= chosen_rho <= rho[-1]:
            ax.axvline(chosen_rho, color="0.4", linestyle=":", linewidth=1, label=r"fitted $\rho$")
        ax.set(xscale="log", title=title, xlabel=r"penalty $\rho$ (smaller: more adjustment)")
    first = axes[0]
    first.fill_between(
        rho, frame["conf_low"], frame["conf_high"], color=_COLOUR, alpha=0.15, lw=0, label=band
    )
    flagged = frame[frame["flags"] != ""]
    if len(flagged):
        first.plot(flagged.index, flagged["estimate"], "kx", markersize=4, label="has a warning")
    axes[1].legend(*first.get_legend_handles_labels(), frameon=False, fontsize="small")
    return first.figure


def plot_sensitivity(required: pd.Series, name: str, budget: float | None, ax: Any) -> Any:
    (ax,) = _axes(ax, 1, (6, 3.8))
    finite = required[np.isfinite(required)].sort_index()
    ax.plot(required.sort_index().replace(np.inf, np.nan), color=_COLOUR)
    # The curve has a pole at zero, which would flatten the rest.
    top = max(1.5 * finite.quantile(0.9) if len(finite) else 0, 1.3 * (budget or 0))
    if top > 0:
        ax.set_ylim(-0.02 * top, top)
    if budget is not None:
        ax.axhline(budget, color=_NAIVE_COLOUR, linestyle="--", linewidth=1, label="budget")
        ax.legend(frameon=False)
    ax.set(
        title="Network error needed to make a value plausible",
        xlabel=f"hypothesised true coefficient on {_plain(name)}",
        ylabel="required adjustment, |d| / |G|",
    )
    return ax.figure
