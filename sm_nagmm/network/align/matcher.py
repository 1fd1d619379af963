"""Decide whether to match rows to an input by label or by position, as the evidence allows.

Labels such as names or county codes can only be matched by label. The hard cases are labels that
are the numbers below n, since they may be ids or may merely count the units. Where the two
readings agree, either is taken. Where they differ and nothing tells which is meant, the match is
refused as ambiguous.
"""

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm.exceptions import AlignmentError
from sm_nagmm.network.align.by_label import match_by_label
from sm_nagmm.network.align.pairing import NAME_THE_IDS, Match, Pairing
from sm_nagmm.network.ids import are_row_numbers, canonical, is_count, locate

_SAY_WHICH = (
    "Give the model align='label' if each number still names its row, or align='position' if the "
    "two are in the same order now."
)


def match_rows(pairing: Pairing) -> Match:
    """Return where each row of the data stands among the units of the input."""
    if pairing.align == "label":
        match = match_by_label(pairing)
    elif pairing.align == "position":
        match = _by_position(pairing)
    elif pairing.has_keys:
        match = _decide(pairing)
    else:
        match = _decide_without_keys(pairing)
    if not match.by_label and pairing.rows.align == "auto" and pairing.periods_disagree():
        raise AlignmentError(
            f"The periods list the units in different orders, so {pairing.owner} cannot be "
            "matched by position. Label the units, or pass align='position' for the order "
            "in which they first appear."
        )
    # So far there is a position for each key, which the rows of a panel's unit share.
    return match._replace(positions=match.positions[pairing.key_of_row])


def match_rows_to_network(pairing: Pairing) -> Match:
    """Match as :func:`match_rows` does, with more doubt: nothing else vouches for this order."""
    match = match_rows(pairing)
    if match.by_label or match.doubt or pairing.align != "auto":
        return match
    return match._replace(doubt=_doubt_of_position(pairing))


def _doubt_of_position(pairing: Pairing) -> str:
    """Word why a network that was matched by position may be in another order, if it may."""
    if pairing.has_keys and are_row_numbers(pairing.labels, pairing.n):
        return _doubt_of_unsorted_ids(pairing)
    if pairing.units.resorted:
        return (
            f"The rows were matched to {pairing.owner} by position, but libpysal had sorted "
            f"the units ({some(pairing.labels)}). Pass ids=, or align='position' if the rows are "
            "in that sorted order."
        )
    return ""


def _doubt_of_unsorted_ids(pairing: Pairing) -> str:
    """Doubt a match by position if the ids are consecutive numbers out of order."""
    labels_follow_rows = pairing.units.ordered and not is_count(pairing.labels)
    first_id = pairing.first_id()
    if not first_id or labels_follow_rows or canonical(pairing.keys).is_monotonic_increasing:
        return ""
    last_id = first_id + pairing.n - 1
    return (
        f"The rows were matched to {pairing.owner} by position, although their ids "
        f"are {first_id} to {last_id} in another order ({some(pairing.keys)}). "
        f"Give the model align='label' if id {first_id} is the first unit of the weights, "
        "or align='position' if the two are in the same order."
    )


def _decide_without_keys(pairing: Pairing) -> Match:
    """Decide for data that have neither ids nor an index, so that the keys are row numbers."""
    units = pairing.units
    labels = pairing.labels
    if units.partial or not units.ordered:
        return match_by_label(pairing)
    numbers = canonical(labels)
    if numbers.dtype.kind != "i" or numbers.is_monotonic_increasing:
        return _by_position(pairing)
    is_sorted_as_text = labels.dtype.kind != "i" and labels.is_monotonic_increasing
    if is_sorted_as_text or are_row_numbers(numbers, units.size):
        cause = (
            f"The data have no labels (see ids=), and the units of {pairing.owner} are not in "
            f"numerical order ({some(labels)})."
        )
        return _ambiguous(pairing, cause)
    return _by_position(pairing)


def _decide(pairing: Pairing) -> Match:
    """Decide for data that have ids or an index."""
    units = pairing.units
    has_same_size = units.size == pairing.n
    if units.from_one and units.invented and has_same_size:
        return _decide_for_labels_from_one(pairing)
    if units.labels is None and not has_same_size:
        return _by_position(pairing)  # This refuses, in the words that suit a bare array.
    may_number_the_rows = has_same_size or units.partial
    if not may_number_the_rows or not are_row_numbers(pairing.labels, pairing.n):
        return match_by_label(pairing)
    if are_row_numbers(pairing.keys, pairing.n):
        return _decide_between_numbers(pairing)
    if not has_same_size:
        return match_by_label(pairing)
    return _decide_for_other_keys(pairing)


