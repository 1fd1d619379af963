"""Number the groups to which units belong, and list the members of each."""

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Ints
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.ids import require_distinct_columns
from sm_nagmm.network.input_types import Values


def group_codes(values: Values, owner: str) -> Ints:
    """Number the distinct values of a column, or the distinct rows of a table, from zero."""
    if np.ndim(values) not in (1, 2) or not len(values):
        raise InputError(f"Expected one label a unit for {owner}, such as data['village'].")
    table = pd.DataFrame(values)
    require_distinct_columns(table, owner)
    is_missing = table.isna().any(axis=1)
    if is_missing.any():
        raise InputError(
            f"The rows {some(table.index[is_missing])} of {owner} are missing. "
            "Give each unit a label."
        )
    codes = np.zeros(len(table), dtype=np.int64)
    for _, column in table.items():
        column_codes, levels = pd.factorize(column)
        codes, _ = pd.factorize(codes * len(levels) + column_codes)
    return codes


def groups_of(codes: Ints) -> list[Ints]:
    """List the positions that hold each code 0, 1, 2, ..., in their order."""
    order = np.argsort(codes, kind="stable")
    ends = np.bincount(codes).cumsum()
    return np.split(order, ends[:-1])
