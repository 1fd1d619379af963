"""Read text whose cells are separated by commas, semicolons, tabs, bars or spaces."""

import re
from itertools import islice
from pathlib import Path

from sm_nagmm.network.io.formats.from_grid import from_grid
from sm_nagmm.network.io.formats.split import DELIMITERS, split_cells
from sm_nagmm.network.io.formats.text import filled_lines
from sm_nagmm.network.io.guess import vocabulary
from sm_nagmm.network.io.guess.header import looks_like_a_header
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.grid import CellGrid
from sm_nagmm.network.links import LabelledLinks

# The number of a line, and its text without the mark that makes it a comment.
_Comment = tuple[int, str]
_STATED_DELIMITER = re.compile(r" *sep=([^ \n]) *$", re.MULTILINE)
_MARKED_SECOND_ID = re.compile(r"(?![#%]\s)[^\s,;|]+[\s,;|]+#\w")
_COMMENT = re.compile(r"\s*[#%](?!N/A|[,;|])")
_SPACED_COMMENT = re.compile(r"\s*[#%](\s|$)")
_TRAILING_COMMENT = re.compile(r"(?<!\s)\s+#\s.*")
_NETWORKX_LINE = re.compile(r"\S+ \S+ \{.*\}")
_NETWORKX_WEIGHT = re.compile(r"'weight': (?:np\.\w+\()?([^,)}]+)")
_QUOTED = re.compile(r'"[^"]*"')
_LINES_JUDGED = 5


def read_delimited(path: Path, text: str, options: ReadOptions) -> LabelledLinks:
    """Read a table from the text of a file."""
    stated = _STATED_DELIMITER.match(text)  # Excel's line "sep=;".
    if stated:
        text = text[stated.end() :]
    text, comment = _without_comments(text)
    text = _without_networkx_data(text)
    if stated:
        delimiter = stated[1]
    else:
        delimiter = _likeliest_delimiter(text)
    grid = split_cells(path, text, delimiter)
    if comment is not None and options.header is not False:
        grid = _with_commented_header(grid, comment, delimiter)
    return from_grid(path, grid, options, comma_is_decimal=delimiter == ";")


def _without_comments(text: str) -> tuple[str, _Comment | None]:
    """Blank the comments, and return the last one above the data, which may name the columns."""
    last_mark = max(text.rfind("#"), text.rfind("%"))
    if last_mark < 0:
        return text, None
    end = text.find("\n", last_mark)
    if end < 0:
        end = len(text)
    lines = text[:end].split("\n")
    if not any("#" in line or line.startswith("%") for line in lines):
        return text, None
    comment_pattern = _COMMENT
    if any(map(_MARKED_SECOND_ID.match, lines)):  # Ids such as #12 show in the second column too.
        comment_pattern = _SPACED_COMMENT
    kept = []
    last_comment = None
    data_have_begun = False
    for number, line in enumerate(lines, start=1):
        if comment_pattern.match(line):
            if not data_have_begun:
                last_comment = (number, line.lstrip("#% "))
            line = ""
        if line.strip():
            data_have_begun = True
        if '"' not in line:
            line = _TRAILING_COMMENT.sub("", line)
        kept.append(line)
    return "\n".join(kept) + text[end:], last_comment


def _without_networkx_data(text: str) -> str:
    """Turn lines such as ``a b {'weight': 2}`` into plain cells."""
    if "{" not in text:
        return text
    lines = [line.strip() for line in text.split("\n")]
    if not all(_NETWORKX_LINE.fullmatch(line) for line in lines if line):
        return text
    is_weighted = any(map(_NETWORKX_WEIGHT.search, lines))
    plain_lines = []
    for line in lines:
        cells = line.split()[:2]
        weight = _NETWORKX_WEIGHT.search(line)
        if weight:
            cells.append(weight[1])
        elif line and is_weighted:
            cells.append("1")
        plain_lines.append(" ".join(cells))
    return "\n".join(plain_lines)


def _likeliest_delimiter(text: str) -> str:
    """Choose a delimiter that all the first lines have, or else one that any of them has."""
    lines = [_QUOTED.sub("x", line) for line in islice(filled_lines(text), _LINES_JUDGED)]
    found = [mark for mark in DELIMITERS if all(mark in line for line in lines)]
    for line in lines:
        found.extend(mark for mark in DELIMITERS if mark in line)
    if not found:
        return " "
    tabs_only_indent = all(len(line.split()) > 1 and "\t" not in line.strip() for line in lines)
    if found[0] == "\t" and tabs_only_indent:
        return " "
    return found[0]


def _with_commented_header(grid: CellGrid, comment: _Comment, delimiter: str) -> CellGrid:
    """Take a comment such as ``# FromNodeId ToNodeId`` for the header, if there is no other."""
    filled = grid.without_empty_rows()
    line, text = comment
    if delimiter.isspace():
        names = text.split()
    else:
        names = [name.strip() for name in text.split(delimiter)]
    if not len(filled) or len(names) != filled.lengths[0]:
        return grid
    if not vocabulary.name_both_ends(names) or looks_like_a_header(filled):
        return grid
    return grid.under((line, names))
