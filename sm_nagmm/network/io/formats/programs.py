"""Read the files of ArcGIS, Lotus, dBase, Arrow and GeoBUGS."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.ids import Units
from sm_nagmm.network.io import objects
from sm_nagmm.network.io.arguments import LinkTable, Reading
from sm_nagmm.network.io.formats.libraries import package, through_library
from sm_nagmm.network.io.formats.text import parse_weight
from sm_nagmm.network.io.tables.from_table import from_table
from sm_nagmm.network.links import LabelledLinks

Reader = Callable[[Path, Reading], LabelledLinks]


def read_with_libpysal(path: Path, reading: Reading) -> LabelledLinks:
    """Read ArcGIS's .swm and Lotus's .wk1."""
    reading.require_no_columns(f"A {path.suffix} file")
    from libpysal import io

    is_lotus = path.suffix.lower() == ".wk1"
    with through_library(path):
        file = io.open(str(path), "r", "wk1" if is_lotus else "swm")
        try:
            w = file.read()
        finally:
            file.close()
        links = objects.from_w(w)
    if is_lotus and links.units.invented:
        return replace(links, units=Units(links.units.size))
    return links


def read_dbf(path: Path, reading: Reading) -> LabelledLinks:
    if path.with_suffix(".shp").exists() and not reading.names_columns:
        raise WeightsError(
            f"{path} is the attribute table of a shapefile. Build weights from the shapes with "
            f"libpysal; or, if its rows are links, say {reading.call(focal=..., neighbor=...)}."
        )
    from libpysal import io

    with through_library(path):
        file = io.open(str(path), "r", "dbf")
        try:
            frame = pd.DataFrame(file.read(), columns=file.header)
        finally:
            file.close()
    return from_table(LinkTable(frame, str(path)), reading)


def read_arrow(path: Path, reading: Reading) -> LabelledLinks:
    """Read Parquet and Feather."""
    package("pyarrow", path)
    with through_library(path):
        if path.suffix.lower() == ".parquet":
            frame = pd.read_parquet(path)
        else:
            frame = pd.read_feather(path)
    return from_table(LinkTable(frame, str(path)), reading)


def read_geobugs(path: Path, lines: list[str], reading: Reading) -> LabelledLinks:
    """Read ``list(num = c(...), adj = c(...), weights = c(...))``, whose units have no ids."""
    # libpysal's reader skips to each vector's first digit: it reads .5 as 5, and -1 as 1.
    reading.require_no_columns("A GeoBUGS file")
    vectors = {
        name: np.array([parse_weight(path, 1, x) for x in re.findall(r"[^\s,L]+", body)])
        for name, body in re.findall(r"\b(\w+)\s*=\s*c\(([^)]*)\)", " ".join(lines))
    }
    counts, neighbors = (vectors.get(name, np.empty(0)) for name in ("num", "adj"))
    weights, n = vectors.get("weights", np.ones(len(neighbors))), len(counts)
    if not (
        0 < counts.sum() == len(neighbors) == len(weights)
        and sum(line.count("(") - line.count(")") for line in lines) == 0
        and np.isin(neighbors, np.arange(1, n + 1)).all()
        and np.isin(counts, np.arange(n + 1)).all()
    ):
        raise WeightsError(
            f"{path}: the vectors num, adj and weights are missing or do not agree. The file may "
            "be cut short; export it again."
        )
    focal = np.arange(n).repeat(counts.astype(int))
    return LabelledLinks.from_codes(
        focal, neighbors.astype(int) - 1, weights, Units.counted_from_one(n, True)
    )
