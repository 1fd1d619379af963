"""An NA-GMM fit's column in ``compare``."""

import numpy as np

from sm_nagmm.estimation.nagmm.fit import Fit
from sm_nagmm.results.nagmm.summary import (
    GUARD_NOTE,
    GUARD_ROW,
    coverage_note,
    form_words,
    guard_cell,
)
from sm_nagmm.results.tables.column import ComparisonColumn, setting_words
from sm_nagmm.results.tables.report import number


def comparison_column(fit: Fit, naive: Fit, guard_mark: str) -> ComparisonColumn:
    """Describe a fit by its penalty, the size of its adjustment, and the misfit that is left."""
    analysis = fit.analysis
    figures = {
        "Observations": f"{fit.description.nobs:,}",
        "Estimator": analysis.options.search.method,
        "rho": f"{fit.solution.rho:.4g}",
        "Naive alpha": number(naive.alpha),
        "J(rho)": f"{fit.j_rho:.3f}",
        "r(rho)": f"{fit.fit_improvement:z.3f}",
        "|d|/|W|": number(fit.adjustment_size),
        "Sargan p-value": f"{analysis.sargan.pvalue:.3f}",
    }
    if analysis.dependence.is_robust:
        figures["Hansen p-value"] = f"{analysis.hansen.pvalue:.3f}"
    if analysis.no_spillover is not None:
        figures["No spillover, p-value"] = f"{analysis.no_spillover.pvalue:.3f}"
    for stage in analysis.first_stages:
        name = fit.description.params[stage.position]
        figures[f"First-stage F, {name}"] = f"{stage.f_statistic:.1f}"
    if np.isinf(fit.solution.rho):
        figures["Estimator"] = "naive"
    further_estimates = {}
    term = analysis.error_term
    if term is not None:
        further_estimates["Error lambda"] = (term.value, term.standard_error)
    notes = []
    marks = {}
    if guard_mark:
        notes.append(GUARD_NOTE)
        marks[GUARD_ROW] = guard_cell(guard_mark)
    notes.append(coverage_note(analysis))
    setting = setting_words(fit, analysis.facts, analysis.uncertainty)
    return ComparisonColumn(
        figures=figures,
        setting=f"{setting}, in the {form_words(fit)}",
        notes=notes,
        further_estimates=further_estimates,
        marks=marks,
        title="Network-adjusted GMM",
    )
