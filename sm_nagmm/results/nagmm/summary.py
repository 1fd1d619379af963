"""What the summary of a fit says."""

from collections.abc import Sequence

import numpy as np

from sm_nagmm._checks import counted, critical_value
from sm_nagmm.core.hypothesis_tests import ChiSquareTest
from sm_nagmm.estimation.covariance import CLASSICAL_WORDS
from sm_nagmm.estimation.nagmm.analysis import Analysis
from sm_nagmm.estimation.nagmm.fit import Fit
from sm_nagmm.estimation.nagmm.rho_choice import (
    AT_LIMIT,
    KEPT_NAIVE,
    RhoChoice,
    guard_mark,
    guard_warnings,
    model_remedies,
)
from sm_nagmm.estimation.spatial_error import ErrorTerm
from sm_nagmm.results.tables.report import Report, Table, number
from sm_nagmm.results.tables.summary_parts import (
    coefficient_table,
    instrument_rows,
    interval_header,
    prose_table,
    sample_rows,
)

METHODS = {"cu": "continuously updated", "fixed": "fixed-weight", "iterated": "iterated"}
RHO_NOTE = "rho is the penalty on adjusting links; the spillover coefficient is alpha."
GUARD_ROW = "Set by the guard"
GUARD_NOTE = (
    f"{GUARD_ROW}: 'limit' marks a fit that is only the guard's limit, and no estimate; 'naive' "
    "marks one that the guard left unadjusted."
)
# Up to here, simulated z tests rejected clearly too often.
_MANY_CLUSTERS = 60
_CHOICES = {
    "given": "set by the user",
    "auto": "auto: chosen from the data",
    "unguarded": "the default rule without its guard",
}
_OMEGAS = {"2sls": "2SLS", "identity": "identity", "given": "given"}
_FORMS = {
    "local": "local form, which trusts the network",
    "plugin": "plug-in form, which allows for a wrong network",
    "per_unit": "per-unit form, which allows for a wrong network",
    "undefined": "default form, which is not defined here",
}


def form_words(fit: Fit) -> str:
    """Name the form of the standard errors, and say what it allows for."""
    return _FORMS[fit.covariance.form]


def coverage_note(analysis: Analysis) -> str:
    """Say what the intervals cover, which depends on the form of the covariance."""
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


def estimator_words(fit: Fit) -> str:
    """Name the estimator, how its search ended, and its weighting matrix."""
    analysis = fit.analysis
    solution = fit.solution
    method = analysis.options.search.method
    omega = analysis.description.omega
    if np.isinf(solution.rho):
        if omega == "2sls":
            return "naive GMM (2SLS)"
        return f"naive GMM, {_OMEGAS[omega]} weighting"
    if method == "cu":
        if fit.certified:
            detail = "global minimum"
        else:
            detail = "several starts; not certified global"
    elif method == "fixed":
        detail = f"weighted at alpha = {solution.anchor[analysis.description.lead]:.4g}"
    else:
        if solution.converged:
            state = "converged in"
        else:
            state = "NOT converged after"
        detail = f"{state} {counted(solution.iterations, 'step')}"
    return f"{METHODS[method]} ({detail}), {_OMEGAS[omega]} weighting"


def is_held(analysis: Analysis, low: float, high: float) -> bool:
    """Say whether a bound holds still a path whose alpha runs from ``low`` to ``high``."""
    touches_bound = low in analysis.alpha_bounds or high in analysis.alpha_bounds
    return touches_bound and bool(np.isclose(low, high, rtol=1e-6, atol=0))


def _range_words(fit: Fit) -> str:
    analysis = fit.analysis
    found = analysis.path_range
    if found is None:
        return ""
    low = min(found.low, fit.alpha)
    high = max(found.high, fit.alpha)
    if is_held(analysis, low, high):
        return f"held at {number(fit.alpha)} by a bound, which is no sign that it is robust"
    if found.low == found.high:
        return ""
    if number(low) == number(high):
        return f"stays at {number(low)} over all values of rho"
    ends = []
    for end in (low, high):
        words = number(end)
        if end in analysis.alpha_bounds:
            words += " (a bound)"
        ends.append(words)
    return f"from {ends[0]} to {ends[1]} over all values of rho"


