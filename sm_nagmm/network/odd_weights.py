"""Weights that miss being 0/1 or row-standardised by a little, and so are used as given."""

import numpy as np
from scipy import sparse

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Floats
from sm_nagmm.exceptions import WeightsWarning
from sm_nagmm.network.checks import has_siena_codes
from sm_nagmm.network.links import LabelledLinks
from sm_nagmm.network.row_sums import is_row_standardised, unit_rows

# The share of the weights, or of the rows, that must be regular for the rest to look like slips.
_MOST = 0.75
# A cut leaves whole the rows of at least this share of the units.
_SOME = 0.15
# Enough weights, evenly spread, to rule out most matrices at no cost.
_SAMPLE = 2003
# What surveys write for a missing answer, with either sign.
_CODES = np.array([7, 8, 9, 77, 88, 97, 98, 99, 888, 997, 998, 999, 9998, 9999, 99999])
_KEEP = "transform='o' to confirm them as they are"


def warn_if_nearly_regular(links: LabelledLinks, sums: Floats, kept: Floats) -> None:
    """Warn when ``transform="auto"`` keeps weights that, but for a few, it would standardise.

    ``sums`` are the row sums of the links as given, and ``kept`` their weights within the sample.
    Each test below returns its message, or an empty text if it finds nothing.
    """
    doubt = _codes(links.matrix.data) or _mixed_periods(links)
    if not doubt and not links.weights_stated:
        doubt = _nearly_binary(links.matrix.data) or _binary_once_cut(kept)
    if not doubt:
        doubt = _nearly_standardised(links.matrix, sums)
    if doubt:
        warn(WeightsWarning(doubt))


def _codes(values: Floats) -> str:
    """Find values such as 99 or -9 that stand far from all the others."""
    low = values.min()
    high = values.max()
    if not (low == -1 or -low in _CODES or high in _CODES):
        return ""
    is_extreme = (values == low) | (values == high)
    is_code = np.isin(np.abs(values), _CODES) & is_extreme
    is_minus_one = values == -1
    if is_minus_one.mean() < _SOME:  # More of them would be negative ties.
        is_code |= is_minus_one
    rest = values[~is_code]
    if not len(rest) or rest.min() < 0:
        return ""
    codes = np.unique(values[is_code])
    codes = codes[(codes < 0) | (codes > 5 * rest.max())]
    if not len(codes):
        return ""
    named = some(f"{code:g}" for code in codes)
    return (
        f"The weights {named} look like codes for a missing value, since "
        f"the others run from {rest.min():.4g} to {rest.max():.4g}. They were used as weights, "
        f"with no standardising. Replace the codes, by 0 for no link; or pass {_KEEP}."
    )


def _mixed_periods(links: LabelledLinks) -> str:
    if links.units.periods is None:
        return ""
    numbers = range(len(links.units.layers))
    is_binary = np.array([_is_plainly_binary(links.layer(number).matrix) for number in numbers])
    if not is_binary.any():
        return ""
    return (
        f"The weights are 0/1 in the periods {some(links.units.periods[is_binary])} "
        "but not in the others, so none were row-standardised. Pass transform='r' to standardise "
        f"every period, or {_KEEP}."
    )


def _is_plainly_binary(matrix: sparse.csr_array) -> bool:
    """Say whether the weights are 0/1, and not just because each unit has one peer."""
    if matrix.nnz == 0 or not (matrix.data == 1).all():
        return False
    return not is_row_standardised(matrix)


def _share_of_ones(values: Floats) -> float:
    return float(np.mean(np.abs(values - 1) < 1e-3))


def _nearly_binary(values: Floats) -> str:
    stride = len(values) // _SAMPLE + 1
    if _share_of_ones(values[::stride]) < _MOST - 0.2:
        return ""
    if _share_of_ones(values) < _MOST or has_siena_codes(values):
        return ""
    others = values[values != 1]
    return (
        f"All but {len(others):,} of the {len(values):,} weights are 1 (the rest are "
        f"{some(np.unique(others), 3)}), so they were used as given, not row-standardised as 0/1 "
        "links are. If they are codes, replace them, by 0 for no link. If each of them is a link, "
        "say read_network(w, weight=False) for 0/1 links. Pass transform='r' to "
        f"standardise these weights, or {_KEEP}."
    )


def _binary_once_cut(kept: Floats) -> str:
    if kept[0] != 1 or (kept != 1).any():
        return ""
    return (
        "The weights are 0/1 within the sample but not among the units that were cut, such as a "
        "row of totals, so they were not row-standardised. Pass transform='r' to standardise "
        f"them, or {_KEEP}."
    )


def _nearly_standardised(matrix: sparse.csr_array, sums: Floats) -> str:
    # Two quick tests rule out most weights.
    if np.mean(sums < 1.1) <= _SOME:
        return ""
    has_several_peers = np.diff(matrix.indptr) > 1
    is_near_one = np.abs(sums - 1) < 0.1
    if np.count_nonzero(has_several_peers & is_near_one) <= _SOME * has_several_peers.sum():
        return ""

    is_one = unit_rows(matrix, sums)
    others = sums[~is_one & (sums != 0)]
    if not len(others):
        return ""
    share = is_one[has_several_peers].mean()
    was_cut = share > _SOME and (others < 1).all()
    if share <= _MOST and not was_cut:
        return ""
    if is_row_standardised(matrix.T.tocsr()):  # The columns were standardised.
        return ""
    if np.ptp(matrix.data) == 0 and (matrix != matrix.T).nnz == 0:  # Divided by one number.
        return ""
    return (
        f"The weights look row-standardised, but {len(others):,} rows sum to other values "
        f"({some(others.round(4), 3)}), as when units are removed after standardising. They were "
        f"used as given. Pass transform='r' to standardise them again, or {_KEEP}."
    )
