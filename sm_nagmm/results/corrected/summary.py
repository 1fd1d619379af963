"""What the summary of a corrected fit says."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sm_nagmm.estimation.corrected.fit import CorrectedFit
from sm_nagmm.estimation.corrected.rates import Assumed
from sm_nagmm.estimation.corrected.reports import LOWER_BOUND
from sm_nagmm.results.tables.report import Report, Table, number
from sm_nagmm.results.tables.summary_parts import (
    coefficient_table,
    instrument_rows,
    prose_table,
    sample_rows,
)

DROP_NOTE = "p_drop is the share of peers' true weight that is missed."
COVERAGE_NOTE = (
    "The corrected intervals cover the true value if links go wrong at random, at the rates "
    "assumed. A wrong rate gives a wrong answer, which Hansen's J seldom detects."
)
ORIGIN_NOTE = "This estimator is sm_nagmm's own. It is not NA-GMM, and is not in Hoshino's paper."
_FIRST_LAGS_NOTE = (
    "The column 'first lags' is the correction without second lags as instruments. It is less "
    "precise, but sturdier when links are not missed at random. For its standard errors, fit "
    "with first_lags=True."
)


def rejection_note(pvalues: Iterable[float]) -> str:
    """Say that Hansen's J rejects, if it does at any of the rates. Otherwise return ""."""
    rejected = [bool(pvalue < 0.05) for pvalue in pvalues]
    if not any(rejected):
        return ""
    where = ""
    if len(rejected) > 1:
        where = f", in {sum(rejected)} of the {len(rejected)} rows"
    return (
        f"Hansen's J rejects the corrected moments at 5%{where}. The model, or what is assumed of "
        "the link errors, is then in doubt, and so is the estimate."
    )


def corrected_report(
    fit: CorrectedFit, names: list[str], outcome: str, title: str | None, alpha: float
) -> Report:
    """Lay out the summary, with the coefficients under the given names."""
    tables = [
        _settings(fit, outcome),
        coefficient_table(fit, names, alpha),
        _beside_two_stage(fit, names),
    ]
    diagnostics = _diagnostic_rows(fit, names)
    if diagnostics:
        header = ["Diagnostics (of the corrected moments)", "value", "df", "p"]
        tables.append(Table(header, diagnostics))
    remarks = {"Warnings": [str(notice) for notice in fit.warnings], "Notes": _notes(fit)}
    return Report(title or f"Corrected for link errors: {fit.description.title}", tables, remarks)


def _settings(fit: CorrectedFit, outcome: str) -> Table:
    findings = fit.findings
    assumed = findings.assumed
    false_links = "none (assumed)"
    if assumed.p_add:
        false_links = (
            f"p_add = {assumed.p_add:.3g}, so {assumed.p_false:.1%} of the observed links in the "
            "set are false"
        )
    units_missing = ""
    if assumed.p_unsampled:
        units_missing = f"p_unsampled = {assumed.p_unsampled:.3g}"
    whose_links = "among these units"
    if assumed.p_drop_to_others is not None:
        whose_links = "from the rows of the regression"
    standard_errors = fit.cov_options.words
    if assumed.p_drop_se:
        standard_errors += "; counting the sampling error of the rate"
    as_used = replace(fit.description, instruments=findings.instruments, dropped_instruments=[])
    rows = {
        "Dep. variable": outcome,
        "Links missed": _missed_words(assumed),
        "False links": false_links,
        "Units missing": units_missing,
        **sample_rows(findings.facts),
        "True links": f"about {assumed.true_links:,.0f} {whose_links}, at these rates",
        "Uncertainty set": findings.uncertainty,
        **instrument_rows(as_used),
        "Std. errors": standard_errors,
    }
    return prose_table(rows)


def _missed_words(assumed: Assumed) -> str:
    low, high = assumed.drop_range
    if assumed.p_drop_se:
        source = f"from two reports, s.e. {assumed.p_drop_se:.2g}"
    elif low == high:
        source = "assumed"
    else:
        source = f"the mean of the units' own rates, which run from {low:.3g} to {high:.3g}"
    words = f"p_drop = {assumed.p_drop:.3g} ({source})"
    if assumed.p_drop_to_others is not None:
        words += (
            f" between respondents, and {assumed.p_drop_to_others:.3g} from a respondent to a "
            "unit that was not asked"
        )
    return words


def _beside_two_stage(fit: CorrectedFit, names: list[str]) -> Table:
    """Set each lag's coefficient beside that of 2SLS, and that from first lags alone."""
    columns = {"2SLS": fit.findings.two_stage, "corrected": fit.params}
    if fit.findings.first_lags is not None:
        columns["first lags"] = fit.findings.first_lags
    rows = []
    for lag in fit.description.lags:
        cells = [number(estimates[lag.position]) for estimates in columns.values()]
        rows.append([names[lag.position], *cells])
    return Table(["Effect of the correction", *columns], rows)


def _diagnostic_rows(fit: CorrectedFit, names: list[str]) -> list[list[str]]:
    rows = []
    hansen = fit.findings.hansen
    if hansen.df:
        cells = [number(hansen.statistic, 3), str(hansen.df), f"{hansen.pvalue:.3f}"]
        rows.append(["Hansen J (over-identification)", *cells])
    for name, strength in fit.findings.strengths.items():
        if np.isfinite(strength):
            shown_name = names[fit.description.params.index(name)]
            rows.append([f"First-stage F, {shown_name}", number(strength, 3), "", ""])
    return rows


def _notes(fit: CorrectedFit) -> list[str]:
    findings = fit.findings
    notes = [f"{DROP_NOTE} {COVERAGE_NOTE} See error_path() for other rates."]
    if findings.assumed.p_drop_se:
        notes.append(f"{LOWER_BOUND} The correction then removes only part of the bias.")
    if findings.first_lags is not None:
        notes.append(_FIRST_LAGS_NOTE)
    notes += [
        rejection_note([findings.hansen.pvalue]),
        findings.start_differs,
        *findings.notes,
        findings.facts.advice,
        ORIGIN_NOTE,
    ]
    return [note for note in notes if note]
