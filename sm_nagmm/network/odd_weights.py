"""Weights that miss being 0/1 or row-standardised by a little, and so are used as given."""

import numpy as np

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Floats
from sm_nagmm.exceptions import WeightsWarning
from sm_nagmm.network.checks import has_siena_codes
from sm_nagmm.network.links import LabelledLinks
from sm_nagmm.network.row_sums import is_row_standardised, unit_rows

_MOST = 0.75
# A cut leaves whole the rows of at least this share of the units.
_SOME = 0.15
# Enough weights, evenly spread, to rule out most matrices at no cost.
_SAMPLE = 2003
_CODES = np.array([7, 8, 9, 77, 88, 97, 98, 99, 888, 997, 998, 999, 9998, 9999, 99999])
_KEEP = "transform='o' to confirm them as they are"


def warn_if_nearly_regular(links: LabelledLinks, sums: Floats, kept: Floats) -> None:
    """Warn when ``transform="auto"`` keeps weights that, but for a few, it would standardise."""
    doubt = _codes(links.matrix.data) or _mixed_periods(links)
    if not (doubt or links.weights_stated):
        doubt = _nearly_binary(links.matrix.data) or _binary_once_cut(kept)
    if doubt := doubt or _nearly_standardised(links, sums):
        warn(WeightsWarning(doubt))


def _codes(values: Floats) -> str:
    """Find values such as 99 or -9 that stand far from all the others."""
    low, high = values.min(), values.max()
    if not (low == -1 or -low in _CODES or high in _CODES):
        return ""
    is_code = np.isin(np.abs(values), _CODES) & ((values == low) | (values == high))
    is_code |= (values == -1) & (np.mean(values == -1) < _SOME)
    rest, codes = values[~is_code], np.unique(values[is_code])
    if not len(rest) or rest.min() < 0:
        return ""
    codes = codes[(codes < 0) | (codes > 5 * rest.max())]
    if not len(codes):
        return ""
    return (
        f"The weights {some(f'{x:g}' for x in codes)} look like codes for a missing value, since "
        f"the others run from {rest.min():.4g} to {rest.max():.4g}. They were used as weights, "
        f"with no standardising. Replace the codes, by 0 for no link; or pass {_KEEP}."
    )


def _mixed_periods(links: LabelledLinks) -> str:
    if links.units.periods is None:
        return ""
    layers = (links.layer(i).matrix for i in range(len(links.units.layers)))
    binary = [(x.data == 1).all() and x.nnz and not is_row_standardised(x) for x in layers]
    if not any(binary):
        return ""
    return (
        f"The weights are 0/1 in the periods {some(links.units.periods[np.array(binary, bool)])} "
        "but not in the others, so none were row-standardised. Pass transform='r' to standardise "
        f"every period, or {_KEEP}."
    )


def _nearly_binary(values: Floats) -> str:
    spread = values[:: len(values) // _SAMPLE + 1]
    if np.mean(np.abs(spread - 1) < 1e-3) < _MOST - 0.2:
        return ""
    if np.mean(np.abs(values - 1) < 1e-3) < _MOST or has_siena_codes(values):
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


def _nearly_standardised(links: LabelledLinks, sums: Floats) -> str:
    matrix = links.matrix
    if np.mean(sums < 1.1) <= _SOME:
        return ""
    several = np.diff(matrix.indptr) > 1
    if np.count_nonzero(several & (np.abs(sums - 1) < 0.1)) <= _SOME * several.sum():
        return ""
    is_one = unit_rows(matrix, sums)
    share, others = is_one[several].mean(), sums[~is_one & (sums != 0)]
    was_cut = share > _SOME and (others < 1).all()
    if not len(others) or not (share > _MOST or was_cut) or is_row_standardised(matrix.T.tocsr()):
        return ""
    if np.ptp(matrix.data) == 0 and not (matrix != matrix.T).nnz:  # Divided by one number.
        return ""
    return (
        f"The weights look row-standardised, but {len(others):,} rows sum to other values "
        f"({some(others.round(4), 3)}), as when units are removed after standardising. They were "
        f"used as given. Pass transform='r' to standardise them again, or {_KEEP}."
    )
