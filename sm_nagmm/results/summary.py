"""What the summary of a fit says."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from sm_nagmm._checks import check_level
from sm_nagmm.core.diagnostics import ChiSquareTest
from sm_nagmm.data.facts import counted
from sm_nagmm.estimation.analysis import Analysis
from sm_nagmm.estimation.fit import Fit
from sm_nagmm.exceptions import InputError
from sm_nagmm.results.report import Report, Table, number

METHODS = {"cu": "continuously updated", "fixed": "fixed-weight", "iterated": "iterated"}
RHO_NOTE = "rho is the penalty on adjusting links; the spillover coefficient is alpha."
_MOST_NAMES = 12


def critical_value(alpha: float) -> float:
    check_level(alpha)
    return float(special.ndtri(1 - alpha / 2))


def coefficient_frame(fit: Fit, alpha: float) -> pd.DataFrame:
    estimate, error = fit.solution.params, fit.bse
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = estimate / error
    margin = critical_value(alpha) * error
    columns = {
        "estimate": estimate,
        "std_error": error,
        "statistic": statistic,
        "pvalue": 2 * special.ndtr(-np.abs(statistic)),
        "conf_low": estimate - margin,
        "conf_high": estimate + margin,
    }
    return pd.DataFrame(columns, index=pd.Index(fit.analysis.description.params, name="term"))


def coverage_note(analysis: Analysis) -> str:
    if analysis.options.covariance.pseudo_true:
        return (
            "The intervals cover the pseudo-true value: what this estimator would find on this "
            "network with unlimited data, taking rho as fixed. If the network is wrong, that is "
            "not the true value."
        )
    return (
        "The local intervals assume a nearly correct network, and at finite rho a clear "
        "spillover. They then cover the pseudo-true value, which need not be the true one."
    )


def _names(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")


def estimator_words(fit: Fit) -> str:
    analysis, solution = fit.analysis, fit.solution
    method, omega = analysis.options.search.method, analysis.description.omega
    if np.isinf(solution.rho):
        return "naive GMM (2SLS)" if omega == "2SLS" else f"naive GMM, {omega} weight"
    if method == "cu":
        detail = "global minimum" if fit.certified else "several starts; not certified global"
    elif method == "fixed":
        detail = f"weight at alpha = {solution.anchor[analysis.description.lead]:.4g}"
    else:
        state = "converged in" if solution.converged else "NOT converged after"
        detail = f"{state} {counted(solution.iterations, 'step')}"
    return f"{METHODS[method]} ({detail}), {omega} weight"


def _settings(fit: Fit, is_auto: bool, outcome: str) -> Table:
    analysis, description, rho = fit.analysis, fit.analysis.description, fit.solution.rho
    excluded = [name for name in description.instruments if name not in description.params]
    included = len(description.instruments) - len(excluded)
    instruments = [counted(included, "exogenous regressor")] * bool(included)
    instruments += [_names(excluded)] * bool(excluded)
    how = "auto: chosen from the data" if is_auto else "set by the user"
    words = analysis.options.covariance.words
    if fit.covariance.form.endswith("per-unit") and not analysis.errors.is_robust:
        words = "independent errors"
    rows = {
        "Dep. variable": outcome,
        "Estimator": estimator_words(fit),
        "Penalty rho": "inf (no adjustment)" if np.isinf(rho) else f"{rho:,.6g} ({how})",
        **analysis.facts,
        "Absorbed": description.absorbed,
        "Instrumented": _names(description.endogenous),
        "Instruments": "; ".join(instruments),
        "Redundant": _names(description.dropped_instruments),
        "Std. errors": f"{fit.covariance.form}; {words}",
    }
    return Table(None, [[label, text] for label, text in rows.items() if text])


def _coefficients(fit: Fit, names: Sequence[str], alpha: float) -> Table:
    header = ["", "coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    rows = [
        [
            name,
            number(b),
            number(se),
            f"{z:.3g}" if abs(z) > 1e4 else f"{z:.2f}",
            f"{p:.3f}",
            number(low),
            number(high),
        ]
        for name, (b, se, z, p, low, high) in zip(
            names, coefficient_frame(fit, alpha).to_numpy(), strict=True
        )
    ]
    return Table(header, rows)


def _adjustment(fit: Fit, naive: Fit, names: Sequence[str]) -> Table:
    description, fits = fit.analysis.description, (naive, fit)
    first_lag = len(names) - len(description.lags) if description.is_linear else 0
    rows = [
        [f"alpha ({names[i]})" if i == description.lead and description.is_linear else names[i]]
        + [number(each.solution.params[i]) for each in fits]
        for i in range(first_lag, len(names))
    ]
    rows += [
        ["Moment misfit, J(rho)", *(f"{each.j_rho:.4f}" for each in fits)],
        ["Share of the misfit removed, r(rho)", *(f"{each.fit_improvement:.4f}" for each in fits)],
        ["Size of the adjustment, |d|/|G|", *(number(each.adjustment_size) for each in fits)],
    ]
    return Table(["Effect of adjusting the network", "naive", "adjusted"], rows)


def _tests(fit: Fit, names: Sequence[str]) -> Table:
    analysis = fit.analysis
    tests: dict[str, ChiSquareTest | None] = {
        "Sargan J (over-identification)": analysis.sargan,
        "Hansen J (over-identification, robust)": (
            analysis.hansen if analysis.errors.is_robust else None
        ),
        "No spillover (valid under any network error)": analysis.no_spillover,
        "Anselin-Kelejian (residual dependence)": analysis.anselin_kelejian,
    }
    rows = [
        [label, number(test.statistic, 3), str(test.df), f"{test.pvalue:.3f}"]
        for label, test in tests.items()
        if test is not None and test.df
    ]
    for stage in analysis.first_stages:
        label = f"First-stage F, {names[stage.position]} (partial R2 {stage.partial_r2:.3f})"
        df = f"{stage.df_num}, {stage.df_denom}"
        rows.append([label, number(stage.f_statistic, 3), df, f"{stage.pvalue:.3f}"])
    rows += [
        [f"Pseudo R2, {kind}", f"{value:.3f}", "", ""]
        for kind, value in zip(("structural", "reduced form"), fit.pseudo_r2, strict=True)
        if not np.isnan(value)
    ]
    return Table(["Diagnostics (tests are at 2SLS)", "value", "df", "p"], rows)


def _notes(fit: Fit) -> list[str]:
    analysis = fit.analysis
    notes = [RHO_NOTE, coverage_note(analysis)]
    if np.isfinite(fit.solution.rho):
        notes.append("J(rho) has no chi-square law. See rho_path() for other values of rho.")
    if analysis.sargan.pvalue >= 0.05:
        notes.append("Sargan's test has little power: passing it does not clear the network.")
    if analysis.sargan.df and analysis.errors.is_robust and np.isnan(analysis.hansen.statistic):
        notes.append("A test shows nan where the robust covariance of its moments is singular.")
    if fit.covariance.error > 0:
        notes.append(
            "At this size the plug-in variance is approximate; the standard errors are within "
            f"{max(fit.covariance.error / 2, 1e-4):.2%} of the exact ones."
        )
    return notes + analysis.notes


def fit_report(
    fit: Fit,
    naive: Fit,
    is_auto: bool,
    yname: str | None = None,
    xname: Sequence[str] | None = None,
    title: str | None = None,
    alpha: float = 0.05,
) -> Report:
    description = fit.analysis.description
    names = description.params if xname is None else [str(name) for name in xname]
    if len(names) != len(description.params):
        raise InputError(f"xname needs {len(description.params)} names, for {description.params}.")
    parts = [
        _settings(fit, is_auto, yname or description.outcome),
        _coefficients(fit, names, alpha),
    ]
    if np.isfinite(fit.solution.rho):
        parts.append(_adjustment(fit, naive, names))
    parts.append(_tests(fit, names))
    remarks = {"Warnings": [str(notice) for notice in fit.warnings], "Notes": _notes(fit)}
    return Report(title or f"Network-adjusted GMM: {description.title}", parts, remarks)
