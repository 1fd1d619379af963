"""Decide whether the first line of a list of links or of nominations names its columns."""

import re
from pathlib import Path

from sm_nagmm._notices import warn
from sm_nagmm.exceptions import WeightsWarning
from sm_nagmm.network.io.guess import vocabulary
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.grid import CellGrid, are_equal, used_length

_HEADER_WORDS = vocabulary.FOCAL | vocabulary.PEER | {"id", "node", "weight", "weights"}
_NUMBER = re.compile(r"[+-]?[.,]?[0-9][0-9.,]*([eE][+-]?[0-9]+)?")
# Fewer rows show nothing by what they lack.
_FEWEST_ROWS = 4


def is_number(cell: str) -> bool:
    """Say whether a cell is a number, with any marks for decimals and thousands."""
    return _NUMBER.fullmatch(cell) is not None


def has_header(path: Path, grid: CellGrid, options: ReadOptions) -> bool:
    """Decide whether the first row is a header: as stated, or else by the evidence."""
    if options.header is not None:
        return options.header
    first = grid.row(0)
    first = first[: used_length(first)]
    stated = (options.focal, *options.peer_columns, options.time)
    if any(isinstance(name, str) and name in first for name in stated):
        return True
    numbers = first
    if not first[0]:
        numbers = first[1:]
    counts_columns = numbers == [str(position) for position in range(len(numbers))]
    if len(numbers) < 2 or len(grid) < 2 or not counts_columns:
        return looks_like_a_header(grid)

    # pandas writes 0, 1, 2 above unnamed columns, and that is also a link.
    rest = grid.without_first()
    if options.states_nominations and rest.lengths.max() < len(first):
        return False  # Unit 0 names the most, whereas some row would fill a header's last column.
    if not first[0]:
        return True
    verdict = _counting_row_is_header(rest, len(numbers))
    if verdict is None:
        warn(
            WeightsWarning(
                f"{path}, line {grid.lines[0]}: {', '.join(first)} was read as a link, but pandas "
                f"also writes it as a header. Say {options.call(header=True)} if it is one, or "
                f"{options.call(header=False)}."
            )
        )
    return bool(verdict)


def looks_like_a_header(grid: CellGrid) -> bool:
    """Judge the first row by its words, and by whether its cells come again below."""
    first = grid.row(0)
    rest = grid.without_first()
    longer_words = [cell for cell in first if len(cell) > 1]
    if vocabulary.name_both_ends(longer_words) and not _is_an_id(first[0], first, rest):
        return True
    if any(map(is_number, first)):
        return False
    if any(_is_an_id(cell, first, rest) for cell in first[:2]):
        return False
    if not first[0] or any(vocabulary.words(cell) & _HEADER_WORDS for cell in first):
        return True
    if len(rest) and any(map(is_number, rest.row(0))):
        return True
    if used_length(first) <= 2 or len(rest) < _FEWEST_ROWS:
        return False
    return not rest.holds_any([cell for cell in first if cell])


def _is_an_id(cell: str, first: list[str], rest: CellGrid) -> bool:
    """Say whether a cell stands in the first two columns again, other than in a copied header."""
    if not cell:
        return False
    holds_it = are_equal(rest.column(0), cell) | are_equal(rest.column(1), cell)
    if not holds_it.any():
        return False
    is_copy = rest.begin_with(first) & (rest.lengths == len(first))
    return bool((holds_it & ~is_copy).any())


def _counting_row_is_header(rest: CellGrid, width: int) -> bool | None:
    """Weigh the evidence on a first row 0, 1, ..., and return ``None`` if there is too little."""
    focal = rest.column(0).str.removesuffix(".0")
    peer = rest.column(1).str.removesuffix(".0").where(rest.lengths > 1, focal)
    if (are_equal(focal, "0") & are_equal(peer, "1")).any():
        return True  # The link would be listed twice.
    if len(rest) >= _FEWEST_ROWS:
        if not (focal.isin(["0", "1"]).any() or peer.isin(["0", "1"]).any()):
            return True
        if width > 2 and _two_is_unlike_the_weights(rest):
            return True
    if (are_equal(focal, "1") & are_equal(peer, "0")).any():
        return False
    pairs = set(zip(focal.tolist(), peer.tolist(), strict=True))
    if all((second, first) in pairs for first, second in pairs):
        return True  # The link would be the only one that is not returned.
    return None


def _two_is_unlike_the_weights(rest: CellGrid) -> bool:
    """Say whether the third column holds only 0 and 1, or only decimals."""
    weights = rest.column(2)[rest.lengths > 2]
    return bool(weights.isin(["0", "1"]).all() or weights.str.contains(".", regex=False).all())
