"""Match the keys of the data to equal labels, and look into whatever is left over.

Below, ``absent`` holds the position of the key of each row of the sample that the input lacks, and
``unused`` marks the units of the input that have no row.
"""

import numpy as np

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Bools, Ints
from sm_nagmm.exceptions import AlignmentError
from sm_nagmm.network.align.near_misses import numbering, other_origin, spelt_alike, without_prefix
from sm_nagmm.network.align.pairing import NAME_THE_IDS, Match, Pairing
from sm_nagmm.network.ids import are_row_numbers, canonical, locate, require_unique


def match_by_label(pairing: Pairing) -> Match:
    """Return where each key stands among the labels, or refuse if the two sides do not agree."""
    rows = pairing.rows
    keys = pairing.keys
    labels = pairing.labels
    require_unique(keys, "the data", "Give each row its own id, or pass time= for a panel.")
    if labels.equals(keys):
        return Match(np.arange(pairing.n), by_label=True)

    # Once the user has said how to match, ids that start at 1, say, may stand for 0, 1, 2, ...
    is_stated = pairing.align != "auto" or rows.align != "auto"
    if is_stated and are_row_numbers(labels, pairing.n):
        first_id = pairing.first_id()
        if first_id:
            return Match(locate(canonical(keys) - first_id, labels, pairing.owner), by_label=True)

    positions = locate(keys, labels, pairing.owner)
    unused = np.ones(pairing.units.size, dtype=bool)
    unused[positions[positions >= 0]] = False
    needed = rows.keep(pairing.key_positions())
    absent = needed[positions[needed] < 0]
    _require_one_spelling(pairing, absent, unused)
    _require_rows_known(pairing, absent, unused)
    doubt = ""
    if rows.align == "auto":
        doubt = _doubt(pairing, positions, absent, unused)
    _require_units_used(pairing, unused, doubt)
    return Match(positions, by_label=True, doubt=doubt)


def _require_one_spelling(pairing: Pairing, absent: Ints, unused: Bools) -> None:
    """Refuse a unit without a row whose label is a key but for case, accents or padding."""
    if not unused.any():
        return
    suspects = pairing.keys
    if pairing.rows.align == "label" or pairing.units.tabular:
        suspects = pairing.keys[np.unique(absent)]  # The keys that were found are trusted.
    alike = spelt_alike(suspects, pairing.labels[unused])
    if alike:
        raise AlignmentError(
            f"{len(alike):,} ids of the data are spelt another way in {pairing.owner}: "
            f"{some(alike, 3)}. Spell each id one way on both sides. If these are different "
            "units, keep all their rows in the data and choose the sample with subset=."
        )


def _require_rows_known(pairing: Pairing, absent: Ints, unused: Bools) -> None:
    """Refuse rows that the input lacks, unless they may be its units without links."""
    if not len(absent) or _may_have_no_links(pairing, absent, unused):
        return
    units = pairing.units
    examples = pairing.labels
    if unused.any():
        examples = pairing.labels[unused]
    if pairing.keys_are_ids:
        remedy = "Check the ids on both sides"
    else:
        remedy = NAME_THE_IDS
    if units.size == pairing.n and not units.partial:
        remedy += ", or pass align='position' if the orders agree"
    raise AlignmentError(
        f"The labels do not match: {len(absent):,} of the data's rows "
        f"({some(pairing.keys[absent].unique())}) are not in {pairing.owner}, whose labels "
        f"include {some(examples)}. {remedy}."
    )


def _may_have_no_links(pairing: Pairing, absent: Ints, unused: Bools) -> bool:
    """Say whether the absent rows may be units that a list of links had no cause to name."""
    units = pairing.units
    if not units.partial:
        return False
    if units.declared is not None and len(set(absent)) > units.declared - units.size:
        return False
    if units.size > 0 and unused.all():  # Nothing matched.
        return False
    return not (pairing.keys_are_default_index and unused.any())


def _require_units_used(pairing: Pairing, unused: Bools, doubt: str) -> None:
    """Refuse to cut units from a network, unless the user has allowed it."""
    if not unused.any() or pairing.rows.may_cut or pairing.units.tabular:
        return
    if doubt:
        advice = doubt
        if pairing.keys_are_default_index:
            advice += " Only then pass missing='drop' to cut those units."
    else:
        advice = "Add the rows, or pass missing='drop' to cut those units and their links."
        if pairing.units.partial:
            advice += " If they stand for no name, give them to read_network as fillers=."
    raise AlignmentError(
        f"The data cover only part of {pairing.owner}: {unused.sum():,} units "
        f"({some(pairing.labels[unused])}) have no row. {advice}"
    )


