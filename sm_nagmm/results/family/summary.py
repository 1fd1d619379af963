"""What the summary of a fit with an estimated network says."""

from dataclasses import replace

import numpy as np

from sm_nagmm.core.hypothesis_tests import ChiSquareTest
from sm_nagmm.estimation.family.findings import FamilyFindings
from sm_nagmm.estimation.family.fit import FamilyFit
from sm_nagmm.results.tables.report import Report, Table, number
from sm_nagmm.results.tables.summary_parts import (
    coefficient_table,
    instrument_rows,
    interval_header,
    prose_table,
    sample_rows,
)

FAMILY_NOTE = (
    "Where the network is estimated, the standard errors count its parameters, and assume that "
    "the true network is in the family."
)
_INTERVAL_NOTE = (
    "The {} come from the profile of the criterion, not from the standard errors. See profile() "
    "and plot()."
)
_REFIT_NOTE = (
    "A model on results.w builds its instruments from that one network, so its 2SLS estimate "
    "differs from this one, and by much if the instruments are weak."
)
_ORIGIN_NOTE = "This estimator is not NA-GMM, nor in Hoshino's paper."


def family_report(
    fit: FamilyFit, names: list[str], outcome: str, title: str | None, alpha: float
) -> Report:
    """Write the summary, with the given names for the coefficients and the outcome."""
    findings = fit.findings
    parts = [
        _settings(fit, outcome),
        coefficient_table(fit, names, alpha),
        _network_table(findings, alpha),
        _diagnostics(fit, names),
    ]
    profiled = "intervals of the decay, and the intervals and p-values of the lags on the network,"
    if findings.is_mix:
        profiled = "intervals of the shares"
    notes = [FAMILY_NOTE, _INTERVAL_NOTE.format(profiled), *findings.notes]
    if fit.description.endogenous:
        notes.append(_REFIT_NOTE)
    notes += [findings.facts.advice, _ORIGIN_NOTE]
    remarks = {
        "Warnings": [str(notice) for notice in fit.warnings],
        "Notes": [note for note in notes if note],
    }
    return Report(title or f"Estimated network: {fit.description.title}", parts, remarks)


def _settings(fit: FamilyFit, outcome: str) -> Table:
    findings = fit.findings
    used = replace(fit.description, instruments=findings.instruments, dropped_instruments=[])
    instruments = instrument_rows(used)
    method = "2SLS, with instruments that do not move with the network"
    if not used.endogenous:
        method = "least squares"
        instruments["Instruments"] = ""
    if not findings.is_mix:
        lower, upper = findings.bounds
        method += f"; decay from {lower:.4g} to {upper:.4g}"
    rows = {
        "Dep. variable": outcome,
        **sample_rows(findings.facts),
        "Method": method,
        **instruments,
        "Std. errors": fit.cov_options.words,
    }
    return prose_table(rows)


def _network_table(findings: FamilyFindings, alpha: float) -> Table:
    figures = np.column_stack(
        [findings.network_params, findings.network_bse, findings.intervals(alpha)]
    )
    rows = []
    for label, row in zip(findings.labels, figures, strict=True):
        rows.append([label, *map(number, row)])
    return Table(["Network", "estimate", "std err", *interval_header(alpha)], rows)


def _test_row(label: str, test: ChiSquareTest) -> list[str]:
    return [label, number(test.statistic, 3), str(test.df), f"{test.pvalue:.3f}"]


def _diagnostics(fit: FamilyFit, names: list[str]) -> Table:
    findings = fit.findings
    rows = []
    if findings.hansen.df:
        rows.append(_test_row("Hansen J (over-identification)", findings.hansen))
    rows.append(_test_row("No spillover on any member", findings.no_spillover))
    for name, strength in findings.strengths.items():
        shown = names[fit.description.params.index(name)]
        rows.append([f"First-stage F, {shown}", number(strength, 3), "", ""])
    return Table(["Diagnostics", "value", "df", "p"], rows)
