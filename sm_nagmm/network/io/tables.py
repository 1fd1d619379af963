"""Read weights from pandas objects: edge tables and labelled square tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Floats
from sm_nagmm.exceptions import WeightsError, WeightsWarning
from sm_nagmm.network.labels import Units, as_labels, canonical, locate, require_unique
from sm_nagmm.network.links import LabelledLinks

_ID_NAMES = (
    ("focal", "neighbor"),
    ("focal", "neighbour"),
    ("id", "neighbor_id"),
    ("source", "target"),
    ("from", "to"),
)


def edge_columns(columns: Sequence[Any], place: str = "") -> tuple[int, int, int | None]:
    """Find the focal, neighbour and weight columns: by their names, or else by their order."""
    names = [str(column).strip().lower() for column in columns]
    # A row index that was saved along with the table.
    usable = [i for i, name in enumerate(names) if name not in ("", "unnamed: 0")]
    weight = next((i for i in usable if names[i] in ("weight", "weights")), None)
    usable = [i for i in usable if i != weight]
    if len(usable) < 2:
        raise WeightsError(
            f"{place}An edge table needs a focal and a neighbour column, but has {some(columns)}."
        )
    named = next((pair for pair in _ID_NAMES if set(pair) <= set(names)), None)
    focal, neighbor = map(names.index, named) if named else usable[:2]
    rest = [i for i in usable if i not in (focal, neighbor)]
    if weight is None and len(rest) == 1:
        return focal, neighbor, rest[0]
    if rest and (weight is None or not named):
        warn(
            WeightsWarning(
                f"{place}Links were read from {columns[focal]!r} to {columns[neighbor]!r}, and "
                f"{some(columns[i] for i in rest)} ignored. Pass only the columns focal, "
                "neighbor and, if wanted, weight."
            )
        )
    return focal, neighbor, weight


def _numbers(column: pd.Series) -> Floats:
    numbers = pd.to_numeric(column, errors="coerce")
    if (text := numbers.isna() & column.notna()).any():
        raise WeightsError(
            f"The column {column.name!r} should hold weights, but holds {some(column[text], 2)}. "
            "Convert it to numbers, or pass only the two id columns."
        )
    return numbers.to_numpy(dtype=float, na_value=np.nan)


def from_frame(frame: pd.DataFrame) -> LabelledLinks:
    if isinstance(frame.index, pd.MultiIndex) and frame.shape[1] <= 1:
        frame = frame.reset_index()
    if frame.shape[0] == frame.shape[1] and len(frame):
        rows, columns = as_labels(frame.index), as_labels(frame.columns)
        if set(canonical(rows)) == set(canonical(columns)):
            require_unique(rows, "the weights")
            order = locate(rows, columns, "the weights")
            values = np.column_stack([_numbers(frame.iloc[:, i]) for i in order])
            return LabelledLinks.checked(sparse.csr_array(values), Units(len(rows), rows))
    if frame.shape[1] > 8 and not set(map(str, frame.columns)) >= {"focal", "neighbor"}:
        raise WeightsError(
            f"The weights table has shape {frame.shape}. A matrix must be square, with the same "
            "labels on its rows and columns; an edge table has the columns focal, neighbor and "
            "optionally weight."
        )
    return from_edge_table(frame)


def from_edge_table(frame: pd.DataFrame) -> LabelledLinks:
    focal, neighbor, weight = edge_columns(list(frame.columns))
    ends = frame.iloc[:, [focal, neighbor]]
    if (gaps := ends.isna().any(axis=1)).any():
        raise WeightsError(
            f"The edge table has missing ids in the rows {some(frame.index[gaps])}. Drop those "
            "rows: units without links need not be listed."
        )
    weights = np.ones(len(frame)) if weight is None else _numbers(frame.iloc[:, weight])
    return LabelledLinks.from_edges(as_labels(ends.iloc[:, 0]), as_labels(ends.iloc[:, 1]), weights)