def _penalty_words(fit: Fit, choice: RhoChoice) -> str:
    rho = fit.solution.rho
    mark = guard_mark(choice, fit.solution)
    if mark == AT_LIMIT:
        return f"{rho:,.6g} (auto: {mark}, so this fit is no estimate)"
    if mark:
        return f"inf (auto: {mark}; see the warning)"
    if np.isfinite(rho):
        return f"{rho:,.6g} ({_CHOICES[choice.how]})"
    if choice.unguarded is not None:
        return "inf (auto: no adjustment, as the naive estimate is on a bound)"
    return "inf (no adjustment)"


def guard_cell(mark: str) -> str:
    """Shorten the guard's mark to fit a table's row ``GUARD_ROW``."""
    return {AT_LIMIT: "limit", KEPT_NAIVE: "naive", "": ""}[mark]


def _error_words(term: ErrorTerm | None) -> str:
    if term is None:
        return ""
    return f"{term.weights}; moments for {term.moments}"


def _error_table(term: ErrorTerm, alpha: float) -> Table:
    margin = critical_value(alpha) * term.standard_error
    figures = (term.value, term.standard_error, term.value - margin, term.value + margin)
    header = ["Spatial error", "coef", "std err", *interval_header(alpha)]
    return Table(header, [["lambda", *map(number, figures)]])


def cluster_notes(analysis: Analysis) -> list[str]:
    """Say what a modest number of clusters does to the tests and the intervals."""
    clusters = analysis.calibration.clusters
    if clusters is None or clusters > _MANY_CLUSTERS:
        return []
    return [
        f"The robust tests allow for there being only {clusters} clusters. The intervals do not, "
        "and tend to be somewhat too narrow. Any test with many instruments may reject too often."
    ]


def error_notes(analysis: Analysis) -> list[str]:
    """Say how a spatial error, if the model has one, enters every fit."""
    term = analysis.error_term
    if term is None:
        return []
    return [
        f"The data are filtered with the first-step lambda, {number(term.first)}, at every rho. "
        "The error's weights are taken as given."
    ]


def _settings(fit: Fit, choice: RhoChoice, outcome: str) -> Table:
    analysis = fit.analysis
    words = fit.cov_options.words
    if fit.covariance.form == "per_unit" and not analysis.dependence.is_robust:
        words = words.replace(CLASSICAL_WORDS, "for independent disturbances")
    rows = {
        "Dep. variable": outcome,
        "Estimator": estimator_words(fit),
        "Penalty rho": _penalty_words(fit, choice),
        **sample_rows(analysis.facts),
        "Uncertainty set": analysis.uncertainty,
        "Spatial error": _error_words(analysis.error_term),
        **instrument_rows(fit.description),
        "Std. errors": f"{words}; {form_words(fit)}",
        "Path of alpha": _range_words(fit),
    }
    return prose_table(rows)


def _adjustment(fit: Fit, naive: Fit, names: Sequence[str]) -> Table:
    description = fit.analysis.description
    fits = (naive, fit)
    rows = []
    for position in description.searched:
        label = names[position]
        if position == description.lead and description.is_linear:
            label = f"alpha ({label})"
        rows.append([label, number(naive.params[position]), number(fit.params[position])])
    rows += [
        ["Moment misfit, J(rho)", *(f"{each.j_rho:.4f}" for each in fits)],
        ["Share of the misfit removed, r(rho)", *(f"{each.fit_improvement:z.4f}" for each in fits)],
        ["Size of the adjustment, |d|/|W|", *(number(each.adjustment_size) for each in fits)],
    ]
    return Table(["Effect of adjusting the network", "naive", "adjusted"], rows)


def _tests(fit: Fit, names: Sequence[str]) -> Table:
    analysis = fit.analysis
    if analysis.error_term:
        residuals = "before the filter"
    else:
        residuals = "residual dependence"
    tests: dict[str, ChiSquareTest | None] = {"Sargan J (over-identification)": analysis.sargan}
    if analysis.dependence.is_robust:
        tests["Hansen J (over-identification, robust)"] = analysis.hansen
    tests["No spillover (valid under any network error)"] = analysis.no_spillover
    tests[f"Anselin-Kelejian ({residuals})"] = analysis.anselin_kelejian
    rows = []
    for label, test in tests.items():
        if test is not None and test.df:
            rows.append([label, number(test.statistic, 3), str(test.df), f"{test.pvalue:.3f}"])
    for stage in analysis.first_stages:
        label = f"First-stage F, {names[stage.position]} (partial R2 {stage.partial_r2:.3f})"
        df = f"{stage.df_num}, {stage.df_denom}"
        rows.append([label, number(stage.f_statistic, 3), df, f"{stage.pvalue:.3f}"])
    for kind, value in zip(("structural", "reduced form"), fit.pseudo_r2, strict=True):
        if not np.isnan(value):
            rows.append([f"Pseudo R2, {kind}", f"{value:.3f}", "", ""])
    return Table(["Diagnostics (tests are at 2SLS)", "value", "df", "p"], rows)


