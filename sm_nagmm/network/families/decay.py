"""The family of networks whose weights fall with distance."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy import sparse

from sm_nagmm._checks import check_count, check_option, check_size, lists_keywords
from sm_nagmm._notices import keeping
from sm_nagmm.exceptions import InputError, NAGMMWarning, WeightsWarning
from sm_nagmm.network.families.checks import warn_of_an_id_among_coordinates
from sm_nagmm.network.families.kernel import (
    DecayKind,
    DecayTransform,
    as_sparse,
    decay_kernel,
    largest_eigenvalue,
)
from sm_nagmm.network.ids import Units, as_labels, is_count, require_unique
from sm_nagmm.network.input_types import Locations
from sm_nagmm.network.labelled_network import LabelledNetwork, labelled_network
from sm_nagmm.network.links import row_numbers, with_data
from sm_nagmm.network.points import Metric, Points


class DistanceDecay:
    r"""The networks whose weights fall with distance, at a rate g that is left open.

    Before the transform, the weight of peer j for the focal unit i is :math:`d_{ij}^{-g}` or
    :math:`\exp(-g d_{ij})`. :func:`estimate_network` estimates g.

    Parameters
    ----------
    points : GeoDataFrame, GeoSeries, DataFrame or array
        One point a unit, also in a panel. Polygons stand for their centroids. A pandas index
        labels the units, and an array is matched by position, as a matrix of weights is.
    kind : {"power", "exponential"}
        The form of the decay. A power has no unit, and needs points that do not coincide. An
        exponential rate is per unit of distance.
    k : int, optional
        Link each unit only to its ``k`` nearest.
    cutoff : float, optional
        Link only units that are at most this far apart. With neither ``k`` nor ``cutoff``, all
        pairs are linked, of at most 7,000 points.
    metric : {"auto", "euclidean", "haversine"}
        "haversine" takes longitude and then latitude, and measures kilometres on the globe.
        "auto" does so for a geographic CRS, and otherwise measures on the plane.
    transform : {"r", "spectral"}
        Divide each row by its sum, or all weights by their largest eigenvalue.

    Examples
    --------
    >>> from sm_nagmm import DistanceDecay
    >>> family = DistanceDecay([[0, 0], [1, 0], [3, 0]])
    >>> family
    <DistanceDecay: a power of distance over all pairs, row-standardised; 3 units, 6 links>
    >>> family.weights(2.0).to_frame().head(2)
       focal  neighbor  weight
    0      0         1     0.9
    1      0         2     0.1
    """

    @lists_keywords
    def __init__(
        self,
        points: Locations,
        kind: DecayKind = "power",
        k: int | None = None,
        cutoff: float | None = None,
        metric: Metric = "auto",
        transform: DecayTransform = "r",
    ) -> None:
        check_option("kind", kind, get_args(DecayKind))
        check_option("transform", transform, get_args(DecayTransform))
        if k is not None:
            check_count("k", k)
            k = int(k)
        if cutoff is not None:
            check_size("cutoff", cutoff)
            cutoff = float(cutoff)
        located = Points.read(points, metric)
        if len(located.coordinates) < 2:
            raise InputError("A distance decay needs at least two points.")
        located = replace(located, units=_point_units(located.units.size, located.units.labels))
        self._set_up(located, kind, k, cutoff, transform)
        with keeping(self._notices):
            warn_of_an_id_among_coordinates(points)
            located.warn_if_degrees(cutoff, self._kernel.n_links)

    def _set_up(
        self,
        points: Points,
        kind: DecayKind,
        k: int | None,
        cutoff: float | None,
        transform: DecayTransform,
    ) -> None:
        self._points = points
        self._kind = kind
        self._k = k
        self._cutoff = cutoff
        self._transform = transform
        self._kernel = decay_kernel(points, kind, k, cutoff, transform)
        self._notices: list[NAGMMWarning] = []

    def weights(self, decay: float) -> LabelledNetwork:
        """Return one member of the family, to use as ``w``.

        Parameters
        ----------
        decay : float
            The rate g, which is zero or more. Zero weighs all of a unit's peers equally.

        Returns
        -------
        LabelledNetwork
            Already transformed. A model that drops rows standardises the others again, but keeps
            the eigenvalue of all the points.
        """
        check_size("decay", decay)
        return self._labelled(float(decay), self._points.units)

    def _labelled(self, decay: float, units: Units) -> LabelledNetwork:
        return labelled_network(
            self._matrix(decay),
            units,
            self._notices,
            weights_stated=True,
            confirmed=True,
            is_transformed=True,
        )

    def _matrix(self, decay: float) -> sparse.csr_array:
        weights = self._kernel.at(decay)
        links = as_sparse(weights)
        if self._transform == "spectral":
            return with_data(links, links.data / largest_eigenvalue(weights))
        sums = weights @ np.ones(links.shape[0])
        return with_data(links, links.data / sums[row_numbers(links)])

    @property
    def _links_all_pairs(self) -> bool:
        n = self._points.units.size
        return self._kernel.n_links == n * (n - 1)

    @property
    def _words(self) -> str:
        """Describe the family in a phrase."""
        form = "a power of distance"
        if self._kind == "exponential":
            form = "exponential in distance"
        if self._points.on_globe:
            form += " (km)"
        reach = "all pairs"
        if self._k is not None:
            reach = f"the {self._k:,} nearest"
        if self._cutoff is not None:
            reach += f" within {self._cutoff:g}"
        treatment = "row-standardised"
        if self._transform == "spectral":
            treatment = "divided by the largest eigenvalue"
        return f"{form} over {reach}, {treatment}"

    def __repr__(self) -> str:
        size = f"{self._points.units.size:,} units, {self._kernel.n_links:,} links"
        return f"<DistanceDecay: {self._words}; {size}>"

    def __getstate__(self) -> dict[str, Any]:
        labels = self._points.units.labels
        state: dict[str, Any] = {
            "coordinates": self._points.coordinates,
            "on_globe": self._points.on_globe,
            "labels": None,
            "settings": [self._kind, self._k, self._cutoff, self._transform],
            "warnings": [str(notice) for notice in self._notices],
        }
        if labels is not None:
            state["labels"] = labels.tolist()
            state["labels_name"] = labels.name
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        labels = None
        if state["labels"] is not None:
            labels = pd.Index(state["labels"], name=state["labels_name"], tupleize_cols=False)
        units = _point_units(len(state["coordinates"]), labels)
        self._set_up(Points(state["coordinates"], state["on_globe"], units), *state["settings"])
        self._notices += [WeightsWarning(text) for text in state["warnings"]]


def _point_units(size: int, index: pd.Index | None) -> Units:
    """Label the points as the units of a network."""
    if index is None:
        return Units(size)
    labels = as_labels(index)
    if isinstance(index, pd.MultiIndex):
        labels.name = tuple(index.names)
    remedy = "Give one point a unit, also in a panel, and index it by the unit's id."
    require_unique(labels, "the points", remedy)
    return Units(size, labels, invented=labels.name is None and is_count(labels))
