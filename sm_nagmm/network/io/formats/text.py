"""Decode a text file, however it was saved, and report faults by line."""

import codecs
import math
import re
from collections.abc import Iterator
from pathlib import Path

from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.io.tables.grid import Record

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_END = re.compile(r"(?<!\r)\r*\n|\r")
_DOS_END_OF_FILE = "\x1a"
_FORTRAN_EXPONENT = str.maketrans("dD", "ee")


def malformed(path: Path, line: int, problem: str) -> WeightsError:
    """Make the error for a fault on one line of a file."""
    return WeightsError(f"{path}, line {line}: {problem}")


def read_text(path: Path) -> str:
    """Return the text of a file, with a single line feed at the end of each line."""
    raw = path.read_bytes()
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        before = raw[: error.start].decode(encoding, "replace")
        problem = "the text is neither UTF-8 nor UTF-16. Save the file as UTF-8."
        raise malformed(path, len(_LINE_END.split(before)), problem) from None
    text = text.rstrip(_DOS_END_OF_FILE)
    if not text or text.isspace():
        raise malformed(path, 1, "the file is empty. Export the weights again.")
    if "\r" not in text:
        return text
    with_line_feeds = text.replace("\r\n", "\n")  # Far faster than the pattern, and mostly enough.
    if "\r" not in with_line_feeds:
        return with_line_feeds
    return _LINE_END.sub("\n", text)


def _encoding(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:200]
    if head.count(0) <= len(head) / 4:
        return "utf-8-sig"
    # Without a mark, UTF-16 shows in its zero bytes.
    if head[1::2].count(0) > head[::2].count(0):
        return "utf-16-le"
    return "utf-16-be"


def filled_lines(text: str) -> Iterator[str]:
    """Yield the lines that hold anything, without splitting the text beyond the last one used."""
    for found in re.finditer(".+", text):
        if not found[0].isspace():
            yield found[0]


def fields_of(text: str) -> list[Record]:
    """Split each line at its spaces, and number the lines that hold anything."""
    records = []
    for number, line in enumerate(text.split("\n"), start=1):
        fields = line.split()
        if fields:
            records.append((number, fields))
    return records


def parse_weight(path: Path, line: int, cell: str) -> float:
    """Read one finite number, which Fortran may have written as 2.5D-01."""
    try:
        weight = float(cell.translate(_FORTRAN_EXPONENT))
    except ValueError:
        weight = math.nan
    if "_" in cell or not math.isfinite(weight):  # Python reads 1_0 as ten.
        problem = f"the weight {cell!r} is not a finite number. Write it like 0.25."
        raise malformed(path, line, problem)
    return weight
