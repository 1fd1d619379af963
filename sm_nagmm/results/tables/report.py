"""Render tables and notes as text of 80 columns, as HTML and as LaTeX."""

import csv
import html
import io
import re
import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

WIDTH = 78
_PAD = "padding-left:1em"
_PLAIN_NUMBER = re.compile(r"\s*([+-]?([0-9.,]+([eE][+-]?[0-9]+)?|inf)[*%]*|-+)\s*")
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+@-])")
_LATEX = str.maketrans(
    {
        **{char: "\\" + char for char in "&%$#_{}"},
        **{char: f"${char}$" for char in "<>|"},
        **{char: f"{{{char}}}" for char in "[]*"},
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "\\": r"\textbackslash{}",
    }
)


def number(value: float, digits: int = 4) -> str:
    """Format to fixed decimals, or in scientific notation where those would mislead."""
    if value != 0 and np.isfinite(value) and not 10 ** (1 - digits) <= abs(value) < 1e5:
        return f"{value:.2e}"
    return f"{value:.{digits}f}"


def _wrap(text: str, first: str = "", rest: str = "") -> list[str]:
    wrapped = textwrap.wrap(
        text, WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )
    return wrapped or [first.rstrip()]


@dataclass(frozen=True)
class Table:
    """Rows of text, each led by its label. A table without a header holds prose."""

    header: list[str] | None
    rows: list[list[str]]

    @property
    def all_rows(self) -> list[list[str]]:
        """The header, if there is one, and then the rows."""
        if self.header is None:
            return self.rows
        return [self.header, *self.rows]

    def pages(self, width: int) -> list["Table"]:
        """Cut a table with a header into tables of at most ``width`` columns beside the labels."""
        pages = []
        for start in range(1, len(self.all_rows[0]), width):
            rows = [[row[0], *row[start : start + width]] for row in self.all_rows]
            pages.append(Table(rows[0], rows[1:]))
        return pages

    def text(self) -> list[str]:
        """Return the table as lines of plain text."""
        widths = [max(map(len, column)) for column in zip(*self.all_rows, strict=True)]
        if self.header is None:
            return self._prose_lines(indent=widths[0] + 3)
        return self._figure_lines(widths[0], widths[1:])

    def _prose_lines(self, indent: int) -> list[str]:
        lines = []
        for label, text in self.rows:
            lines += _wrap(text, f"{label}:".ljust(indent), " " * indent)
        return lines

    def _figure_lines(self, label_width: int, figure_widths: list[int]) -> list[str]:
        # Columns are two spaces apart, and up to four more if the page has room.
        cells = [width + 2 for width in figure_widths]
        spare = max(WIDTH - sum(cells) - label_width, 0) // len(cells)
        cells = [width + min(spare, 4) for width in cells]
        room = WIDTH - sum(cells)
        if room < min(label_width, 10):  # The table is then wider than the page.
            room = label_width
        lines = []
        for label, *values in self.all_rows:
            if len(label) > room:  # A long name gets its own line rather than being cut.
                lines += _wrap(label)
                label = ""
            figures = "".join(map(str.rjust, values, cells))
            lines.append((label.ljust(room) + figures).rstrip())
            if len(lines) == 1:
                lines.append("-" * len(lines[0]))
        return lines

    def html(self) -> str:
        """Return the table as HTML, with its cells escaped."""
        if self.header is None:
            side = "left"
        else:
            side = "right"
        lines = ['<table class="simpletable" style="margin-bottom:1em">']
        for row in self.all_rows:
            label, *values = map(html.escape, row)
            if row is self.header:
                tag = "th"
            else:
                tag = "td"
            cells = "".join(f'<{tag} style="text-align:{side};{_PAD}">{x}</{tag}>' for x in values)
            lines.append(f'<tr><th style="text-align:left">{label}</th>{cells}</tr>')
        return "\n".join([*lines, "</table>"])

    def latex(self) -> str:
        """Return the table as a LaTeX tabular, with its cells escaped."""
        if self.header is None:
            columns = r"lp{0.72\linewidth}"
        else:
            columns = "l" + "r" * len(self.header[1:])
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline"]
        for row in self.all_rows:
            lines.append(" & ".join(cell.translate(_LATEX) for cell in row) + r" \\")
            if row is self.header:
                lines.append(r"\hline")
        return "\n".join([*lines, r"\hline", r"\end{tabular}"])


