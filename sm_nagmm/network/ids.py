"""Compare unit labels that may be spelt differently: 1001, 1001.0 and '01001'."""

import re
import unicodedata
from array import array
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Ints
from sm_nagmm.exceptions import AlignmentError, InputError

_WHOLE_NUMBER = re.compile(r"([+-]?[0-9]{1,40})(\.0*)?")


@dataclass(frozen=True)
class Units:
    """The units that an input describes.

    Attributes
    ----------
    size, labels
        Their number, and their labels, or ``None`` for a bare array.
    partial
        The input lists only the units that have links.
    ordered
        The order of the units is the user's own.
    tabular
        The input is a column of data rather than weights, so its labels are likely the index.
    declared
        The number of units that the header of a partial file states.
    periods, layers
        With a network for each period: the periods, and the units of each, which follow one
        another. A label then appears once a period.
    every_period
        A period of the data that the input lacks is an error, rather than a period without links.
    invented
        The labels are the numbers that a program gives to units that have none.
    from_one
        The labels are 1, 2, ... above or beside a matrix. They count only against such ids.
    resorted
        libpysal sorted the units, so their order is not the one in which they were given.
    """

    size: int
    labels: pd.Index | None = None
    partial: bool = False
    ordered: bool = True
    tabular: bool = False
    declared: int | None = None
    periods: pd.Index | None = None
    layers: tuple["Units", ...] = ()
    every_period: bool = True
    invented: bool = False
    resorted: bool = False
    from_one: bool = False

    @classmethod
    def of_layers(cls, periods: pd.Index, layers: Sequence["Units"]) -> "Units":
        """Join the units of one network a period."""
        require_unique(canonical(periods), "the periods of the weights", "Give each one network.")
        first, *rest = (layer.labels_or_numbers for layer in layers)
        labels = first.append(rest)
        return cls(
            len(labels),
            labels,
            partial=any(layer.partial for layer in layers),
            ordered=False,
            periods=periods,
            layers=tuple(layers),
        )

    @classmethod
    def counted_from_one(cls, size: int, invented: bool) -> "Units":
        """Describe the units of a matrix whose rows and columns are headed 1, 2, ..."""
        return cls(size, pd.RangeIndex(1, size + 1), invented=invented, from_one=True)

    @classmethod
    def of_column(cls, values: Any) -> "Units":
        """Describe the rows of a column or a table, which a pandas index labels."""
        labels = None
        if isinstance(values, pd.Series | pd.DataFrame):
            labels = values.index
        return cls(len(values), labels, tabular=True)

    @property
    def labels_or_numbers(self) -> pd.Index:
        """The labels, or 0, 1, 2, ... if there are none."""
        if self.labels is None:
            return pd.RangeIndex(self.size)
        return self.labels

    @property
    def starts(self) -> Ints:
        """Where each period's units begin, and where the last end."""
        sizes = [layer.size for layer in self.layers]
        return np.cumsum([0, *sizes])

    @property
    def unit_periods(self) -> pd.Index:
        """The period of each unit, given that there is a network for each period."""
        assert self.periods is not None
        return self.periods.repeat(np.diff(self.starts))

    @property
    def names(self) -> pd.Index:
        """A distinct name for each unit: its label, or its period and label."""
        if self.periods is None:
            return self.labels_or_numbers
        return pd.MultiIndex.from_arrays([self.unit_periods, self.labels], names=["period", "id"])

    def pairs(self, focal: Ints, neighbor: Ints) -> pd.DataFrame:
        """Return a table of the labels, and of any periods, of pairs of positions."""
        labels = self.labels_or_numbers
        columns = {}
        if self.periods is not None:
            columns["period"] = self.unit_periods[focal]
        columns["focal"] = labels[focal]
        columns["neighbor"] = labels[neighbor]
        return pd.DataFrame(columns)

    def layers_of(self, periods: pd.Index) -> Ints:
        """Return the layer of each of the distinct periods, or -1. Dates may be held as text."""
        assert self.periods is not None
        owner = "the periods of the weights"
        wanted = as_labels(periods)
        if _are_dates(wanted) == _are_dates(self.periods):
            return locate(wanted, self.periods, owner)
        own_dates = _as_dates(self.periods, like=wanted)
        wanted_dates = _as_dates(wanted, like=self.periods)
        return locate(wanted_dates, own_dates, owner)


def _are_dates(labels: pd.Index) -> bool:
    return labels.inferred_type in ("datetime64", "datetime", "date", "period")


