"""Ids that match well enough to give a number, and not well enough to give the right one."""

import re
import unicodedata
from collections.abc import Hashable

import pandas as pd

from sm_nagmm.network.ids import canonical

# Leading zeros, and spaces or punctuation unless they part two numbers.
_PADDING = re.compile(r"(?<![\d.])0+(?=\d)|(?<!\d)[\W_]+|[\W_]+(?!\d)")
_PREFIXED = re.compile(r"(.*?[^0-9])([0-9]{1,15})")
# A numbering has few gaps: those left by units without links.
_DENSE = 0.8


def _loose(label: Hashable) -> Hashable:
    if not isinstance(label, str):
        return label
    if not label.isascii():
        letters = unicodedata.normalize("NFKD", label)
        label = "".join(x for x in letters if not unicodedata.combining(x))
    text = _PADDING.sub("", label.casefold()) or label
    return int(text) if text.isascii() and text.isdigit() and len(text) < 40 else text


def spelt_alike(keys: pd.Index, labels: pd.Index) -> list[tuple[Hashable, Hashable]]:
    """Pair the keys with labels that differ from them only in case, accents or padding."""
    if keys.dtype.kind == labels.dtype.kind == "i" or not len(keys) or not len(labels):
        return []
    known = dict(zip(map(_loose, canonical(labels).tolist()), labels.tolist(), strict=True))
    pairs = zip(keys.tolist(), map(_loose, canonical(keys).tolist()), strict=True)
    return [(key, known[loose]) for key, loose in pairs if loose in known]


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
    theirs = numbering(labels)
    if theirs is None or theirs.start not in (0, 1) or len(labels) < _DENSE * theirs.stop - 1:
        return 0
    own, shift = numbering(keys), 1 if theirs.start else -1
    fits = own is not None and own.start + shift >= theirs.start and own.stop + shift <= theirs.stop
    return shift if fits else 0


def without_prefix(*sides: pd.Index) -> list[pd.Index] | None:
    """Return the numbers of ids such as u0, u1, ..., if every id has the same text before one."""
    prefixes, numbers = set(), []
    for labels in sides:
        own = []
        for label in labels:
            if not (found := isinstance(label, str) and _PREFIXED.fullmatch(label)):
                return None
            prefixes.add(found[1])
            own.append(int(found[2]))
        numbers.append(pd.Index(own))
    return numbers if len(prefixes) == 1 else None


def run_start(keys: pd.Index) -> int | None:
    """Return the least of distinct keys that are consecutive numbers, in whatever order."""
    if not str(keys[0]).strip().replace(".", "").isdigit():
        return None
    span = numbering(keys)
    return span.start if span is not None and span.stop - span.start == len(keys) else None
