"""Read the binary files that libpysal or pyarrow decode: ArcGIS, Lotus, dBase and Arrow."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pandas as pd

from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.ids import Units
from sm_nagmm.network.io import objects
from sm_nagmm.network.io.formats.libraries import package, through_library
from sm_nagmm.network.io.options import ReadOptions
from sm_nagmm.network.io.tables.from_table import from_table
from sm_nagmm.network.io.tables.source_table import SourceTable
from sm_nagmm.network.links import LabelledLinks


def read_swm(path: Path, options: ReadOptions) -> LabelledLinks:
    """Read ArcGIS's spatial weights matrix."""
    return _read_libpysal_weights(path, "swm", options)


def read_wk1(path: Path, options: ReadOptions) -> LabelledLinks:
    """Read a matrix in a Lotus sheet, which has no ids."""
    links = _read_libpysal_weights(path, "wk1", options)
    if links.units.invented:
        return replace(links, units=Units(links.units.size))
    return links


def _read_libpysal_weights(path: Path, file_format: str, options: ReadOptions) -> LabelledLinks:
    options.require_no_columns(f"A {path.suffix} file")
    from libpysal import io

    with through_library(path), closing(io.open(str(path), "r", file_format)) as file:
        return objects.from_w(file.read())


def read_dbf(path: Path, options: ReadOptions) -> LabelledLinks:
    """Read a dBase table of links, which a shapefile's table of attributes is not."""
    if path.with_suffix(".shp").exists() and not options.names_columns:
        raise WeightsError(
            f"{path} is the attribute table of a shapefile. Build weights from the shapes with "
            f"libpysal; or, if its rows are links, say {options.call(focal=..., neighbor=...)}."
        )
    from libpysal import io

    with through_library(path), closing(io.open(str(path), "r", "dbf")) as file:
        frame = pd.DataFrame(file.read(), columns=file.header)
    return from_table(SourceTable(frame, str(path)), options)


def read_arrow(path: Path, options: ReadOptions) -> LabelledLinks:
    """Read a table in the Parquet or the Feather format."""
    package("pyarrow", path)
    with through_library(path):
        if path.suffix.lower() == ".parquet":
            frame = pd.read_parquet(path)
        else:
            frame = pd.read_feather(path)
    return from_table(SourceTable(frame, str(path)), options)
