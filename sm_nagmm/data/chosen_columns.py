"""Read the arguments that choose columns of an array, by name, by position or by a mask."""

import numbers
from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sm_nagmm._checks import check_option, some
from sm_nagmm.core.arrays import Floats
from sm_nagmm.data.description import UNPLACED, LagTerm
from sm_nagmm.exceptions import InputError

# Names or positions of columns, or a mask of them.
Chosen: TypeAlias = str | int | Sequence[str | int | tuple[str | int, str]] | Floats | None


def chosen_names(choice: Any, names: list[str], argument: str) -> list[str]:
    """Return those of the names that an argument chooses. Text may join several with a plus."""
    if choice is None:
        return []
    if isinstance(choice, str) and choice not in names:
        choice = [part.strip() for part in choice.split("+") if part.strip()]
    if not pd.api.types.is_list_like(choice):
        choice = [choice]
    if _is_mask(choice, len(names)):
        return _masked(choice, names, argument)
    return [_one_name(item, names, argument) for item in choice]


def chosen_lags(
    lagged: Any, names: list[str], outcome: str, networks: Collection[str]
) -> list[LagTerm]:
    """Read the columns to lag. In a list, a pair (column, name) refers to a further network."""
    pairs = []
    if isinstance(lagged, list):
        pairs = [item for item in lagged if _is_pair(item)]
        lagged = [item for item in lagged if not _is_pair(item)]
    lags = [LagTerm(UNPLACED, name) for name in chosen_names(lagged, names, "lagged")]
    for column, network in pairs:
        check_option("the network in lagged", network, networks)
        if column == outcome:
            lags.append(LagTerm(UNPLACED, outcome, network, feeds="linear"))
        else:
            for name in chosen_names(column, names, "lagged"):
                lags.append(LagTerm(UNPLACED, name, network))
    return list(dict.fromkeys(lags))


def _is_pair(item: Any) -> bool:
    return isinstance(item, tuple) and len(item) == 2


def _is_mask(choice: Any, width: int) -> bool:
    """Tell a mask from positions, which would not name a column twice."""
    items = list(choice)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        return True
    if len(items) != width:
        return False
    distinct = set(items)
    return len(distinct) < width and distinct <= {0, 1}


def _masked(mask: Any, names: list[str], argument: str) -> list[str]:
    if isinstance(mask, pd.Series) and set(map(str, mask.index)) == set(names):
        mask = mask.rename(str)[names]
    if len(mask) != len(names):
        raise InputError(f"As a mask, {argument} needs one value for each of {some(names, 30)}.")
    return [name for name, is_chosen in zip(names, mask, strict=True) if is_chosen]


def _one_name(item: Any, names: list[str], argument: str) -> str:
    if isinstance(item, str) and item in names:
        return item
    is_position = isinstance(item, numbers.Integral) and -len(names) <= int(item) < len(names)
    if not is_position:
        raise InputError(
            f"{argument} takes names or positions of columns, and {item!r} is neither. "
            f"The columns: {some(names, 30)}."
        )
    name = names[int(item)]
    if str(item) in names and name != str(item):
        raise InputError(
            f"In {argument}, {item} is both a position and the label of another column. Write "
            f"{str(item)!r} for the label, or {name!r} for the position."
        )
    return name
