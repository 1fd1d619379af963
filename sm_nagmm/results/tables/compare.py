"""Several fits side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from sm_nagmm._checks import check_flag, lists_keywords
from sm_nagmm.estimation.corrected.fit import CorrectedFit
from sm_nagmm.exceptions import InputError
from sm_nagmm.results.corrected.results import CorrectedResults
from sm_nagmm.results.corrected.summary import COVERAGE_NOTE
from sm_nagmm.results.nagmm.results import NAGMMResults
from sm_nagmm.results.nagmm.summary import GUARD_NOTE, GUARD_ROW, coverage_note, guard_cell
from sm_nagmm.results.tables.report import FrameReport, Report, Table, number


@lists_keywords
def compare(fits: Mapping[str, Any] | Sequence[Any], *, stars: bool = False) -> FrameReport:
    """Put several fits in one table, with their networks, penalties and diagnostics.

    Parameters
    ----------
    fits : mapping or sequence of results
        The keys of a mapping head the columns.
    stars : bool
        Mark p-values below 0.1, 0.05 and 0.01.

    Returns
    -------
    statsmodels.iolib.summary2.Summary
        With ``as_text``, ``as_html`` and ``as_latex``. ``tables[0]`` is a DataFrame of the cells.

    Examples
    --------
    >>> from sm_nagmm import compare, simulate
    >>> design = simulate.paper_design(300, p_add=0.05, seed=1)
    >>> results = design.model(design.draw(seed=2)).fit()
    >>> compare({"2SLS": results.naive, "NA-GMM": results}).tables[0].loc["Observations"].tolist()
    ['300', '300']
    """
    check_flag("stars", stars)
    if not isinstance(fits, Mapping | Sequence):
        fits = [fits]
    if isinstance(fits, Mapping):
        pairs = fits.items()
    else:
        pairs = ((f"({i + 1})", x) for i, x in enumerate(fits))
    named: dict[str, Any] = {
        str(name): getattr(results, "_results", results) for name, results in pairs
    }
    if not named or not all(isinstance(x, NAGMMResults | CorrectedResults) for x in named.values()):
        raise InputError(
            "compare takes a list or dict of results from fit() or fit_corrected(). To mix in "
            "other models, use statsmodels' summary_col."
        )
    frames = [results.summary_frame() for results in named.values()]
    rows = []
    for term in dict.fromkeys(term for frame in frames for term in frame.index):
        cells = [
            _cells(frame.loc[term], stars) if term in frame.index else ("", "") for frame in frames
        ]
        rows += [[term, *(cell[0] for cell in cells)], ["", *(cell[1] for cell in cells)]]
    cells = [_error_cells(results) for results in named.values()]
    if any(value for value, _ in cells):
        rows += [["Error lambda", *(x[0] for x in cells)], ["", *(x[1] for x in cells)]]
    marks = [_guard_cell(results) for results in named.values()]
    if any(marks):
        rows.append([GUARD_ROW, *marks])
    facts = [_facts(results) for results in named.values()]
    labels = dict.fromkeys(label for fact in facts for label in fact)
    rows += [[label, *(fact.get(label, "") for fact in facts)] for label in labels]
    notes = ["Standard errors in parentheses." + " * p<0.1, ** p<0.05, *** p<0.01." * bool(stars)]
    if any(marks):
        notes.append(GUARD_NOTE)
    notes += dict.fromkeys(map(_coverage, named.values()))
    notes += [f"{name}: {_setting(results)}." for name, results in named.items()]
    warnings = [
        f"{name}: {notice}" for name, results in named.items() for notice in results.warnings
    ]
    is_adjusted = all(isinstance(results, NAGMMResults) for results in named.values())
    if is_adjusted:
        title = "Network-adjusted GMM"
    else:
        title = "Estimates under network errors"
    report = Report(title, [Table(["", *named], rows)], {"Warnings": warnings, "Notes": notes})
    cells_frame = pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], list(named))
    # Programs written for release 1.0 look this row up by its old label.
    return FrameReport(report, [cells_frame.rename(index={"|d|/|W|": "|d|/|G|"})])


def _cells(row: pd.Series, stars: bool) -> tuple[str, str]:
    marks = "*" * sum(row["pvalue"] < level for level in (0.1, 0.05, 0.01) if stars)
    return number(row["estimate"]) + marks, f"({number(row['std_error'])})"


def _error_cells(results: NAGMMResults | CorrectedResults) -> tuple[str, str]:
    if isinstance(results, NAGMMResults):
        term = results._fit.analysis.error_term
    else:
        term = None
    if term is None:
        return ("", "")
    return (number(term.value), f"({number(term.standard_error)})")


def _guard_cell(results: NAGMMResults | CorrectedResults) -> str:
    if isinstance(results, CorrectedResults):
        return ""
    return guard_cell(results._guard_mark)


def _coverage(results: NAGMMResults | CorrectedResults) -> str:
    if isinstance(results, CorrectedResults):
        return COVERAGE_NOTE
    return coverage_note(results._fit.analysis)


def _corrected_facts(results: CorrectedResults) -> dict[str, str]:
    facts = {
        "Observations": f"{results.nobs:,}",
        "Estimator": "corrected",
        "Naive alpha": number(results.two_stage[results._fit.description.lead]),
        "p_drop": f"{results.p_drop:.3g}",
        "p_add": f"{results.p_add:.3g}",
        "Hansen p-value": f"{results.hansen.pvalue:.3f}",
    }
    return facts | ({"p_unsampled": f"{results.p_unsampled:.3g}"} if results.p_unsampled else {})


def _facts(results: NAGMMResults | CorrectedResults) -> dict[str, str]:
    if isinstance(results, CorrectedResults):
        return _corrected_facts(results)
    return {
        "Observations": f"{results.nobs:,}",
        "Estimator": "naive" if results.rho == float("inf") else results.method,
        "rho": f"{results.rho:.4g}",
        "Naive alpha": number(results.naive.alpha),
        "J(rho)": f"{results.j_rho:.3f}",
        "r(rho)": f"{results.fit_improvement:z.3f}",
        "|d|/|W|": number(results.adjustment_size),
        "Sargan p-value": f"{results.sargan.pvalue:.3f}",
    }


def _setting(results: NAGMMResults | CorrectedResults) -> str:
    fit = results._fit
    if isinstance(fit, CorrectedFit):
        source = fit.findings
    else:
        source = fit.analysis
    uncertain = f"uncertain: {source.uncertainty}; " * bool(source.uncertainty)
    return (
        f"outcome {fit.description.outcome}; {source.facts.links}; weights "
        f"{source.facts.weights}; {uncertain}{fit.cov_options.words}"
    )
