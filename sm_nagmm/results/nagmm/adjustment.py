"""Label the adjustment, link by link and unit by unit."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Ints
from sm_nagmm.core.nagmm.adjustment import Entries
from sm_nagmm.estimation.nagmm.fit import Fit
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.align.rows import Rows
from sm_nagmm.network.links import to_graph
from sm_nagmm.network.uncertainty.link_set import require_room

CAVEAT = "The adjustment is a device for fitting the moments, not an estimate of the true network."


def _listed(fit: Fit, rows: Ints, max_links: float) -> Entries:
    count = fit.inputs.sample.doubted.row_counts[rows].sum()
    require_room(count, max_links, "Use adjustment(top=...) or adjustment_by_unit()")
    return fit.adjustment.listed(rows)


def by_link(fit: Fit, top: int | None, max_links: float) -> pd.DataFrame:
    """List each uncertain link's observed weight and its change, or the ``top`` largest changes."""
    rows = fit.inputs.sample.nodes
    matrix = fit.inputs.sample.network.matrix
    if top:
        focal, neighbor, change = fit.adjustment.largest(top)
    else:
        focal, neighbor, change = _listed(fit, np.arange(rows.nobs), max_links)
    observed = np.asarray(sparse.csr_matrix(matrix)[focal, neighbor]).ravel()
    columns = {"focal": rows.labels[focal], "neighbor": rows.labels[neighbor]}
    if rows.times is not None:
        columns["time"] = rows.keep(rows.times)[focal]
    return _labelled(pd.DataFrame({**columns, "observed": observed, "adjustment": change}))


def by_unit(fit: Fit, max_links: float) -> pd.DataFrame:
    """Add up the changes in each focal unit's links: absolute, net and Euclidean."""
    rows = fit.inputs.sample.rows
    adjustment = fit.adjustment
    if adjustment.needs_every_link:
        remedy = "These totals go through every link. Use adjustment(top=...) or a smaller set"
        require_room(fit.inputs.sample.doubted.count, max_links, remedy)
    columns = {"unit": rows.labels}
    if rows.times is not None:
        columns["time"] = rows.keep(rows.times)
    columns["total"], columns["net"], columns["size"] = adjustment.by_unit()
    return _labelled(pd.DataFrame(columns, rows.sample_index))


def adjusted_graph(fit: Fit, time: Hashable, max_links: float) -> Any:
    """Return the observed weights plus the adjustment, in one period, as a libpysal graph."""
    rows = fit.inputs.sample.nodes
    observed = fit.inputs.sample.network.matrix
    chosen = _rows_of_period(rows, time)
    focal, neighbor, change = _listed(fit, chosen, max_links)
    adjusted = observed + sparse.csr_array((change, (focal, neighbor)), shape=observed.shape)
    return to_graph(adjusted[chosen][:, chosen], rows.labels[chosen])


def _rows_of_period(rows: Rows, time: Hashable) -> Ints:
    if rows.times is None:
        if time is None:
            return np.arange(rows.nobs)
        periods = "none"
    else:
        times = rows.keep(rows.times)
        if time is not None and (times == time).any():
            return np.flatnonzero(times == time)
        periods = some(times.unique())
    raise InputError(f"Pass time= for a panel, and only then. The periods: {periods}.")


def _labelled(frame: pd.DataFrame) -> pd.DataFrame:
    frame.attrs["note"] = CAVEAT
    return frame
