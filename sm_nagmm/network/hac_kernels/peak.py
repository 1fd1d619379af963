"""The height at distance zero of a kernel that comes without its diagonal, as Graphs do."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy import sparse

from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Floats
from sm_nagmm.exceptions import WeightsError, WeightsWarning
from sm_nagmm.network.row_sums import is_row_standardised

# Each shape's peak in libpysal, and the squared distance at a given share of that peak.
_SHAPES: dict[str, tuple[float, Callable[[Floats], Floats]]] = {
    "triangular": (1, lambda share: (1 - share) ** 2),
    "exponential": (1, lambda share: np.log(share) ** 2),
    "bisquare": (15 / 16, lambda share: 1 - np.sqrt(share)),
    "cosine": (np.pi / 4, lambda share: np.arccos(share) ** 2),
    "parabolic": (3 / 4, lambda share: 1 - share),
    "gaussian": ((2 * np.pi) ** -0.5, lambda share: -np.log(share)),
}
_UNITS_TRIED, _QUARTETS = 300, 10
_REMEDY = "To state the height, add the diagonal; or pass coords with bandwidth or k."


def missing_peak(matrix: sparse.csr_array) -> float:
    """Return what to divide the kernel by, so that a unit's own weight is one."""
    top = matrix.data.max()
    if (matrix.data == 1).all() or top > 1 + 1e-6:
        return 1.0
    if is_row_standardised(matrix):
        raise WeightsError(
            "The rows of the kernel weights sum to one, as they do after row-standardising. Pass "
            "the kernel untransformed."
        )
    if top > _SHAPES["bisquare"][0]:
        return 1.0
    quartets = list(islice(_quartets(matrix), _QUARTETS))
    fits = {
        height: name
        for name, (peak, squared_distance) in _SHAPES.items()
        for height in {1, peak}
        if quartets
        and top <= height
        and all(_lie_in_a_plane(squared_distance(values / height)) for values in quartets)
    }
    if len(fits) != 1:
        warn(
            WeightsWarning(
                f"The kernel weights have no diagonal, and none exceeds {top:.4g}. A unit's own "
                "weight was taken as 1, which is wrong if the kernel is lower at distance zero. "
                + _REMEDY
            )
        )
        return 1.0
    height, name = fits.popitem()
    if height != 1:
        warn(
            WeightsWarning(
                f"The kernel weights have no diagonal. They are those of libpysal's {name} kernel, "
                f"and were divided by its height at distance zero, {height:.4g}. {_REMEDY}"
            )
        )
    return float(height)


def _quartets(matrix: sparse.csr_array) -> Iterator[Floats]:
    """Yield the six weights among four units that are all linked to each other."""
    for unit in np.argsort(-np.diff(matrix.indptr), kind="stable")[:_UNITS_TRIED]:
        row = matrix[[unit]]
        members = np.append(unit, row.indices[np.argsort(-row.data, kind="stable")[:3]])
        block = matrix[members][:, members].toarray()
        values = np.maximum(block, block.T)[np.triu_indices(len(members), 1)]
        if len(values) == 6 and values.min() > 1e-9:  # Beyond the bandwidth, rounding leaves dust.
            yield values


def _lie_in_a_plane(squared_distances: Floats) -> bool:
    """Test four points by their Gram matrix, whose rank is at most two if they do."""
    between = np.zeros((4, 4))
    between[np.triu_indices(4, 1)] = squared_distances
    between += between.T
    gram = np.add.outer(between[0, 1:], between[0, 1:]) - between[1:, 1:]
    eigenvalues = np.linalg.eigvalsh(gram)
    return bool(abs(eigenvalues[0]) <= 1e-4 * eigenvalues[-1])
