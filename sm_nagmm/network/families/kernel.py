"""The pairs of points that a decay links, and their weights at any rate of decay."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh
from scipy.spatial.distance import cdist

from sm_nagmm._checks import some
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.core.feedback.spectral import spectral_radius
from sm_nagmm.exceptions import WeightsError
from sm_nagmm.network.links import row_numbers, with_data
from sm_nagmm.network.points import EARTH_RADIUS_KM, Points, neighbor_matrix
from sm_nagmm.network.uncertainty.link_set import MAX_LINKS

DecayKind = Literal["power", "exponential"]
DecayTransform = Literal["r", "spectral"]
# All pairs are held in a dense array, so that their products use BLAS.
PairMatrix: TypeAlias = Floats | sparse.csr_array

MOST_POINTS_FOR_ALL_PAIRS = 7000
# No weight falls below exp(-600), so every member of a family has the same links.
_LEAST_EXPONENT = -600.0
_MOST_POINTS_FOR_ALL_EIGENVALUES = 200
# Points closer than this share of the map's extent count as one place when ties are broken.
_RESOLUTION = 2.0**-32


@dataclass(frozen=True)
class DecayKernel:
    r"""The weights :math:`\exp(-g t_{ij})`, where t is the distance or its logarithm.

    Attributes
    ----------
    remoteness
        The values of t, less a constant that the transform cancels and that prevents overflow.
    nearest_distance, mean_distance
        The median distance to a point's nearest peer in another place, and the mean over all links.
    """

    remoteness: PairMatrix
    nearest_distance: float
    mean_distance: float

    @property
    def n_links(self) -> int:
        """The number of ordered pairs that are linked."""
        if isinstance(self.remoteness, np.ndarray):
            return self.remoteness.size - len(self.remoteness)
        return int(self.remoteness.nnz)

    @cached_property
    def _greatest_remoteness(self) -> float:
        return float(_entries(self.remoteness).max())

    def at(self, decay: float) -> PairMatrix:
        """Return the weights before they are transformed."""
        weights = _entries(self.remoteness) * -decay
        if -decay * self._greatest_remoteness < _LEAST_EXPONENT:
            np.maximum(weights, _LEAST_EXPONENT, out=weights)
        np.exp(weights, out=weights)
        if isinstance(self.remoteness, np.ndarray):
            np.fill_diagonal(weights, 0)
            return weights
        return with_data(self.remoteness, weights)


def decay_kernel(
    points: Points, kind: DecayKind, k: int | None, cutoff: float | None, transform: DecayTransform
) -> DecayKernel:
    """Find the linked pairs and measure them."""
    if k is None and cutoff is None:
        distances = _all_distances(points)
    else:
        distances = _listed_distances(points, k, cutoff)
    entries = _entries(distances)
    nearest = _row_minima(distances, entries)
    if kind == "power":
        _require_distinct_places(points, np.flatnonzero(nearest == 0))
    is_apart = (entries > 0) & np.isfinite(entries)
    if not is_apart.any():
        raise WeightsError(
            "Every linked pair of points is in one place, so there is no distance to decay with. "
            "Use a larger k or cutoff. In a panel, give one point a unit, indexed by its id."
        )
    nearest_apart = _row_minima(distances, np.where(is_apart, entries, np.inf))
    nearest_distance = float(np.median(nearest_apart[np.isfinite(nearest_apart)]))
    mean_distance = float(entries.mean(where=is_apart))
    if kind == "power":
        np.log(entries, out=entries)
        nearest = np.log(nearest)
    if transform == "spectral":
        nearest[:] = nearest.min()
    if isinstance(distances, np.ndarray):
        distances -= nearest[:, None]
        np.fill_diagonal(distances, 0)
    else:
        entries -= nearest[row_numbers(distances)]
    return DecayKernel(distances, nearest_distance, mean_distance)


def largest_eigenvalue(weights: PairMatrix) -> float:
    """Return the spectral radius of a kernel's weights."""
    if not isinstance(weights, np.ndarray):
        return spectral_radius(weights, large_tolerance=1e-8)
    if len(weights) <= _MOST_POINTS_FOR_ALL_EIGENVALUES:
        return float(np.linalg.eigvalsh(weights)[-1])
    return float(eigsh(weights, k=1, which="LA", v0=np.ones(len(weights)), tol=1e-12)[0][0])


