"""Read the cells of a text file or a spreadsheet, and find its header."""

import csv
import re
from itertools import chain
from pathlib import Path

import pandas as pd

from sm_nagmm._notices import warn
from sm_nagmm.exceptions import WeightsError, WeightsWarning
from sm_nagmm.network.io.arguments import NO_VALUE, LinkTable, Reading
from sm_nagmm.network.io.formats.text import Record, malformed
from sm_nagmm.network.io.guess import vocabulary as say
from sm_nagmm.network.io.tables.from_table import from_table
from sm_nagmm.network.io.tables.squares import SMALLEST_UNLABELLED
from sm_nagmm.network.links import LabelledLinks

_DELIMITERS = "\t;|,"
_HEADER_WORDS = say.FOCAL | say.NEIGHBOR | {"id", "node", "weight", "weights"}
_NUMBER = re.compile(r"[+-]?[.,]?[0-9][0-9.,]*([eE][+-]?[0-9]+)?")
_NETWORKX_DATA = re.compile(r"(\S+ \S+) \{(.*)\}")
_MOST_TITLE_LINES, _MOST_PADDING = 10, 1000
_FREE_PADDING = 100_000
_PADDING_A_CELL = 20
_MOST_BLANKS = 5_000_000
_NO_LINKS = "the file holds no links. Export it again."


def read_delimited(path: Path, lines: list[str], reading: Reading) -> LabelledLinks:
    """Read cells separated by commas, semicolons, tabs, bars or spaces."""
    stated = re.fullmatch(r"sep=(.)", lines[0].strip(" "))
    lines, comment = _without_comments(["", *lines[1:]] if stated else lines)
    lines = _without_networkx_data(lines)
    head = [re.sub(r'"[^"]*"', "x", line) for line in lines[:200] if line.strip()][:5]
    in_all = (d for d in _DELIMITERS if all(d in line.strip(" ") for line in head))
    found = chain(in_all, (d for line in head for d in _DELIMITERS if d in line.strip(" ")))
    delimiter = stated[1] if stated else next(found, " ")
    if delimiter == "\t" and all(len(x.split()) > 1 and "\t" not in x.strip() for x in head):
        delimiter = " "
    records = _split(path, lines, delimiter)
    filled = [cells for _, cells in records if any(cells)]
    if comment and filled and reading.header is not False and not _has_header(filled):
        names = comment[1].split(None if delimiter in " \t" else delimiter)
        if len(names) == len(filled[0]) and _name_the_ends(names):
            records.insert(0, (comment[0], [name.strip() for name in names]))
    return from_cells(path, records, reading, comma_is_decimal=delimiter == ";")


def _name_the_ends(names: list[str]) -> bool:
    words = [say.words(name) for name in names]
    return say.name_a_pair(names) or (
        any(x & say.FOCAL for x in words) and any(x & say.NEIGHBOR for x in words)
    )


def _without_comments(lines: list[str]) -> tuple[list[str], tuple[int, str] | None]:
    """Blank the comments, and return the last one above the data, which may name the columns."""
    if not any("#" in line or line.startswith("%") for line in lines):
        return lines, None
    # Ids such as #12 show in the second column too.
    marks_ids = any(re.match(r"(?![#%]\s)[^\s,;|]+[\s,;|]+#\w", line) for line in lines)
    comment = re.compile(r"\s*[#%](\s|$)" if marks_ids else r"\s*[#%](?!N/A|[,;|])")
    kept, last, begun = [], None, False
    for number, line in enumerate(lines, start=1):
        if comment.match(line):
            last, line = last if begun else (number, line.lstrip("#% ")), ""
        begun = begun or bool(line.strip())
        kept.append(line if '"' in line else re.sub(r"(?<!\s)\s+#\s.*", "", line))
    return kept, last


def _without_networkx_data(lines: list[str]) -> list[str]:
    """Turn lines such as ``a b {'weight': 2}`` into plain cells."""
    if not all(_NETWORKX_DATA.fullmatch(line.strip()) for line in lines if line.strip()):
        return lines
    weights = [re.search(r"'weight': (?:np\.\w+\()?([^,)}]+)", line) for line in lines]
    ends = [" ".join(line.split()[:2]) for line in lines]
    if not any(weights):
        return ends
    return [pair and f"{pair} {x[1] if x else 1}" for pair, x in zip(ends, weights, strict=True)]


def _split(path: Path, lines: list[str], delimiter: str) -> list[Record]:
    """Return the trimmed cells of each line that holds a cell or a delimiter."""
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((f"{x}\n" for x in lines), delimiter=delimiter, skipinitialspace=True)
    records, start = [], 1
    try:
        for row in reader:
            if reader.line_num > start or "\n" in "".join(row):
                raise csv.Error("a quotation mark is not closed on its line")
            if any(cells := [cell.strip() for cell in row]) or len(cells) > 1:
                records.append((start, cells))
            start = reader.line_num + 1
    except csv.Error as error:
        raise malformed(path, start, f"{error}. Correct the line.") from None
    return records


