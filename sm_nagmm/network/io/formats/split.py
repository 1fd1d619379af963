"""Split delimited text into cells: by pandas if all lines are alike, and otherwise line by line."""

import csv
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd

from sm_nagmm.network.io.formats.text import filled_lines, malformed
from sm_nagmm.network.io.tables.grid import CellGrid, RaggedGrid, RectangularGrid

# In the order in which they are tried. A space is the delimiter of last resort.
DELIMITERS = "\t;|,"
# Every character that str.strip removes, but for the ends of lines.
_SPACES = frozenset(chr(code) for code in range(0x3001) if chr(code).isspace()) - {"\n", "\r"}


def split_cells(path: Path, text: str, delimiter: str) -> CellGrid:
    """Return the trimmed cells of each line that holds a cell or a delimiter."""
    if delimiter == " ":
        text = text.replace("\t", " ")
    grid = split_at_once(text, delimiter)
    if grid is None:
        return split_line_by_line(path, text, delimiter)
    return grid


def split_line_by_line(path: Path, text: str, delimiter: str) -> CellGrid:
    """Split any text, and name the line on which a quotation mark is left open."""
    lines = text.split("\n")
    if delimiter == " ":
        lines = [line.strip() for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    records = []
    number = 1
    try:
        for row in reader:
            if reader.line_num > number or "\n" in "".join(row):
                raise csv.Error("a quotation mark is not closed on its line")
            cells = [cell.strip() for cell in row]
            if any(cells) or len(cells) > 1:
                records.append((number, cells))
            number = reader.line_num + 1
    except csv.Error as error:
        raise malformed(path, number, f"{error}. Correct the line.") from None
    return RaggedGrid(records)


def split_at_once(text: str, delimiter: str) -> CellGrid | None:
    """Return the same cells as ``split_line_by_line``, if the text is a long, regular table.

    The answer is ``None`` for any other text, so that all faults are named in one place.
    """
    if delimiter not in (*DELIMITERS, " ") or "\0" in text:
        return None
    body = text.lstrip("\n")
    first_line = 1 + len(text) - len(body)
    if body.endswith("\n\n"):  # One line feed does no harm, and removing it would copy the text.
        body = body.rstrip("\n")
    spaces = [space for space in _SPACES if space in body]
    if delimiter == " " and spaces != [" "]:
        return None
    table = _parsed(body, delimiter)
    if table is None:
        return None
    is_quoted = '"' in body
    trimmed = table
    if spaces and (is_quoted or spaces != [delimiter]):
        trimmed = table.apply(lambda column: column.str.strip())
    grid = RectangularGrid(trimmed, np.arange(first_line, first_line + len(table)))
    # pandas pads a short line with empty cells, so only an empty last cell can hide one.
    if grid.used.min() < table.shape[1] and not _has_every_delimiter(table, body, delimiter):
        return None
    return grid


def _parsed(body: str, delimiter: str) -> pd.DataFrame | None:
    """Let pandas parse each line into as many cells of text as the first line has."""
    first = next(filled_lines(body), "")
    try:
        width = len(next(csv.reader([first], delimiter=delimiter, skipinitialspace=True)))
    except csv.Error:
        return None
    line_count = body.count("\n", 0, -1) + 1
    is_long = line_count > width >= 2
    would_be_padding = line_count * width > len(body) + 1
    if not is_long or would_be_padding:
        return None
    # A line of words keeps every column as text. Asking for text by dtype= is far slower.
    words = delimiter.join("x" for _ in range(width))
    try:
        table = pd.read_csv(
            BytesIO(f"{words}\n{body}".encode()),
            sep=delimiter,
            header=None,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
    except pd.errors.ParserError:
        return None
    if len(table) != line_count + 1:  # A quotation runs over several lines.
        return None
    return table.iloc[1:]


def _has_every_delimiter(table: pd.DataFrame, body: str, delimiter: str) -> bool:
    """Say whether the text has a delimiter between any two cells, so that no line is short."""
    if delimiter == " ":  # Several spaces count as one.
        return False
    between_cells = body.count(delimiter)
    if '"' in body:
        for _, column in table.items():
            between_cells -= "".join(column.tolist()).count(delimiter)
    line_count, width = table.shape
    return bool(between_cells == line_count * (width - 1))
