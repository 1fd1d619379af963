"""Neighbours among points, on the plane or on the globe."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import cKDTree

from sm_nagmm._checks import check_count, check_option, check_size, some
from sm_nagmm.core.arrays import Floats, Ints
from sm_nagmm.exceptions import InputError
from sm_nagmm.network.io.containers import is_instance
from sm_nagmm.network.labels import Units
from sm_nagmm.network.linkset import require_room

Metric = Literal["auto", "euclidean", "haversine"]
EARTH_RADIUS_KM = 6371.0088
_SAMPLED_POINTS = 500


@dataclass(frozen=True)
class Points:
    """Planar coordinates, or positions in space of points on the globe."""

    coordinates: Floats
    on_globe: bool
    units: Units

    @classmethod
    def read(cls, points: Any, metric: Metric) -> "Points":
        check_option("metric", metric, get_args(Metric))
        on_globe = metric == "haversine"
        if is_instance(points, "geopandas", "GeoDataFrame", "GeoSeries"):
            coordinates = _centroids(points.geometry)
            if points.crs is not None:
                if on_globe and not points.crs.is_geographic:
                    raise InputError(
                        "metric='haversine' needs longitude and latitude, but the points are "
                        "projected. Leave metric out, or call to_crs(4326)."
                    )
                on_globe = metric != "euclidean" and points.crs.is_geographic
        else:
            coordinates = _numbers(points, on_globe)
        units = Units.of_column(points)
        if (bad := ~np.isfinite(coordinates).all(axis=1)).any():
            raise InputError(
                f"The points {some(units.labels_or_numbers[bad])} have missing or infinite "
                "coordinates. Fill them in, or drop those units."
            )
        return cls(_on_globe(coordinates) if on_globe else coordinates, on_globe, units)

    def take(self, positions: Ints) -> "Points":
        labels = None if self.units.labels is None else self.units.labels[positions]
        return Points(self.coordinates[positions], self.on_globe, Units(len(positions), labels))

    def distances(self, focal: Ints, neighbor: Ints) -> Floats:
        straight = np.linalg.norm(self.coordinates[focal] - self.coordinates[neighbor], axis=-1)
        if not self.on_globe:
            return straight
        return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(straight / (2 * EARTH_RADIUS_KM), 1))

    def within(self, threshold: float, max_links: float) -> sparse.csr_array:
        """Return a boolean matrix of the distinct pairs no farther apart than the threshold."""
        check_size("The distance", threshold)
        if self.on_globe:
            angle = min(threshold / (2 * EARTH_RADIUS_KM), np.pi / 2)
            threshold = 2 * EARTH_RADIUS_KM * np.sin(angle)
        # Rounding must not break up a ring of points that lie exactly at the threshold.
        radius, n = threshold * (1 + 1e-12), len(self.coordinates)
        tree = cKDTree(self.coordinates, balanced_tree=False, compact_nodes=False)
        if n * (n - 1) > max_links:
            sample = np.random.default_rng(0).permutation(n)[:_SAMPLED_POINTS]
            counts = tree.query_ball_point(self.coordinates[sample], radius, return_length=True)
            require_room((counts.mean() - 1) * n, max_links, "Use a smaller distance")
        first, second = tree.query_pairs(radius, output_type="ndarray").astype(np.int32).T
        upper = sparse.csr_array((np.ones(len(first), dtype=bool), (first, second)), shape=(n, n))
        return upper + upper.T

    def nearest(self, k: int, max_links: float) -> Ints:
        """Return each point's k nearest others, nearest first."""
        check_count("k", k)
        n = len(self.coordinates)
        if k >= n:
            raise InputError(f"k={k} neighbours were asked of only {n} points. Use a smaller k.")
        require_room(n * k, max_links, "Use a smaller k")
        order = self._sorted()
        ordered = self.coordinates[order]
        found = cKDTree(ordered).query(ordered, k + 1)[1]
        is_self = found == np.arange(n)[:, None]
        is_self[~is_self.any(axis=1), -1] = True  # Crowded out by coincident points.
        neighbors = np.empty((n, k), dtype=np.int32)
        neighbors[order] = order[found[~is_self]].reshape(n, k)
        return neighbors

    def _sorted(self) -> Ints:
        """Order by place and then by label, so that ties do not depend on the row order."""
        order = np.lexsort(self.coordinates.T[::-1])
        coincide = (np.diff(self.coordinates[order], axis=0) == 0).all(axis=1).any()
        if coincide and self.units.labels is not None:
            names = np.array([str(label) for label in self.units.labels])
            return np.lexsort((names, *self.coordinates.T[::-1]))
        return order


def neighbor_matrix(neighbors: Ints, values: Floats) -> sparse.csr_array:
    n, k = neighbors.shape
    starts = np.arange(0, n * k + 1, k, dtype=np.int32 if n * k < 2**31 else np.int64)
    matrix = sparse.csr_array((values.ravel(), neighbors.ravel(), starts), shape=(n, n))
    matrix.sort_indices()
    return matrix


def _centroids(geometry: Any) -> Floats:
    import shapely

    shapes = np.asarray(geometry.array)
    if (shapely.get_type_id(shapes) != 0).any():
        shapes = shapely.centroid(shapes)
    return shapely.bounds(shapes)[:, :2]


def _numbers(points: Any, on_globe: bool) -> Floats:
    try:
        if isinstance(points, pd.DataFrame):
            coordinates = points.to_numpy(dtype=float, na_value=np.nan, copy=True)
        else:
            coordinates = np.array(points, dtype=float)
    except (TypeError, ValueError):
        coordinates = np.empty((0, 0))
    if coordinates.ndim != 2 or not 1 <= coordinates.shape[1] <= 3 or not len(coordinates):
        raise InputError(
            "Points must be a GeoDataFrame, a GeoSeries, or numbers with one row a point and one "
            "column a coordinate, such as data[['x', 'y']]."
        )
    if on_globe and isinstance(points, pd.DataFrame) and "lat" in str(points.columns[0]).lower():
        raise InputError(
            f"The first coordinate must be longitude, not {points.columns[0]!r}. Swap the columns."
        )
    return coordinates


def _on_globe(degrees: Floats) -> Floats:
    if degrees.shape[1] != 2 or (np.abs(degrees) > (360, 90)).any():
        raise InputError(
            "Great-circle distances need longitude and then latitude, in degrees, but the "
            "coordinates are out of range. Swap the columns, or pass metric='euclidean'."
        )
    longitude, latitude = np.radians(degrees).T
    ring = np.cos(latitude)
    return EARTH_RADIUS_KM * np.column_stack(
        [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
    )