def _decide_for_labels_from_one(pairing: Pairing) -> Match:
    """Decide when a program numbered the units 1 to n, and the ids are such numbers too."""
    are_sorted = canonical(pairing.keys).is_monotonic_increasing
    if are_sorted or pairing.index_offset(pairing.keys) == 1:
        return match_by_label(pairing)
    return _decide_for_shuffled_ids(pairing)


def _decide_between_numbers(pairing: Pairing) -> Match:
    """Decide when both the keys and the labels are row numbers."""
    units = pairing.units
    keys = pairing.keys
    labels = pairing.labels
    has_labels = units.labels is not None
    if pairing.keys_are_ids and has_labels:
        if units.ordered and is_count(labels) and not is_count(keys):
            return _decide_for_shuffled_ids(pairing)
        return match_by_label(pairing)
    if units.ordered and canonical(labels).equals(canonical(keys)):
        return match_by_label(pairing)._replace(by_label=has_labels)
    if not is_count(keys):
        return _in_two_orders(pairing, keys)
    # A column follows pandas' rule. Weights may have been built before the index was reset.
    if units.ordered and not units.tabular and labels.dtype.kind == "i":
        return _in_two_orders(pairing, labels)
    return match_by_label(pairing)


def _decide_for_other_keys(pairing: Pairing) -> Match:
    """Decide when the labels are the n row numbers, and the keys are something else."""
    units = pairing.units
    index = pairing.rows.index
    if pairing.keys_are_ids and index is not None and len(index) == pairing.n:
        # The labels are not the ids, but they may be the index.
        if units.ordered and pairing.labels.equals(index):
            return _by_position(pairing)
        if pairing.rows.look_reordered:
            return _in_two_orders(pairing, index)
    if is_count(pairing.labels):
        return _by_position(pairing)
    if units.ordered:
        return _in_two_orders(pairing, pairing.labels)
    return _by_row_number(pairing)


def _decide_for_shuffled_ids(pairing: Pairing) -> Match:
    """Decide whether labels that run in order are the ids, or merely count the units."""
    units = pairing.units
    if pairing.labels.name is not None or units.tabular or pairing.periods_disagree():
        return match_by_label(pairing)
    # Ids that equal the index were in order once, and the rows have been sorted since.
    was_in_order = pairing.index_offset(pairing.keys) == 0
    if pairing.rows.align != "auto" or (units.invented and not was_in_order):
        return _in_two_orders(pairing, pairing.keys)
    match = match_by_label(pairing)
    if was_in_order and not units.invented:
        return match
    doubt = (
        f"The ids ({some(pairing.keys)}) were matched to the labels {some(pairing.labels, 3)} of "
        f"{pairing.owner}, which may merely count its units. {_SAY_WHICH}"
    )
    return match._replace(doubt=doubt)


def _in_two_orders(pairing: Pairing, shuffled: pd.Index) -> Match:
    """Treat as ambiguous a numbering that is in order on one side and shuffled on the other."""
    first = int(pairing.units.from_one)
    last = first + pairing.n - 1
    cause = (
        f"The units of {pairing.owner} are numbered {first} to {last}, and the rows of the data "
        f"are in another order (one of the two runs {some(shuffled)})."
    )
    return _ambiguous(pairing, cause)


def _ambiguous(pairing: Pairing, cause: str) -> Match:
    """Match as the user said in ``align``, and refuse if the user did not say."""
    if pairing.rows.align == "label":
        return match_by_label(pairing)
    if pairing.rows.align == "position":
        return _by_position(pairing)
    raise AlignmentError(f"{cause} The match is ambiguous. {_SAY_WHICH}")


def _by_position(pairing: Pairing) -> Match:
    units = pairing.units
    if units.partial:
        return _by_row_number(pairing)
    if units.size != pairing.n:
        raise AlignmentError(
            f"There are {units.size:,} units in {pairing.owner} and {pairing.n:,} in the data, "
            "so they cannot be matched by position. Label the units and pass ids=, or pass "
            "align='label' if the index holds their row numbers."
        )
    return Match(np.arange(pairing.n), by_label=False)


def _by_row_number(pairing: Pairing) -> Match:
    """Read the labels of an input without an order of its own as the positions of rows."""
    if not are_row_numbers(pairing.labels, pairing.n):
        raise AlignmentError(
            f"A list of links has no order of its own, and the labels of {pairing.owner} "
            f"({some(pairing.labels)}) are not row numbers. {NAME_THE_IDS}."
        )
    positions = locate(pd.RangeIndex(pairing.n), pairing.labels, pairing.owner)
    return Match(positions, by_label=False)
