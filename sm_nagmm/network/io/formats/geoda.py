"""Read GeoDa's .gal, .gwt and .kwt files. Ids stay text, and no size in a header is trusted."""

from pathlib import Path

import numpy as np
import pandas as pd

from sm_nagmm.core.arrays import Floats
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.ids import Units
from sm_nagmm.network.io.direction import warn_if_one_sided
from sm_nagmm.network.io.formats.text import fields_of, malformed, parse_weight, read_text
from sm_nagmm.network.io.guess.distances import warn_if_distances
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.grid import Record
from sm_nagmm.network.links import LabelledLinks

_CUT_SHORT = "The file may be cut short; export it again."
_MOST_DIGITS = 39


def read_gal(path: Path, options: ReadOptions) -> LabelledLinks:
    """Read 0/1 links: for each unit, a line with its id and a count, and a line of its peers."""
    options.require_no_columns("A .gal file")
    records = fields_of(read_text(path))
    header, *below = records
    _, first = header
    if len(first) != 2:
        return _from_gal_entries(path, below, _stated_size(path, header))
    try:
        return _from_gal_entries(path, records, None)
    except WeightsError as error:
        # "0 n" may also be a header that names no layer.
        if first[0] != "0" or not below or len(below[0][1]) != 2:
            raise
        try:
            return _from_gal_entries(path, below, _stated_size(path, header))
        except WeightsError:
            raise error from None


def _from_gal_entries(path: Path, records: list[Record], declared: int | None) -> LabelledLinks:
    entries = _gal_entries(path, records, declared)
    counts = []
    peers = []
    lines_of_peers = []
    for line, listed in entries.values():
        counts.append(len(listed))
        peers.extend(listed)
        lines_of_peers.append(line)
    labels = pd.Index(list(entries))
    focal = np.arange(len(labels)).repeat(counts)
    lines = np.array(lines_of_peers)[focal]
    positions = labels.get_indexer(pd.Index(peers, dtype=labels.dtype))
    if (positions < 0).any():
        unknown = int(np.argmin(positions))
        problem = f"the neighbour {peers[unknown]!r} has no entry of its own."
        raise malformed(path, lines[unknown], f"{problem} {_CUT_SHORT}")

    def place(link: int) -> str:
        return f"{path}, line {lines[link]}: "

    units = Units(len(labels), labels)
    return LabelledLinks.from_codes(focal, positions, np.ones(len(focal)), units, place)


def _gal_entries(path: Path, records: list[Record], declared: int | None) -> dict[str, Record]:
    """Return the line of peers that belongs to each unit."""
    entries: dict[str, Record] = {}
    line = 1
    remaining = iter(records)
    for line, fields in remaining:
        if len(fields) != 2:
            problem = f"expected an id and its number of neighbours, but found {fields[:6]}."
            raise malformed(path, line, f"{problem} Correct this line or the count above it.")
        unit = fields[0]
        count = _count(path, line, fields[1], "a number of neighbours")
        if unit in entries:
            raise malformed(path, line, f"unit {unit!r} has a second entry. Keep one.")
        if len(entries) == declared:
            raise malformed(path, line, f"more units than the header's {declared}. Correct it.")
        listed: list[str] = []
        if count:
            line, listed = next(remaining, (line + 1, []))
        if len(listed) != count:
            problem = f"unit {unit!r} should have {count} neighbours, but has {len(listed)}."
            raise malformed(path, line, f"{problem} {_CUT_SHORT}")
        entries[unit] = (line, listed)
    if not entries or (declared is not None and len(entries) < declared):
        problem = f"the header states {declared} units, but the file ends after {len(entries)}."
        raise malformed(path, line, f"{problem} {_CUT_SHORT}")
    return entries


def read_gwt(path: Path, options: ReadOptions) -> LabelledLinks:
    """Read weighted links, one a line, from a .gwt or a .kwt file."""
    options.require_no_columns(f"A {path.suffix} file")
    records = fields_of(read_text(path))
    first_line, first = records[0]
    declared = None
    if _is_gwt_header(first):
        declared = _stated_size(path, records.pop(0))
    if not records:
        raise malformed(path, 2, f"the file holds no links. {_CUT_SHORT}")
    weights = _gwt_weights(path, records)
    focal = pd.Index([fields[0] for _, fields in records])
    peers = pd.Index([fields[1] for _, fields in records])

    is_self_link = focal == peers
    is_kernel = path.suffix.lower() == ".kwt" or weights[is_self_link].any()
    if options.weight is False and not is_kernel and not np.isin(weights, (0, 1)).all():
        weights = (~is_self_link).astype(float)  # Peers in one place are at distance zero.

    def place(link: int) -> str:
        line, _ = records[link]
        return f"{path}, line {line}: "

    links = LabelledLinks.from_edges(focal, peers, weights, place, declared)
    if declared is not None and links.units.size > declared:
        problem = f"the header states {declared} units, but the links name {links.units.size}."
        raise malformed(path, first_line, f"{problem} Correct the header or the ids.")
    if not is_kernel:
        warn_if_distances(links, options, f"{path}: ")
    warn_if_one_sided(links, options, f"{path}: ", is_list=False)
    return links


def _gwt_weights(path: Path, records: list[Record]) -> Floats:
    weights = []
    for line, fields in records:
        if len(fields) != 3:
            problem = f"expected two ids and a weight, but found {fields[:6]}."
            raise malformed(path, line, f"{problem} {_CUT_SHORT}")
        weights.append(parse_weight(path, line, fields[2]))
    return np.array(weights)


def _is_gwt_header(fields: list[str]) -> bool:
    """Tell ``0 49 layer`` from a link of the unit 0."""
    if len(fields) != 3:
        return True
    first, _, last = fields
    return first == "0" and last[0].isalpha() and last.lower() not in ("nan", "inf")


def _stated_size(path: Path, header: Record) -> int:
    """Read the number of units from a header ``49`` or ``0 49 layer id``."""
    line, fields = header
    size = fields[0]
    if len(fields) > 1:
        size = fields[1]
    return _count(path, line, size, "the number of units")


def _count(path: Path, line: int, field: str, meaning: str) -> int:
    if not (field.isascii() and field.isdigit() and len(field) <= _MOST_DIGITS):
        raise malformed(path, line, f"expected {meaning}, but found {field!r}. Correct the line.")
    return int(field)
