"""Neighbours among points, on the plane or on the globe."""

from dataclasses import dataclass, replace
from typing import Any, Literal, cast, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import cKDTree

from sm_nagmm._checks import check_count, check_option, check_size, some
from sm_nagmm._notices import warn
from sm_nagmm.core.arrays import Bools, Floats, Ints
from sm_nagmm.exceptions import InputError, WeightsWarning
from sm_nagmm.network.ids import Units, require_distinct_columns
from sm_nagmm.network.input_types import Locations
from sm_nagmm.network.io.guess.vocabulary import words
from sm_nagmm.network.io.objects import is_instance
from sm_nagmm.network.links import index_type
from sm_nagmm.network.uncertainty.link_set import require_room

Metric = Literal["auto", "euclidean", "haversine"]
DegreeEvidence = Literal["", "by range", "by name"]
EARTH_RADIUS_KM = 6371.0088
_SAMPLED_POINTS = 500
_LONGITUDE_NAMES = {"lon", "long", "lng", "longitude"}
_LATITUDE_NAMES = {"lat", "latitude"}
# A distance meant in kilometres is seldom smaller, and as degrees it takes in much of a map.
_FEW_KILOMETRES = 2
_MANY_PAIRS = 0.5


@dataclass(frozen=True)
class Points:
    """Planar coordinates, or positions in space of points on the globe.

    ``degrees`` is the evidence that planar coordinates, of no stated kind, are really degrees.
    """

    coordinates: Floats
    on_globe: bool
    units: Units
    degrees: DegreeEvidence = ""

    @classmethod
    def read(cls, points: Locations, metric: Metric, allow_gaps: bool = False) -> "Points":
        """Read a GeoDataFrame or a table of coordinates, which may lack some if ``allow_gaps``."""
        check_option("metric", metric, get_args(Metric))
        on_globe = metric == "haversine"
        kind_is_stated = metric != "auto"
        if is_instance(points, "geopandas", "GeoDataFrame", "GeoSeries"):
            geometry = cast(Any, points).geometry
            if geometry.crs is not None:
                on_globe = _is_on_globe(geometry.crs.is_geographic, metric)
                kind_is_stated = True
            coordinates = _centroids(geometry, on_globe)
        else:
            coordinates = _numbers(points, on_globe)
        is_known = np.isfinite(coordinates).all(axis=1)
        coordinates[~is_known] = np.nan

        degrees: DegreeEvidence = ""
        if not kind_is_stated:
            degrees = _look_like_degrees(points, coordinates)
        if on_globe:
            coordinates = _in_space(coordinates)
        located = cls(coordinates, on_globe, Units.of_column(points), degrees)
        if not allow_gaps:
            located.require_complete()
        return located

    @property
    def gaps(self) -> Bools:
        """Which points lack coordinates."""
        return np.isnan(self.coordinates[:, 0])

    def require_complete(self) -> None:
        """Refuse points that lack coordinates."""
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
        """Keep the points at ``positions``, in that order."""
        labels = self.units.labels
        if labels is not None:
            labels = labels[positions]
        units = Units(len(positions), labels)
        return replace(self, coordinates=self.coordinates[positions], units=units)

    def warn_if_degrees(self, distance: float | None = None, pairs: int = 0) -> bool:
        """Warn, and say so, if degrees seem to have been measured as if on a plane.

        ``pairs`` is the number of ordered pairs within ``distance``, if a distance was used.
        """
        if not self.degrees:
            return False
        n = len(self.coordinates)
        all_pairs = n * (n - 1)
        is_long = distance is not None and distance >= _FEW_KILOMETRES
        reaches_far = is_long and pairs > _MANY_PAIRS * all_pairs
        if self.degrees == "by range" and not reaches_far:
            return False
        if distance is None:
            effect = "nearness was measured in degrees, which are shorter from east to west"
        else:
            share = pairs / max(all_pairs, 1)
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
        r"""Return the distances between pairs of points, in kilometres if they are on the globe.

        There, a straight line of length c spans an arc of :math:`2 R \arcsin(c / 2R)`.
        """
        straight = np.linalg.norm(self.coordinates[focal] - self.coordinates[neighbor], axis=-1)
        if not self.on_globe:
            return straight
        diameter = 2 * EARTH_RADIUS_KM
        return diameter * np.arcsin(np.minimum(straight / diameter, 1))

    def within(self, threshold: float, max_links: float) -> sparse.csr_array:
        """Return a boolean matrix of the distinct pairs no farther apart than the threshold."""
        check_size("The distance", threshold)
        straight = threshold
        if self.on_globe:
            diameter = 2 * EARTH_RADIUS_KM
            half_angle = min(threshold / diameter, np.pi / 2)
            straight = diameter * np.sin(half_angle)
        # Rounding must not break up a ring of points that lie exactly at the threshold.
        radius = straight * (1 + 1e-12)
        n = len(self.coordinates)
        tree = cKDTree(self.coordinates, balanced_tree=False, compact_nodes=False)
        if n * (n - 1) > max_links:  # Estimate the number of pairs before listing them.
            sample = np.random.default_rng(0).permutation(n)[:_SAMPLED_POINTS]
            counts = tree.query_ball_point(self.coordinates[sample], radius, return_length=True)
            require_room((counts.mean() - 1) * n, max_links, "Use a smaller distance")
        pairs = tree.query_pairs(radius, output_type="ndarray").astype(np.int32)
        ones = np.ones(len(pairs), dtype=bool)
        upper = sparse.csr_array((ones, (pairs[:, 0], pairs[:, 1])), shape=(n, n))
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
        _, found = cKDTree(ordered).query(ordered, k + 1)
        is_self = found == np.arange(n)[:, None]
        is_self[~is_self.any(axis=1), -1] = True  # Crowded out by coincident points.
        neighbors = np.empty((n, k), dtype=np.int32)
        neighbors[order] = order[found[~is_self]].reshape(n, k)
        return neighbors

    def _sorted(self) -> Ints:
        """Order by place and then by label, so that ties do not depend on the row order."""
        sort_keys = self.coordinates.T[::-1]  # The last key is sorted by first.
        order = np.lexsort(sort_keys)
        steps = np.diff(self.coordinates[order], axis=0)
        some_coincide = (steps == 0).all(axis=1).any()
        if some_coincide and self.units.labels is not None:
            names = np.array([str(label) for label in self.units.labels])
            return np.lexsort((names, *sort_keys))
        return order