def _advice(fit: Fit, choice: RhoChoice) -> list[str]:
    """Say what the numbers suggest doing next."""
    analysis = fit.analysis
    description = fit.description
    notes = []
    if choice.unguarded is not None:
        value = number(choice.unguarded.params[description.lead])
        if choice.unguarded.on_bound:
            value += ", on a bound"
        notes.append(
            f"Without the guard (rho='unguarded', {choice.unguarded.rho:.4g}) alpha would be "
            f"{value}."
        )
    test = analysis.sargan
    if analysis.dependence.is_robust and not np.isnan(analysis.hansen.pvalue):
        test = analysis.hansen
    is_wide = analysis.path_range is not None and analysis.path_range.is_wide
    # The guard's warning gives the same advice.
    if test.pvalue < 0.05 and is_wide and not guard_mark(choice, fit.solution):
        notes.append(
            "The moments are rejected, and alpha moves far along the path. A wrong network would "
            "do that, but a fault of the model would look the same. Before blaming the network, "
            f"try {model_remedies(description)}."
        )
    dependence = analysis.anselin_kelejian
    if dependence is not None and dependence.pvalue < 0.05 and not description.error_moments:
        notes.append(
            "Anselin-Kelejian finds dependence in the residuals. error_w= adds a spatial error "
            "term."
        )
    if description.is_linear and not description.error_moments:
        notes.append(
            "To recover the true alpha, see fit_validated() if you know the true peers of some "
            "rows, or fit_corrected() if links are wrong at random."
        )
    if analysis.facts.advice:
        notes.append(analysis.facts.advice)
    return notes


def _notes(fit: Fit) -> list[str]:
    analysis = fit.analysis
    notes = [RHO_NOTE, coverage_note(analysis)]
    if np.isfinite(fit.solution.rho):
        notes.append(
            "J(rho) measures the misfit that is left, but is no test and has no p-value. See "
            "rho_path() for other values of rho."
        )
    if analysis.sargan.pvalue >= 0.05:
        notes.append("Sargan's test has little power: passing it does not clear the network.")
    if analysis.sargan.df and analysis.dependence.is_robust and np.isnan(analysis.hansen.statistic):
        notes.append("A test shows nan where the robust covariance of its moments is singular.")
    notes += cluster_notes(analysis)
    if fit.may_be_unstable:
        notes.append(
            "The 95% interval of alpha reaches past the stable range, at whose edge the impacts "
            "explode. They may therefore be far larger than their own intervals allow."
        )
    if fit.covariance.error > 0:
        notes.append(
            "At this size the plug-in variance is approximate; the standard errors are within "
            f"{max(fit.covariance.error / 2, 1e-4):.2%} of the exact ones."
        )
    return notes + error_notes(analysis) + analysis.notes


def fit_report(
    fit: Fit,
    naive: Fit,
    choice: RhoChoice,
    names: list[str],
    outcome: str,
    title: str | None,
    alpha: float,
) -> Report:
    """Write the summary of a fit: its settings, coefficients, adjustment, tests and notes."""
    parts = [_settings(fit, choice, outcome), coefficient_table(fit, names, alpha)]
    if fit.analysis.error_term is not None:
        parts.append(_error_table(fit.analysis.error_term, alpha))
    if np.isfinite(fit.solution.rho):
        parts.append(_adjustment(fit, naive, names))
    parts.append(_tests(fit, names))
    notices = fit.warnings + guard_warnings(choice, fit)
    remarks = {
        "Warnings": [str(notice) for notice in notices],
        "Notes": _notes(fit) + _advice(fit, choice),
    }
    if not title:
        title = f"Network-adjusted GMM: {fit.description.title}"
    return Report(title, parts, remarks)
