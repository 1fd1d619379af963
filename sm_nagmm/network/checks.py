"""One look at the finished network, for the shapes that mistakes in any source leave behind."""

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.exceptions import WeightsWarning
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.groups import groups_of
from sm_nagmm.network.links import LabelledLinks, row_numbers, with_data

# A unit stands out when it is named this many times as often as the next, and by this margin.
_STANDS_OUT = 3
_MARGIN = 15
_MOST_FILLERS = 3
# Nearly all links, and the small share of the units that they must not all point into.
_NEARLY_ALL = 0.98
_SMALL_SHARE = 0.26
_FEWEST_NAMING = 40
# Heavy rows are at most this share of all, and weigh this many times the median or the next.
_FEW_ROWS = 0.2
_TIMES_THE_MEDIAN = 10
_TIMES_THE_NEXT = 30
_FEWEST_EQUAL = 5
_SIENA = "In RSiena's matrices 10 is no link and 11 a link: there, replace 10 by 0 and 11 by 1"


def warn_if_implausible(
    links: LabelledLinks,
    given: sparse.csr_array,
    finished: sparse.csr_array,
    rows: Rows,
    rows_are_level: bool = False,
) -> bool:
    """Warn of the first odd shape in the sample's network, and say whether there was one.

    ``given`` holds the sample's weights before the transform, and ``finished`` after it.
    ``rows_are_level`` says that the finished rows are known to sum to one, so that none is heavy.
    """
    if links.confirmed:
        return False
    oddity = ""
    if not links.weights_stated:
        oddity = _siena_codes(given, rows)
    if not oddity and not rows_are_level:
        oddity = _heavy_rows(finished, rows)
    if not oddity:
        oddity = _odd_names(finished, rows)
    if oddity:
        warn(WeightsWarning(f"{oddity} If the network is right, say {links.confirmation}."))
    return bool(oddity)


def has_siena_codes(values: Floats) -> bool:
    """Say whether the weights are 0/1 links among RSiena's structural codes."""
    if values.max() not in (10, 11) or values.min() != 1:
        return False
    return bool(np.isin(values, (1, 10, 11)).all())


def _units(rows: Rows, positions: Ints) -> str:
    return some(rows.labels[positions].unique())


def _siena_codes(matrix: sparse.csr_array, rows: Rows) -> str:
    """Find the rows that hold most of RSiena's codes, if the weights have any."""
    if not has_siena_codes(matrix.data):
        return ""
    counts = np.bincount(row_numbers(matrix)[matrix.data > 1])
    most = np.flatnonzero(2 * counts > counts.max())
    return (
        f"The weights are 1, but for {counts.sum():,} that are 10 or 11, above all in the rows of "
        f"{_units(rows, most)}. These were used as weights, and are usually codes. {_SIENA}."
    )


def _heavy_rows(matrix: sparse.csr_array, rows: Rows) -> str:
    """Find rows that are heavy throughout. Inverse distances make rows heavy by one link."""
    linked = np.flatnonzero(np.diff(matrix.indptr))
    sizes = np.abs(matrix.data)
    with np.errstate(over="ignore"):
        sums = (with_data(matrix, sizes) @ np.ones(matrix.shape[0]))[linked]
        median = np.median(sums)
        is_heavy = sums / _TIMES_THE_MEDIAN > median
    if not 0 < is_heavy.mean() <= _FEW_ROWS:
        return ""
    counts = np.diff(matrix.indptr)[linked]
    starts = matrix.indptr[linked]
    largest = np.maximum.reduceat(sizes, starts)
    times_largest = np.add.reduceat(sizes == largest.repeat(counts), starts, dtype=np.int64)
    typical_weight = np.median(sums / counts)
    repeats_a_code = (times_largest >= _FEWEST_EQUAL) & (largest / 2 > typical_weight)
    stands_apart = (sums / _TIMES_THE_NEXT > sums[~is_heavy].max()) & (largest < sums / 3)
    is_odd = is_heavy & (repeats_a_code | stands_apart)
    if not is_odd.any():
        return ""
    return (
        f"The weights in the rows of {_units(rows, linked[is_odd])} sum to as much as "
        f"{sums[is_odd].max():.4g}, against {median:.4g} in a typical row. The usual causes are a "
        f"row of totals, another unit of measurement, and codes for a missing value. {_SIENA}."
    )


class _Popularity:
    """How often the units of one period are named."""

    def __init__(self, members: Ints, times_named: Ints) -> None:
        self.members = members
        self.times_named = times_named
        self.descending = np.sort(times_named)[::-1]

    def most_named(self, number: int) -> Ints:
        """Return the positions of the units that are named most often."""
        return self.members[np.argsort(-self.times_named, kind="stable")[:number]]


def _odd_names(matrix: sparse.csr_array, rows: Rows) -> str:
    """Look at how often each unit is named, period by period."""
    times_named = np.bincount(matrix.indices, minlength=matrix.shape[0])
    names_given = np.diff(matrix.indptr)
    periods = rows.periods
    if periods is None:
        periods = np.zeros(matrix.shape[0], dtype=np.int64)
    for members in groups_of(periods):
        if len(members) <= _MARGIN:
            continue
        popularity = _Popularity(members, times_named[members])
        oddity = _few_stand_out(popularity, rows)
        if not oddity:
            oddity = _few_are_named(popularity, names_given[members], rows)
        if oddity and rows.times is not None:
            period = pd.Index(rows.keep(rows.times))[members[:1]]
            return f"In the period {some(period)}: {oddity}"
        if oddity:
            return oddity
    return ""


def _few_stand_out(popularity: _Popularity, rows: Rows) -> str:
    """Find units that are named far more often than the next."""
    for number in range(1, _MOST_FILLERS + 1):
        least = popularity.descending[number - 1]
        following = popularity.descending[number]
        if least >= max(_STANDS_OUT * following, following + _MARGIN):
            units = _units(rows, popularity.most_named(number))
            return (
                f"At least {least:,} links point to {units}, and at most "
                f"{following:,} to any other unit. The usual cause is a filler for no name that is "
                "also an id: give such values to read_network as fillers=. Another is a code for "
                f"an absent unit that was read as a link. {_SIENA}."
            )
    return ""


def _holding_nearly_all(descending: Ints) -> int:
    """Count the units, from the first, that it takes to hold nearly all the links."""
    totals = descending.cumsum()
    return int(np.searchsorted(totals, _NEARLY_ALL * totals[-1])) + 1


def _few_are_named(popularity: _Popularity, names_given: Ints, rows: Rows) -> str:
    """Compare with the units that name others, since islands and a cut thin both sides."""
    naming = _holding_nearly_all(np.sort(names_given)[::-1])
    named = _holding_nearly_all(popularity.descending)
    if naming < _FEWEST_NAMING or named > _SMALL_SHARE * naming:
        return ""
    units = _units(rows, np.sort(popularity.most_named(named)))
    return (
        f"Nearly all links point to {named:,} of the {len(popularity.members):,} units "
        f"({units}). The usual cause is that peers are named by a "
        "number within their group, such as a seat, which was matched to an id for all units. "
        "Then name both columns, as in focal=['school', 'seat'] for read_network and "
        "ids=['school', 'seat'] for the model."
    )