def neighbor_matrix(neighbors: Ints, values: Floats) -> sparse.csr_array:
    """Put ``values[i, r]`` in row i and column ``neighbors[i, r]`` of a square matrix."""
    n, k = neighbors.shape
    starts = np.arange(0, n * k + 1, k, dtype=index_type(n * k))
    matrix = sparse.csr_array((values.ravel(), neighbors.ravel(), starts), shape=(n, n))
    matrix.sort_indices()
    return matrix


def _is_on_globe(is_geographic: bool, metric: Metric) -> bool:
    """Decide how to measure distances between points that have a CRS."""
    if metric == "haversine" and not is_geographic:
        raise InputError(
            "metric='haversine' needs longitude and latitude, but the points are projected. Leave "
            "metric out, or call to_crs(4326)."
        )
    return metric != "euclidean" and is_geographic


def _centroids(geometry: pd.Series, on_globe: bool) -> Floats:
    import shapely

    shapes = np.array(geometry.array, dtype=object)
    degrees_a_unit = 1.0
    if on_globe and geometry.crs is not None:  # Some geographic systems count in grads.
        radians_a_unit = geometry.crs.axis_info[0].unit_conversion_factor
        degrees_a_unit = round(np.degrees(radians_a_unit), 12)
    are_points = (shapely.get_type_id(shapes) == shapely.GeometryType.POINT).all()
    if not are_points:
        if on_globe:
            _join_across_antimeridian(shapes, half_turn=180 / degrees_a_unit)
        shapes = shapely.centroid(shapes)
    # The bounds of a point are its coordinates, and are NaN for a point that is missing.
    return shapely.bounds(shapes)[:, :2] * degrees_a_unit


def _join_across_antimeridian(shapes: NDArray[Any], half_turn: float) -> None:
    """Replace each shape that gets narrower once its western part is moved a full turn east."""
    import shapely

    west, _, east, _ = shapely.bounds(shapes).T
    for position in np.flatnonzero(east - west > half_turn):
        vertices = shapely.get_coordinates(shapes[position])
        vertices[:, 0] %= 2 * half_turn
        if np.ptp(vertices[:, 0]) < half_turn:
            flat = shapely.force_2d(shapes[position])
            shapes[position] = shapely.set_coordinates(flat, vertices)


def _look_like_degrees(points: Locations, coordinates: Floats) -> DegreeEvidence:
    if coordinates.shape[1] != 2:
        return ""
    smaller_reach, larger_reach = np.sort(np.fmax.reduce(np.abs(coordinates)))
    if not (smaller_reach <= 90 and larger_reach <= 360):
        return ""
    names = [words(name) for name in getattr(points, "columns", ())]
    has_longitude = any(name & _LONGITUDE_NAMES for name in names)
    has_latitude = any(name & _LATITUDE_NAMES for name in names)
    if len(names) == 2 and has_longitude and has_latitude:
        return "by name"
    return "by range"


def _numbers(points: Locations, on_globe: bool) -> Floats:
    if isinstance(points, pd.DataFrame):
        require_distinct_columns(points, "the points")
    try:
        if isinstance(points, pd.DataFrame):
            coordinates = points.to_numpy(dtype=float, na_value=np.nan, copy=True)
        else:
            coordinates = np.array(points, dtype=float)
    except (TypeError, ValueError):
        coordinates = np.empty((0, 0))  # This is refused below.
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


def _in_space(degrees: Floats) -> Floats:
    """Turn longitude and latitude into three coordinates, in kilometres from the centre."""
    if degrees.shape[1] != 2 or (np.abs(degrees) > (360, 90)).any():
        raise InputError(
            "Great-circle distances need longitude and then latitude, in degrees, but the "
            "coordinates are out of range. Swap the columns, or pass metric='euclidean'."
        )
    longitude, latitude = np.radians(degrees).T
    from_axis = np.cos(latitude)
    on_unit_sphere = np.column_stack(
        [from_axis * np.cos(longitude), from_axis * np.sin(longitude), np.sin(latitude)]
    )
    return EARTH_RADIUS_KM * on_unit_sphere
