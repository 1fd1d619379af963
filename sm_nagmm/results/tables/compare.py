"""Several fits side by side."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import pandas as pd

from sm_nagmm._checks import check_flag, lists_keywords
from sm_nagmm._notices import merged
from sm_nagmm.exceptions import InputError
from sm_nagmm.results.base import NetworkResults
from sm_nagmm.results.tables.column import ComparisonColumn
from sm_nagmm.results.tables.report import FrameReport, Report, Table, number

# An estimate, and its standard error in parentheses.
EstimateCells = tuple[str, str]
_STAR_LEVELS = (0.1, 0.05, 0.01)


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
        With ``as_text``, ``as_html`` and ``as_latex``. ``tables[0]`` is a DataFrame of the cells,
        which you may edit or replace before printing.

    Examples
    --------
    >>> from sm_nagmm import compare, simulate
    >>> design = simulate.paper_design(300, p_add=0.05, seed=1)
    >>> results = design.model(design.draw(seed=2)).fit()
    >>> compare({"2SLS": results.naive, "NA-GMM": results}).tables[0].loc["Observations"].tolist()
    ['300', '300']
    """
    check_flag("stars", stars)
    named = _by_name(fits)
    columns = [results._comparison_column() for results in named.values()]
    estimates = [_coefficient_cells(results, stars) for results in named.values()]
    rows = _estimate_rows(estimates)
    rows += _estimate_rows([_further_cells(column) for column in columns])
    rows += _labelled_rows([column.marks for column in columns])
    rows += _labelled_rows([column.figures for column in columns])

    notes = ["Standard errors in parentheses."]
    if stars:
        notes[0] += " * p<0.1, ** p<0.05, *** p<0.01."
    notes += _in_first_order(column.notes for column in columns)
    sharing: dict[str, list[str]] = {}
    for name, column in zip(named, columns, strict=True):
        sharing.setdefault(column.setting, []).append(name)
    notes += [f"{_lead_in(names)}{setting}." for setting, names in sharing.items()]
    by_fit = [(name, results.warnings) for name, results in named.items()]
    warnings = [str(notice) for notice in merged(by_fit, _lead_in)]

    title = ComparisonColumn.title
    if len({column.title for column in columns}) == 1:
        title = columns[0].title
    report = Report(title, [Table(["", *named], rows)], {"Warnings": warnings, "Notes": notes})
    cells = pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], list(named))
    # Programs written for release 1.0 look this row up by its old label.
    return FrameReport(report, [cells.rename(index={"|d|/|W|": "|d|/|G|"})])


def _lead_in(names: list[str]) -> str:
    return f"{', '.join(names)}: "


def _by_name(fits: Any) -> dict[str, NetworkResults]:
    """Head each fit by its key or its number, and take it out of its statsmodels wrapper."""
    if not isinstance(fits, Mapping | Sequence):
        fits = [fits]
    if not isinstance(fits, Mapping):
        fits = {f"({place})": results for place, results in enumerate(fits, start=1)}
    named = {str(name): getattr(results, "_results", results) for name, results in fits.items()}
    if not named or not all(isinstance(results, NetworkResults) for results in named.values()):
        raise InputError(
            "compare takes a list or dict of results from this package's estimators, such as fit() "
            "or fit_corrected(). To mix in other models, use statsmodels' summary_col."
        )
    return named


def _coefficient_cells(results: NetworkResults, stars: bool) -> dict[str, EstimateCells]:
    cells = {}
    for row in results.summary_frame().itertuples():
        estimate = number(row.estimate)
        for level in _STAR_LEVELS:
            if stars and row.pvalue < level:
                estimate += "*"
        cells[row.Index] = (estimate, f"({number(row.std_error)})")
    return cells


def _further_cells(column: ComparisonColumn) -> dict[str, EstimateCells]:
    cells = {}
    for label, (value, standard_error) in column.further_estimates.items():
        cells[label] = (number(value), f"({number(standard_error)})")
    return cells


def _in_first_order(groups: Iterable[Iterable[str]]) -> list[str]:
    """List each text once, in the order in which they first appear."""
    return list(dict.fromkeys(chain.from_iterable(groups)))


def _estimate_rows(columns: list[dict[str, EstimateCells]]) -> list[list[str]]:
    """Give each label a row of estimates, and below it a row of standard errors."""
    rows = []
    for label in _in_first_order(columns):
        cells = [column.get(label, ("", "")) for column in columns]
        rows.append([label, *(estimate for estimate, _ in cells)])
        rows.append(["", *(standard_error for _, standard_error in cells)])
    return rows


def _labelled_rows(columns: list[dict[str, str]]) -> list[list[str]]:
    rows = []
    for label in _in_first_order(columns):
        rows.append([label, *(column.get(label, "") for column in columns)])
    return rows