def from_cells(
    path: Path, records: list[Record], reading: Reading, comma_is_decimal: bool = False
) -> LabelledLinks:
    filled = [record for record in records if any(record[1])]
    if not filled:
        raise malformed(path, 1, _NO_LINKS)
    if reading.header is None and not _name_the_ends(filled[0][1]):
        for line, cells in filled[1:_MOST_TITLE_LINES]:
            if _used(filled[0][1]) > 1 and say.name_a_pair([x for x in cells if len(x) > 1]):
                raise malformed(path, line, "this looks like the header. Remove the lines above.")
    names, body = _as_matrix(records, reading) or _as_list(path, filled, reading)
    frame = _frame(path, names, body, reading)
    lines = [line for line, _ in body]
    return from_table(LinkTable(frame, str(path), lines, filled[0][0], comma_is_decimal), reading)


def _frame(
    path: Path, names: list[str] | None, body: list[Record], reading: Reading
) -> pd.DataFrame:
    """Pad the rows to one length, unless a few long ones would make that mostly padding."""
    lengths = [len(cells) for _, cells in body]
    width = max([len(names or []), *lengths])
    padding = len(body) * width - sum(lengths)
    if padding > _FREE_PADDING + _PADDING_A_CELL * sum(lengths):
        if names is None and reading.focal in (None, 0) and _names_no_other_column(reading):
            ids = [cells[0] for _, cells in body]
            return pd.DataFrame({0: ids, 1: [cells[1:] for _, cells in body]}, dtype=object)
        if padding > _MOST_BLANKS:
            raise WeightsError(
                f"{path} has {width:,} columns, nearly all of them empty on its {len(body):,} "
                "lines. List one link a line. Or keep only each id and those it names, with no "
                f"header, and say read_network({reading.source}, layout='nominations')."
            )
    return pd.DataFrame([cells for _, cells in _fitted(body, width)], columns=names, dtype=object)


def _names_no_other_column(reading: Reading) -> bool:
    return reading.neighbor is None and reading.time is None and not reading.within


