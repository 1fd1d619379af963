"""What the summary of a fit with validated rows says."""

import numpy as np

from sm_nagmm._checks import counted
from sm_nagmm.estimation.validated.fit import ValidatedFit
from sm_nagmm.results.tables.report import Report, Table, number
from sm_nagmm.results.tables.summary_parts import (
    coefficient_table,
    instrument_rows,
    prose_table,
    sample_rows,
)

COVERAGE_NOTE = (
    "The intervals from validated rows cover the true value if those rows were chosen at random, "
    "true_w holds all their peers, and link errors are unrelated to the disturbances."
)
_REJECTED_NOTE = (
    "Hansen's J rejects at 5%. The validated rows may be unlike the others, or the model may be "
    "wrong. The estimate is then in doubt; that on the validated rows alone needs less."
)
_ORIGIN_NOTE = "This estimator is sm_nagmm's own. It is not NA-GMM, nor in Hoshino's paper."


def validated_report(
    fit: ValidatedFit, names: list[str], outcome: str, title: str | None, alpha: float
) -> Report:
    """Write the summary, with the given names for the coefficients and the outcome."""
    findings = fit.findings
    tables = [_settings(fit, outcome), coefficient_table(fit, names, alpha), _beside(fit, names)]
    diagnostics = _diagnostics(fit, names)
    if diagnostics.rows:
        tables.append(diagnostics)
    notes = [COVERAGE_NOTE]
    if findings.hansen.pvalue < 0.05:
        notes.append(_REJECTED_NOTE)
    if findings.facts.advice:
        notes.append(findings.facts.advice)
    notes.append(_ORIGIN_NOTE)
    remarks = {"Warnings": [str(notice) for notice in fit.warnings], "Notes": notes}
    return Report(title or f"With validated rows: {fit.description.title}", tables, remarks)


def _settings(fit: ValidatedFit, outcome: str) -> Table:
    validation = fit.findings.validation
    share_validated = validation.rows / fit.description.nobs
    links = counted(validation.links, "link")
    islands = counted(validation.islands, "island")
    rows = {
        "Dep. variable": outcome,
        **sample_rows(fit.findings.facts),
        "Validated rows": f"{validation.rows:,} ({share_validated:.1%})",
        "Their true peers": f"{links}, {islands}; {validation.treatment}",
        "Share named": (
            f"{validation.share_named:.3f} (s.e. {validation.share_named_se:.3f}) of their true "
            "weight is on reported links"
        ),
        **instrument_rows(fit.description),
        "Std. errors": fit.cov_options.words,
    }
    rows["Instruments"] += "; combined into one for each lag, on each network"
    return prose_table(rows)


def _beside(fit: ValidatedFit, names: list[str]) -> Table:
    """Set each lag's estimate beside those of 2SLS on the reports and on the validated rows."""
    findings = fit.findings
    rows = []
    for lag in fit.description.lags:
        at = lag.position
        name = names[at]
        alone = [number(findings.alone_params[at]), number(findings.alone_bse[at])]
        rows.append([f"{name}, 2SLS on the reported network", number(findings.two_stage[at]), ""])
        rows.append([f"{name}, 2SLS on the validated rows alone", *alone])
        rows.append([f"{name}, both together", number(fit.params[at]), number(fit.bse[at])])
    return Table(["Effect of the validation", "coef", "std err"], rows)


def _diagnostics(fit: ValidatedFit, names: list[str]) -> Table:
    hansen = fit.findings.hansen
    rows = []
    if hansen.df and np.isfinite(hansen.pvalue):
        cells = [number(hansen.statistic, 3), str(hansen.df), f"{hansen.pvalue:.3f}"]
        rows.append(["Hansen J (over-identification)", *cells])
    for name, strength in fit.findings.strengths.items():
        shown = names[fit.description.params.index(name)]
        rows.append([f"First-stage F on the validated rows, {shown}", number(strength, 3), "", ""])
    return Table(["Diagnostics", "value", "df", "p"], rows)