def as_sparse(weights: PairMatrix) -> sparse.csr_array:
    """List a kernel's weights as links."""
    if not isinstance(weights, np.ndarray):
        return weights
    n = len(weights)
    is_link = ~np.eye(n, dtype=bool)
    peers = np.broadcast_to(np.arange(n, dtype=np.int32), (n, n))[is_link]
    starts = np.arange(n + 1, dtype=np.int32) * (n - 1)
    return sparse.csr_array((weights[is_link], peers, starts), shape=(n, n))


def _entries(matrix: PairMatrix) -> Floats:
    if isinstance(matrix, np.ndarray):
        return matrix
    return matrix.data


def _row_minima(pairs: PairMatrix, entries: Floats) -> Floats:
    """Return the least entry in each row, which is infinite for an island."""
    if isinstance(pairs, np.ndarray):
        return entries.min(axis=1)
    minima = np.full(pairs.shape[0], np.inf)
    has_links = np.diff(pairs.indptr) > 0
    minima[has_links] = np.minimum.reduceat(entries, pairs.indptr[:-1][has_links])
    return minima


def _all_distances(points: Points) -> Floats:
    """Measure every pair, with infinity on the diagonal."""
    n = len(points.coordinates)
    if n > MOST_POINTS_FOR_ALL_PAIRS:
        raise WeightsError(
            f"All pairs of {n:,} points would make {n * (n - 1):,} links, and they are listed for "
            f"at most {MOST_POINTS_FOR_ALL_PAIRS:,} points. Pass k=, such as k=30, or cutoff=."
        )
    distances = cdist(points.coordinates, points.coordinates)
    if points.on_globe:
        diameter = 2 * EARTH_RADIUS_KM
        distances = diameter * np.arcsin(np.minimum(distances / diameter, 1))
    np.fill_diagonal(distances, np.inf)
    return distances


def _listed_distances(points: Points, k: int | None, cutoff: float | None) -> sparse.csr_array:
    """Measure the pairs among the k nearest and within the cutoff. A zero is a stored entry."""
    if k is None:
        assert cutoff is not None
        pairs = sparse.csr_array(points.within(cutoff, MAX_LINKS))
        pairs.sort_indices()
    else:
        peers = _without_unit(points).nearest(k, MAX_LINKS)
        pairs = neighbor_matrix(peers, np.ones(peers.shape, dtype=bool))
    distances = points.distances(row_numbers(pairs), pairs.indices)
    if k is not None and cutoff is not None:
        pairs.data = distances <= cutoff * (1 + 1e-12)
        distances = distances[pairs.data]
        pairs.eliminate_zeros()
    if pairs.nnz == 0:
        raise WeightsError(
            f"No two points are within cutoff={cutoff:g} of each other. Use a larger cutoff, in "
            "the unit of the coordinates, or in kilometres on the globe."
        )
    return with_data(pairs, distances)


def _without_unit(points: Points) -> Points:
    """Put the points on a fine grid, so that ties break alike in any unit of distance."""
    shifted = points.coordinates - points.coordinates.min(axis=0)
    extent = shifted.max() or 1.0
    return replace(points, coordinates=np.rint(shifted / extent / _RESOLUTION))


def _require_distinct_places(points: Points, crowded: Ints) -> None:
    if len(crowded):
        raise WeightsError(
            f"{len(crowded):,} points ({some(points.units.labels_or_numbers[crowded])}) coincide "
            "with another, and a power of a zero distance is infinite. Use kind='exponential', or "
            "move or merge those points. In a panel, give one point a unit, indexed by its id, as "
            "in data.groupby('id')[['x', 'y']].first()."
        )
