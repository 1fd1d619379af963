"""Warn of families that can be searched, but are probably not what the user meant."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_nagmm._checks import some
from sm_nagmm._notices import warn
from sm_nagmm.exceptions import AlignmentWarning, WeightsWarning
from sm_nagmm.network.align.sample import SampleNetwork
from sm_nagmm.network.ids import Units, as_labels
from sm_nagmm.network.transform import Network

# Candidates whose mean row sums differ by more than this factor are on unlike scales.
_UNLIKE = 1.25


def warn_of_unlike_scales(candidates: Mapping[Any, Network]) -> None:
    """Warn if alpha and the shares would depend on the units of the candidates' weights."""
    sizes = {}
    for name, network in candidates.items():
        rows_with_peers = np.count_nonzero(np.diff(network.matrix.indptr))
        sizes[name] = np.abs(network.matrix.data).sum() / rows_with_peers
    if max(sizes.values()) <= _UNLIKE * min(sizes.values()):
        return
    listed = ", ".join(f"{size:.3g} in {name!r}" for name, size in sizes.items())
    warn(
        WeightsWarning(
            f"The candidates are on unlike scales: a row's weights sum on average to {listed}. "
            "Alpha and the shares then depend on the units of the weights. Pass transform='r' to "
            "row-standardise them all."
        )
    )


def warn_of_an_id_among_coordinates(points: object) -> None:
    """Warn if a table has more than two coordinates, one of which numbers the rows."""
    if not isinstance(points, pd.DataFrame) or points.shape[1] <= 2 or hasattr(points, "crs"):
        return
    for name, column in points.items():
        values = column.to_numpy(dtype=float)
        if column.is_unique and np.all(values == np.rint(values)):
            warn(
                WeightsWarning(
                    f"The distances use all the columns of the points ({some(points.columns)}), "
                    f"but {name!r} holds distinct whole numbers, as ids do. If it is the id, pass "
                    f"points.set_index({name!r}). If it is a coordinate, pass points.to_numpy()."
                )
            )
            return


def warn_if_matched_by_position(points: Units, sample: SampleNetwork, index: pd.Index) -> None:
    """Warn if the data have ids, but a table of points other than theirs has only row numbers."""
    if sample.matched_by_label or sample.rows.ids is None or points.labels is None:
        return
    # Ids that are whole numbers have been compared with the row numbers in the matching itself.
    if points.labels.equals(as_labels(index)) or sample.rows.ids.inferred_type == "integer":
        return
    warn(
        AlignmentWarning(
            "The points are indexed by row numbers, so they were matched to the data's units in "
            "the order in which those first appear. Index them by the ids, as in "
            "DistanceDecay(table.set_index('id')[['x', 'y']]), or pass align='position' if that "
            "order is right."
        )
    )
