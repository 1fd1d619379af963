"""Which units of a survey were asked: as the user says, and as the pattern of links suggests."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Bools, Ints
from sm_nagmm.exceptions import AlignmentError, CorrectionWarning, InputError
from sm_nagmm.network.ids import Units, are_row_numbers, as_labels, locate
from sm_nagmm.network.links import row_numbers

_BY_LABEL = "Pass the respondents' ids, as in respondents=data.loc[data['asked'] == 1, 'id']."
# Silence is suspect if it exceeds chance by this share of the linked units, at this p-value.
_MANY_SILENT = 0.05
_BY_CHANCE = 1e-4
# If more than this share of the answers comes from other units, the respondents are wrong.
_MOST_STRAYS = 0.01


def read_respondents(respondents: Any, units: Units) -> tuple[pd.Index, bool]:
    """Return the respondents' labels, and whether a mask marked some unit as not asked."""
    if isinstance(respondents, set | frozenset):
        respondents = list(respondents)
    is_a_list = pd.api.types.is_list_like(respondents)
    if not is_a_list or isinstance(respondents, dict) or getattr(respondents, "ndim", 1) != 1:
        raise InputError(
            "respondents must be one column: a mask that is True for the units that were asked, "
            f"or their labels. {_BY_LABEL}"
        )
    if (
        isinstance(respondents, list | tuple)
        and respondents
        and isinstance(respondents[0], np.ndarray)
    ):
        raise InputError(f"respondents holds arrays, and must be one column. {_BY_LABEL}")
    values = as_labels(respondents)
    if values.hasnans:
        raise InputError(
            "respondents has missing values. Mark the units that were not asked as False in a "
            "mask, or leave them out of a list of labels."
        )

    marks_others = False
    if values.inferred_type == "boolean":
        mask = values.to_numpy(dtype=bool)
        labels = _labels_of_a_mask(respondents, len(mask), units)[mask]
        marks_others = not mask.all()
    elif len(values) > 2 and values.isin([0, 1]).all():
        raise InputError(
            "respondents holds only zeros and ones, which would be read as the labels of units. "
            "Make it a mask of True and False, as in data.set_index('id')['asked'] == 1."
        )
    else:
        labels = values
    labels = labels.unique()

    is_known = locate(labels, units.labels_or_numbers, "the reports") >= 0
    # A list of links leaves out the respondents who have none.
    if not is_known.any() or not (units.partial or is_known.all()):
        raise AlignmentError(
            f"Only {is_known.sum():,} of the {len(labels):,} respondents are units of the reports, "
            f"whose ids are {some(units.labels_or_numbers, 3)}. A mask that is a Series is matched "
            f"by its index. {_BY_LABEL}"
        )
    return labels, marks_others


def _labels_of_a_mask(mask: Any, size: int, units: Units) -> pd.Index:
    """Name the unit to which each entry of a mask belongs."""
    if isinstance(mask, pd.Series) and units.labels is not None:
        return as_labels(mask.index)
    if units.labels is not None and are_row_numbers(units.labels, size):
        return pd.RangeIndex(size)
    if size == units.size and units.ordered and not units.partial:
        return units.labels_or_numbers
    raise AlignmentError(
        f"The mask of respondents has {size:,} entries and no labels, so it cannot be matched to "
        f"the {units.size:,} units of the reports. {_BY_LABEL}"
    )


def reaches_others(report: sparse.csr_array, asked: Bools) -> bool:
    """Say whether a report has a link to some unit that was not asked."""
    return not asked[report.indices].all()


def answers_of_respondents(
    report: sparse.csr_array, name: str, asked: Bools, units: Units, may_be_reversed: bool
) -> sparse.csr_array:
    """Set aside a few stray answers of units that were not asked, and refuse many.

    A link is its focal unit's answer. With ``may_be_reversed`` the links may all be the peers'
    answers instead, as when they say who comes to them. The respondents show which it is.
    """
    authors = row_numbers(report)
    if may_be_reversed and asked[report.indices].sum() > asked[authors].sum():
        authors = report.indices
    is_kept = asked[authors]
    if is_kept.all():
        return report
    has_answered = np.bincount(authors, minlength=units.size) > 0
    is_stray = has_answered & ~asked
    if is_stray.sum() > _MOST_STRAYS * has_answered.sum():
        examples = some(units.labels_or_numbers[is_stray], 3)
        raise AlignmentError(
            f"In {name}, {is_stray.sum():,} of the {has_answered.sum():,} units that name others "
            f"are not among the respondents ({examples}). Check that respondents goes by the "
            "network's ids: a mask that is a Series is matched by its index. "
            f"{_BY_LABEL} If the ids are right, pass the answers as they were given, before they "
            "were merged or made symmetric, and without those of units that answered only in part."
        )
    kept = report.copy()
    kept.data[~is_kept] = 0
    kept.eliminate_zeros()
    return kept


def warn_if_many_were_not_asked(kinds: sparse.csr_array, is_one_survey: bool) -> None:
    """Warn if far more units are silent than forgetting at random would leave.

    ``kinds`` holds the union's links: 1 if only the first report has it, 2 if only the second
    does, and 3 if both do.
    """
    focal = row_numbers(kinds)
    in_first = kinds.data != 2
    if is_one_survey:
        views = [(focal, in_first)]
    else:
        in_second = kinds.data != 1
        peers = kinds.indices
        views = [(focal, in_first), (focal, in_second), (peers, in_first), (peers, in_second)]
    for ends, is_reported in views:
        silent, expected, linked = _count_silent(ends, is_reported)
        is_many = silent - expected > _MANY_SILENT * linked
        if is_many and special.pdtrc(silent - 1, expected) < _BY_CHANCE:
            warn(_not_asked_warning(silent, expected, linked, is_one_survey))
            return


def _count_silent(ends: Ints, is_reported: Bools) -> tuple[int, float, int]:
    """Count the units with none of their links in a report, those expected, and all with links.

    If the report lacks a share s of the union's links at random, it lacks all d links of a unit
    with the chance ``s**d``.
    """
    degrees = np.bincount(ends)
    reported = np.bincount(ends, is_reported)
    has_links = degrees > 0
    share_lacking = 1 - is_reported.mean()
    silent = int(np.count_nonzero(reported[has_links] == 0))
    expected = float(np.sum(share_lacking ** degrees[has_links]))
    return silent, expected, int(has_links.sum())


def _not_asked_warning(
    silent: int, expected: float, linked: int, is_one_survey: bool
) -> CorrectionWarning:
    pattern = "have links in only one of the reports"
    if is_one_survey:
        pattern = "are named but name nobody"
    return CorrectionWarning(
        f"Of the {linked:,} units with links, {silent:,} {pattern}, where forgetting at random "
        f"would leave about {expected:,.0f}. If they were never asked, they now count as "
        "forgetful, and the rate is wrong. Tell combine_reports who was asked. "
        f"{_BY_LABEL} If everyone was asked, pass all the ids."
    )
