"""The figures of each candidate network's fit, as a data frame and as a printed table."""

import numpy as np
import pandas as pd

from sm_nagmm.estimation.nagmm.analysis import Analysis
from sm_nagmm.estimation.nagmm.rho_choice import AT_LIMIT
from sm_nagmm.exceptions import InputError, UnstableError
from sm_nagmm.results.nagmm.results import NAGMMResults
from sm_nagmm.results.nagmm.summary import GUARD_ROW
from sm_nagmm.results.tables.report import Table, number


def main_figures(fit: NAGMMResults, alpha: float) -> dict[str, float]:
    """Return a network's size, its estimates of alpha, its total impacts and its misfit."""
    sample = fit._fit.inputs.sample
    lead = fit._fit.description.lead
    row = {"nobs": fit.nobs, "links": sample.sent.nnz, "islands": int(sample.is_island.sum())}
    row["rho"] = fit.rho
    both = {"naive_": fit.naive, "": fit}
    for prefix, each in both.items():
        line = each.summary_frame(alpha).iloc[lead]
        ends = {"": "estimate", "_se": "std_error", "_low": "conf_low", "_high": "conf_high"}
        row |= {f"{prefix}alpha{end}": line[source] for end, source in ends.items()}
        row[f"{prefix}on_bound"] = each.on_bound
    row |= _impacts(fit, "total")
    for name, test in {"sargan": fit.sargan, "hansen": fit.hansen}.items():
        row |= {name: test.statistic, f"{name}_pvalue": test.pvalue}
    try:
        needed = fit.required_adjustment(fit.naive.alpha, alpha).iloc[0]
    except (NotImplementedError, InputError):  # Several lags, or too few clusters for the test.
        needed = np.nan
    return row | {
        "j_rho": fit.j_rho,
        "adjustment_size": fit.adjustment_size,
        "required_adjustment": needed,
    }


def _impacts(fit: NAGMMResults, kind: str) -> dict[str, float]:
    """Return one kind of impact of the naive and the adjusted fit, with standard errors."""
    row = {}
    for prefix, each in {"naive_": fit.naive, "": fit}.items():
        try:
            impacts = each.impacts()
        except (UnstableError, NotImplementedError):  # There is no reduced form.
            continue
        for name, line in impacts.iterrows():
            row[f"{prefix}{kind}_{name}"] = line[kind]
            row[f"{prefix}{kind}_{name}_se"] = line[f"{kind}_se"]
    return row


def further_figures(fit: NAGMMResults) -> dict[str, float]:
    """Return what qualifies a fit, its lambda, and its direct and indirect impacts."""
    row: dict[str, float] = {
        "guard_limit": fit._guard_mark == AT_LIMIT,
        "naive_stable": fit._naive_fit.is_stable,
        "stable": fit._fit.is_stable,
    }
    term = fit._fit.analysis.error_term
    if term is not None:
        row["error_lag"] = term.value
        row["error_lag_se"] = term.standard_error
    return row | _impacts(fit, "direct") | _impacts(fit, "indirect")


def impact_names(frame: pd.DataFrame, prefix: str = "total_") -> list[str]:
    """List the variables that have a column of impacts with the given prefix."""
    totals = [x for x in frame.columns if x.startswith(prefix) and f"{x}_se" in frame.columns]
    return [column.removeprefix(prefix) for column in totals]


def _estimate_rows(
    frame: pd.DataFrame, label: str, column: str, if_absent: list[str]
) -> list[list[str]]:
    """Return a row of estimates and one of standard errors, with words for what is absent."""
    values = [label]
    errors = [""]
    for value, error, words in zip(frame[column], frame[f"{column}_se"], if_absent, strict=True):
        if np.isnan(value):
            values.append(words)
            errors.append("")
        elif np.isnan(error):
            values.append(number(value))
            errors.append("(none)")
        else:
            values.append(number(value))
            errors.append(f"({number(error)})")
    return [values, errors]


def _impact_rows(frame: pd.DataFrame) -> list[list[str]]:
    if_absent = np.where(frame["stable"], "", "unstable").tolist()
    rows = []
    for name in impact_names(frame):
        for kind in ("direct", "indirect", "total"):
            label = f"{kind.capitalize()} impact, {name}"
            rows += _estimate_rows(frame, label, f"{kind}_{name}", if_absent)
    if not rows and any(if_absent):
        rows.append(["Impacts", *if_absent])
    return rows


def estimates_table(frame: pd.DataFrame, marks: list[str], analysis: Analysis) -> Table:
    """Print the figures with a column for each network. ``marks`` are the guard's."""
    rows = [
        ["Links", *(f"{count:,}" for count in frame["links"])],
        ["Islands", *(f"{count:,}" for count in frame["islands"])],
    ]
    blanks = [""] * len(frame)
    rows += _estimate_rows(frame, "Naive alpha", "naive_alpha", blanks)
    rows += _estimate_rows(frame, "Adjusted alpha", "alpha", blanks)
    if any(marks):
        rows.append([GUARD_ROW, *marks])
    if "error_lag" in frame:
        rows += _estimate_rows(frame, "Error lambda", "error_lag", blanks)
    rows += _impact_rows(frame)
    if analysis.dependence.is_robust:
        test = "hansen"
    else:
        test = "sargan"
    figures = {
        f"Naive misfit, {test.capitalize()} J": (test, ".3f"),
        "  its p-value": (f"{test}_pvalue", ".3f"),
        "Penalty rho": ("rho", ".4g"),
        "Misfit left, J(rho)": ("j_rho", ".3f"),
        "Adjustment made": ("adjustment_size", ".4f"),
        "Adjustment needed": ("required_adjustment", ".4f"),
    }
    for label, (column, style) in figures.items():
        if frame[column].notna().any():
            rows.append([label, *(format(x, style) for x in frame[column])])
    return Table(["", *frame.index], rows)
