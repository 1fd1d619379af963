"""Read edge lists saved as .csv or .tsv: focal, neighbour and an optional weight."""

import csv
import re
from pathlib import Path

import numpy as np
import pandas as pd

from sm_nagmm.network.io.tables import edge_columns
from sm_nagmm.network.io.text import malformed, parse_weight, read_lines
from sm_nagmm.network.links import LabelledLinks

Record = tuple[int, list[str]]
_DELIMITERS = "\t;|,"
_HEADER_WORD = re.compile(
    r"(?<![a-z])(focal|neighbou?rs?|source|target|from|to|id|ego|alter|origin|destination|src|dst"
    r"|sender|receiver|weights?)(?![a-z])",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[+-]?[.,]?[0-9][0-9.,]*([eE][+-]?[0-9]+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_NO_VALUE = {"", "NA", "N/A", "#N/A", "NaN", "nan", "NULL", "None"}


def read_edge_list(path: Path) -> LabelledLinks:
    delimiter, records = _split(path, read_lines(path))
    width = len(records[0][1])
    if width < 2:
        problem = "expected at least two columns, separated by commas, semicolons or tabs."
        raise malformed(path, records[0][0], f"{problem} Remove any title above the table.")
    if _has_header(records):
        (line, names), *records = records
        focal, neighbor, weight = edge_columns(names, f"{path}, line {line}: ")
    elif width <= 3:
        line, names, (focal, neighbor, weight) = 0, [], (0, 1, 2 if width == 3 else None)
    else:
        problem = f"found {width} columns and no header. Keep focal, neighbour and weight."
        raise malformed(path, records[0][0], problem)
    if not records:
        raise malformed(path, line + 1, "the file holds no links. Export it again.")
    for line, cells in records:
        if len(cells) != width:
            problem = f"expected {width} cells, but found {len(cells)}: {cells[:6]}."
            raise malformed(path, line, f"{problem} Check for a decimal comma or a cut line.")
        if cells == names:
            raise malformed(path, line, "the header stands here again. Remove the line.")
        # "NA" is a country code, but among numbers it is a missing id.
        for own, other in ((cells[focal], cells[neighbor]), (cells[neighbor], cells[focal])):
            if not own or (own in _NO_VALUE and other.isdigit()):
                raise malformed(path, line, "an id is missing. Fill it in or remove the line.")
    return LabelledLinks.from_edges(
        pd.Index([cells[focal] for _, cells in records]),
        pd.Index([cells[neighbor] for _, cells in records]),
        np.ones(len(records)) if weight is None else _weights(path, records, weight, delimiter),
        lambda link: f"{path}, line {records[link][0]}: ",
    )


def _split(path: Path, lines: list[str]) -> tuple[str, list[Record]]:
    """Find the delimiter, and return the trimmed cells of the rows that hold anything."""
    stated = re.fullmatch(r"sep=(.)", lines[0].strip(" "))
    lines = ["", *lines[1:]] if stated else lines
    first = re.sub(r'"[^"]*"', "x", next((line for line in lines if line.strip()), "")).strip()
    delimiter = stated[1] if stated else next((d for d in _DELIMITERS if d in first), ",")
    reader = csv.reader((f"{x}\n" for x in lines), delimiter=delimiter, skipinitialspace=True)
    records, start = [], 1
    try:
        for row in reader:
            if reader.line_num > start or "\n" in "".join(row):
                raise csv.Error("a quotation mark is not closed on its line")
            if any(cells := [cell.strip() for cell in row]):
                records.append((start, cells))
            start = reader.line_num + 1
    except csv.Error as error:
        raise malformed(path, start, f"{error}. Correct the line.") from None
    if not records:
        raise malformed(path, 1, "the file holds no links. Export it again.")
    # Spreadsheets pad rows with empty cells.
    used = len(records[0][1])
    while not records[0][1][used - 1]:
        used -= 1
    return delimiter, [(line, row if any(row[used:]) else row[:used]) for line, row in records]


def _has_header(records: list[Record]) -> bool:
    first, rest = records[0][1], [cells for _, cells in records[1:]]
    if any(_NUMBER.fullmatch(cell) for cell in first):
        return False
    if any(cell in cells[:2] for cells in rest if cells != first for cell in first[:2]):
        return False
    above_numbers = bool(rest) and any(_NUMBER.fullmatch(cell) for cell in rest[0])
    return above_numbers or any(_HEADER_WORD.search(cell) for cell in first)


def _weights(path: Path, records: list[Record], column: int, delimiter: str) -> np.ndarray:
    cells = [(line, row[column]) for line, row in records]
    with_comma = [(line, cell) for line, cell in cells if "," in cell]
    if with_comma:
        mixed = any("." in cell for _, cell in cells)
        if mixed or (delimiter != ";" and all(_THOUSANDS.fullmatch(x) for _, x in with_comma)):
            line, cell = with_comma[0]
            problem = f"the comma in {cell!r} may mark decimals or thousands."
            raise malformed(path, line, f"{problem} Write weights like 1234.5.")
    return np.array([parse_weight(path, line, cell.replace(",", ".")) for line, cell in cells])
