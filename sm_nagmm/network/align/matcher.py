"""Match one set of row keys to one input, by label or by position as the evidence allows."""

from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Bools, Ints
from sm_nagmm.exceptions import AlignmentError
from sm_nagmm.network.align.near_misses import (
    numbering,
    other_origin,
    run_start,
    spelt_alike,
    without_prefix,
)
from sm_nagmm.network.ids import (
    Units,
    are_row_numbers,
    as_labels,
    canonical,
    is_count,
    locate,
    require_unique,
)

if TYPE_CHECKING:
    from sm_nagmm.network.align.rows import Rows

Align = Literal["auto", "label", "position"]
_NAME_THE_IDS = "Pass ids= to name the column that those labels refer to"
_SAY_WHICH = (
    "Give the model align='label' if each number still names its row, or align='position' if the "
    "two are in the same order now."
)


class Match(NamedTuple):
    """Each row's position among an input's units, or -1, and how it was found."""

    positions: Ints
    by_label: bool
    doubt: str = ""


def periods_disagree(unit_of_row: Ints, periods: Ints) -> bool:
    """Say whether some period lists its units in another order than that of their codes."""
    return bool((pd.Series(unit_of_row).groupby(periods).diff() < 0).any())


class Matcher:
    """Match one set of row keys to one input."""

    def __init__(
        self,
        rows: "Rows",
        units: Units,
        owner: str,
        keys: pd.Index | None,
        explicit: bool,
        align: Align,
    ) -> None:
        self.rows, self.units, self.owner = rows, units, owner
        self.explicit, self.align, self.has_keys = explicit, align, keys is not None
        self.labels = as_labels(units.labels_or_numbers)
        self.keys = pd.RangeIndex(rows.size) if keys is None else as_labels(keys)
        self.unit_of_row: Ints | slice = slice(None)
        if rows.times is not None:
            self.unit_of_row, self.keys = self.keys.factorize()
        self.n = len(self.keys)
        if units.from_one:
            span = numbering(self.keys) if explicit or self.keys.name is not None else None
            if (
                not (span and span.start >= 1 and span.stop <= units.size + 1)
                or align == "position"
            ):
                self.units, self.labels = Units(units.size), pd.RangeIndex(units.size)

    def network(self) -> Match:
        """Match the network itself, whose order nothing else can vouch for."""
        match = self.match()
        if match.by_label or match.doubt or self.align != "auto":
            return match
        if self.has_keys and are_row_numbers(self.labels, self.n):
            follows_rows = self.units.ordered and not is_count(self.labels)
            start = self._first_id()
            if start and not follows_rows and not canonical(self.keys).is_monotonic_increasing:
                return match._replace(
                    doubt=f"The rows were matched to {self.owner} by position, although their ids "
                    f"are {start} to {start + self.n - 1} in another order ({some(self.keys)}). "
                    f"Give the model align='label' if id {start} is the first unit of the weights, "
                    "or align='position' if the two are in the same order."
                )
        elif self.units.resorted:
            return match._replace(
                doubt=f"The rows were matched to {self.owner} by position, but libpysal had sorted "
                f"the units ({some(self.labels)}). Pass ids=, or align='position' if the rows are "
                "in that sorted order."
            )
        return match

    def _first_id(self) -> int | None:
        """Return the id that stands for unit 0, if the ids may number the units from there."""
        if self.units.size != self.n or self.units.tabular:
            return None
        start = run_start(self.keys)
        return None if self.units.partial and start != 1 else start

    def match(self) -> Match:
        if self.align == "auto":
            match = self._decide() if self.has_keys else self._decide_without_keys()
        else:
            match = self._by_label() if self.align == "label" else self._by_position()
        if not match.by_label and self.rows.align == "auto" and self._periods_disagree():
            raise AlignmentError(
                f"The periods list the units in different orders, so {self.owner} cannot be "
                "matched by position. Label the units, or pass align='position' for the order "
                "in which they first appear."
            )
        return match._replace(positions=match.positions[self.unit_of_row])

    def _periods_disagree(self) -> bool:
        times = self.rows.times
        if times is None or is_count(self.keys):
            return False
        return periods_disagree(np.arange(self.n)[self.unit_of_row], pd.factorize(times)[0])

    def _decide_without_keys(self) -> Match:
        if self.units.partial or not self.units.ordered:
            return self._by_label()
        numbers = canonical(self.labels)
        in_text_order = self.labels.dtype.kind != "i" and self.labels.is_monotonic_increasing
        if (
            numbers.dtype.kind == "i"
            and not numbers.is_monotonic_increasing
            and (in_text_order or are_row_numbers(numbers, self.units.size))
        ):
            return self._ambiguous(
                f"The data have no labels (see ids=), and the units of {self.owner} are not in "
                f"numerical order ({some(self.labels)})."
            )
        return self._by_position()

    def _decide(self) -> Match:
        units, index = self.units, self.rows.index
        if units.from_one and units.invented and units.size == self.n:
            if canonical(self.keys).is_monotonic_increasing or self._index_offset(self.keys) == 1:
                return self._by_label()
            return self._numbered_with_shuffled_ids()
        if units.labels is None and units.size != self.n:
            return self._by_position()
        if not ((units.size == self.n or units.partial) and are_row_numbers(self.labels, self.n)):
            return self._by_label()
        in_order = is_count(self.labels)
        if are_row_numbers(self.keys, self.n):
            stated = self.explicit and units.labels is not None
            if stated and units.ordered and in_order and not is_count(self.keys):
                return self._numbered_with_shuffled_ids()
            if stated or (units.ordered and canonical(self.labels).equals(canonical(self.keys))):
                return self._by_label()._replace(by_label=units.labels is not None)
            if not is_count(self.keys):
                return self._shuffled(self.keys)
            # A column follows pandas' rule. Weights may have been built before the index was reset.
            if units.ordered and not units.tabular and self.labels.dtype.kind == "i":
                return self._shuffled(self.labels)
            return self._by_label()
        if units.size != self.n:
            return self._by_label()
        if self.explicit and index is not None and len(index) == self.n:
            if units.ordered and self.labels.equals(index):
                return self._by_position()
            if self.rows.look_reordered:
                return self._shuffled(index)
        if in_order:
            return self._by_position()
        return self._shuffled(self.labels) if units.ordered else self._by_row_number()

    def _numbered_with_shuffled_ids(self) -> Match:
        """Decide whether labels that run in order are the ids, or merely count the units."""
        is_named = self.labels.name is not None
        if is_named or self.units.tabular or self._periods_disagree():
            return self._by_label()
        sorted_since = self._index_offset(self.keys) == 0
        if self.rows.align != "auto" or (self.units.invented and not sorted_since):
            return self._shuffled(self.keys)
        if sorted_since and not self.units.invented:
            return self._by_label()
        return self._by_label()._replace(
            doubt=f"The ids ({some(self.keys)}) were matched to the labels "
            f"{some(self.labels, 3)} of {self.owner}, which may merely count its units. "
            + _SAY_WHICH
        )

    def _index_offset(self, ids: pd.Index) -> int | None:
        """Return the ids less the row numbers in the index, if that is the same in every row."""
        index, keys = self.rows.index, canonical(ids)
        if index is None or index.name is not None or len(index) != self.n:
            return None
        if index.dtype.kind != "i" or keys.dtype.kind != "i":
            return None
        gaps = keys.to_numpy() - index.to_numpy()
        return int(gaps[0]) if (gaps == gaps[0]).all() else None

    def _shuffled(self, numbers: pd.Index) -> Match:
        first = int(self.units.from_one)
        return self._ambiguous(
            f"The units of {self.owner} are numbered {first} to {first + self.n - 1}, "
            f"and the rows of the data are in another order (one of the two runs {some(numbers)})."
        )

    def _ambiguous(self, cause: str) -> Match:
        if self.rows.align == "auto":
            raise AlignmentError(f"{cause} The match is ambiguous. {_SAY_WHICH}")
        return self._by_label() if self.rows.align == "label" else self._by_position()

    def _by_position(self) -> Match:
        if self.units.partial:
            return self._by_row_number()
        if self.units.size != self.n:
            raise AlignmentError(
                f"There are {self.units.size:,} units in {self.owner} and {self.n:,} in the data, "
                "so they cannot be matched by position. Label the units and pass ids=, or pass "
                "align='label' if the index holds their row numbers."
            )
        return Match(np.arange(self.n), False)

    def _by_row_number(self) -> Match:
        if not are_row_numbers(self.labels, self.n):
            raise AlignmentError(
                f"A list of links has no order of its own, and the labels of {self.owner} "
                f"({some(self.labels)}) are not row numbers. {_NAME_THE_IDS}."
            )
        return Match(locate(pd.RangeIndex(self.n), self.labels, self.owner), False)

    def _by_label(self) -> Match:
        rows, units = self.rows, self.units
        require_unique(
            self.keys, "the data", "Give each row its own id, or pass time= for a panel."
        )
        if self.labels.equals(self.keys):
            return Match(np.arange(self.n), True)
        is_stated = self.align != "auto" or rows.align != "auto"
        if is_stated and are_row_numbers(self.labels, self.n) and (start := self._first_id()):
            return Match(locate(canonical(self.keys) - start, self.labels, self.owner), True)
        positions = locate(self.keys, self.labels, self.owner)
        unused = np.ones(units.size, dtype=bool)
        unused[positions[positions >= 0]] = False
        needed = rows.keep(np.arange(self.n)[self.unit_of_row])
        absent = needed[positions[needed] < 0]
        if unused.any():
            self._require_one_spelling(absent, unused)
        self._require_rows_known(absent, unused)
        doubt = "" if rows.align != "auto" else self._doubt(positions, absent, unused)
        if unused.any() and not (rows.may_cut or units.tabular):
            advice = "Add the rows, or pass missing='drop' to cut those units and their links."
            if units.partial:
                advice += " If they stand for no name, give them to read_network as fillers=."
            if doubt and self._is_default_index:
                doubt += " Only then pass missing='drop' to cut those units."
            raise AlignmentError(
                f"The data cover only part of {self.owner}: {unused.sum():,} units "
                f"({some(self.labels[unused])}) have no row. {doubt or advice}"
            )
        return Match(positions, True, doubt)

    @property
    def _is_default_index(self) -> bool:
        return not self.explicit and is_count(self.keys)

    def _require_one_spelling(self, absent: Ints, unused: Bools) -> None:
        confirmed = self.rows.align == "label" or self.units.tabular
        keys = self.keys[np.unique(absent)] if confirmed else self.keys
        if alike := spelt_alike(keys, self.labels[unused]):
            raise AlignmentError(
                f"{len(alike):,} ids of the data are spelt another way in {self.owner}: "
                f"{some(alike, 3)}. Spell each id one way on both sides. If these are different "
                "units, keep all their rows in the data and choose the sample with subset=."
            )

    def _require_rows_known(self, absent: Ints, unused: Bools) -> None:
        units = self.units
        too_many = units.declared is not None and len(set(absent)) > units.declared - units.size
        if len(absent) and (
            not units.partial
            or too_many
            or (unused.all() and units.size)
            or (self._is_default_index and unused.any())
        ):
            example = some(self.labels[unused] if unused.any() else self.labels)
            remedy = "Check the ids on both sides" if self.explicit else _NAME_THE_IDS
            position = ", or pass align='position' if the orders agree" * (
                units.size == self.n and not units.partial
            )
            raise AlignmentError(
                f"The labels do not match: {len(absent):,} of the data's rows "
                f"({some(self.keys[absent].unique())}) are not in {self.owner}, whose labels "
                f"include {example}. {remedy}{position}."
            )

    def _doubt(self, positions: Ints, absent: Ints, unused: Bools) -> str:
        """Word what else a match that leaves rows or units over might mean."""
        units = self.units
        if self._is_default_index and (unused.any() or (units.partial and positions[0] < 0)):
            return (
                f"The rows were matched to {self.owner} by their default index 0, 1, 2, ..., "
                f"although the two do not hold the same units. {_NAME_THE_IDS}, or "
                "align='label' to confirm the match."
            )
        if units.tabular or not unused.any():
            return ""
        if doubt := self._one_apart(absent) or self._one_apart_after_a_prefix():
            return doubt
        if len(absent):
            return (
                f"{len(set(absent)):,} ids of the data ({some(self.keys[absent].unique(), 3)}) "
                f"have no link in {self.owner}, while {unused.sum():,} linked ids "
                f"({some(self.labels[unused], 3)}) have no row. If they are the same units, spell "
                "them alike; if not, confirm with align='label'."
            )
        return ""

    def _one_apart(self, absent: Ints) -> str:
        """Doubt, or refuse, numbers that may count from 0 on one side and from 1 on the other."""
        shift = other_origin(self.keys, self.labels)
        if not shift:
            return ""
        offset = self._index_offset(self.keys)
        are_ids = offset != 0 and (self.explicit or self.keys.name is not None)
        span, own = numbering(self.labels), canonical(self.keys[absent])
        assert span is not None
        sticks_out = (0 if shift > 0 else span.stop) in own
        if not sticks_out and are_ids != (shift < 0):
            return ""
        remedy = (
            f"If so, {'add 1 to' if shift > 0 else 'subtract 1 from'} the ids"
            if self.explicit
            else _NAME_THE_IDS
        )
        if shift < 0 and self.units.partial:
            remedy += "; but if 0 is a code for no link, remove those links"
        doubt = (
            f"The units of {self.owner} are numbered from {span.start}, and the rows "
            f"({some(self.keys, 3)}) may be numbered from {1 - span.start}, which would match each "
            f"row to the wrong unit. {remedy}. If equal numbers do name the same unit, confirm "
            "with align='label'."
        )
        if sticks_out or offset == 1:
            raise AlignmentError(doubt)
        return doubt

    def _one_apart_after_a_prefix(self) -> str:
        """Doubt u1, u2, ... against u0, u1, ..., if the index of filtered rows shows the origin.

        Text is seldom a row number, so equal ids are trusted unless there is such evidence.
        """
        index = self.rows.index
        if index is None or index.dtype.kind != "i" or are_row_numbers(index, self.n):
            return ""
        if not (numbers := without_prefix(self.keys, self.labels)):
            return ""
        shift, origin = other_origin(*numbers), self._index_offset(numbers[0])
        if (shift, origin) not in ((1, 0), (-1, 1)):
            return ""
        return (
            f"The units of {self.owner} are numbered from {int(shift > 0)}, and by their index the "
            f"rows ({some(self.keys, 3)}) are numbered from {origin}, which would match each row "
            "to the wrong unit. If so, number both alike. If equal ids do name the same unit, "
            "confirm with align='label'."
        )