def _inert(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if _PLAIN_NUMBER.fullmatch(cell):
        return cell
    # A spreadsheet may also split at semicolons or tabs, whatever the file's delimiter.
    return _FORMULA_START.sub(r"\1'", cell)


def _csv(rows: list[list[str]]) -> str:
    lines = []
    for row in rows:
        # The default line ending makes the writer quote a cell that holds either of its characters.
        buffer = io.StringIO()
        csv.writer(buffer).writerow(map(_inert, row))
        lines.append(buffer.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)


class _TextTable(SimpleTable):
    """A statsmodels table whose names stay text in CSV, HTML and LaTeX."""

    def _cells(self) -> list[list[str]]:
        cells = []
        for row in self:
            cells.append([str(cell.data) for cell in row])
        return cells

    def _as_table(self) -> Table:
        cells = self._cells()
        if cells and self[0].datatype == "header":
            return Table(cells[0], cells[1:])
        return Table(None, cells)

    def as_csv(self, **fmt_dict: object) -> str:
        return _csv(self._cells())

    def as_html(self, **fmt_dict: object) -> str:
        return self._as_table().html()

    def as_latex_tabular(self, center: bool = True, **fmt_dict: object) -> str:
        table = self._as_table().latex()
        if center:
            return f"\\begin{{center}}\n{table}\n\\end{{center}}"
        return table


class Report(summary.Summary):
    """A statsmodels summary that wraps its text and escapes its names."""

    _latex_size = r"\small"

    def __init__(self, title: str, parts: list[Table], remarks: dict[str, list[str]]) -> None:
        self.title = title
        self._parts = parts
        self._remarks = {heading: texts for heading, texts in remarks.items() if texts}
        self.tables = [_TextTable(part.rows, headers=part.header) for part in parts]
        self.extra_txt: str | None = None

    def __repr__(self) -> str:
        return self.as_text()

    def _all_remarks(self) -> dict[str, list[str]]:
        if self.extra_txt:
            return self._remarks | {"Remarks": [self.extra_txt]}
        return self._remarks

    def _text_parts(self) -> list[Table]:
        return self._parts

    def as_text(self) -> str:
        """Return the report as plain text."""
        lines = [line.center(WIDTH).rstrip() for line in _wrap(self.title)]
        for part in self._text_parts():
            lines += ["=" * WIDTH, *part.text()]
        lines.append("=" * WIDTH)
        for heading, texts in self._all_remarks().items():
            lines.append(f"{heading}:")
            for text in texts:
                lines += _wrap(text, "- ", "  ")
        return "\n".join(lines)

    def as_html(self) -> str:
        """Return the report as HTML."""
        blocks = [f"<p><b>{html.escape(self.title)}</b></p>", *(p.html() for p in self._parts)]
        for heading, texts in self._all_remarks().items():
            items = "".join(f"<li>{html.escape(text)}</li>" for text in texts)
            blocks.append(f"<p><b>{heading}</b></p><ul>{items}</ul>")
        return "\n".join(blocks)

    def as_latex(self) -> str:
        """Return the report as LaTeX, which needs no package."""
        blocks = [rf"\textbf{{{self.title.translate(_LATEX)}}}", *(p.latex() for p in self._parts)]
        lines = [
            r"\begin{center}" + self._latex_size,
            "\n\\par\\nopagebreak\\medskip\n".join(blocks),
            r"\end{center}",
        ]
        for heading, texts in self._all_remarks().items():
            body = " ".join(texts).translate(_LATEX)
            lines.append(rf"{{\footnotesize\noindent\textbf{{{heading}.}} {body}\par}}")
        return "\n".join(lines)

    def as_csv(self) -> str:
        """Return the report as CSV, in which no cell can run as a spreadsheet's formula."""
        rows = [[self.title]]
        for part in self._parts:
            rows.append([])
            rows += part.all_rows
        for heading, texts in self._all_remarks().items():
            rows += [[heading, text] for text in texts]
        return _csv(rows)


class PagedReport(Report):
    """A report whose wide tables are cut into ``pages`` in text, and stay whole elsewhere."""

    def __init__(
        self, title: str, parts: list[Table], pages: list[Table], remarks: dict[str, list[str]]
    ) -> None:
        super().__init__(title, pages, remarks)
        self._parts = parts
        self._pages = pages
        if len(pages) > len(parts):
            self._latex_size = r"\scriptsize\setlength{\tabcolsep}{3pt}"

    def _text_parts(self) -> list[Table]:
        return self._pages


class FrameReport(summary2.Summary):
    """A report in the manner of ``summary2``, whose ``tables`` are data frames."""

    def __init__(self, report: Report, tables: list[pd.DataFrame]) -> None:
        super().__init__()
        self._report = report
        self.tables = tables
        self._as_made = [table.copy() for table in tables]
        self.title = report.title

    def __repr__(self) -> str:
        return self.as_text()

    def _is_as_made(self, position: int) -> bool:
        if position >= len(self._report._parts):
            return False
        as_made = vars(self).get("_as_made", self.tables)  # Pickles of earlier releases lack it.
        return self.tables[position].equals(as_made[position])

    def _current(self) -> Report:
        """Return the report with the user's edits to ``tables``, and whatever was added."""
        parts = []
        for position, frame in enumerate(self.tables):
            if self._is_as_made(position):
                parts.append(self._report._parts[position])
            else:
                header = ["", *map(str, frame.columns)]
                parts.append(Table(header, [list(map(str, row)) for row in frame.itertuples()]))
        report = Report(self.title, parts, self._report._remarks)
        report.add_extra_txt(self.extra_txt)
        return report

    def as_text(self) -> str:
        """Return the report as plain text."""
        return self._current().as_text()

    def as_html(self) -> str:
        """Return the report as HTML."""
        return self._current().as_html()

    def as_csv(self) -> str:
        """Return the report as CSV, in which no cell can run as a spreadsheet's formula."""
        return self._current().as_csv()

    def as_latex(self, label: str = "") -> str:
        """Return the report as LaTeX. Any ``label`` is for a table environment of your own."""
        latex = self._current().as_latex()
        if label:
            latex += f"\n\\label{{{label}}}"
        return latex
