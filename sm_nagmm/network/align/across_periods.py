"""Watch for links that a panel loses, because it links rows only within a period."""

import numpy as np
from scipy import sparse

from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Ints
from sm_nagmm.exceptions import WeightsError, WeightsWarning
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.links import LabelledLinks, row_numbers, select

# Entry and exit part a few neighbours in any unbalanced panel.
_SHARE_NEVER_TOGETHER = 0.25


def watch_links_across_periods(
    links: LabelledLinks, within: sparse.csr_array, positions: Ints, rows: Rows, owner: str
) -> None:
    """Speak up when keeping only the links ``within`` periods loses links for good.

    ``positions`` gives the unit of each row of the sample, or -1.
    """
    if rows.periods is None or links.units.periods is not None:
        return
    has_unit = positions >= 0
    used_units = np.flatnonzero(np.bincount(positions[has_unit]))
    row_count = np.count_nonzero(has_unit)
    period_count = rows.periods.max() + 1
    if row_count == len(used_units) * period_count:  # The panel is balanced.
        return

    given = select(links.matrix, used_units, None).nnz
    lost = given - _count_distinct_links(within, positions, links.units.size)
    units_repeat = row_count > len(used_units)
    if lost == 0 or (units_repeat and lost < _SHARE_NEVER_TOGETHER * given):
        return
    fact = f"{lost:,} of the {given:,} links in {owner} join rows of different periods"
    if not units_repeat and not rows.labels[has_unit].is_unique:
        raise WeightsError(
            f"{fact}, as when neighbours are sought among all the rows of a panel. Build them from "
            "one row a unit, or pass a dict {period: weights}. Leave out time= and ids= only if "
            "you meant to link different periods."
        )
    warn(
        WeightsWarning(
            f"{fact}, and were dropped because time= links rows only within a period. To keep "
            "them, leave out time= and give each row its own id. To confirm, pass a dict "
            "{period: weights}."
        )
    )


def _count_distinct_links(within: sparse.csr_array, positions: Ints, size: int) -> int:
    """Count the links between units that are found in at least one period."""
    focal = positions[row_numbers(within)]
    peers = positions[within.indices]
    summed = sparse.csr_array((np.ones(within.nnz), (focal, peers)), shape=(size, size))
    return int(summed.nnz)