def _as_dates(labels: pd.Index, like: pd.Index) -> pd.Index:
    """Read labels as dates of the same kind as ``like``, or leave them if they are not dates."""
    if isinstance(labels, pd.PeriodIndex):
        return labels
    with suppress(ValueError, TypeError):
        if isinstance(like, pd.PeriodIndex):
            return pd.PeriodIndex(labels.astype(str), freq=like.freq)
        return pd.to_datetime(labels.astype(str), format="ISO8601")
    return labels


def as_labels(values: Any) -> pd.Index:
    """Make a flat index of plain values, which shares no memory with the caller's."""
    if isinstance(values, pd.MultiIndex):
        return values.to_flat_index()
    if isinstance(values, pd.RangeIndex):
        return values
    if isinstance(values, list) and not _starts_as_a_mask(values):
        with suppress(TypeError, OverflowError):  # Far faster than inference, for whole numbers.
            values = np.asarray(array("q", values))
            if np.array_equal(values, np.arange(len(values))):  # A range is compared at no cost.
                return pd.RangeIndex(len(values))
    labels = pd.Index(values, copy=True, tupleize_cols=False)
    if isinstance(labels, pd.CategoricalIndex):
        return pd.Index(np.asarray(labels), name=labels.name)
    return labels


def _starts_as_a_mask(values: list[Any]) -> bool:
    """Booleans would pass for the whole numbers 0 and 1."""
    return bool(values) and isinstance(values[0], bool | np.bool_)


def joined(parts: Sequence[pd.Index]) -> pd.Index:
    """Make one label, such as (school, seat), of each row of several columns."""
    columns = [part.tolist() for part in parts]
    tuples = np.fromiter(zip(*columns, strict=True), dtype=object, count=len(parts[0]))
    return pd.Index(tuples, dtype=object)


def _canonical_label(label: Hashable) -> Hashable:
    if isinstance(label, str):
        if not label.isascii():  # An accent may be stored apart from its letter.
            label = unicodedata.normalize("NFC", label).replace("\N{NO-BREAK SPACE}", " ")
        text = label.strip()
        number = _WHOLE_NUMBER.fullmatch(text)
        if number:
            return int(number[1])
        return text
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return int(label)
    if isinstance(label, tuple):
        return tuple(map(_canonical_label, label))
    return label


def canonical(labels: pd.Index) -> pd.Index:
    """Trim text, and turn every spelling of a whole number into that number."""
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind == "i":
        return labels
    return as_labels([_canonical_label(label) for label in labels.tolist()])


def is_count(labels: pd.Index) -> bool:
    """Say whether the labels are 0, 1, 2, ... in that order."""
    if not len(labels) or _canonical_label(labels[0]) != 0:
        return False
    return bool(canonical(labels).equals(pd.RangeIndex(len(labels))))


def are_row_numbers(labels: pd.Index, n: int) -> bool:
    """Say whether the labels are distinct numbers below n."""
    if not len(labels) or not isinstance(_canonical_label(labels[0]), int | np.integer):
        return False
    numbers = canonical(labels)
    if numbers.dtype.kind != "i":
        return False
    return bool(numbers.min() >= 0 and numbers.max() < n and numbers.is_unique)


def require_unique(labels: pd.Index, owner: str, remedy: str = "Give each unit one label.") -> None:
    """Refuse labels that repeat."""
    if not labels.is_unique:
        repeated = some(labels[labels.duplicated()].unique())
        raise AlignmentError(f"Duplicate ids in {owner}: {repeated}. {remedy}")


def require_distinct_columns(table: pd.DataFrame, owner: str) -> None:
    """Refuse a table in which two columns have the same name."""
    if not table.columns.is_unique:
        repeated = some(table.columns[table.columns.duplicated()].unique())
        raise InputError(f"Several columns of {owner} are named {repeated}. Keep or rename one.")


def locate(keys: pd.Index, labels: pd.Index, owner: str) -> Ints:
    """Return where each of the distinct keys stands among the labels, or -1."""
    if labels.equals(keys):
        return np.arange(len(keys))
    require_unique(labels, owner)
    exact = labels.get_indexer(keys)
    if (exact >= 0).sum() == min(len(keys), len(labels)):
        return exact
    plain_labels = _canonical_one_to_one(labels, owner)
    plain_keys = _canonical_one_to_one(keys, "the data")
    return plain_labels.get_indexer(plain_keys)


def _canonical_one_to_one(labels: pd.Index, owner: str) -> pd.Index:
    plain = canonical(labels)
    if not plain.is_unique:
        raise AlignmentError(
            f"The ids {some(labels[plain.duplicated(keep=False)])} in {owner} differ only in "
            "spelling, so they cannot be matched one to one. Spell the ids alike on both sides."
        )
    return plain