def _doubt(pairing: Pairing, positions: Ints, absent: Ints, unused: Bools) -> str:
    """Word what else a match that leaves rows or units over might mean, or return no text."""
    units = pairing.units
    if pairing.keys_are_default_index:
        # A list of links that lacks row 0 may count from 1.
        lacks_row_zero = units.partial and positions[0] < 0
        if unused.any() or lacks_row_zero:
            return (
                f"The rows were matched to {pairing.owner} by their default index 0, 1, 2, ..., "
                f"although the two do not hold the same units. {NAME_THE_IDS}, or "
                "align='label' to confirm the match."
            )
    if units.tabular or not unused.any():
        return ""
    one_apart = _one_apart(pairing, absent) or _one_apart_after_a_prefix(pairing)
    if one_apart:
        return one_apart
    if not len(absent):
        return ""
    return (
        f"{len(set(absent)):,} ids of the data ({some(pairing.keys[absent].unique(), 3)}) "
        f"have no link in {pairing.owner}, while {unused.sum():,} linked ids "
        f"({some(pairing.labels[unused], 3)}) have no row. If they are the same units, spell "
        "them alike; if not, confirm with align='label'."
    )


def _one_apart(pairing: Pairing, absent: Ints) -> str:
    """Doubt, or refuse, numbers that may count from 0 on one side and from 1 on the other."""
    shift = other_origin(pairing.keys, pairing.labels)
    if shift == 0:
        return ""
    span = numbering(pairing.labels)
    assert span is not None
    offset = pairing.index_offset(pairing.keys)
    look_like_ids = pairing.keys_are_named and offset != 0
    absent_keys = canonical(pairing.keys[absent])
    # Row numbers usually count from 0 and ids from 1. A key just outside the labels is evidence.
    if shift > 0:
        is_usual_slip = not look_like_ids
        sticks_out = 0 in absent_keys
    else:
        is_usual_slip = look_like_ids
        sticks_out = span.stop in absent_keys
    if not sticks_out and not is_usual_slip:
        return ""
    doubt = (
        f"The units of {pairing.owner} are numbered from {span.start}, and the rows "
        f"({some(pairing.keys, 3)}) may be numbered from {1 - span.start}, which would match each "
        f"row to the wrong unit. {_remedy_for_shift(pairing, shift)}. If equal numbers do name "
        "the same unit, confirm with align='label'."
    )
    if sticks_out or offset == 1:
        raise AlignmentError(doubt)
    return doubt


def _remedy_for_shift(pairing: Pairing, shift: int) -> str:
    if not pairing.keys_are_ids:
        remedy = NAME_THE_IDS
    elif shift > 0:
        remedy = "If so, add 1 to the ids"
    else:
        remedy = "If so, subtract 1 from the ids"
    if shift < 0 and pairing.units.partial:
        remedy += "; but if 0 is a code for no link, remove those links"
    return remedy


def _one_apart_after_a_prefix(pairing: Pairing) -> str:
    """Doubt u1, u2, ... against u0, u1, ..., if the index of filtered rows shows the origin.

    Text is seldom a row number, so equal ids are trusted unless there is such evidence.
    """
    index = pairing.rows.index
    if index is None or index.dtype.kind != "i" or are_row_numbers(index, pairing.n):
        return ""
    numbers = without_prefix(pairing.keys, pairing.labels)
    if numbers is None:
        return ""
    key_numbers, label_numbers = numbers
    shift = other_origin(key_numbers, label_numbers)
    if shift == 0:
        return ""
    label_origin = int(shift > 0)
    key_origin = pairing.index_offset(key_numbers)
    if key_origin != 1 - label_origin:
        return ""
    return (
        f"The units of {pairing.owner} are numbered from {label_origin}, and by their index the "
        f"rows ({some(pairing.keys, 3)}) are numbered from {key_origin}, which would match each "
        "row to the wrong unit. If so, number both alike. If equal ids do name the same unit, "
        "confirm with align='label'."
    )
