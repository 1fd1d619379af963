"""Match a panel's rows to weights that differ by period, and watch for links across periods."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm.exceptions import AlignmentError
from sm_nagmm.network.align.matcher import Align, Match, Matcher, periods_disagree
from sm_nagmm.network.groups import groups_of
from sm_nagmm.network.ids import Units, are_row_numbers, as_labels, is_count

if TYPE_CHECKING:
    from sm_nagmm.network.align.rows import Rows


def match_by_period(rows: "Rows", units: Units, owner: str, align: Align) -> Match:
    """Apply the rule of matching to each period's own units."""
    assert units.periods is not None
    if rows.times is None or rows.ids is None:
        raise AlignmentError(
            f"There is a network for each period ({some(units.periods)}) in {owner}, but the data "
            "have no periods. Give the model time= and ids=, or pass one period's network."
        )
    (codes, periods), (unit_of_row, keys) = rows.times.factorize(), as_labels(rows.ids).factorize()
    layers, starts = units.layers_of(periods), units.starts
    in_sample = np.zeros(rows.size, dtype=bool)
    in_sample[rows.keep(np.arange(rows.size))] = True
    lacking = (layers < 0) & (np.bincount(codes, in_sample) > 0)
    if lacking.any() and (units.every_period or (layers < 0).all()):
        raise AlignmentError(
            f"The periods {some(periods[lacking])} of the data have no network in {owner}, whose "
            f"periods are {some(units.periods)}. Add them, spell them alike, or leave those rows "
            "out with subset=. For one network in all periods, give it without a period."
        )
    positions, by_label, doubt = np.full(rows.size, -1), True, ""
    plain = replace(rows, index=None, times=None, network_units=None, network_positions=None)
    is_shuffled = align == "auto" and periods_disagree(unit_of_row, codes)
    for period, layer, own in zip(periods, layers, groups_of(codes), strict=True):
        if layer < 0:
            continue
        part, members, kept = units.layers[layer], unit_of_row[own], in_sample[own]
        labels, where = keys, f"{owner} for {some([period])}"
        is_numbered = are_row_numbers(part.labels_or_numbers, part.size) and not part.partial
        if is_numbered and part.size == len(own) < len(keys):  # It numbers this period's rows.
            labels, members = keys[members], np.arange(len(own))
        local = replace(plain, size=len(labels), ids=labels, kept=members[kept])
        # Among rows in no one order, a table's labels 0, 1, ... are the ids. Those that libpysal
        # invents are not: it is often given each period's rows as they stand.
        has_ids = is_numbered and part.labels is not None and not part.invented
        by_ids = is_shuffled and has_ids and are_row_numbers(labels, part.size)
        match = Matcher(local, part, where, labels, True, "label" if by_ids else align).match()
        if not match.by_label and (np.diff(members) < 0).any() and not is_count(labels):
            if align == "position" and part.size == len(own):
                members = np.arange(len(own))
            elif rows.align == "auto":
                raise AlignmentError(
                    f"The periods list the units in different orders, so {where} cannot be matched "
                    "by position. Label the units, or pass align='position' if each period's "
                    "network follows that period's rows."
                )
        found = match.positions[members]
        positions[own] = np.where(found < 0, -1, found + starts[layer])
        by_label, doubt = by_label and match.by_label, doubt or match.doubt
    return Match(positions, by_label, doubt)


def match_by_row(rows: "Rows", units: Units, owner: str, align: Align) -> Match | None:
    """Match weights that have one unit for each row of a panel, if these do."""
    if rows.times is None or rows.ids is None or units.tabular:
        return None
    labels, flat = units.labels_or_numbers, replace(rows, ids=None, times=None)
    if len(labels) and isinstance(labels[0], tuple) and not isinstance(rows.ids[0], tuple):
        for pair in ((rows.ids, rows.times), (rows.times, rows.ids)):
            cells = as_labels(pd.MultiIndex.from_arrays(pair))
            if 2 * cells.isin(labels).sum() > min(len(cells), len(labels)):
                return Matcher(flat, units, owner, cells, True, align).match()
    if units.size != rows.size or units.partial or rows.ids.is_unique:
        return None
    if rows.index is not None and labels.equals(rows.index):
        return Match(np.arange(rows.size), units.labels is not None)
    if not is_count(labels):
        return None
    keys = rows.index if rows.index is not None and rows.index.is_unique else None
    return Matcher(flat, units, owner, keys, False, align).match()
