"""Neighbours among points, on the plane or on the globe."""

from dataclasses import dataclass, replace
from typing import Any, Literal, cast, get_args

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import cKDTree

from sm_nagmm._checks import check_count, check_option, check_size, some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Bools, Floats, Ints
from sm_nagmm.exceptions import InputError, WeightsWarning
from sm_nagmm.network.ids import Units, require_distinct_columns
from sm_nagmm.network.input_types import Locations
from sm_nagmm.network.io.guess.vocabulary import words
from sm_nagmm.network.io.read import is_instance
from sm_nagmm.network.uncertainty.link_set import require_room

Metric = Literal["auto", "euclidean", "haversine"]
EARTH_RADIUS_KM = 6371.0088
_SAMPLED_POINTS = 500
_DEGREE_NAMES = ({"lon", "long", "lng", "longitude"}, {"lat", "latitude"})
# A distance meant in kilometres is seldom smaller, and as degrees it takes in much of a map.
_FEW_KILOMETRES, _MANY_PAIRS = 2, 0.5


@dataclass(frozen=True)
class Points:
    """Planar coordinates, or positions in space of points on the globe.

    ``degrees`` is the evidence that planar coordinates, of no stated kind, are really degrees.
    """

    coordinates: Floats
    on_globe: bool
    units: Units
    degrees: Literal["", "by range", "by name"] = ""

    @classmethod
    def read(cls, points: Locations, metric: Metric, allow_gaps: bool = False) -> "Points":
        check_option("metric", metric, get_args(Metric))
        on_globe, is_stated = metric == "haversine", metric != "auto"
        if is_instance(points, "geopandas", "GeoDataFrame", "GeoSeries"):
            geometry = cast(Any, points).geometry
            if geometry.crs is not None:
                if on_globe and not geometry.crs.is_geographic:
                    raise InputError(
                        "metric='haversine' needs longitude and latitude, but the points are "
                        "projected. Leave metric out, or call to_crs(4326)."
                    )
                on_globe, is_stated = metric != "euclidean" and geometry.crs.is_geographic, True
            coordinates = _centroids(geometry, on_globe)
        else:
            coordinates = _numbers(points, on_globe)
        coordinates[~np.isfinite(coordinates).all(axis=1)] = np.nan
        located = cls(
            _on_globe(coordinates) if on_globe else coordinates,
            on_globe,
            Units.of_column(points),
            "" if is_stated else _look_like_degrees(points, coordinates),
        )
        if not allow_gaps:
            located.require_complete()
        return located

    @property
    def gaps(self) -> Bools:
        return np.isnan(self.coordinates[:, 0])

    def require_complete(self) -> None:
        if self.gaps.any():
            raise InputError(
                f"The points {some(self.units.labels_or_numbers[self.gaps])} have missing or "
                "infinite coordinates. Fill them in, or drop those units."
            )

    def known(self) -> Ints:
        """Return the positions of the points that have coordinates, of which there must be some."""
        if self.gaps.all():
            self.require_complete()
        return np.flatnonzero(~self.gaps)

    def take(self, positions: Ints) -> "Points":
        labels = None if self.units.labels is None else self.units.labels[positions]
        units = Units(len(positions), labels)
        return replace(self, coordinates=self.coordinates[positions], units=units)

    def warn_if_degrees(self, distance: float | None = None, pairs: int = 0) -> bool:
        """Warn, and say so, if degrees seem to have been measured as if on a plane."""
        n = len(self.coordinates)
        reaches_far = (distance or 0) >= _FEW_KILOMETRES and pairs > _MANY_PAIRS * n * (n - 1)
        if not (self.degrees == "by name" or (self.degrees and reaches_far)):
            return False
        effect = "nearness was measured in degrees, which are shorter from east to west"
        if distance is not None:
            share = pairs / max(n * (n - 1), 1)
            effect = f"{distance:g} was read as degrees, and covers {share:.0%} of all pairs"
        warn(
            WeightsWarning(
                f"The coordinates look like longitude and latitude but have no CRS, so {effect}. "
                "Pass metric='haversine', with longitude first, for kilometres on the globe, or "
                "metric='euclidean' to confirm the plane."
            )
        )
        return True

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


def _centroids(geometry: pd.Series, on_globe: bool) -> Floats:
    import shapely

    shapes = np.array(geometry.array, dtype=object)
    degrees_a_unit = 1.0
    if on_globe and geometry.crs is not None:  # Some geographic systems count in grads.
        degrees_a_unit = round(np.degrees(geometry.crs.axis_info[0].unit_conversion_factor), 12)
    if (shapely.get_type_id(shapes) != 0).any():
        half_turn, bounds = 180 / degrees_a_unit, shapely.bounds(shapes)
        for i in np.flatnonzero(on_globe & (bounds[:, 2] - bounds[:, 0] > half_turn)):
            # A shape that crosses the antimeridian is narrower once its west is moved east.
            joined = shapely.get_coordinates(shapes[i])
            joined[:, 0] %= 2 * half_turn
            if np.ptp(joined[:, 0]) < half_turn:
                shapes[i] = shapely.set_coordinates(shapely.force_2d(shapes[i]), joined)
        shapes = shapely.centroid(shapes)
    return shapely.bounds(shapes)[:, :2] * degrees_a_unit


def _look_like_degrees(
    points: Locations, coordinates: Floats
) -> Literal["", "by range", "by name"]:
    if coordinates.shape[1] != 2:
        return ""
    reach = np.sort(np.fmax.reduce(np.abs(coordinates)))
    if not (reach <= (90, 360)).all():
        return ""
    names = [words(name) for name in getattr(points, "columns", ())]
    is_named = len(names) == 2 and all(any(x & own for x in names) for own in _DEGREE_NAMES)
    return "by name" if is_named else "by range"


def _numbers(points: Locations, on_globe: bool) -> Floats:
    if isinstance(points, pd.DataFrame):
        require_distinct_columns(points, "the points")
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
