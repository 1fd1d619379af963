"""Decode a text file, however it was saved, and report faults by line."""

import codecs
import math
import re
from pathlib import Path

from sm_nagmm.exceptions import WeightsError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
Record = tuple[int, list[str]]
_LINE_END = re.compile(r"(?<!\r)\r*\n|\r")
_FORTRAN_EXPONENT = str.maketrans("dD", "ee")


def malformed(path: Path, line: int, problem: str) -> WeightsError:
    return WeightsError(f"{path}, line {line}: {problem}")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:200]
    if head.count(0) > len(head) / 4:  # Without a mark, UTF-16 shows in its zero bytes.
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def read_lines(path: Path) -> list[str]:
    raw = path.read_bytes()
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = len(_LINE_END.split(raw[: error.start].decode(encoding, "replace")))
        problem = "the text is neither UTF-8 nor UTF-16. Save the file as UTF-8."
        raise malformed(path, line, problem) from None
    lines = _LINE_END.split(text.rstrip("\x1a"))
    if not any(line.strip() for line in lines):
        raise malformed(path, 1, "the file is empty. Export the weights again.")
    return lines


def fields_of(lines: list[str]) -> list[Record]:
    """Split at spaces, and number the lines that hold anything."""
    numbered = enumerate((line.split() for line in lines), start=1)
    return [(number, fields) for number, fields in numbered if fields]


def parse_weight(path: Path, line: int, cell: str) -> float:
    try:
        weight = math.nan if "_" in cell else float(cell.translate(_FORTRAN_EXPONENT))
    except ValueError:
        weight = math.nan
    if not math.isfinite(weight):
        problem = f"the weight {cell!r} is not a finite number. Write it like 0.25."
        raise malformed(path, line, problem)
    return weight
