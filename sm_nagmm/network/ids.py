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
    labels
        Their labels, or ``None`` for a bare array.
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
        require_unique(canonical(periods), "the periods of the weights", "Give each one network.")
        first, *rest = (layer.labels_or_numbers for layer in layers)
        labels, partial = first.append(rest), any(layer.partial for layer in layers)
        return cls(len(labels), labels, partial, False, periods=periods, layers=tuple(layers))

    @classmethod
    def counted_from_one(cls, size: int, invented: bool) -> "Units":
        return cls(size, pd.RangeIndex(1, size + 1), invented=invented, from_one=True)

    @classmethod
    def of_column(cls, values: Any) -> "Units":
        labels = values.index if isinstance(values, pd.Series | pd.DataFrame) else None
        return cls(len(values), labels, tabular=True)

    @property
    def labels_or_numbers(self) -> pd.Index:
        return pd.RangeIndex(self.size) if self.labels is None else self.labels

    @property
    def starts(self) -> Ints:
        """Where each period's units begin, and where the last end."""
        return np.cumsum([0, *(layer.size for layer in self.layers)])

    @property
    def unit_periods(self) -> pd.Index:
        assert self.periods is not None
        return self.periods.repeat(np.diff(self.starts))

    @property
    def names(self) -> pd.Index:
        """A distinct name for each unit: its label, or its period and label."""
        if self.periods is None:
            return self.labels_or_numbers
        return pd.MultiIndex.from_arrays([self.unit_periods, self.labels], names=["period", "id"])

    def pairs(self, focal: Ints, neighbor: Ints) -> pd.DataFrame:
        """Label pairs of positions."""
        labels = self.labels_or_numbers
        periods = {} if self.periods is None else {"period": self.unit_periods[focal]}
        return pd.DataFrame({**periods, "focal": labels[focal], "neighbor": labels[neighbor]})

    def layers_of(self, periods: pd.Index) -> Ints:
        """Return the layer of each of the distinct periods, or -1. Dates may be held as text."""
        assert self.periods is not None
        own, periods = self.periods, as_labels(periods)
        if _are_dates(own) != _are_dates(periods):
            own, periods = _as_dates(own, like=periods), _as_dates(periods, like=own)
        return locate(periods, own, "the periods of the weights")


def _are_dates(labels: pd.Index) -> bool:
    return labels.inferred_type in ("datetime64", "datetime", "date", "period")


def _as_dates(labels: pd.Index, like: pd.Index) -> pd.Index:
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
    if isinstance(values, list):
        with suppress(TypeError, OverflowError):  # Far faster than inference, for whole numbers.
            values = np.asarray(array("q", values))
            if np.array_equal(values, np.arange(len(values))):  # A range is compared at no cost.
                return pd.RangeIndex(len(values))
    labels = pd.Index(values, copy=True, tupleize_cols=False)
    if isinstance(labels, pd.CategoricalIndex):
        return pd.Index(np.asarray(labels), name=labels.name)
    return labels


def joined(parts: Sequence[pd.Index]) -> pd.Index:
    """Make one label, such as (school, seat), of each row of several columns."""
    labels = zip(*(part.tolist() for part in parts), strict=True)
    return pd.Index(np.fromiter(labels, dtype=object, count=len(parts[0])), dtype=object)


def _canonical_label(label: Hashable) -> Hashable:
    if isinstance(label, str):
        if not label.isascii():  # An accent may be stored apart from its letter.
            label = unicodedata.normalize("NFC", label).replace("\N{NO-BREAK SPACE}", " ")
        number = _WHOLE_NUMBER.fullmatch(label := label.strip())
        return int(number[1]) if number else label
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
    return bool(
        numbers.dtype.kind == "i" and numbers.min() >= 0 and numbers.max() < n and numbers.is_unique
    )


def require_unique(labels: pd.Index, owner: str, remedy: str = "Give each unit one label.") -> None:
    if not labels.is_unique:
        repeated = some(labels[labels.duplicated()].unique())
        raise AlignmentError(f"Duplicate ids in {owner}: {repeated}. {remedy}")


def require_distinct_columns(table: pd.DataFrame, owner: str) -> None:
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
    plain_labels, plain_keys = canonical(labels), canonical(keys)
    for spelt, plain, place in ((labels, plain_labels, owner), (keys, plain_keys, "the data")):
        if not plain.is_unique:
            raise AlignmentError(
                f"The ids {some(spelt[plain.duplicated(keep=False)])} in {place} differ only in "
                "spelling, so they cannot be matched one to one. Spell the ids alike on both sides."
            )
    return plain_labels.get_indexer(plain_keys)
