"""Ids that match well enough to give a number, and not well enough to give the right one."""

import re
import unicodedata
from collections.abc import Hashable

import pandas as pd

from sm_nagmm.network.ids import canonical

# Leading zeros, and spaces or punctuation unless they part two numbers.
_PADDING = re.compile(r"(?<![\d.])0+(?=\d)|(?<!\d)[\W_]+|[\W_]+(?!\d)")
_PREFIXED = re.compile(r"(?P<prefix>.*?[^0-9])(?P<number>[0-9]{1,15})")
# A numbering has few gaps: those left by units without links.
_DENSE = 0.8


def _loose(label: Hashable) -> Hashable:
    """Strip a label of its case, accents and padding."""
    if not isinstance(label, str):
        return label
    if not label.isascii():
        letters = unicodedata.normalize("NFKD", label)
        label = "".join(letter for letter in letters if not unicodedata.combining(letter))
    text = _PADDING.sub("", label.casefold()) or label
    if text.isascii() and text.isdigit() and len(text) < 40:
        return int(text)
    return text


def _loose_forms(labels: pd.Index) -> list[Hashable]:
    return [_loose(label) for label in canonical(labels).tolist()]


def spelt_alike(keys: pd.Index, labels: pd.Index) -> list[tuple[Hashable, Hashable]]:
    """Pair the keys with labels that differ from them only in case, accents or padding."""
    if keys.dtype.kind == labels.dtype.kind == "i" or not len(keys) or not len(labels):
        return []
    label_of_form = dict(zip(_loose_forms(labels), labels.tolist(), strict=True))
    pairs = []
    for key, form in zip(keys.tolist(), _loose_forms(keys), strict=True):
        if form in label_of_form:
            pairs.append((key, label_of_form[form]))
    return pairs


def numbering(labels: pd.Index) -> range | None:
    """Return the span of labels that are whole numbers."""
    numbers = canonical(labels)
    if numbers.dtype.kind != "i" or not len(numbers):
        return None
    return range(numbers.min(), int(numbers.max()) + 1)


def other_origin(keys: pd.Index, labels: pd.Index) -> int:
    """Say what the keys would need added, if they may count from 0 and the labels from 1.

    The answer is 1 for that, -1 for the reverse, and 0 if the two cannot be one apart.
    """
    label_span = numbering(labels)
    if label_span is None or label_span.start not in (0, 1):
        return 0
    if len(labels) < _DENSE * label_span.stop - 1:
        return 0
    key_span = numbering(keys)
    if key_span is None:
        return 0
    if label_span.start == 1:
        shift = 1
    else:
        shift = -1
    if key_span.start + shift < label_span.start or key_span.stop + shift > label_span.stop:
        return 0
    return shift


def without_prefix(*sides: pd.Index) -> list[pd.Index] | None:
    """Return the numbers of ids such as u0, u1, ..., if every id has the same text before one."""
    prefixes = set()
    numbered_sides = []
    for labels in sides:
        numbers = []
        for label in labels:
            if not isinstance(label, str):
                return None
            parts = _PREFIXED.fullmatch(label)
            if parts is None:
                return None
            prefixes.add(parts["prefix"])
            numbers.append(int(parts["number"]))
        numbered_sides.append(pd.Index(numbers))
    if len(prefixes) != 1:
        return None
    return numbered_sides


def run_start(keys: pd.Index) -> int | None:
    """Return the least of distinct keys that are consecutive numbers, in whatever order."""
    # The first key spares most text the pass over all of them.
    if not str(keys[0]).strip().replace(".", "").isdigit():
        return None
    span = numbering(keys)
    if span is None or span.stop - span.start != len(keys):
        return None
    return span.start
