"""The height at distance zero of a kernel that comes without its diagonal, as Graphs do.

The weights of libpysal's kernels can be turned back into distances. Only the right shape and the
right height give distances at which any four units lie in a plane.
"""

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
_UNITS_TRIED = 300
_QUARTETS = 10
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
    highest_other_peak, _ = _SHAPES["bisquare"]
    if top > highest_other_peak:
        return 1.0
    fits = _shapes_that_fit(matrix)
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


def _shapes_that_fit(matrix: sparse.csr_array) -> dict[float, str]:
    """Return each height that the weights allow, with the name of a shape that has it."""
    quartets = list(islice(_quartets(matrix), _QUARTETS))
    if not quartets:
        return {}
    top = matrix.data.max()
    fits = {}
    for name, (peak, squared_distances) in _SHAPES.items():
        for height in {1, peak}:
            if top > height:
                continue
            if all(_lie_in_a_plane(squared_distances(weights / height)) for weights in quartets):
                fits[height] = name
    return fits


def _quartets(matrix: sparse.csr_array) -> Iterator[Floats]:
    """Yield the six weights among four units that are all linked to each other."""
    degrees = np.diff(matrix.indptr)
    best_linked = np.argsort(-degrees, kind="stable")[:_UNITS_TRIED]
    for unit in best_linked:
        row = matrix[[unit]]
        heaviest = np.argsort(-row.data, kind="stable")[:3]
        members = np.append(unit, row.indices[heaviest])
        block = matrix[members][:, members].toarray()
        either_way = np.maximum(block, block.T)
        weights = either_way[np.triu_indices(len(members), 1)]
        # Beyond the bandwidth, rounding leaves dust.
        if len(weights) == 6 and weights.min() > 1e-9:
            yield weights


def _lie_in_a_plane(squared_distances: Floats) -> bool:
    """Test four points by their Gram matrix, whose rank is at most two if they do."""
    between = np.zeros((4, 4))
    between[np.triu_indices(4, 1)] = squared_distances
    between += between.T
    gram = np.add.outer(between[0, 1:], between[0, 1:]) - between[1:, 1:]
    eigenvalues = np.linalg.eigvalsh(gram)
    return bool(abs(eigenvalues[0]) <= 1e-4 * eigenvalues[-1])