def _used(cells: list[str]) -> int:
    """Count the cells, without the empty ones with which spreadsheets pad a row."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


def _fitted(records: list[Record], width: int) -> list[Record]:
    if all(len(cells) == width for _, cells in records):
        return records
    return [(line, cells[:width] + [""] * (width - len(cells))) for line, cells in records]


def _as_matrix(
    records: list[Record], reading: Reading
) -> tuple[list[str] | None, list[Record]] | None:
    """Return the header, if any, and the rows, if the cells have the shape of a matrix."""
    if reading.layout not in ("auto", "matrix") or reading.names_columns:
        return None
    if len(records) > 2 * max(len(cells) for _, cells in records) + _MOST_PADDING:
        return None
    filled = [record for record in records if any(record[1])]
    width, first = max(_used(cells) for _, cells in filled), filled[0][1]
    if reading.layout == "auto" and (
        width < SMALLEST_UNLABELLED or _name_the_ends([x for x in first[:9] if len(x) > 1])
    ):
        return None
    # A line of empty cells is padding, or else a unit without links.
    shapes = [(records, width), (records, len(first))]
    leading = [cells[0] for _, cells in filled[1:]]
    has_ids = all(leading) and len(set(leading)) == len(leading)
    for rows, size in [(filled, width), *shapes] if has_ids else [*shapes, (filled, width)]:
        (_, top), *rest = rows
        lengths = {len(cells) for _, cells in rest}
        if len(top) == size - 1 and lengths == {size} and len(rows) == size:
            return ["", *top], rest  # R leaves out the corner.
        if min(lengths | {len(top)}) < size:
            continue
        if reading.header is not False and _has_index_and_ids(top[:size], rest):
            return top[:size], _fitted(rest, size)
        has_header = (
            _is_matrix_header(top[:size], rest) if reading.header is None else reading.header
        )
        is_square = size - (len(rows) - has_header) in (0, 1)
        if is_square or (has_header and _lacks_a_row(top[:size], rest)):
            return top[:size] if has_header else None, _fitted(rows[has_header:], size)
    return None


def _has_index_and_ids(top: list[str], rest: list[Record]) -> bool:
    """Recognise the header of a matrix that pandas saved with its index, beside named ids."""
    if len(top) != len(rest) + 2 or top[0] or not all(top[1:]):
        return False
    return not _NUMBER.fullmatch(top[1])


def _lacks_a_row(top: list[str], rest: list[Record]) -> bool:
    """Recognise a matrix whose header has one name more than its rows, so that it can be named."""
    names = set(top[1:])
    if len(names) != len(rest) + 1 or any(_NUMBER.fullmatch(name) for name in names):
        return False
    return len(rest) >= SMALLEST_UNLABELLED and all(
        cells[0] in names and _NUMBER.fullmatch(cells[1]) for _, cells in rest
    )


def _is_matrix_header(top: list[str], rest: list[Record]) -> bool:
    names = top[1:]
    if not all(names) or len(set(names)) < len(names) or set(names) & {*NO_VALUE} - {"NA"}:
        return False
    if not all(_NUMBER.fullmatch(name) for name in names) or len(rest) == len(top):
        return True
    if not all(re.fullmatch(r"[0-9]+(\.0*)?", name) for name in names):
        return False
    # The first row of a symmetric matrix equals its first column too, but its corner is a weight.
    ids = {cells[0] for _, cells in rest}
    if not _NUMBER.fullmatch(top[0]):
        return len(rest) == len(names)
    return ids == set(names) and all(cell in "01" for _, cells in rest for cell in cells[1:])


def _as_list(
    path: Path, records: list[Record], reading: Reading
) -> tuple[list[str] | None, list[Record]]:
    """Return the header, if any, and the rows, of which only nominations may be short."""
    line, first = records[0]
    has_header = _header_choice(path, records, reading)
    is_wide = reading.states_nominations
    width = _used(first)
    if not has_header and (width > 1 or is_wide):
        longest = max(_used(cells) for _, cells in records)
        width = longest if is_wide or len(first) >= longest else width
    if width < 2:
        problem = "expected at least two columns, separated by commas, semicolons, tabs or spaces."
        raise malformed(path, line, f"{problem} Remove any title above the table.")
    names, body = (first[:width], records[1:]) if has_header else (None, records)
    if not body:
        raise malformed(path, line + 1, _NO_LINKS)
    # R's write.table puts no name above its row numbers.
    is_numbered = body[0][1][0].isdigit() and all(_used(x) == width + 1 for _, x in body)
    if (
        names
        and is_numbered
        and path.suffix != ".csv"
        and len({x[0] for _, x in body}) == len(body) > 3
    ):
        names, width = ["", *names], width + 1
    if names and all(say.stem_and_number(x) and say.words(x) & say.NEIGHBOR for x in names[-2:]):
        is_wide = width > 2
    for line, cells in body:
        if (len(cells) < width and not is_wide) or any(cells[width:]):
            problem = f"expected {width} cells, but found {len(cells)}: {cells[:6]}."
            raise malformed(
                path,
                line,
                f"{problem} Check for a decimal comma, a cut line or a title above the table. If "
                f"each line is an id and those it names, say {reading.call(layout='nominations')}.",
            )
        if cells[:width] == names and not _NUMBER.fullmatch(cells[1]):
            raise malformed(path, line, "the header stands here again. Remove the line.")
    return names, [(line, cells[:width]) for line, cells in body]


def _header_choice(path: Path, records: list[Record], reading: Reading) -> bool:
    if reading.header is not None:
        return reading.header
    rows = [cells for _, cells in records]
    first = rows[0][: _used(rows[0])]
    stated = (reading.focal, *reading.neighbors, reading.time)
    if any(isinstance(x, str) and x in first for x in stated):
        return True
    numbers = first[1:] if not first[0] else first
    if len(numbers) < 2 or len(rows) < 2 or numbers != [str(i) for i in range(len(numbers))]:
        return _has_header(rows)
    if reading.states_nominations and all(len(cells) < len(first) for cells in rows[1:]):
        return False  # Unit 0 names the most, whereas some row would fill a header's last column.
    # pandas writes 0, 1, 2 above unnamed columns, and that is also a link.
    verdict = not first[0] or _counting_row_is_header(rows[1:], len(numbers))
    if verdict is None:
        warn(
            WeightsWarning(
                f"{path}, line {records[0][0]}: {', '.join(first)} was read as a link, but pandas "
                f"also writes it as a header. Say {reading.call(header=True)} if it is one, or "
                f"{reading.call(header=False)}."
            )
        )
    return bool(verdict)


def _counting_row_is_header(rest: list[list[str]], width: int) -> bool | None:
    """Weigh the evidence on a first row 0, 1, ..., and return ``None`` if there is too little."""
    pairs = {tuple(cell.removesuffix(".0") for cell in cells[:2]) for cells in rest}
    ids = {cell for pair in pairs for cell in pair}
    third = {cells[2] for cells in rest if len(cells) > 2}
    if ("0", "1") in pairs or (len(rest) > 3 and not ids & {"0", "1"}):
        return True
    if width > 2 and len(rest) > 3 and (third <= {"0", "1"} or all("." in x for x in third)):
        return True
    if ("1", "0") in pairs:
        return False
    return True if all(pair[::-1] in pairs for pair in pairs) else None


def _has_header(rows: list[list[str]]) -> bool:
    first, *rest = rows
    if _name_the_ends([cell for cell in first if len(cell) > 1]) and not any(
        first[0] in cells[:2] for cells in rest if cells != first and first[0]
    ):
        return True
    if any(_NUMBER.fullmatch(cell) for cell in first):
        return False
    if any(cell in cells[:2] for cells in rest if cells != first for cell in first[:2] if cell):
        return False
    above_numbers = bool(rest) and any(_NUMBER.fullmatch(cell) for cell in rest[0])
    stands_apart = (
        _used(first) > 2
        and len(rest) > 3
        and {x for cells in rest for x in cells if x}.isdisjoint(first)
    )
    return (
        above_numbers
        or stands_apart
        or not first[0]
        or any(say.words(x) & _HEADER_WORDS for x in first)
    )
