"""Match a panel's rows to weights that differ by period, or that have a unit for each row."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Bools, Ints
from sm_nagmm.exceptions import AlignmentError
from sm_nagmm.network.align.matcher import match_rows
from sm_nagmm.network.align.pairing import Match, Pairing
from sm_nagmm.network.align.row_keys import Align, RowKeys, periods_disagree
from sm_nagmm.network.groups import groups_of
from sm_nagmm.network.ids import Units, are_row_numbers, as_labels, is_count


def match_panel(rows: RowKeys, units: Units, owner: str, align: Align) -> Match | None:
    """Match an input that is laid out as a panel, and return ``None`` for any other."""
    if units.periods is not None:
        return _match_by_period(rows, units, owner, align)
    return _match_by_row(rows, units, owner, align)


@dataclass(frozen=True)
class _Panel:
    """What the matches of all periods share.

    ``ids`` holds each id once, and ``unit_of_row`` points into it. ``is_shuffled`` says that the
    periods list their units in different orders, and that the user did not say how to match.
    """

    rows: RowKeys
    ids: pd.Index
    unit_of_row: Ints
    in_sample: Bools
    align: Align
    is_shuffled: bool


def _match_by_period(rows: RowKeys, units: Units, owner: str, align: Align) -> Match:
    """Apply the rule of matching to each period's own units."""
    assert units.periods is not None
    if rows.times is None or rows.ids is None:
        raise AlignmentError(
            f"There is a network for each period ({some(units.periods)}) in {owner}, but the data "
            "have no periods. Give the model time= and ids=, or pass one period's network."
        )
    period_of_row, periods = rows.times.factorize()
    unit_of_row, ids = as_labels(rows.ids).factorize()
    in_sample = np.zeros(rows.size, dtype=bool)
    in_sample[rows.keep(np.arange(rows.size))] = True

    layers = units.layers_of(periods)
    is_needed = np.bincount(period_of_row, weights=in_sample) > 0
    is_lacking = is_needed & (layers < 0)
    if is_lacking.any() and (units.every_period or (layers < 0).all()):
        raise AlignmentError(
            f"The periods {some(periods[is_lacking])} of the data have no network in {owner}, "
            f"whose periods are {some(units.periods)}. Add them, spell them alike, or leave those "
            "rows out with subset=. For one network in all periods, give it without a period."
        )

    is_shuffled = align == "auto" and periods_disagree(unit_of_row, period_of_row)
    panel = _Panel(rows, ids, unit_of_row, in_sample, align, is_shuffled)
    starts = units.starts
    positions = np.full(rows.size, -1)
    by_label = True
    doubt = ""
    for period, layer, members in zip(periods, layers, groups_of(period_of_row), strict=True):
        if layer < 0:
            continue
        period_owner = f"{owner} for {some([period])}"
        match = _match_one_period(panel, members, units.layers[layer], period_owner)
        positions[members] = np.where(match.positions < 0, -1, match.positions + starts[layer])
        by_label = by_label and match.by_label
        doubt = doubt or match.doubt
    return Match(positions, by_label, doubt)


def _match_one_period(panel: _Panel, members: Ints, units: Units, owner: str) -> Match:
    """Match the rows at ``members`` to the units of their period, as a cross-section of all ids."""
    row_count = len(members)
    keys = panel.ids
    key_of_row = panel.unit_of_row[members]
    is_numbered = are_row_numbers(units.labels_or_numbers, units.size) and not units.partial
    if is_numbered and units.size == row_count < len(keys):  # It numbers this period's rows.
        keys = keys[key_of_row]
        key_of_row = np.arange(row_count)

    # Among rows in no one order, a table's labels 0, 1, ... are the ids. Those that libpysal
    # invents are not: it is often given each period's rows as they stand.
    align = panel.align
    has_own_numbers = is_numbered and units.labels is not None and not units.invented
    if panel.is_shuffled and has_own_numbers and are_row_numbers(keys, units.size):
        align = "label"

    cross_section = RowKeys(
        len(keys),
        ids=keys,
        kept=key_of_row[panel.in_sample[members]],
        align=panel.rows.align,
        may_cut=panel.rows.may_cut,
    )
    pairing = Pairing(cross_section, units, owner, keys=keys, keys_are_ids=True, align=align)
    match = match_rows(pairing)

    if not match.by_label and (np.diff(key_of_row) < 0).any() and not is_count(keys):
        if panel.align == "position" and units.size == row_count:
            key_of_row = np.arange(row_count)
        elif panel.rows.align == "auto":
            raise AlignmentError(
                f"The periods list the units in different orders, so {owner} cannot be matched "
                "by position. Label the units, or pass align='position' if each period's "
                "network follows that period's rows."
            )
    return match._replace(positions=match.positions[key_of_row])


def _match_by_row(rows: RowKeys, units: Units, owner: str, align: Align) -> Match | None:
    """Match weights that have one unit for each row of a panel, if these do."""
    if rows.times is None or rows.ids is None or units.tabular:
        return None
    labels = units.labels_or_numbers
    flat = replace(rows, ids=None, times=None)
    cells = _cells_like(labels, rows.ids, rows.times)
    if cells is not None:
        return match_rows(Pairing(flat, units, owner, keys=cells, keys_are_ids=True, align=align))

    if units.size != rows.size or units.partial or rows.ids.is_unique:
        return None
    if rows.index is not None and labels.equals(rows.index):
        return Match(np.arange(rows.size), by_label=units.labels is not None)
    if not is_count(labels):
        return None
    keys = None
    if rows.index is not None and rows.index.is_unique:
        keys = rows.index
    return match_rows(Pairing(flat, units, owner, keys=keys, keys_are_ids=False, align=align))


def _cells_like(labels: pd.Index, ids: pd.Index, times: pd.Index) -> pd.Index | None:
    """Return each row's (id, period) or (period, id), if the labels are mostly such pairs."""
    if not len(labels) or not isinstance(labels[0], tuple) or isinstance(ids[0], tuple):
        return None
    for columns in ((ids, times), (times, ids)):
        cells = as_labels(pd.MultiIndex.from_arrays(columns))
        shared = cells.isin(labels).sum()
        if 2 * shared > min(len(cells), len(labels)):
            return cells
    return None
