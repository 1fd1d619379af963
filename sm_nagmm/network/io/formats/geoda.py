"""Read GeoDa's .gal, .gwt and .kwt files. Ids stay text, and no size in a header is trusted."""

from pathlib import Path

import numpy as np
import pandas as pd

from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.ids import Units
from sm_nagmm.network.io.arguments import Reading
from sm_nagmm.network.io.direction import warn_if_one_sided
from sm_nagmm.network.io.formats.text import Record, fields_of, malformed, parse_weight, read_lines
from sm_nagmm.network.io.guess.distances import warn_if_distances
from sm_nagmm.network.links import LabelledLinks

_TRUNCATED = "The file may be cut short; export it again."


def _count(path: Path, line: int, field: str, meaning: str) -> int:
    if not (field.isascii() and field.isdigit() and len(field) < 40):
        raise malformed(path, line, f"expected {meaning}, but found {field!r}. Correct the line.")
    return int(field)


def _header_size(path: Path, header: Record) -> int:
    line, fields = header
    return _count(path, line, fields[min(1, len(fields) - 1)], "the number of units")


def read_gal(path: Path, reading: Reading) -> LabelledLinks:
    reading.require_no_columns("A .gal file")
    records = fields_of(read_lines(path))
    first = records[0][1]
    if len(first) != 2:
        return _gal_body(path, records[1:], records[0])
    try:
        return _gal_body(path, records, None)
    except WeightsError as error:
        # "0 n" may also be a header that names no layer.
        if first[0] != "0" or len(records) < 2 or len(records[1][1]) != 2:
            raise
        try:
            return _gal_body(path, records[1:], records[0])
        except WeightsError:
            raise error from None


def _gal_body(path: Path, records: list[Record], header: Record | None) -> LabelledLinks:
    declared = None if header is None else _header_size(path, header)
    position: dict[str, int] = {}
    focal: list[int] = []
    neighbors: list[str] = []
    lines: list[int] = []
    line, remaining = 1, iter(records)
    for line, fields in remaining:
        if len(fields) != 2:
            problem = f"expected an id and its number of neighbours, but found {fields[:6]}."
            raise malformed(path, line, f"{problem} Correct this line or the count above it.")
        unit, count = fields[0], _count(path, line, fields[1], "a number of neighbours")
        if unit in position:
            raise malformed(path, line, f"unit {unit!r} has a second entry. Keep one.")
        if len(position) == declared:
            raise malformed(path, line, f"more units than the header's {declared}. Correct it.")
        position[unit] = len(position)
        if count:
            line, listed = next(remaining, (line + 1, []))
            if len(listed) != count:
                problem = f"unit {unit!r} should have {count} neighbours, but has {len(listed)}."
                raise malformed(path, line, f"{problem} {_TRUNCATED}")
            focal += [position[unit]] * count
            neighbors += listed
            lines += [line] * count
    if not position or (declared is not None and len(position) < declared):
        problem = f"the header states {declared} units, but the file ends after {len(position)}."
        raise malformed(path, line, f"{problem} {_TRUNCATED}")
    labels = pd.Index(list(position))
    columns = labels.get_indexer(pd.Index(neighbors, dtype=labels.dtype))
    if (columns < 0).any():
        first = int(np.argmin(columns))
        problem = f"the neighbour {neighbors[first]!r} has no entry of its own."
        raise malformed(path, lines[first], f"{problem} {_TRUNCATED}")
    return LabelledLinks.from_codes(
        np.array(focal, dtype=int),
        columns,
        np.ones(len(focal)),
        Units(len(labels), labels),
        lambda link: f"{path}, line {lines[link]}: ",
    )


def read_gwt(path: Path, reading: Reading) -> LabelledLinks:
    reading.require_no_columns(f"A {path.suffix} file")
    records = fields_of(read_lines(path))
    header = None
    if _is_gwt_header(records[0][1]):
        header, *records = records
    declared = None if header is None else _header_size(path, header)
    if not records:
        raise malformed(path, 2, f"the file holds no links. {_TRUNCATED}")
    weights = []
    for line, fields in records:
        if len(fields) != 3:
            problem = f"expected two ids and a weight, but found {fields[:6]}."
            raise malformed(path, line, f"{problem} {_TRUNCATED}")
        weights.append(parse_weight(path, line, fields[2]))
    is_kernel = path.suffix.lower() == ".kwt" or any(
        fields[0] == fields[1] and weight
        for (_, fields), weight in zip(records, weights, strict=True)
    )
    if reading.weight is False and not is_kernel and not set(weights) <= {0, 1}:
        # Neighbours in one place are at distance zero.
        weights = [float(fields[0] != fields[1]) for _, fields in records]
    links = LabelledLinks.from_edges(
        pd.Index([fields[0] for _, fields in records]),
        pd.Index([fields[1] for _, fields in records]),
        np.array(weights),
        lambda link: f"{path}, line {records[link][0]}: ",
        declared,
    )
    if header is not None and declared is not None and links.units.size > declared:
        problem = f"the header states {declared} units, but the links name {links.units.size}."
        raise malformed(path, header[0], f"{problem} Correct the header or the ids.")
    if not is_kernel:
        warn_if_distances(links, reading, f"{path}: ")
    warn_if_one_sided(links, reading, f"{path}: ", is_list=False)
    return links


def _is_gwt_header(fields: list[str]) -> bool:
    if len(fields) != 3:
        return True
    return fields[0] == "0" and fields[2][0].isalpha() and fields[2].lower() not in ("nan", "inf")
